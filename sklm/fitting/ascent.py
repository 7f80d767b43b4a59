"""Accelerated EM. A step is taken only if it does not lower the objective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from sklm._typing import Floats
from sklm.fitting.acceleration import Accelerator, Evaluated

# Far from a maximum, extrapolation mostly misleads.
PLAIN_STEPS = 2
_LONGEST_JUMP = 5.0
# A jump that overshoots is cut to between these shares.
_LEAST_SHARE, _MOST_SHARE = 0.1, 0.5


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
    accelerator: Accelerator | None = None,
) -> Ascent[P]:
    """Climb until an EM step would gain less than `tolerance`.

    `noise` is how inexact the objective is, beyond rounding. Gains below it cannot be confirmed. An `accelerator`
    brings what it has learnt on an earlier climb.
    """
    if not np.isfinite(point.objective):
        raise FloatingPointError("the log-likelihood is not finite at the starting values")
    history: list[float] = []
    accelerator, stretch = accelerator or Accelerator(), 1.0
    while not abs(expected := gain(point)) < tolerance:
        if len(history) >= max_iter:
            return Ascent(point, False, history)
        rounding = 4e-16 * abs(point.objective)
        found = None
        if accelerator.n_steps >= max(plain_steps, 1):
            jump = accelerator.jump(point)
            if not jump @ point.gradient > 0:
                # Anderson's method also heads for saddle points. Leave those by ever longer EM steps.
                stretch *= 2
                jump = stretch * point.step
            jump /= max(1.0, (np.abs(jump) / (_LONGEST_JUMP + np.abs(point.params) / 2)).max())
            inside = point.params + point.step
            target = project(point.params + jump, inside)
            accelerator.landed(point, jump, target)
            found = evaluate(target)
            has_overshot = found.objective < point.objective - rounding
            if has_overshot and (shorter := _shortened(point, found)) is not None:
                found = evaluate(project(point.params + shorter, inside))
        if found is None or not found.objective >= point.objective - rounding:
            stretch = 1.0
            if found is not None:
                accelerator.failed()
            found = _backtrack(evaluate, point, max(rounding, noise))
            if found is None:
                return Ascent(point, abs(expected) < max(tolerance, 1e3 * max(rounding, noise)), history)
        accelerator.remember(point, found)
        point = found
        history.append(point.objective)
    return Ascent(point, True, history)


def _shortened(point: Evaluated, beyond: Evaluated) -> Floats | None:
    """The jump to the top of the parabola through both, if that promises more than an EM step."""
    jump = beyond.params - point.params
    slope = float(jump @ point.gradient)
    if not slope > 0:
        return None
    share = min(max(slope / (2 * (slope + point.objective - beyond.objective)), _LEAST_SHARE), _MOST_SHARE)
    return share * jump if share * slope > 2 * gain(point) else None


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
