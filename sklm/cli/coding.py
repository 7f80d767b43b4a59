"""The order of a column's values: as `--order` gives it, or as names are usually sorted."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sklm._typing import Label
from sklm.cli.lists import Listed
from sklm.exceptions import DataError
from sklm.io.tables.names import trim
from sklm.messages import Message
from sklm.panel import labels, vocabulary

_WHOLE = re.compile(r"-?\d+[.,]0")
_DIGITS = re.compile(r"\d+")


def key_of(answer: Label) -> str:
    """What an answer typed in a flag has in common with the same one from a file."""
    return labels.answer_key(trim(answer) if isinstance(answer, str) else answer)


def occurring(column: pd.Series) -> list[Label]:
    return labels.factorize(column)[1]


def resolve_order(frame: pd.DataFrame, order: Listed, items: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Each column's order. One for all items passes over those that share no answer with it."""
    others = (name for name in items if name not in order.by_column)
    shared = [name for name in others if _places(occurring(frame[name]), order.common)]
    if order.common and not shared:
        raise DataError(Message("order_fits_no_item", order=order.common))
    return dict.fromkeys(shared, order.common) | order.by_column


def in_order(column: pd.Series, order: Sequence[Label]) -> pd.Series:
    """The column as an ordered Categorical."""
    found = occurring(column)
    place = _places(found, order)
    if strays := [answer for answer in found if answer not in place]:
        raise DataError(Message("outside_the_order", column=column.name, strays=strays, order=order))
    return _recoded(column, place, order, ordered=True)


def as_names(column: pd.Series, yes_no: bool = False) -> pd.Series:
    """Categories with 2 before 10, so that padding and a file's own codes do not change their order."""
    found = occurring(column)
    names = {label: str(label) for label in found}
    if yes_no and (meaning := vocabulary.meanings(found)):
        names = {label: ("no", "yes")[meaning[label]] for label in found}
    elif all(_WHOLE.fullmatch(name) for name in names.values()):
        # Programs that hold every number as a float export 7 as 7.0.
        names = {label: name[:-2] for label, name in names.items()}
    order = sorted(set(names.values()), key=_natural)
    position = {name: i for i, name in enumerate(order)}
    return _recoded(column, {label: position[name] for label, name in names.items()}, order, ordered=False)


def _places(answers: Sequence[Label], order: Sequence[Label]) -> dict[Label, int]:
    """Where each answer stands in `order`. Those that it lacks are left out."""
    position = {key_of(answer): i for i, answer in enumerate(order)}
    # The reader has turned a column of yes and no into 1 and 0.
    words = [answer for answer in order if key_of(answer) in vocabulary.WORDS]
    by_meaning = {
        answer: position[key_of(words[i])] for answer, i in vocabulary.by_meaning(answers, words).items()
    }
    return by_meaning | {answer: position[key_of(answer)] for answer in answers if key_of(answer) in position}


def _recoded(
    column: pd.Series, place: Mapping[Label, int], order: Sequence[Label], ordered: bool
) -> pd.Series:
    codes, found = labels.factorize(column)
    codes = labels.recode(codes, [place[answer] for answer in found])
    values = pd.Categorical.from_codes(codes, pd.Index(list(order), dtype=object), ordered)
    return pd.Series(values, column.index, name=column.name)


def _natural(name: str) -> tuple[Any, ...]:
    number = labels.as_number(name)
    if number is not None:
        return False, number, name
    return True, _DIGITS.sub(lambda digits: digits[0].zfill(20), name.casefold()), name
