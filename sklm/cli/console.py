"""Results go to standard output. Notes, warnings and errors go to standard error, one line each."""

import sys
from contextlib import suppress

from tqdm import tqdm

from sklm.cli.wording import FlagWording
from sklm.messages import Message


def _printable(text: str) -> str:
    """Names from the data must not reach a terminal as control codes."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


class Console:
    """Says each thing once."""

    def __init__(self) -> None:
        self.wording = FlagWording()
        self._said: set[str] = set()

    @property
    def shows_progress(self) -> bool:
        return sys.stderr.isatty()

    def show(self, text: str) -> None:
        encoding = sys.stdout.encoding or "utf-8"
        print(_printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)

    def note(self, message: Message) -> None:
        self._say("note", message)

    def warn(self, message: Message) -> None:
        self._say("warning", message)

    def error(self, message: Message) -> None:
        self._say("error", message)

    def _say(self, severity: str, message: Message) -> None:
        line = self.wording.say(message)
        if line not in self._said:
            self._said.add(line)
            # Nobody reading the remarks is no reason to lose a fit.
            with suppress(OSError):
                tqdm.write(f"sklm: {severity}: {line}", sys.stderr)
