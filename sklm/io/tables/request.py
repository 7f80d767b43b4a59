"""The caller's arguments, checked once."""

import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from sklm.exceptions import DataError
from sklm.io.tables.names import locate, name_key
from sklm.messages import Message, Setting

DateOrder = Literal["dmy", "mdy", "ymd"]
DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}
_DELIMITER_ALIASES = {name: mark for mark, name in DELIMITER_NAMES.items()} | {"\\t": "\t"}
_TIME_WORDS = {
    "date": r"\b(?:date|fecha)\b|datum\b|^data(?:$| d[aei]\w*| visita)",
    "month": r"\b(?:month|monat|mois|mese|mes|period|time|wave|visit)\b",
}
_AMOUNT_WORD = re.compile(
    r"\b(?:to|per|by|since|cost|count|total|sum|amount|price|income|pay|paid|sales|balance)\b"
)


def as_tuple(values: Any) -> tuple[Any, ...]:
    """Several values, one value or None, as a tuple."""
    if values is None:
        return ()
    return tuple(values) if isinstance(values, Iterable) and not isinstance(values, str) else (values,)


def _is_encoding(name: Any) -> bool:
    try:
        return bool("a".encode(name))
    except (LookupError, TypeError, ValueError):
        return False


def delimiter_mark(delimiter: str | None) -> str | None:
    """The character that a name such as 'tab' stands for."""
    return _DELIMITER_ALIASES.get(delimiter.lower(), delimiter) if isinstance(delimiter, str) else delimiter


@dataclass(frozen=True)
class Choice:
    """A column to read: where it is, what to call it and how to treat it."""

    position: int
    name: str
    is_text: bool = False
    missing: tuple[Any, ...] = ()
    answers: frozenset[str] = frozenset()

    def is_named_as(self, *kinds: str) -> bool:
        """Whether a word of the name says that it holds a "date" or a "month", and none that it is an amount."""
        words = " ".join(re.findall(r"[A-ZÀ-Þ]?[a-zß-ÿ]+|[A-Z]+", self.name)).casefold()
        return any(re.search(_TIME_WORDS[kind], words) for kind in kinds) and not _AMOUNT_WORD.search(words)


@dataclass(frozen=True)
class Request:
    """What `read_table` was asked for."""

    columns: tuple[str, ...] | None
    text_columns: tuple[str, ...]
    missing: tuple[Any, ...] | Mapping[str, Any]
    answers: Mapping[str, Any]
    sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None
    header_row: int | None
    names: tuple[str, ...] = ()
    # Turns the wanted names into columns of the file, given the names that it has.
    expand: Callable[["Request", list[str]], "Request"] | None = None

    def __post_init__(self) -> None:
        mark, row = self.delimiter, self.header_row
        if self.columns == ():
            raise DataError(Message("no_columns_asked"))
        rules = {
            "delimiter": (
                isinstance(mark, str) and len(mark) == 1 and mark not in '"\r\n\0',
                "one character, such as ';', or 'tab'",
            ),
            "encoding": (_is_encoding(self.encoding), "the name of a text encoding, such as 'cp1252'"),
            "decimal": (self.decimal in (".", ","), "'.' or ','"),
            "date_order": (self.date_order in get_args(DateOrder), "'dmy', 'mdy' or 'ymd'"),
            "header_row": (isinstance(row, numbers.Integral) and int(row) >= 1, "a whole number from 1"),
        }
        for name, (is_valid, expected) in rules.items():
            if getattr(self, name) is not None and not is_valid:
                raise DataError(
                    Message(
                        "invalid_setting",
                        setting=Setting(name),
                        wanted=expected,
                        given=repr(getattr(self, name)),
                    )
                )

    @property
    def keys(self) -> set[str]:
        """The names that the header should hold."""
        return {name_key(name) for name in (*(self.columns or ()), *self.text_columns, *self.names)}

    def choose(self, available: list[str]) -> list[Choice]:
        """The columns to read from a table with these names, in the order to return them."""
        if self.expand is not None:
            return self.expand(self, available).choose(available)
        names = list(dict.fromkeys(self.columns)) if self.columns else available
        positions = locate(names, available)
        text = set(locate(self.text_columns, available))
        own = _by_position(self.missing, available) if isinstance(self.missing, Mapping) else {}
        common = () if isinstance(self.missing, Mapping) else self.missing
        answers = {
            i: frozenset(map(name_key, words)) for i, words in _by_position(self.answers, available).items()
        }
        return [
            Choice(i, name, i in text, own.get(i, () if i in text else common), answers.get(i, frozenset()))
            for name, i in zip(names, positions, strict=True)
        ]


def _by_position(given: Mapping[str, Any], available: list[str]) -> dict[int, tuple[Any, ...]]:
    found: dict[int, tuple[Any, ...]] = {}
    for position, values in zip(locate(given, available), given.values(), strict=True):
        found[position] = found.get(position, ()) + as_tuple(values)
    return found
