"""What EM does too slowly: reaching an infinite coefficient, and leaving a boundary it should not be on."""

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Floats, Ints
from sklm.fitting.likelihood import Likelihood, Point

# In expected events. A coefficient that accounts for fewer than _SUSPECT may be on its way to infinity,
# and is as good as there at _GONE.
_SUSPECT = 0.2
_GONE = 1e-9
_TRAPPED = 1e-3
_MOST_TRIALS = 24


def settle(likelihood: Likelihood, point: Point, tolerance: float) -> Point:
    """A better point found by either move, or else `point` itself."""
    model = likelihood.model
    events = np.maximum(point.curvature / likelihood.unit, TINY)
    open_ended = model.indicator & ~model.frozen & (model.precision == 0)
    direction = np.sign(point.gradient)
    logits = point.params.copy()
    for part in model.regressions:
        logits[model.slices[part]] = part.typical_logits(point.params[model.slices[part]])
    outward = direction == np.sign(logits)

    trapped = open_ended & ~outward & (events < _TRAPPED) & (np.abs(point.gradient) > 0.005 * point.curvature)
    items = np.zeros(model.size)
    for family in model.families:
        at = model.slices[family]
        items[at] = family.trapped(point.params[at], point.step[at])
    for size in (1.0, 0.03) if trapped.any() or items.any() else ():
        lift = trapped * direction * np.clip(np.log(0.1 * size / events), 0, 25) + items * size * 1e-3
        found = likelihood.evaluate(model.project(point.params + lift, point.params))
        if found.objective > point.objective + tolerance:
            return found

    suspects = np.flatnonzero(open_ended & outward & (events > 100 * _GONE) & (events < _SUSPECT))
    return _push(
        likelihood, point, suspects[np.argsort(events[suspects])], direction * np.log(events / _GONE)
    )


def _push(likelihood: Likelihood, point: Point, suspects: Ints, distance: Floats) -> Point:
    """Send the suspects to infinity together, or failing that in halves, wherever it costs nothing."""
    pending = [suspects] if len(suspects) else []
    for _ in range(_MOST_TRIALS):
        if not pending:
            break
        group = pending.pop()
        params = point.params.copy()
        params[group] += distance[group]
        found = likelihood.evaluate(likelihood.project(params, point.params))
        if found.objective > point.objective:
            point = found
        elif len(group) > 1:
            pending += np.array_split(group, 2)[::-1]
    return point
