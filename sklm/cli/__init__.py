"""The command: from an analyst's file to a report."""

from sklm.cli.entry import main

__all__ = ["main"]
