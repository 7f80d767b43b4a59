"""A fitted model as one HTML page for those who act on it. It needs the extra `report`."""

from sklm.reporting.document import report

__all__ = ["report"]
