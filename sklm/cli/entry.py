"""The command's first lines. Little is imported until signals are in hand."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import FrameType

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM, as an exception, so that whatever is half written gets cleared away."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after `sklm`. By default, those of this process.

    Returns
    -------
    int
        0 for success, 1 for bad data or a failure, 2 for bad flags, 130 after Ctrl-C, 141 if the
        reader of the output has gone, and 143 after SIGTERM.
    """
    is_own_process = argv is None
    if is_own_process:
        # An exception in the middle of an import may be swallowed or turned into another, and nothing needs
        # clearing away yet.
        for number in _heeded():
            signal.signal(number, _leave_at_once)
    from sklm.cli.running import run

    return run(argv)


def _heeded() -> list[signal.Signals]:
    """A signal that the parent process had us ignore, as for a job in the background, stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        return []
    return [number for number in SIGNALS if signal.getsignal(number) not in (signal.SIG_IGN, None)]


def _leave_at_once(number: int, frame: FrameType | None) -> None:
    os.write(2, b"sklm: error: Interrupted.\n")
    os._exit(128 + number)


@contextmanager
def handling(handler: Callable[[int, FrameType | None], None] | signal.Handlers) -> Iterator[None]:
    with ExitStack() as restore:
        for number in _heeded():
            restore.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Raise `Stopped` on a signal, even if a library swallows the exception or turns it into another."""
    received: list[int] = []
    usual_hook = sys.unraisablehook

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        raise Stopped(number)

    def swallowed(unraisable: "sys.UnraisableHookArgs") -> None:
        # Callbacks from compiled code, such as Numba's, cannot raise. So ask again once this one is over.
        if isinstance(unraisable.exc_value, Stopped):
            threading.Timer(0.01, signal.raise_signal, received[-1:]).start()
        elif not received:
            usual_hook(unraisable)

    sys.unraisablehook = swallowed
    try:
        with handling(stop):
            yield
    except Exception:
        if not received:
            raise
        raise Stopped(received[0]) from None
    finally:
        sys.unraisablehook = usual_hook
