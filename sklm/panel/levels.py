"""Finding an item's levels and their order, and the level of each answer."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from sklm._typing import Label
from sklm.exceptions import DataError, warn
from sklm.limits import MAX_ITEM_LEVELS
from sklm.messages import Message
from sklm.panel import labels, vocabulary
from sklm.panel.codes import codes_beside_a_scale
from sklm.panel.item import Item
from sklm.panel.labels import answer_key

# A scale with more steps than this is more likely to be a measurement.
_MOST_STEPS = 15


def places(
    item: Item, found: Sequence[Label], were_words: bool, words: Mapping[Label, int]
) -> dict[Label, int]:
    """The level of each answer that has one: by its spelling, by its number, as yes or no, or among `words`."""
    is_yes_no = vocabulary.as_binary(item.levels) is not None
    if were_words and not is_yes_no:
        raise DataError(Message("yes_no_for_codes", column=item.name, known=item.levels))
    by_spelling = {labels.spelling(level): i for i, level in enumerate(item.levels)}
    by_key = {answer_key(level): i for i, level in enumerate(item.levels)}
    answers = [label for label in found if not vocabulary.is_no_answer(label)]
    place = vocabulary.by_meaning(answers, item.levels) if is_yes_no else dict(words)
    for label in found:
        position = by_spelling.get(labels.spelling(label), by_key.get(answer_key(label)))
        if position is not None:
            place[label] = position
    return place


def given(column: pd.Series, has_order: bool) -> list[Label]:
    """The answers given, counting spellings that differ in letter case or spaces as one.

    'Refused' and its like are no steps of a scale, unless the user has put them in its order.
    """
    found = labels.factorize(column)[1]
    key = answer_key if has_order else labels.spelling
    answers = list({key(x): x.strip() if isinstance(x, str) else x for x in found}.values())
    if not has_order or labels.is_ordered(column):
        return answers
    real = [label for label in answers if not vocabulary.is_no_answer(label)]
    # Beside 'Accepted' alone, 'Refused' is the other answer.
    return real if len(real) > 1 or vocabulary.as_binary(real) is not None else answers


def pair(
    name: str, column: pd.Series, found: list[Label], alike: Iterable[list[Label]], monotone: bool
) -> tuple[Label, ...] | None:
    if labels.is_ordered(column) and len(column.cat.categories) == 2:
        return tuple(labels.plain(level) for level in column.cat.categories)
    if labels.has_order(column) and len(found) == 2:
        return tuple(found)
    keys = {answer_key(label) for label in found}
    if keys <= {"1", "2"} and ("2" in keys or _count_from_one(alike)):
        return (1, 2)
    if keys <= {"0", "1"}:
        return (0, 1)
    if keys <= {"true", "false"}:
        return (False, True)
    if (meaning := vocabulary.as_binary(found)) is not None:
        spelt = {code: label for label, code in meaning.items() if answer_key(label) in vocabulary.WORDS}
        levels = (spelt.get(0, "no"), spelt.get(1, "yes"))
        # A lone letter and a word of another vocabulary would not be read as yes and no again.
        return levels if vocabulary.as_binary(levels) else ("no", "yes")
    if len(found) != 2:
        return None
    ordered = _by_number(found)
    if ordered is None and monotone:
        raise DataError(Message("unknown_order", column=name, answers=found))
    ordered = ordered or found
    warn(Message("binary_coding_assumed", column=name, zero=ordered[:1], one=ordered[1:]))
    return tuple(ordered)


def _count_from_one(answers: Iterable[list[Label]]) -> bool:
    """An item that is always 1 is a "no" among items coded 1/2, and otherwise a "yes"."""
    codings = [{answer_key(label) for label in found} for found in answers]
    return {"1", "2"} in codings and {"0", "1"} not in codings


def likely_type(column: pd.Series, found: Sequence[Label]) -> str:
    numbers = _by_number(found)
    if numbers is None:
        return "ordinal" if labels.has_order(column) else "nominal"
    return "gaussian" if len(numbers) > _MOST_STEPS else "ordinal"


def not_binary(name: str, column: pd.Series, found: list[Label], types: Mapping[str, str]) -> Message:
    if types.get(name) == "gaussian":
        return Message("measurement_as_binary", column=name, n=len(found), types=types)
    commonest = column.dropna().value_counts()
    counted = [Message("times", value=[labels.plain(value)], n=n) for value, n in commonest.items() if n]
    is_text = _by_number(found) is None and not labels.has_order(column)
    return Message(
        "not_binary", column=name, counts=counted, types=types or {name: "nominal"}, is_text=is_text
    )


def several(item: Item, column: pd.Series, found: list[Label]) -> tuple[Label, ...]:
    name = item.name
    if len(found) > MAX_ITEM_LEVELS:
        raise DataError(
            Message("too_many_answers", column=name, n=len(found), type=item.kind, limit=MAX_ITEM_LEVELS)
        )
    if labels.has_order(column):
        return tuple(found)
    ordered = _by_number(found)
    if ordered is None:
        if not item.answers.has_order or len(found) == 1:
            return tuple(found)
        meaning = vocabulary.as_binary(found) or {}
        if sorted(meaning.values()) == [0, 1]:
            return tuple(sorted(found, key=meaning.__getitem__))
        raise DataError(Message("unknown_order", column=name, answers=found))
    if codes := codes_beside_a_scale([float(label) for label in ordered]):
        warn(Message("code_among_answers", column=name, codes=codes, missing={name: codes}))
    return tuple(ordered)


def _by_number(found: Sequence[Label]) -> list[Label] | None:
    if any(labels.as_number(label) is None for label in found):
        return None
    return sorted(found, key=float)
