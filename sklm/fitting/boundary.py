"""What EM does too slowly: reaching an infinite coefficient, and leaving a boundary it should not be on."""

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Floats, Ints
from sklm.fitting.likelihood import Likelihood, Point

# In expected events. A coefficient that accounts for fewer than _SUSPECT may be on its way to infinity,
# and is as good as there at _GONE.
_SUSPECT = 0.2
_GONE, _NEARLY_GONE = 1e-9, 1e-7
# A coefficient is trapped if it has fewer events than this, and a Newton step would bring it this far back.
_TRAPPED, _PULL = 1e-3, 0.005
# It is lifted to this many events, and a probability by this much, and failing that by a share of these.
_LIFTED_EVENTS, _LIFTED_SHARE, _LIFTS, _LONGEST_LIFT = 0.1, 1e-3, (1.0, 0.03), 25.0
_MOST_TRIALS = 24


def settle(likelihood: Likelihood, point: Point, tolerance: float) -> Point:
    """A better point found by either move, or else `point` itself."""
    model = likelihood.model
    curvature, gradient = model.subspace.pooled(point.curvature), model.subspace.reduced(point.gradient)
    events = np.clip(curvature / likelihood.unit, TINY, 1 / TINY)
    open_ended, direction = model.unbounded & ~model.frozen, np.sign(gradient)
    outward = direction == np.sign(model.typical_logits(point.params))

    trapped = open_ended & ~outward & (events < _TRAPPED) & (np.abs(gradient) > _PULL * curvature)
    at_boundary = model.trapped(point.params, point.step)
    for size in _LIFTS if trapped.any() or at_boundary.any() else ():
        logits = np.where(
            trapped, direction * np.clip(np.log(_LIFTED_EVENTS * size / events), 0, _LONGEST_LIFT), 0
        )
        lifted = point.params + logits + at_boundary * size * _LIFTED_SHARE
        found = likelihood.evaluate(model.project(lifted, point.params))
        if found.objective > point.objective + tolerance:
            return found

    suspects = np.flatnonzero(open_ended & outward & (events > _NEARLY_GONE) & (events < _SUSPECT))
    distance = direction * (np.log(events) - np.log(_GONE))
    return _push(likelihood, point, suspects[np.argsort(events[suspects])], distance)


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
