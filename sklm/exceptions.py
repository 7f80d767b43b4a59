"""The errors and warnings that sklm raises.

The first argument of each is a record, with a `kind` and `facts`, that reads as its sentence.
"""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from sklm.messages import Message, together
from sklm.messages import listing as listing
from sklm.messages import nearest as nearest

Given = TypeVar("Given")
Result = TypeVar("Result")


class DataError(ValueError):
    """The data or a file cannot be used as given. The message names the cause and the remedy."""


class FitError(RuntimeError):
    """No start, or no candidate model, could be fitted."""


class SklmWarning(UserWarning):
    """Base class of sklm's warnings."""


class DataWarning(SklmWarning):
    """Something in the data deserves a look, such as an item that runs the other way."""


class MisfitWarning(SklmWarning):
    """Another setting fits these data far better."""


class LocalMaximumWarning(SklmWarning):
    """Only one start reached the best maximum, so there may be a higher one."""


class IdentificationWarning(SklmWarning):
    """The data do not determine part of the model."""


class InfiniteEffectWarning(IdentificationWarning):
    """An effect has no finite maximum-likelihood estimate."""


_notes: ContextVar[list[Message] | None] = ContextVar("notes", default=None)
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def warn(message: Message, category: type[Warning] | None = DataWarning) -> None:
    """Warn at the caller's own line, and keep the message if `collect_notes` is active."""
    if _muted.get():
        return
    notes = _notes.get()
    if notes is not None:
        if message in notes:
            return
        notes.append(message)
    if category is not None:
        frame, depth = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(category(message), stacklevel=depth)


def note(message: Message) -> None:
    """Keep a remark that is no cause for a warning."""
    warn(message, None)


@contextmanager
def collect_notes() -> Iterator[list[Message]]:
    """Gather what `warn` and `note` say in this thread, each message once."""
    notes: list[Message] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Say nothing in this thread, for work that is done a second time."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def message_of(error: BaseException | str) -> Message:
    """The record of an error or a warning. Another library's has only its text."""
    first = error.args[0] if isinstance(error, BaseException) and error.args else error
    return first if isinstance(first, Message) else Message("text", text=str(error))


class Faults:
    """Gathers the `DataError`s of independent steps, so that the user learns of them all at once."""

    def __init__(self) -> None:
        self.messages: list[Message] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            self.messages.append(message_of(error))

    def refuse(self) -> None:
        if self.messages:
            raise DataError(together(self.messages))


def for_each(columns: Iterable[Given], step: Callable[[Given], Result]) -> list[Result]:
    """The step's result for each column, or one error for all those that fail."""
    faults, results = Faults(), []
    for column in columns:
        with faults.noted():
            results.append(step(column))
    faults.refuse()
    return results
