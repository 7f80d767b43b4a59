"""Running a subcommand, and turning whatever stops it into one line and an exit status."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from sklm.cli.console import Console
from sklm.cli.entry import Stopped, stopping_cleanly
from sklm.cli.parser import UsageError, build_parser
from sklm.exceptions import FitError, message_of
from sklm.messages import Message


def run(argv: Sequence[str] | None) -> int:
    console, status = Console(), 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: console.warn(message_of(message))
            _dispatch(argv, console)
        sys.stdout.flush()
    except BrokenPipeError:
        status = 141
        console.error(Message("closed_output"))
    except KeyboardInterrupt as stop:
        status = stop.status if isinstance(stop, Stopped) else 130
        console.error(Message("interrupted"))
    except Exception as error:
        if os.environ.get("SKLM_DEBUG"):
            raise
        status = 2 if isinstance(error, UsageError) else 1
        console.error(_describe(error))
    _release_output()
    return status


def _dispatch(argv: Sequence[str] | None, console: Console) -> None:
    try:
        options = build_parser().parse_args(argv)
    except SystemExit:
        # Only --help and --version leave this way.
        return
    command = import_module(f"sklm.cli.{options.command}")
    with stopping_cleanly():
        command.run(options, console)


def _describe(error: Exception) -> Message:
    if isinstance(error, OSError) and error.strerror:
        place = f"'{error.filename}'" if error.filename else "The output"
        return Message("cannot_write", place=place, cause=error.strerror)
    if isinstance(error, MemoryError):
        return Message("out_of_memory")
    if isinstance(error, ValueError | FitError | ImportError):
        return message_of(error)
    return Message("unexpected_failure", name=type(error).__name__, cause=str(error))


def _release_output() -> None:
    """Python flushes once more as it exits, and would complain aloud about a stream that has failed."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
