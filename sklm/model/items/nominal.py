"""Nominal items: a free probability for each answer and state."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sklm._numbers import TINY
from sklm._typing import Floats, Ints, Scalar
from sklm.messages import Setting
from sklm.model.component import Direction, distance_to_zero
from sklm.model.items.exponential import ExponentialFamily
from sklm.model.items.family import BOUNDARY, FLOOR, INERTIA, leaving
from sklm.model.items.profile import ProfileRow
from sklm.model.items.shifts import Shifted, Shifts, exponentiate
from sklm.panel.answers import Categories
from sklm.panel.item import Answers, Item

# Fixed probabilities may miss a sum of 1 by this much, as thirds written out do.
_SLACK = 1e-9


def draw(probabilities: Floats, rng: np.random.Generator) -> Ints:
    """One category for each row of probabilities."""
    cumulative = np.cumsum(probabilities, axis=1)
    return np.asarray(
        (rng.random((len(cumulative), 1)) * cumulative[:, -1:] >= cumulative[:, :-1]).sum(axis=1)
    )


class Nominal(ExponentialFamily):
    """Parameters and features have one row for every level of every item."""

    kind: ClassVar[str] = "nominal"
    title: ClassVar[str] = "unordered"
    answers: ClassVar[Answers] = Categories()

    def __init__(self, items: Sequence[Item], n_states: int, monotone: bool) -> None:
        super().__init__(items, n_states, monotone)
        self.n_parameters -= len(self.items) * n_states
        self._widths = np.array([len(item.levels) for item in self.items])
        self._starts = np.cumsum(self._widths) - self._widths
        self._item = np.repeat(np.arange(len(self.items)), self._widths)
        self._level = np.arange(len(self._item)) - self._starts[self._item]

    def row_names(self) -> list[tuple[Item, str | None]]:
        return [(item, str(level)) for item in self.items for level in item.levels]

    def _n_sums(self) -> int:
        return sum(len(item.levels) for item in self.items)

    def _by_item(self, values: NDArray[Scalar]) -> list[NDArray[Scalar]]:
        """Views of shape (levels, states)."""
        return np.split(self.grid(values), self._starts[1:])

    def _by_level_sums(self, values: Floats) -> Floats:
        return np.add.reduceat(self.grid(values), self._starts)

    def _totals(self, values: Floats) -> Floats:
        return np.asarray(self._by_level_sums(values)[self._item].ravel())

    def default(self) -> Floats:
        even = np.repeat(1 / self._widths[self._item], self.n_states)
        return self.project(even, even) if self._has_fixed else even

    def features(self, answers: Floats) -> Floats:
        return np.asarray(answers[:, self._item] == self._level, dtype=np.float64)

    def natural(self, params: Floats) -> Floats:
        return self.grid(np.log(params))

    def means(self, params: Floats) -> Floats:
        return self._by_level_sums(self.grid(params) * self._level[:, None])

    def variances(self, params: Floats) -> Floats:
        return self._by_level_sums(
            self.grid(params) * (self._level[:, None] - self.means(params)[self._item]) ** 2
        )

    def observed_means(self, statistics: Floats) -> tuple[Floats, Floats]:
        counts = self._by_level_sums(statistics)
        return counts, self.means(statistics) / (counts + INERTIA)

    def score(self, params: Floats, statistics: Floats) -> Floats:
        """Valid along directions that keep each item's probabilities summing to one."""
        return np.asarray(statistics / params - self._totals(statistics))

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        return np.asarray(self._totals(statistics) / params)

    def _normalised(self, values: Floats) -> Floats:
        values = np.maximum(values, FLOOR * self._totals(values))
        if not self._has_fixed:
            return np.asarray(values / self._totals(values))
        free, left = np.where(self._is_fixed, 0.0, values), 1 - self._totals(np.nan_to_num(self._held))
        return self._hold(free * left / (self._totals(free) + TINY))

    def estimate(self, params: Floats, statistics: Floats) -> Floats:
        return self._normalised(np.maximum(statistics, 0) + INERTIA * params)

    def project(self, params: Floats, inside: Floats) -> Floats:
        return self._normalised(np.maximum(params, inside / 10))

    def trapped(self, params: Floats, step: Floats) -> Floats:
        return leaving(params, step)

    def room(self, params: Floats, direction: Floats) -> float:
        return distance_to_zero(params, direction)

    def free_directions(self, params: Floats) -> list[Direction]:
        directions = []
        for positions in self._by_item(np.arange(self.size)):
            for column in (own[~self._is_fixed[own]] for own in positions.T if not self._is_fixed[own].all()):
                largest = column[params[column].argmax()]
                inside = [i for i in column if i != largest and params[i] > BOUNDARY]
                directions += [(np.array([i, largest]), np.array([1.0, -1.0])) for i in inside]
        return directions

    def shift_names(self) -> list[tuple[Item, str]]:
        """Each answer's logit against the item's first."""
        return [(item, f"{item.name}={level}") for item in self.items for level in item.levels[1:]]

    def code_for_shifts(self, answers: Floats) -> Any:
        return self.features(answers)[:, :, None]

    def _ratios(self, grid: Floats, exponentials: Floats) -> Floats:
        """(rows, answers, states): each chance after the shifts, over that before."""
        odds = np.ones((len(exponentials), len(grid), exponentials.shape[2]))
        odds[:, self._level > 0] = exponentials
        return np.asarray(odds / np.add.reduceat(odds * grid, self._starts, axis=1)[:, self._item])

    def shifted_logs(self, params: Floats, coded: Any, shifts: Shifts) -> Floats:
        chances = self.grid(params) * self._ratios(self.grid(params), shifts.exponentials)
        return np.asarray((coded * np.log(chances)).sum(axis=1))

    def shifted_sums(self, params: Floats, coded: Any, shifts: Shifts, counts: Floats) -> Shifted:
        """As in `cumulative`, a count in proportion to the chances keeps every sum positive and changes no score."""
        grid, ratios = self.grid(params), self._ratios(self.grid(params), shifts.exponentials)
        weights = np.add.reduceat(coded, self._starts, axis=1)[:, self._item] * counts[:, None]
        most = np.maximum.reduceat(ratios * (1 - coded), self._starts, axis=1)[:, self._item]
        sums, chances = (weights * (coded + grid * (most - ratios))).sum(axis=0), grid * ratios
        is_shifted = self._level > 0
        return Shifted(
            sums,
            (weights * (coded - chances))[:, is_shifted],
            (weights * chances * (1 - chances))[:, is_shifted],
        )

    def shift(self, grid: Floats, shifts: Floats, noise: Floats) -> Floats:
        return np.asarray(grid * self._ratios(grid, exponentiate(shifts[None]))[0])

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        return np.column_stack([draw(table.T[states], rng) for table in self._by_item(params)])

    def from_report(self, values: Floats) -> Floats:
        return np.where((values >= 0) & (values <= 1), values.clip(FLOOR, 1 - FLOOR), np.nan)

    def fix(self, values: Floats, setting: Setting) -> None:
        """Where fixed probabilities leave one level free, or nothing to share, they fix the others too."""
        self.fixed = values
        self._refuse("value_out_of_range", (values < 0) | (values > 1), setting)
        is_free = np.isnan(values)
        left, n_free = 1 - self._totals(np.nan_to_num(values)), self._totals(is_free.astype(float))
        self._refuse(
            "not_summing_to_one", ~is_free & ((left < -_SLACK) | ((n_free == 0) & (left > _SLACK))), setting
        )
        is_implied = is_free & ((n_free == 1) | (left < _SLACK))
        super().fix(np.where(is_implied, np.where(left < _SLACK, 0.0, left), values), setting)

    def _n_fixed(self) -> int:
        return int(
            np.minimum(self._by_level_sums(self._is_fixed.astype(float)), self._widths[:, None] - 1).sum()
        )

    def level_shares(self, params: Floats) -> dict[str, Floats]:
        return {item.name: table for item, table in zip(self.items, self._by_item(params), strict=True)}

    def profile_rows(self, params: Floats) -> list[ProfileRow]:
        rows = zip(self.row_names(), self.grid(params), strict=True)
        return [ProfileRow(item, f" = {level}", chances, 1) for (item, level), chances in rows]


FAMILY = Nominal
