"""Giving a column one form, whichever kind of file it came from."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Label
from sklm.io.tables.columns import YES_NO
from sklm.io.tables.names import name_key
from sklm.panel import labels
from sklm.panel.items import BINARY_WORDS

_MEANINGS = {**BINARY_WORDS, **YES_NO}
_WHOLE = re.compile(r"-?\d+[.,]0")
_DIGITS = re.compile(r"\d+")
_PLAIN_MARKS = str.maketrans("‘’`´“”‐‑–—", "''''\"\"----")


def key_of(answer: Label) -> str:
    """What two spellings of one answer have in common."""
    number = labels.as_number(answer) if isinstance(answer, str) else None
    return name_key(answer if number is None else labels.plain(number))


def occurring(column: pd.Series) -> list[Label]:
    return labels.factorize(column)[1]


def meanings(answers: Iterable[Label]) -> dict[Label, int] | None:
    """1 or 0 for each answer, if they are all ways to say yes and no."""
    keys = {answer: key_of(answer) for answer in answers}
    found = set(keys.values())
    # F alone is more likely to be female than false.
    if not found or found == {"f"} or not found <= _MEANINGS.keys():
        return None
    # 'Absent' and 'negative' side by side are two categories, not two spellings.
    if not found <= YES_NO.keys() and len({_MEANINGS[key] for key in found}) < len(found):
        return None
    return {answer: _MEANINGS[key] for answer, key in keys.items()}


def as_yes_no(column: pd.Series) -> pd.Series | None:
    """1 for yes and 0 for no, by the words and never by the codes that a file gives them."""
    if column.dtype.kind in "iufM":
        return None
    codes, found = labels.factorize(column)
    meaning = meanings(found)
    if meaning is None:
        return None
    return pd.Series(np.array([*meaning.values(), np.nan])[codes], column.index, name=column.name)


def places(answers: Sequence[Label], order: Sequence[Label]) -> dict[Label, int]:
    """Where each answer stands in `order`. Those that it lacks are left out."""
    position = {key_of(answer): i for i, answer in enumerate(order)}
    # The reader has turned a column of yes and no into 1 and 0.
    for answer, meaning in (meanings(answers) or {}).items():
        alike = [i for key, i in position.items() if _MEANINGS.get(key) == meaning]
        if len(set(alike)) == 1:
            position.setdefault(key_of(answer), alike[0])
    return {answer: position[key_of(answer)] for answer in answers if key_of(answer) in position}


def recoded(
    column: pd.Series, place: Mapping[Label, int], order: Sequence[Label], ordered: bool
) -> pd.Series:
    """A Categorical of `order`, given each answer's place in it."""
    codes, found = labels.factorize(column)
    codes = labels.recode(codes, [place[answer] for answer in found])
    values = pd.Categorical.from_codes(codes, pd.Index(list(order), dtype=object), ordered)
    return pd.Series(values, column.index, name=column.name)


def as_names(column: pd.Series, yes_no: bool = False) -> pd.Series:
    """Categories with 2 before 10, so that padding and a file's own codes do not change their order."""
    found = occurring(column)
    names = {label: str(label) for label in found}
    if yes_no and any(labels.as_number(label) is None for label in found) and (meaning := meanings(found)):
        names = {label: ("no", "yes")[meaning[label]] for label in found}
    elif all(_WHOLE.fullmatch(name) for name in names.values()):
        # Programs that hold every number as a float export 7 as 7.0.
        names = {label: name[:-2] for label, name in names.items()}
    order = sorted(set(names.values()), key=_natural)
    position = {name: i for i, name in enumerate(order)}
    return recoded(column, {label: position[name] for label, name in names.items()}, order, ordered=False)


def look_alikes(names: Iterable[Label]) -> list[str]:
    """Some names that differ only in accents, spacing, or the style of quotes and dashes, if any do."""
    spellings: dict[str, list[str]] = {}
    for name in map(str, names):
        letters = unicodedata.normalize("NFKD", name.translate(_PLAIN_MARKS)).casefold()
        bare = "".join(char for char in letters if not (char.isspace() or unicodedata.combining(char)))
        spellings.setdefault(bare, []).append(name)
    # The estimator itself warns about letter case.
    return next((group for group in spellings.values() if len({name.casefold() for name in group}) > 1), [])


def _natural(name: str) -> tuple[Any, ...]:
    number = labels.as_number(name)
    if number is not None:
        return False, number, name
    return True, _DIGITS.sub(lambda digits: digits[0].zfill(20), name.casefold()), name
