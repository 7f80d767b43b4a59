"""Numbering unordered states by rising mean item level, as far as the model permits."""

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.assembly import Model


def level_scales(model: Model) -> Floats:
    """What to divide each item by so that higher is worse: its range of levels, or its standard deviation."""
    ranges = [max(len(item.levels) - 1, 1) if item.levels else item.scale for item in model.spec.items]
    return np.array(ranges, dtype=np.float64) * [item.direction for item in model.spec.items]


def item_levels(model: Model, params: Floats) -> Floats:
    """(items, states): the means, over `level_scales`."""
    return np.asarray(
        model.by_item(lambda family, own: family.means(own), params) / level_scales(model)[:, None]
    )


def item_level(model: Model, params: Floats) -> Floats:
    """Each state's mean over the items that have an order, or over all if none has."""
    is_ordered = [item.answers.has_order or not model.spec.has_ordered_items for item in model.spec.items]
    return np.asarray(item_levels(model, params)[is_ordered].mean(axis=0))


def renumber(model: Model, params: Floats) -> Floats | None:
    """The same model with its states in a better order, or None if there is none it can express."""
    if not model.spec.items:
        return None
    level, k = item_level(model, params), model.n_states

    def rise(order: Ints) -> float:
        return float(np.arange(k) @ level[order])

    same = np.arange(k)
    for order in (np.argsort(level, kind="stable"), same[::-1]):
        if rise(order) > rise(same) + 1e-9:
            permuted = model.permute(params, order)
            if permuted is not None:
                return permuted
    return None
