"""Jumps that go further than an EM step, worked out from the last few iterations."""

from collections import deque
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dtrtrs

from sklm._typing import Floats
from sklm.model.regression_kernels import eliminate, substitute

# The iterations that each method draws on.
_BFGS_MEMORY, _ANDERSON_MEMORY = 12, 8
# BFGS takes an EM step to be up to this many times too short, in the directions that it has not seen.
_LARGEST_SCALE = 10.0
# A jump that loses this share of its promise to a bound has met one that matters.
_CUT_SHORT = 0.3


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


class Accelerator:
    """BFGS is the quicker, but needs the gradient to vanish at the maximum.

    So Anderson's method, which needs only the steps to, takes over for good once a bound is met.
    """

    def __init__(self, tries_bfgs: bool = True) -> None:
        self._changes: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_BFGS_MEMORY)
        self._n_concave, self._tries_bfgs = 0, tries_bfgs

    @property
    def n_steps(self) -> int:
        return len(self._changes)

    def remember(self, before: Evaluated, after: Evaluated) -> None:
        moved, fall = after.params - before.params, before.gradient - after.gradient
        self._changes.append((moved, fall, before.step - after.step))
        self._n_concave = self._n_concave + 1 if moved @ fall > 0 else 0

    def jump(self, point: Evaluated) -> Floats:
        changes = np.array(self._changes)
        if self._n_concave and self._tries_bfgs:
            return _bfgs(point, changes[-self._n_concave :])
        return _anderson(point, changes[-_ANDERSON_MEMORY:])

    def failed(self) -> None:
        """BFGS starts afresh."""
        self._n_concave = 0

    def landed(self, point: Evaluated, jump: Floats, params: Floats) -> None:
        """Take note of where the bounds let a jump end."""
        if self._tries_bfgs:
            lost = np.abs(params - point.params - jump) @ np.abs(point.gradient)
            self._tries_bfgs = bool(lost <= _CUT_SHORT * (jump @ point.gradient))


def _bfgs(point: Evaluated, changes: Floats) -> Floats:
    """Limited-memory BFGS, whose two loops are triangular systems. Its first guess of the inverse is the M-step."""
    moves, falls, shortenings = changes.swapaxes(0, 1)
    bends = moves @ falls.T
    mix = dtrtrs(bends, moves @ point.gradient)[0]
    expected = falls[-1] @ shortenings[-1]
    scale = min(max(bends[-1, -1] / expected, 1.0), _LARGEST_SCALE) if expected > 0 else 1.0
    rest = scale * (point.step - mix @ shortenings)
    return np.asarray(rest + dtrtrs(bends, bends.diagonal() * mix - falls @ rest, trans=1)[0] @ moves)


def _anderson(point: Evaluated, changes: Floats) -> Floats:
    """The mix of recent EM steps that leaves the smallest step, measured by the complete-data information.

    In that measure a coefficient on its way to infinity counts for ever less, as it should.
    """
    n, moves, shortenings = len(changes), changes[:, 0], changes[:, 2]
    weighted = shortenings * point.curvature
    system, mix = np.empty((n, n + 1)), np.empty(n)
    system[:, :n], system[:, n] = weighted @ shortenings.T, weighted @ point.step
    system.flat[:: n + 2] *= 1 + 1e-8
    eliminate(system, 0, n, n)
    substitute(system, 0, n, n, mix)
    return np.asarray(point.step + mix @ (moves - shortenings))
