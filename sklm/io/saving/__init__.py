"""Fitted models as versioned JSON, which executes nothing and holds no rows of the data."""

from sklm.io.saving.files import load, save

__all__ = ["load", "save"]
