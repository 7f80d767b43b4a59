"""Answers as numbers: learning each item's coding, and applying it."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from sklm._typing import Floats, Label
from sklm.exceptions import DataError, for_each, warn
from sklm.limits import MAX_ITEM_LEVELS
from sklm.messages import Message
from sklm.panel import labels, vocabulary
from sklm.panel.codes import codes_beside_a_scale, flag_codes_among_numbers
from sklm.panel.labels import answer_key
from sklm.panel.record import Item, ItemType

_WITH_LEVELS = ("binary", "ordinal", "nominal")
# A scale with more steps than this is more likely to be a measurement.
_MOST_STEPS = 15


def learn_items(
    columns: Mapping[str, pd.Series], kinds: Mapping[str, ItemType], monotone: bool, reverse: Collection[str]
) -> tuple[Item, ...]:
    """Work out how each item is coded. In those of `reverse`, higher is better."""
    found = {
        name: _answers(column, kinds[name]) for name, column in columns.items() if kinds[name] in _WITH_LEVELS
    }
    binary = {name: answers for name, answers in found.items() if kinds[name] == "binary"}
    # An item that is always 1 is a "no" among items coded 1/2, and otherwise a "yes".
    codings = [{answer_key(label) for label in answers} for answers in binary.values()]
    from_one = {"1", "2"} in codings and {"0", "1"} not in codings
    suggested = {name: kind for name, kind in kinds.items() if kind != "binary"} | {
        name: _likely_type(columns[name], answers)
        for name, answers in binary.items()
        if len(answers) > 2 and vocabulary.as_binary(answers) is None
    }

    def learn(name: str) -> Item:
        column, kind = columns[name], kinds[name]
        if column.isna().all() or found.get(name) == []:
            raise DataError(Message("item_without_answers", column=name))
        if kind == "binary":
            levels = _binary_levels(name, column, found[name], from_one, monotone)
            if levels is None:
                raise DataError(_not_binary(name, column, found[name], suggested))
            return Item(name, kind, levels, higher_is_better=name in reverse)
        if kind in _WITH_LEVELS:
            return Item(
                name, kind, _levels(name, column, found[name], kind), higher_is_better=name in reverse
            )
        values = _measurements(Item(name, kind), column)
        flag_codes_among_numbers("Item", name, values)
        return Item(name, kind, (), float(np.nanmean(values)), _spread(values), name in reverse)

    items = tuple(for_each(columns, learn))
    for item in items:
        steps = [level for level in item.levels if vocabulary.hints_at_no_answer(level)]
        if steps and item.kind != "nominal":
            warn(Message("no_answer_as_step", column=item.name, labels=steps))
    return items


def encode_item(item: Item, column: pd.Series) -> Floats:
    """The answers as positions in the item's levels, or as numbers; NaN where missing."""
    if not item.levels:
        return _measurements(item, column)
    codes, found = labels.factorize(column)
    place: dict[Label, float] = dict(_places(item, found, labels.was_read(column, "yes_no") is not None))
    unseen = [label for label in found if label not in place]
    if withheld := [label for label in unseen if item.kind != "nominal" and vocabulary.is_no_answer(label)]:
        place |= dict.fromkeys(withheld, np.nan)
        n_rows = int(np.isin(codes, [found.index(label) for label in withheld]).sum())
        warn(Message("no_answer_as_missing", column=item.name, labels=withheld, n=n_rows))
    if unseen := [label for label in unseen if label not in place]:
        raise DataError(Message("unseen_answers", column=item.name, unseen=unseen, known=item.levels))
    return np.array([*(place[label] for label in found), np.nan])[codes]


def decode_item(item: Item, values: Floats) -> pd.Series:
    """Coded answers in the user's own labels."""
    if not item.levels:
        return pd.Series(values.astype(np.int64) if item.kind == "poisson" else values)
    codes = values.astype(np.intp)
    if any(isinstance(level, str) for level in item.levels):
        return pd.Series(pd.Categorical.from_codes(codes, item.levels, ordered=item.kind != "nominal"))
    return pd.Series(np.array(item.levels)[codes])


def _places(item: Item, found: Sequence[Label], were_words: bool) -> dict[Label, int]:
    """The level of each answer that has one: by its spelling, by its number, or as yes or no."""
    is_yes_no = vocabulary.as_binary(item.levels) is not None
    if were_words and not is_yes_no:
        raise DataError(Message("yes_no_for_codes", column=item.name, known=item.levels))
    by_spelling = {labels.spelling(level): i for i, level in enumerate(item.levels)}
    by_key = {answer_key(level): i for i, level in enumerate(item.levels)}
    answers = [label for label in found if not vocabulary.is_no_answer(label)]
    if is_yes_no:
        place = vocabulary.by_meaning(answers, item.levels)
    else:
        words = vocabulary.meanings(answers) if item.kind == "binary" else None
        place = {
            label: code for label, code in (words or {}).items() if answer_key(label) in vocabulary.WORDS
        }
    for label in found:
        position = by_spelling.get(labels.spelling(label), by_key.get(answer_key(label)))
        if position is not None:
            place[label] = position
    return place


def _answers(column: pd.Series, kind: ItemType) -> list[Label]:
    """The answers given, counting spellings that differ in letter case or spaces as one.

    'Refused' and its like are no steps of a scale, unless the user has put them in its order.
    """
    found = labels.factorize(column)[1]
    key = labels.spelling if kind == "nominal" else answer_key
    answers = list({key(x): x.strip() if isinstance(x, str) else x for x in found}.values())
    if kind == "nominal" or labels.is_ordered(column):
        return answers
    real = [label for label in answers if not vocabulary.is_no_answer(label)]
    # Beside 'Accepted' alone, 'Refused' is the other answer.
    return real if len(real) > 1 or vocabulary.as_binary(real) is not None else answers


def _binary_levels(
    name: str, column: pd.Series, found: list[Label], from_one: bool, monotone: bool
) -> tuple[Label, ...] | None:
    if labels.is_ordered(column) and len(column.cat.categories) == 2:
        return tuple(labels.plain(level) for level in column.cat.categories)
    if labels.has_order(column) and len(found) == 2:
        return tuple(found)
    keys = {answer_key(label) for label in found}
    if keys <= {"1", "2"} and ("2" in keys or from_one):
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


def _likely_type(column: pd.Series, found: Sequence[Label]) -> ItemType:
    numbers = _by_number(found)
    if numbers is None:
        return "ordinal" if labels.has_order(column) else "nominal"
    return "gaussian" if len(numbers) > _MOST_STEPS else "ordinal"


def _not_binary(name: str, column: pd.Series, found: list[Label], types: Mapping[str, ItemType]) -> Message:
    if types.get(name) == "gaussian":
        return Message("measurement_as_binary", column=name, n=len(found), types=types)
    commonest = column.dropna().value_counts()
    counted = [Message("times", value=[labels.plain(value)], n=n) for value, n in commonest.items() if n]
    is_text = _by_number(found) is None and not labels.has_order(column)
    return Message(
        "not_binary", column=name, counts=counted, types=types or {name: "nominal"}, is_text=is_text
    )


def _levels(name: str, column: pd.Series, found: list[Label], kind: ItemType) -> tuple[Label, ...]:
    if len(found) > MAX_ITEM_LEVELS:
        raise DataError(
            Message("too_many_answers", column=name, n=len(found), type=kind, limit=MAX_ITEM_LEVELS)
        )
    if labels.has_order(column):
        return tuple(found)
    ordered = _by_number(found)
    if ordered is None:
        if kind == "nominal" or len(found) == 1:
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


def _measurements(item: Item, column: pd.Series) -> Floats:
    values, strays = labels.spelled_numbers(column)
    wrong = np.isinf(values)
    if item.kind == "poisson":
        wrong |= (values < 0) | (values > np.floor(values))
    strays += [labels.plain(value) for value in np.unique(values[wrong])]
    if strays:
        kind = "not_counts" if item.kind == "poisson" else "not_measurements"
        raise DataError(Message(kind, column=item.name, strays=strays))
    return values


def _spread(values: Floats) -> float:
    return float(np.nanstd(values)) if np.nanmin(values) < np.nanmax(values) else 1.0
