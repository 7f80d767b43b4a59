"""Answers as numbers: learning each item's coding, and applying it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sklm._typing import Floats, Label
from sklm.exceptions import DataError, DataWarning, listing, warn
from sklm.limits import MAX_ITEM_LEVELS
from sklm.panel import labels
from sklm.panel.record import Item, ItemType

BINARY_WORDS = {
    **dict.fromkeys(("no", "n", "false", "f", "absent", "negative", "incorrect"), 0),
    **dict.fromkeys(("yes", "y", "true", "t", "present", "positive", "correct"), 1),
}
_MISSING_CODES = {-9999, -999, -99, -98, -9, -8, -7, -1, 8, 9, 77, 88, 97, 98, 99, 998, 999, 9999}
_SET_MISSING = "Set codes that mean 'no answer' to NaN (the command's --missing)"


def learn_items(
    columns: Mapping[str, pd.Series], kinds: Mapping[str, ItemType], monotone: bool
) -> tuple[Item, ...]:
    """Work out how each item is coded."""
    found = {
        name: _occurring(column)
        for name, column in columns.items()
        if kinds[name] in ("binary", "ordinal", "nominal")
    }
    # An item that is always 1 is a "no" among items coded 1/2, and otherwise a "yes".
    binary = [{_key(label) for label in found[name]} for name in found if kinds[name] == "binary"]
    from_one = {"1", "2"} in binary and {"0", "1"} not in binary
    items = []
    for name, column in columns.items():
        if column.isna().all() or found.get(name) == []:
            raise DataError(f"Item '{name}' has no answers at all. Leave it out.")
        if kinds[name] == "binary":
            items.append(Item(name, "binary", _binary_levels(name, column, found[name], from_one, monotone)))
        elif name in found:
            items.append(Item(name, kinds[name], _levels(name, column, found[name], kinds[name])))
        else:
            values = _measurements(Item(name, kinds[name]), column)
            items.append(Item(name, kinds[name], (), float(np.nanmean(values)), _spread(values)))
    return tuple(items)


def encode_item(item: Item, column: pd.Series) -> Floats:
    """The answers as positions in the item's levels, or as numbers; NaN where missing."""
    if not item.levels:
        return _measurements(item, column)
    codes, found = labels.factorize(column)
    position = {_key(level): i for i, level in enumerate(item.levels)}
    if item.kind == "binary":
        position = _binary_synonyms(position) | position
    unseen = [label for label in found if _key(label) not in position]
    if unseen:
        raise DataError(
            f"Item '{item.name}' holds {listing(unseen)}, unseen in fit, where its answers were "
            f"{listing(item.levels)}. {_SET_MISSING}, or refit with these answers."
        )
    return np.array([*(position[_key(label)] for label in found), np.nan])[codes]


def decode_item(item: Item, values: Floats) -> pd.Series:
    """Coded answers in the user's own labels."""
    if not item.levels:
        return pd.Series(values.astype(np.int64) if item.kind == "poisson" else values)
    codes = values.astype(np.intp)
    if any(isinstance(level, str) for level in item.levels):
        return pd.Series(pd.Categorical.from_codes(codes, item.levels, ordered=item.kind != "nominal"))
    return pd.Series(np.array(item.levels)[codes])


def _key(label: Label) -> str:
    number = labels.as_number(label) if isinstance(label, str) else None
    return str(label if number is None else labels.plain(number)).strip().casefold()


def _occurring(column: pd.Series) -> list[Label]:
    """The answers given, counting spellings that differ in letter case or spaces as one."""
    found = labels.factorize(column)[1]
    return list({_key(x): x.strip() if isinstance(x, str) else x for x in found}.values())


def _binary_synonyms(position: Mapping[str, int]) -> dict[str, int]:
    """Other spellings of yes and no, which follow the item's own order if it uses such words."""
    words = [key for key in position if key in BINARY_WORDS]
    if not words:
        return dict(BINARY_WORDS)
    flip = position[words[0]] ^ BINARY_WORDS[words[0]]
    return {word: code ^ flip for word, code in {**BINARY_WORDS, "0": 0, "1": 1}.items()}


def _binary_levels(
    name: str, column: pd.Series, found: list[Label], from_one: bool, monotone: bool
) -> tuple[Label, ...]:
    if labels.is_ordered(column) and len(column.cat.categories) == 2:
        return tuple(labels.plain(level) for level in column.cat.categories)
    if labels.is_ordered(column) and len(found) == 2:
        return tuple(found)
    keys = {_key(label) for label in found}
    if keys <= {"1", "2"} and ("2" in keys or from_one):
        return (1, 2)
    if keys <= {"0", "1"}:
        return (0, 1)
    if keys <= {"true", "false"}:
        return (False, True)
    if keys <= {*BINARY_WORDS, "0", "1"}:
        spelt = {BINARY_WORDS[_key(label)]: label for label in found if _key(label) in BINARY_WORDS}
        return (spelt.get(0, "no"), spelt.get(1, "yes"))
    if len(found) != 2:
        commonest = column.dropna().value_counts()
        counted = [f"{labels.plain(value)!r} ({count}×)" for value, count in commonest.items() if count]
        raise DataError(
            f"Item '{name}' is binary, so it needs two values such as 0/1 or no/yes, but it holds "
            f"{', '.join(counted[:8])}{' and more' if len(counted) > 8 else ''}. {_SET_MISSING}, or give "
            "its type in item_types (--item-types)."
        )
    ordered = _by_number(found)
    if ordered is None and monotone:
        raise DataError(_unknown_order(name, found))
    ordered = ordered or found
    warn(
        f"Item '{name}' is read with {ordered[0]!r} as 0 and {ordered[1]!r} as 1. If that is wrong, or "
        "one of them means 'no answer', recode it.",
        DataWarning,
    )
    return tuple(ordered)


def _levels(name: str, column: pd.Series, found: list[Label], kind: ItemType) -> tuple[Label, ...]:
    if len(found) > MAX_ITEM_LEVELS:
        raise DataError(
            f"Item '{name}' has {len(found)} different answers, and the limit for {kind} items is "
            f"{MAX_ITEM_LEVELS}. Group them, or give it the type 'gaussian' or 'poisson'."
        )
    if labels.is_ordered(column):
        return tuple(found)
    ordered = _by_number(found)
    if ordered is None:
        if kind == "nominal" or len(found) == 1:
            return tuple(found)
        if len(found) == 2 and {BINARY_WORDS.get(_key(label)) for label in found} == {0, 1}:
            return tuple(sorted(found, key=lambda label: BINARY_WORDS[_key(label)]))
        raise DataError(_unknown_order(name, found))
    _flag_missing_codes(name, [float(label) for label in ordered])
    return tuple(ordered)


def _by_number(found: Sequence[Label]) -> list[Label] | None:
    if any(labels.as_number(label) is None for label in found):
        return None
    return sorted(found, key=float)


def _flag_missing_codes(name: str, codes: list[float]) -> None:
    """A customary code for 'no answer' that stands apart from an unbroken scale is probably just that."""
    scale = [code for code in codes if code not in _MISSING_CODES]
    if len(scale) < 2:
        return
    step = max(np.diff(scale))
    low, high = scale[0], scale[-1]
    while high + step in codes:
        high += step
    while low - step in codes:
        low -= step
    apart = [labels.plain(code) for code in codes if not low <= code <= high]
    if apart:
        warn(
            f"Item '{name}' holds {listing(apart)}, far from its other answers, and it is read as a real "
            f"answer. {_SET_MISSING}.",
            DataWarning,
        )


def _unknown_order(name: str, found: Sequence[Label]) -> str:
    return (
        f"Item '{name}' holds text whose order is unknown: {listing(found)}. Make it an ordered "
        "Categorical from best to worst (the command's --order), use numbers, or give it the type 'nominal'."
    )


def _measurements(item: Item, column: pd.Series) -> Floats:
    values, strays = labels.spelled_numbers(column)
    wrong = np.isinf(values)
    if item.kind == "poisson":
        wrong |= (values < 0) | (values > np.floor(values))
    strays += [labels.plain(value) for value in np.unique(values[wrong])]
    if strays:
        needs = "counts (0, 1, 2, ...)" if item.kind == "poisson" else "finite numbers"
        raise DataError(
            f"Item '{item.name}' is {item.kind}, so it needs {needs}, but it holds {listing(strays)}. "
            f"{_SET_MISSING}, or change its type."
        )
    return values


def _spread(values: Floats) -> float:
    return float(np.nanstd(values)) if np.nanmin(values) < np.nanmax(values) else 1.0
