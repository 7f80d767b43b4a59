"""Which items are of which type and direction, and how each is coded."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklm.exceptions import DataError, for_each
from sklm.messages import Message, nearest
from sklm.panel import levels
from sklm.panel.item import Form, Item, ItemType
from sklm.panel.tables import Frame, as_list

DEFAULT_TYPE = "binary"


def item_types(
    given: Any, names: list[str], known: Mapping[str, type[ItemType]]
) -> dict[str, type[ItemType]]:
    if isinstance(given, Mapping):
        named = _among_items(list(given), names, "item_types")
        kinds = dict.fromkeys(names, DEFAULT_TYPE) | dict(zip(named, given.values(), strict=True))
    else:
        listed = as_list(given)
        if len(listed) not in (1, len(names)):
            raise ValueError(Message("item_types_length", n=len(listed), n_items=len(names)))
        kinds = dict(zip(names, listed * (len(names) // len(listed)), strict=True))
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in known:
            raise ValueError(
                Message("unknown_item_type", column=name, given=repr(kind), hint=nearest(kind, known))
            )
    return {name: known[kind] for name, kind in kinds.items()}


def learn_items(
    columns: dict[str, pd.Series], types: Mapping[str, type[ItemType]], monotone: bool, higher_is_better: Any
) -> tuple[Item, ...]:
    reverse = _reversed(higher_is_better, types)
    items = {name: Item(name, types[name], higher_is_better=name in reverse) for name in columns}
    with_levels = {name: item.answers for name, item in items.items() if item.answers.has_levels}
    found = {name: levels.given(columns[name], answers.has_order) for name, answers in with_levels.items()}
    form = Form(columns, items, found, monotone)

    def learn(item: Item) -> Item:
        if columns[item.name].isna().all() or found.get(item.name) == []:
            raise DataError(Message("item_without_answers", column=item.name))
        return item.answers.learn(item, columns[item.name], form)

    return tuple(for_each(items.values(), learn))


def _reversed(given: Any, types: Mapping[str, type[ItemType]]) -> set[str]:
    """The items in which higher is better."""
    if isinstance(given, bool | np.bool_):
        if given and not types:
            raise DataError(Message("higher_is_better_without_items"))
        return {name for name, own in types.items() if given and own.answers.has_order}

    def checked(name: str) -> str:
        if not types[name].answers.has_order:
            raise DataError(Message("nominal_has_no_higher", column=name))
        return name

    return set(for_each(_among_items(given, list(types), "higher_is_better"), checked))


def _among_items(keys: Any, names: list[str], role: str) -> tuple[str, ...]:
    return Frame(dict.fromkeys(names), 0, True, "the list of items").find_all(keys, role)
