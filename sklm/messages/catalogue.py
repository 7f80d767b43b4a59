"""The sentences for each kind of message.

An entry `says` what is the case, and may have a `remedy`: a list of alternatives. An alternative is a clause,
or a table with its clause under `any`, `python` or `command`, and under `when` a fact that must be true.

| In a sentence | Stands for |
|---|---|
| `{column}`, `{n:,}` | A fact, with Python's format for a number. None is nothing. |
| `{n:row}` | A count with its noun: "1 row", "2 rows" |
| `{columns}`, `{columns:20}` | A tuple, as a quoted list of at most 8, or 20 |
| `{@prior_scale}`, `{@prior_scale=2.5}` | A parameter, alone or with a value |
| `{@date_order=$order}` | A parameter whose value is a fact |

An interface leaves out an alternative that names a parameter which it lacks. `about = "table"` marks a note on
how the table was taken, which the report gives with the data and not among its warnings.
"""

import ast
import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import resources
from string import Formatter
from typing import Any

from sklm.messages.facts import Setting

_HEADER = re.compile(r"^\[(\w+)\]$", re.MULTILINE)


class _Entries(Mapping[str, dict[str, Any]]):
    """An entry is parsed when it is first needed, since all of them take as long as a small fit."""

    def __init__(self, text: str) -> None:
        pieces = _HEADER.split(text)
        self._texts, self._parse = dict(zip(pieces[1::2], pieces[2::2], strict=True)), cache(tomllib.loads)

    def __getitem__(self, kind: str) -> dict[str, Any]:
        return self._parse(self._texts[kind])

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)


@cache
def entries() -> Mapping[str, dict[str, Any]]:
    files = [file for file in resources.files("sklm.messages").iterdir() if file.name.endswith(".toml")]
    return _Entries("\n".join(file.read_text("utf-8") for file in files))


def clauses(kind: str, facts: Mapping[str, Any], interface: str) -> Iterator[str]:
    """The alternatives of a remedy that suit these facts and this interface."""
    for option in entries()[kind].get("remedy", ()):
        if isinstance(option, str):
            yield option
        elif "when" not in option or facts[option["when"]]:
            clause = option.get(interface, option.get("any"))
            if clause is not None:
                yield clause


def pieces(sentence: str, facts: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
    """Each run of words, the fact or setting that follows it, and that one's format."""
    for words, field, form, _ in Formatter().parse(sentence):
        if field is None:
            yield words, None, ""
        elif field.startswith("@"):
            yield words, _setting(field[1:], facts), ""
        else:
            yield words, facts[field], form or ""


def _setting(field: str, facts: Mapping[str, Any]) -> Setting:
    name, _, value = field.partition("=")
    if not value:
        return Setting(name)
    return Setting(name, facts[value[1:]] if value.startswith("$") else ast.literal_eval(value))
