"""EM with Anderson acceleration. A step is taken only if it does not lower the objective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from sklm._typing import Floats
from sklm.model.regression_kernels import eliminate, substitute

# Earlier iterates that an extrapolation draws on.
_MEMORY = 8
# Far from a maximum, extrapolation mostly misleads.
PLAIN_STEPS = 3
_LONGEST_JUMP = 5.0


class Evaluated(Protocol):
    """A point with its objective, and a `step` uphill (the M-step's) that is zero at a maximum."""

    @property
    def params(self) -> Floats: ...
    @property
    def objective(self) -> float: ...
    @property
    def gradient(self) -> Floats: ...
    @property
    def curvature(self) -> Floats: ...
    @property
    def step(self) -> Floats: ...


P = TypeVar("P", bound=Evaluated)


@dataclass(frozen=True)
class Ascent(Generic[P]):
    """Where a climb ended. `history` holds the objective after each iteration."""

    point: P
    converged: bool
    history: list[float]


def gain(point: Evaluated) -> float:
    """What the next EM step would add to the objective, to first order."""
    return float(point.gradient @ point.step)


def ascend(
    evaluate: Callable[[Floats], P],
    project: Callable[[Floats, Floats], Floats],
    point: P,
    tolerance: float,
    max_iter: int,
    *,
    plain_steps: int = PLAIN_STEPS,
    noise: float = 0.0,
) -> Ascent[P]:
    """Climb until an EM step would gain less than `tolerance`.

    `noise` is how inexact the objective is, beyond rounding. Gains below it cannot be confirmed.
    """
    if not np.isfinite(point.objective):
        raise FloatingPointError("the log-likelihood is not finite at the starting values")
    history: list[float] = []
    recent = np.empty((_MEMORY, 2, len(point.params)))
    stretch = 1.0
    while not abs(gain(point)) < tolerance:
        if len(history) >= max_iter:
            return Ascent(point, False, history)
        rounding = 4e-16 * abs(point.objective)
        found = None
        if len(history) >= max(plain_steps, 1):
            jump = _extrapolate(point, recent[: len(history)])
            if not jump @ point.gradient > 0:
                # Anderson's method also heads for saddle points. Leave those by ever longer EM steps.
                stretch *= 2
                jump = stretch * point.step
            jump /= max(1.0, (np.abs(jump) / (_LONGEST_JUMP + np.abs(point.params) / 2)).max())
            found = evaluate(project(point.params + jump, point.params + point.step))
        if found is None or not found.objective >= point.objective - rounding:
            stretch = 1.0
            found = _backtrack(evaluate, point, max(rounding, noise))
            if found is None:
                return Ascent(point, abs(gain(point)) < max(tolerance, 1e3 * max(rounding, noise)), history)
        slot = recent[len(history) % _MEMORY]
        slot[0], slot[1] = point.params, point.step
        point = found
        history.append(point.objective)
    return Ascent(point, True, history)


def _extrapolate(point: Evaluated, recent: Floats) -> Floats:
    """The mix of recent EM steps that leaves the smallest step, measured by the complete-data information.

    In that measure a coefficient on its way to infinity counts for ever less, as it should.
    """
    changes = recent[:, 1] - point.step
    weighted = changes * point.curvature
    n = len(recent)
    system, mix = np.empty((n, n + 1)), np.empty(n)
    system[:, :n], system[:, n] = weighted @ changes.T, weighted @ point.step
    system.flat[:: n + 2] *= 1 + 1e-8
    eliminate(system, 0, n, n)
    substitute(system, 0, n, n, mix)
    return np.asarray(point.step - mix @ (changes + recent[:, 0] - point.params))


def _backtrack(evaluate: Callable[[Floats], P], point: P, slack: float) -> P | None:
    """The EM step, shortened if its Newton part overshoots. None if nothing measurable is gained."""
    length, expected = 1.0, gain(point)
    for _ in range(12):
        found = evaluate(point.params + length * point.step)
        if found.objective > point.objective or (length == 1 and found.objective == point.objective):
            return found
        length /= 4
        if not length * expected > slack:
            break
    return None
