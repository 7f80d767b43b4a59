"""Phrases that the reader's errors and notes share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sklm.exceptions import DataError, listing


def setting(name: str, example: object = ...) -> str:
    """Name an argument of `read_table` together with the command's flag for it."""
    flag = "--" + name.replace("_", "-")
    if example is ...:
        return f"{name}= ({flag})"
    return f"{name}={example!r} ({flag} {example})"


def shorten(value: object, limit: int = 40) -> str:
    """A value from the file, fit for a message of one line."""
    text = "".join(char if char.isprintable() else " " for char in str(value)[: limit + 1])
    return text if len(text) <= limit else text[:limit] + "…"


def quoted(values: Iterable[object]) -> str:
    """Several values from the file, fit for a message of one line."""
    return listing([shorten(value) for value in values])


def count(number: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def reporting_damage(kind: str, remedy: str = "Save or export it again.") -> Iterator[None]:
    """Turn a parser's failure into a `DataError`: on damaged input they raise errors of any type."""
    try:
        yield
    except (DataError, ImportError):
        raise
    except Exception as error:
        cause = shorten(str(error) or type(error).__name__, 120)
        raise DataError(f"The {kind} file is damaged or cannot be read ({cause}). {remedy}") from error
