"""What an even shift of all items does to their means, and how much the states resemble one."""

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Floats
from sklm.model.assembly import Model
from sklm.model.numbering import level_scales

# The severities that are tried for the step from one state to the next.
_STEPS = np.linspace(-12, 12, 481)


def shifted_levels(model: Model, params: Floats, severities: Floats) -> Floats:
    """(severities, ordered items, states), in the units of `item_levels`. An item counts once for each group."""
    n, k, scales, found = len(severities), model.n_states, level_scales(model), []
    for family in (own for own in model.families if own.answers.has_order):
        copy, grid = (
            type(family)(family.items, n * k, False),
            np.tile(family.grid(params[model.slices[family]]), n),
        )
        means = copy.means(
            copy.shift(grid, np.outer(family.severities, severities.repeat(k)), np.zeros(n * k)).ravel()
        )
        found.append((means / scales[model.columns_of(family), None]).reshape(-1, n, k))
    return np.concatenate(found).transpose(1, 0, 2)


def evenness(model: Model, params: Floats) -> float:
    """The share of the squared differences between neighbouring states that the best severity for each makes up."""
    shifted, levels = (shifted_levels(model, params, own) for own in (_STEPS, np.zeros(1)))
    left = ((shifted[:, :, :-1] - levels[:, :, 1:]) ** 2).sum(axis=1).min(axis=0)
    return float(1 - left.sum() / ((np.diff(levels) ** 2).sum() + TINY))
