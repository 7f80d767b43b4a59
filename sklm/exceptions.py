"""The errors and warnings that sklm raises."""

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class DataError(ValueError):
    """The data or a file cannot be used as given. The message names the cause and the remedy."""


class FitError(RuntimeError):
    """No start, or no candidate model, could be fitted."""


class SklmWarning(UserWarning):
    """Base class of sklm's warnings."""


class DataWarning(SklmWarning):
    """Something in the data deserves a look, such as an item that runs the other way."""


class IdentificationWarning(SklmWarning):
    """The data do not determine part of the model."""


class InfiniteEffectWarning(IdentificationWarning):
    """An effect has no finite maximum-likelihood estimate."""


_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def warn(message: str, category: type[Warning] | None) -> None:
    """Warn at the caller's own line, and keep the message if `collect_notes` is active.

    Without a category it is only kept.
    """
    notes = _notes.get()
    if notes is not None:
        if message in notes:
            return
        notes.append(message)
    if category is not None:
        frame, depth = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(message, category, stacklevel=depth)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Gather what `warn` says in this thread, each message once."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def listing(values: Iterable[object], limit: int = 8) -> str:
    """Quote values for a message, shortening a long list."""
    shown = [f"'{value}'" if isinstance(value, str) else str(value) for value in values]
    if len(shown) > limit:
        return f"{', '.join(shown[:limit])} and {len(shown) - limit} more"
    return ", ".join(shown)


def nearest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest known name, or else lists them."""
    names = {str(candidate).casefold(): str(candidate) for candidate in known}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if close:
        return f"Did you mean '{names[close[0]]}'?"
    return f"The choices are {listing(names.values(), 20)}." if names else "There are none."
