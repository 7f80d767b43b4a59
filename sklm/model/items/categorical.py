"""Nominal items: a free probability for each answer and state."""

from typing import ClassVar

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.items.family import BOUNDARY, FLOOR, INERTIA, Family, leaving
from sklm.model.part import distance_to_zero
from sklm.panel.record import Item


def draw(probabilities: Floats, rng: np.random.Generator) -> Ints:
    """One category for each row of probabilities."""
    cumulative = np.cumsum(probabilities, axis=1)
    return np.asarray(
        (rng.random((len(cumulative), 1)) * cumulative[:, -1:] >= cumulative[:, :-1]).sum(axis=1)
    )


class Nominal(Family):
    """Parameters and features have one row for every level of every item."""

    can_be_ordered: ClassVar[bool] = False

    def _dimensions(self) -> tuple[int, int, int]:
        self._widths = np.array([len(item.levels) for item in self.items])
        self._starts = np.cumsum(self._widths) - self._widths
        self._item = np.repeat(np.arange(len(self.items)), self._widths)
        self._level = np.arange(len(self._item)) - self._starts[self._item]
        return len(self._item), len(self._item), len(self._item) - len(self.items)

    def _by_item(self, values: Floats) -> list[Floats]:
        """Views of shape (levels, states)."""
        return np.split(self.grid(values), self._starts[1:])

    def _sums(self, values: Floats) -> Floats:
        return np.add.reduceat(self.grid(values), self._starts)

    def _totals(self, values: Floats) -> Floats:
        return np.asarray(self._sums(values)[self._item].ravel())

    def default(self) -> Floats:
        return np.repeat(1 / self._widths[self._item], self.n_states)

    def features(self, answers: Floats) -> Floats:
        return np.asarray(answers[:, self._item] == self._level, dtype=np.float64)

    def natural(self, params: Floats) -> Floats:
        return self.grid(np.log(params))

    def means(self, params: Floats) -> Floats:
        return self._sums(self.grid(params) * self._level[:, None])

    def variances(self, params: Floats) -> Floats:
        return self._sums(self.grid(params) * (self._level[:, None] - self.means(params)[self._item]) ** 2)

    def observed_means(self, statistics: Floats) -> tuple[Floats, Floats]:
        counts = self._sums(statistics)
        return counts, self.means(statistics) / (counts + INERTIA)

    def score(self, params: Floats, statistics: Floats) -> Floats:
        """Valid along directions that keep each item's probabilities summing to one."""
        return np.asarray(statistics / params - self._totals(statistics))

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        return np.asarray(self._totals(statistics) / params)

    def _normalised(self, values: Floats) -> Floats:
        values = np.maximum(values, FLOOR * self._totals(values))
        return np.asarray(values / self._totals(values))

    def maximise(self, params: Floats, statistics: Floats) -> Floats:
        return self._normalised(np.maximum(statistics, 0) + INERTIA * params)

    def project(self, params: Floats, inside: Floats) -> Floats:
        return self._normalised(np.maximum(params, inside / 10))

    def trapped(self, params: Floats, step: Floats) -> Floats:
        return leaving(params, step)

    def room(self, params: Floats, direction: Floats) -> float:
        return distance_to_zero(params, direction)

    def free_directions(self, params: Floats) -> list[tuple[Ints, Floats]]:
        directions = []
        for positions in self._by_item(np.arange(self.size)):
            for column in positions.T:
                largest = column[params[column].argmax()]
                inside = [i for i in column if i != largest and params[i] > BOUNDARY]
                directions += [(np.array([i, largest]), np.array([1.0, -1.0])) for i in inside]
        return directions

    def row_names(self) -> list[tuple[Item, str]]:
        return [(item, f"{item.name}[{level}]") for item in self.items for level in item.levels]

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        return np.column_stack([draw(table.T[states], rng) for table in self._by_item(params)])
