"""Results go to standard output. Notes, warnings and errors go to standard error, one line each."""

import sys
from contextlib import suppress

from tqdm import tqdm

from sklm.cli.wording import in_flags


def _printable(text: str) -> str:
    """Names from the data must not reach a terminal as control codes."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


class Console:
    """Says each thing once."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    @property
    def shows_progress(self) -> bool:
        return sys.stderr.isatty()

    def show(self, text: str) -> None:
        encoding = sys.stdout.encoding or "utf-8"
        print(_printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)

    def note(self, message: str) -> None:
        self._say("note", message)

    def warn(self, message: str) -> None:
        self._say("warning", message)

    def error(self, message: str) -> None:
        self._say("error", message)

    def _say(self, kind: str, message: str) -> None:
        line = _printable(in_flags(" ".join(message.splitlines())))
        if line not in self._said:
            self._said.add(line)
            # Nobody reading the remarks is no reason to lose a fit.
            with suppress(OSError):
                tqdm.write(f"sklm: {kind}: {line}", sys.stderr)
