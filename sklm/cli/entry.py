"""Running a subcommand, and turning whatever stops it into one line and an exit status."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from sklm.cli import demo, fit, predict
from sklm.cli.console import Console
from sklm.cli.parser import UsageError, build_parser
from sklm.exceptions import FitError

_COMMANDS = {"fit": fit.run, "predict": predict.run, "demo": demo.run}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after `sklm`. By default, those of this process.

    Returns
    -------
    int
        0 for success, 1 for bad data or a failure, 2 for bad flags, 130 after Ctrl-C, and 141 if the
        reader of the output has gone.
    """
    console = Console()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
            status = _dispatch(argv, console)
        sys.stdout.flush()
    except BrokenPipeError:
        status = 141
        console.error("The output was closed before everything was written.")
    except KeyboardInterrupt:
        status = 130
        console.error("Interrupted.")
    except Exception as error:
        if os.environ.get("SKLM_DEBUG"):
            raise
        status = 2 if isinstance(error, UsageError) else 1
        console.error(_describe(error))
    _release_output()
    return status


def _dispatch(argv: Sequence[str] | None, console: Console) -> int:
    try:
        options = build_parser().parse_args(argv)
    except SystemExit:
        # Only --help and --version leave this way.
        return 0
    _COMMANDS[options.command](options, console)
    return 0


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        place = f"{str(error.filename)!r}" if error.filename else "The output"
        return f"{place} cannot be written ({error.strerror}). Check the path, its permissions and the free space."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer --jobs, states or covariates, or --random-effects."
    if isinstance(error, ValueError | FitError | ImportError):
        return str(error)
    return f"sklm failed unexpectedly ({type(error).__name__}: {error}). Set SKLM_DEBUG=1 to see where."


def _release_output() -> None:
    """Python flushes once more as it exits, and would complain aloud about a stream that has failed."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
