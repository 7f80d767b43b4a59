"""Whether a model's states run from better to worse."""

import numpy as np

from sklm._typing import Floats
from sklm.exceptions import DataError, IdentificationWarning, warn
from sklm.fitting.fit import Fit
from sklm.messages import Message
from sklm.model.numbering import item_levels

# On an item's scale from 0 to 1, or in standard deviations: a fall that matters, and a step that is none.
_FALL, _LEVEL = 0.1, 1e-3


def lack_of_order(fit: Fit) -> Message | None:
    """Why there is no better or worse in this model, if that is so. Known states come in the user's own order."""
    if fit.spec.has_known_kinds:
        return Message("known_states_are_kinds")
    if not fit.spec.has_ordered_items:
        return None if fit.spec.has_known_states else Message("no_ordered_item")
    if (_steps(fit).mean(axis=0) < -_LEVEL).any():
        return Message("states_out_of_order")
    return None


def require_order(fit: Fit) -> None:
    """Refuse states that have no order, and warn of those whose order is in doubt."""
    if lack := lack_of_order(fit):
        raise DataError(lack)
    if not fit.spec.has_ordered_items:
        return
    steps, names = _steps(fit), [item.name for item in fit.spec.items if item.answers.has_order]
    if falling := [name for name, own in zip(names, steps, strict=True) if own.min() < -_FALL]:
        warn(Message("worse_state_is_better", columns=falling), IdentificationWarning)
    level = np.flatnonzero(np.abs(steps).max(axis=0) < _LEVEL)
    if len(level) and not fit.spec.has_known_states:
        warn(Message("order_by_chance", first=level[0], second=level[0] + 1), IdentificationWarning)


def _steps(fit: Fit) -> Floats:
    """(ordered items, states - 1): how much worse each state is than the one before."""
    is_ordered = [item.answers.has_order for item in fit.spec.items]
    return np.asarray(np.diff(item_levels(fit.model, fit.params)[is_ordered], axis=1))
