"""Imports of the packages that only an extra installs."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs the package '{package}', from sklm's extra '{extra}'. Install it with "
            f'pip install "sklm[{extra}]", or pip install ".[{extra}]" in a checkout of sklm.'
        ) from error
