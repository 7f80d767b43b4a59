"""Ordinal items: nominal ones whose answers are stochastically ordered over the states."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sklm._kernel import kernel
from sklm._typing import Bools, Floats, Ints, Scalar
from sklm.model.component import Direction
from sklm.model.items.cumulative import Coded, Scales, logistic_growth
from sklm.model.items.family import BOUNDARY, INERTIA, Family
from sklm.model.items.nominal import Nominal
from sklm.model.items.shifts import Shifted, Shifts
from sklm.model.regression_kernels import TOP, eliminate, substitute
from sklm.panel.answers import Steps
from sklm.panel.item import Answers, Item

# The barrier's last weight, per answer. The M-step falls short of its maximum by about this much for
# each constraint.
_FINAL_BARRIER = 1e-14
_TIE = 1e-7
# A fixed probability is missed by about the inverse of this, before it is put in place.
_SPRING = 1e11


def _tails(table: Floats) -> Floats:
    """P(answer > level), for all but the last level."""
    return np.cumsum(table[:0:-1], axis=0)[::-1]


def _from_tails(tails: Floats) -> Floats:
    return np.asarray(-np.diff(tails, axis=0, prepend=1.0, append=0.0))


def _is_ordered(table: Floats) -> bool:
    return bool((np.diff(_tails(table), axis=1) > -1e-11).all())


class Ordinal(Nominal):
    """Under `monotone`, P(answer > level) never falls from one state to the next, or never rises."""

    kind: ClassVar[str] = "ordinal"
    title: ClassVar[str] = "ordinal"
    answers: ClassVar[Answers] = Steps()
    severity: ClassVar[float] = 1.0
    takes_loadings: ClassVar[bool] = True

    def shift_names(self) -> list[tuple[Item, str]]:
        """One shift moves all of an item's cumulative logits."""
        return Family.shift_names(self)

    def code_for_shifts(self, answers: Floats) -> Any:
        return Coded.of(answers, self._widths)

    def shifted_logs(self, params: Floats, coded: Any, shifts: Shifts) -> Floats:
        return Scales(self.grid(params), self._widths).logs(coded, shifts)

    def shifted_sums(self, params: Floats, coded: Any, shifts: Shifts, counts: Floats) -> Shifted:
        return Scales(self.grid(params), self._widths).sums(coded, shifts, counts)

    def shift(self, grid: Floats, shifts: Floats, noise: Floats) -> Floats:
        return Scales(grid, self._widths).shifted(shifts, noise)

    def gathered(self, params: Floats, shifts: Floats, sums: Floats) -> Shifted:
        return Scales(self.grid(params), self._widths).gathered(sums, shifts)

    def growth(self, params: Floats, shifts: Floats) -> Floats:
        """A middle answer's chance has two logistic factors."""
        return 2 * logistic_growth(shifts)

    def _rising(self, values: NDArray[Scalar]) -> list[NDArray[Scalar]]:
        """Views of shape (levels, states), with the states in the order in which the item's answers rise."""
        tables = zip(self._by_item(values), self.items, strict=True)
        return [table[:, :: item.direction] for table, item in tables]

    def estimate(self, params: Floats, statistics: Floats) -> Floats:
        updated = super().estimate(params, statistics)
        if not self.monotone:
            return updated
        counts = np.maximum(statistics, 0) + INERTIA * params
        for table, observed, held in zip(*map(self._rising, (updated, counts, self._held)), strict=True):
            if not _is_ordered(table):
                table[:] = ordered_probabilities(observed, held)
        return self._normalised(updated)

    def project(self, params: Floats, inside: Floats) -> Floats:
        projected = super().project(params, inside)
        if not self.monotone:
            return projected
        for table, held in zip(self._rising(projected), self._rising(self._held), strict=True):
            if _is_ordered(table):
                continue
            if np.isnan(held).all():
                table[:] = _from_tails(np.sort(_tails(table), axis=1))
            else:
                table[:] = ordered_probabilities(table, held)
        return self._normalised(projected)

    def _out_of_order(self) -> Bools:
        wrong = np.zeros(self.size, dtype=bool)
        for table, own in zip(self._rising(self.default()), self._rising(wrong), strict=True):
            own[:, 1:] = (np.diff(_tails(table), axis=1) < -BOUNDARY).any(axis=0)
        is_wrong = np.repeat((self._by_level_sums(wrong).sum(axis=1) > 0)[self._item], self.n_states)
        return np.asarray(is_wrong & self._is_fixed & self.monotone)

    def free_directions(self, params: Floats) -> list[Direction]:
        """Tail probabilities that a tie, or an empty or fixed level, joins move together, unless joined to 0 or 1."""
        if not self.monotone:
            return super().free_directions(params)
        directions = []
        for table, positions in zip(self._rising(params), self._rising(np.arange(self.size)), strict=True):
            node = np.arange(table.size + self.n_states).reshape(-1, self.n_states)
            empty, tied = (
                (table < BOUNDARY) | self._is_fixed[positions],
                np.diff(_tails(table), axis=1) < _TIE,
            )
            inner = node[1:-1]
            ends = (
                np.append(node[:-1][empty], inner[:, :-1][tied]),
                np.append(node[1:][empty], inner[:, 1:][tied]),
            )
            graph = coo_array((np.ones(len(ends[0])), ends), shape=(node.size, node.size))
            group = connected_components(graph, directed=False)[1].reshape(node.shape)
            for label in np.setdiff1d(group, group[[0, -1]]):
                change = -np.diff((group == label).astype(float), axis=0)
                directions.append((positions[change != 0], change[change != 0]))
        return directions


def ordered_probabilities(counts: Floats, held: Floats | None = None) -> Floats:
    """Maximise the sum of counts × log probability, (levels, states), under stochastic order.

    Beyond two levels this has no closed form. It is concave in the tail probabilities, and each term and
    each constraint is a difference of two of them, so a log-barrier method needs a few dozen Newton steps.
    A probability stays at its value in `held`, unless that is NaN.
    """
    n_levels, k = counts.shape
    start = np.linspace(1, 0, n_levels + 1)[1:-1, None] + np.linspace(-0.4, 0.4, k) / n_levels
    values = np.append(start, [1.0, 0.0])
    inner = np.arange(start.size).reshape(start.shape)
    node = np.vstack([np.full(k, start.size), inner, np.full(k, start.size + 1)])
    larger, smaller = np.append(node[:-1], inner[:, 1:]), np.append(node[1:], inner[:, :-1])
    weights = np.append(counts / counts.sum(), np.zeros(inner[:, 1:].size))
    targets = np.full(len(weights), -1.0)
    if held is not None:
        targets[: held.size] = np.nan_to_num(held, nan=-1.0).ravel()
    _follow_barrier(values, larger, smaller, np.where(targets < 0, weights, 0.0), targets)
    return _from_tails(values[:-2].reshape(start.shape))


@kernel
def _follow_barrier(values: Floats, larger: Ints, smaller: Ints, weights: Floats, targets: Floats) -> None:
    """Maximise the sum of weights × log(values[larger] - values[smaller]); the last two values are fixed.

    Primal-dual steps: `duals` estimates (weight + barrier) / difference. A stiff spring pulls a difference to
    its target, unless that is negative.
    """
    n, n_terms = len(values) - 2, len(weights)
    step, duals, changes = np.zeros(n + 2), np.ones(n_terms), np.zeros(n_terms)
    barrier = 1e-2
    for _ in range(200):
        system = np.zeros((n, n + 1))
        error = 0.0
        for t in range(n_terms):
            i, j = larger[t], smaller[t]
            gap = values[i] - values[j]
            slope, bend = (weights[t] + barrier) / gap, duals[t] / gap
            error = max(error, abs(duals[t] / slope - 1.0))
            if targets[t] >= 0.0:
                slope, bend = slope + _SPRING * (targets[t] - gap), bend + _SPRING
            if i < n:
                system[i, i] += bend
                system[i, n] += slope
            if j < n:
                system[j, j] += bend
                system[j, n] -= slope
            if i < n and j < n:
                system[min(i, j), max(i, j)] -= bend
        eliminate(system, TOP, n, n)
        substitute(system, TOP, n, n, step)
        length = 1.0
        for t in range(n_terms):
            gap, change = values[larger[t]] - values[smaller[t]], step[larger[t]] - step[smaller[t]]
            changes[t] = (weights[t] + barrier - duals[t] * change) / gap - duals[t]
            if change < 0.0:
                length = min(length, -0.99 * gap / change)
            if changes[t] < 0.0:
                length = min(length, -0.99 * duals[t] / changes[t])
        for i in range(n):
            values[i] += length * step[i]
        for t in range(n_terms):
            duals[t] += length * changes[t]
        if barrier == _FINAL_BARRIER and length == 1.0 and error < 1e-3:
            return
        if length == 1.0:
            barrier = max(barrier / 20, _FINAL_BARRIER)


FAMILY = Ordinal
