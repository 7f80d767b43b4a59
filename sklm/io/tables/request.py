"""The caller's arguments, checked once."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from sklm.exceptions import DataError
from sklm.io.tables.messages import setting
from sklm.io.tables.names import locate, name_key

DateOrder = Literal["dmy", "mdy", "ymd"]
DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}
_DELIMITER_ALIASES = {name: mark for mark, name in DELIMITER_NAMES.items()} | {"\\t": "\t"}


def as_tuple(values: Any) -> tuple[Any, ...]:
    """Several values, one value or None, as a tuple."""
    if values is None:
        return ()
    return tuple(values) if isinstance(values, Iterable) and not isinstance(values, str) else (values,)


def delimiter_mark(delimiter: str | None) -> str | None:
    """The character that a name such as 'tab' stands for."""
    return _DELIMITER_ALIASES.get(delimiter.lower(), delimiter) if isinstance(delimiter, str) else delimiter


@dataclass(frozen=True)
class Choice:
    """A column to read: where it is, what to call it and how to treat it."""

    position: int
    name: str
    is_text: bool
    missing: tuple[Any, ...]
    answers: frozenset[str] = frozenset()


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

    def __post_init__(self) -> None:
        mark, row = self.delimiter, self.header_row
        if self.columns == ():
            raise DataError("columns is empty. Name at least one column, or pass None for all.")
        rules = {
            "delimiter": (
                isinstance(mark, str) and len(mark) == 1 and mark not in '"\r\n\0',
                "one character, such as ';', or 'tab'",
            ),
            "decimal": (self.decimal in (".", ","), "'.' or ','"),
            "date_order": (self.date_order in get_args(DateOrder), "'dmy', 'mdy' or 'ymd'"),
            "header_row": (isinstance(row, numbers.Integral) and int(row) >= 1, "a whole number from 1"),
        }
        for name, (is_valid, expected) in rules.items():
            if getattr(self, name) is not None and not is_valid:
                raise DataError(f"{setting(name)} must be {expected}, not {getattr(self, name)!r}.")

    @property
    def keys(self) -> set[str]:
        """The names that the header should hold."""
        return {name_key(name) for name in (*(self.columns or ()), *self.text_columns)}

    def choose(self, available: list[str]) -> list[Choice]:
        """The columns to read from a table with these names, in the order to return them."""
        names = list(dict.fromkeys(self.columns)) if self.columns else available
        text = set(locate(self.text_columns, available))
        codes: dict[int, tuple[Any, ...]] = {}
        common: tuple[Any, ...] = ()
        if isinstance(self.missing, Mapping):
            for position, own in zip(locate(self.missing, available), self.missing.values(), strict=True):
                codes[position] = codes.get(position, ()) + as_tuple(own)
        else:
            common = self.missing
        answers = {
            position: frozenset(name_key(word) for word in as_tuple(words))
            for position, words in zip(locate(self.answers, available), self.answers.values(), strict=True)
        }
        return [
            Choice(
                position,
                name,
                position in text,
                codes.get(position, () if position in text else common),
                answers.get(position, frozenset()),
            )
            for name, position in zip(names, locate(names, available), strict=True)
        ]
