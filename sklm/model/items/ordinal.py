"""Ordinal items: nominal ones whose answers are stochastically ordered over the states."""

from typing import ClassVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model.items.categorical import Nominal
from sklm.model.items.family import BOUNDARY, INERTIA
from sklm.model.regression_kernels import eliminate, substitute

# The barrier's last weight, per answer. The M-step falls short of its maximum by about this much for
# each constraint.
_FINAL_BARRIER = 1e-14
_TIE = 1e-7


def _tails(table: Floats) -> Floats:
    """P(answer > level), for all but the last level."""
    return np.cumsum(table[:0:-1], axis=0)[::-1]


def _from_tails(tails: Floats) -> Floats:
    return np.asarray(-np.diff(tails, axis=0, prepend=1.0, append=0.0))


def _is_ordered(table: Floats) -> bool:
    return bool((np.diff(_tails(table), axis=1) > -1e-11).all())


class Ordinal(Nominal):
    """Under `monotone`, P(answer > level) never falls from one state to the next, or never rises."""

    can_be_ordered: ClassVar[bool] = True

    def _rising(self, values: Floats) -> list[Floats]:
        """Views of shape (levels, states), with the states in the order in which the item's answers rise."""
        tables = zip(self._by_item(values), self.items, strict=True)
        return [table[:, :: item.direction] for table, item in tables]

    def maximise(self, params: Floats, statistics: Floats) -> Floats:
        updated = super().maximise(params, statistics)
        if not self.monotone:
            return updated
        counts = np.maximum(statistics, 0) + INERTIA * params
        for table, observed in zip(self._rising(updated), self._rising(counts), strict=True):
            if not _is_ordered(table):
                table[:] = ordered_probabilities(observed)
        return self._normalised(updated)

    def project(self, params: Floats, inside: Floats) -> Floats:
        projected = super().project(params, inside)
        for table in self._rising(projected) if self.monotone else ():
            if not _is_ordered(table):
                table[:] = _from_tails(np.sort(_tails(table), axis=1))
        return self._normalised(projected)

    def free_directions(self, params: Floats) -> list[tuple[Ints, Floats]]:
        """Tail probabilities that a tie or an empty level joins move together, unless joined to 0 or 1."""
        if not self.monotone:
            return super().free_directions(params)
        directions = []
        for table, positions in zip(self._rising(params), self._rising(np.arange(self.size)), strict=True):
            node = np.arange(table.size + self.n_states).reshape(-1, self.n_states)
            empty, tied = table < BOUNDARY, np.diff(_tails(table), axis=1) < _TIE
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


def ordered_probabilities(counts: Floats) -> Floats:
    """Maximise the sum of counts × log probability, (levels, states), under stochastic order.

    Beyond two levels this has no closed form. It is concave in the tail probabilities, and each term and
    each constraint is a difference of two of them, so a log-barrier method needs a few dozen Newton steps.
    """
    n_levels, k = counts.shape
    start = np.linspace(1, 0, n_levels + 1)[1:-1, None] + np.linspace(-0.4, 0.4, k) / n_levels
    values = np.append(start, [1.0, 0.0])
    inner = np.arange(start.size).reshape(start.shape)
    node = np.vstack([np.full(k, start.size), inner, np.full(k, start.size + 1)])
    larger, smaller = np.append(node[:-1], inner[:, 1:]), np.append(node[1:], inner[:, :-1])
    weights = np.append(counts / counts.sum(), np.zeros(inner[:, 1:].size))
    _follow_barrier(values, larger, smaller, weights)
    return _from_tails(values[:-2].reshape(start.shape))


@kernel
def _follow_barrier(values: Floats, larger: Ints, smaller: Ints, weights: Floats) -> None:
    """Maximise the sum of weights × log(values[larger] - values[smaller]); the last two values are fixed.

    Primal-dual steps: `duals` estimates (weight + barrier) / difference.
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
            if i < n:
                system[i, i] += bend
                system[i, n] += slope
            if j < n:
                system[j, j] += bend
                system[j, n] -= slope
            if i < n and j < n:
                system[min(i, j), max(i, j)] -= bend
        eliminate(system, n, n)
        substitute(system, n, n, step)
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
