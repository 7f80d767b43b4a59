"""Imports of the packages that only an extra installs."""

import importlib
from typing import Any

from sklm.messages import Message


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(Message("extra_needed", package=package, extra=extra)) from error
