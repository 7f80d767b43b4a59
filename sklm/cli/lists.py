"""Flags whose values are for all columns (`-9`) or for one (`age=99,999`)."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from sklm.cli.parser import UsageError
from sklm.exceptions import nearest
from sklm.io.tables.names import name_key
from sklm.messages import Message

# An answer such as '>=5' names no column.
_NAMED = re.compile(r"([^=,]*[^=,<>])=(.*)", re.DOTALL)


@dataclass(frozen=True)
class Listed:
    common: tuple[str, ...]
    by_column: dict[str, tuple[str, ...]]


def parse_list(flag: str, words: Sequence[str], columns: Sequence[str]) -> Listed:
    """Values are separated by spaces or commas. One with a comma in it goes in double quotes."""
    known = {name_key(name): name for name in columns}
    common: tuple[str, ...] = ()
    by_column: dict[str, tuple[str, ...]] = {}
    for word in words:
        named = None if word.startswith('"') else _NAMED.fullmatch(word)
        if named is None:
            common += split_values(word)
            continue
        name = known.get(name_key(named[1]))
        if name is None:
            raise UsageError(
                Message("flag_names_no_column", flag=flag, name=named[1], hint=nearest(named[1], columns))
            )
        by_column[name] = by_column.get(name, ()) + split_values(named[2])
    return Listed(common, by_column)


def split_values(text: str) -> tuple[str, ...]:
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return tuple(cell.strip() for cell in cells if cell.strip())
