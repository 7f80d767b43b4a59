"""Measurements, normal with a mean and a variance for each state."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.model.component import Component, Direction
from sklm.model.items.exponential import ExponentialFamily
from sklm.model.items.family import BOUNDARY, INERTIA
from sklm.model.items.profile import ProfileRow
from sklm.model.items.shifts import Shifted, Shifts
from sklm.panel.answers import Measurements
from sklm.panel.item import Answers, Item

# As a share of the item's overall variance. Without a floor, a state on one value has infinite likelihood.
VARIANCE_FLOOR = 1e-6
_LOG_FLOOR = np.log(VARIANCE_FLOOR)
# How often an M-step alternates between ordered means and variances, and how far a jump may move a log-variance.
_ROUNDS, _LONGEST_JUMP = 3, 2.0


class Gaussian(ExponentialFamily):
    """The parameters are the means and then the log-variances of the standardised items."""

    kind: ClassVar[str] = "gaussian"
    title: ClassVar[str] = "a measurement (normal)"
    answers: ClassVar[Answers] = Measurements()
    takes_loadings: ClassVar[bool] = True

    def __init__(self, items: Sequence[Item], n_states: int, monotone: bool) -> None:
        super().__init__(items, n_states, monotone)
        self._centre = np.array([[item.centre] for item in self.items])
        self._scale = np.array([[item.scale] for item in self.items])

    def row_names(self) -> list[tuple[Item, str | None]]:
        return [(item, row) for row in ("mean", "sd") for item in self.items]

    def _n_sums(self) -> int:
        return 3 * len(self.items)

    def default(self) -> Floats:
        zeros = np.zeros(self.size // 2)
        return self._hold(np.append(self._in_order(zeros), zeros))

    def _standardised(self, answers: Floats) -> Floats:
        return np.asarray((answers - self._centre.T) / self._scale.T)

    def features(self, answers: Floats) -> Floats:
        standard = np.nan_to_num(self._standardised(answers))
        return np.hstack([~np.isnan(answers), standard, standard**2])

    def constant(self, answers: Floats) -> Floats:
        return np.asarray(~np.isnan(answers) @ -np.log(np.sqrt(2 * np.pi) * self._scale[:, 0]))

    def natural(self, params: Floats) -> Floats:
        mean, log_variance = self._split(params)
        precision = np.exp(-log_variance)
        return np.vstack([-(log_variance + mean**2 * precision) / 2, mean * precision, -precision / 2])

    def means(self, params: Floats) -> Floats:
        return np.asarray(self._centre + self._scale * self._split(params)[0])

    def variances(self, params: Floats) -> Floats:
        return np.asarray(self._scale**2 * np.exp(self._split(params)[1]))

    def observed_means(self, statistics: Floats) -> tuple[Floats, Floats]:
        counts, sums, _ = self._split(statistics)
        return counts, self._centre + self._scale * sums / (counts + INERTIA)

    def score(self, params: Floats, statistics: Floats) -> Floats:
        mean, log_variance = self._split(params)
        counts, sums, squares = self._split(statistics)
        precision = np.exp(-log_variance)
        spread = squares - 2 * mean * sums + mean**2 * counts
        return np.append((sums - counts * mean) * precision, (spread * precision - counts) / 2)

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        counts = self._split(statistics)[0]
        return np.append(counts * np.exp(-self._split(params)[1]), counts / 2)

    def estimate(self, params: Floats, statistics: Floats) -> Floats:
        """Ordered means given the variances, then the variances given the means. Neither step can lose."""
        old_mean, log_variance = self._split(params)
        variance = np.exp(log_variance)
        counts, sums, squares = self._split(statistics)
        counts = counts + INERTIA
        free_mean = (sums + INERTIA * old_mean) / counts
        free_variance = (squares + INERTIA * (variance + old_mean**2)) / counts - free_mean**2
        for _ in range(_ROUNDS if self.monotone else 1):
            mean = self._pooled(free_mean, counts / variance)
            variance = np.maximum(free_variance + (mean - free_mean) ** 2, VARIANCE_FLOOR)
            if self._has_fixed:
                variance = np.where(
                    self._split(self._is_fixed)[1], np.exp(self._split(self._held)[1]), variance
                )
        return self._hold(np.append(mean, np.log(variance)))

    def project(self, params: Floats, inside: Floats) -> Floats:
        return self._hold(self._within_reach(params, inside))

    def _within_reach(self, params: Floats, inside: Floats) -> Floats:
        mean, log_variance = self._split(params)
        near = self._split(inside)[1]
        log_variance = np.maximum(log_variance.clip(near - _LONGEST_JUMP, near + _LONGEST_JUMP), _LOG_FLOOR)
        return np.append(self._in_order(mean.ravel()), log_variance)

    def _floored(self, params: Floats) -> Bools:
        return np.asarray((self._split(params)[1] < _LOG_FLOOR + BOUNDARY) & ~self._split(self._is_fixed)[1])

    def collapsed(self, params: Floats) -> list[str]:
        return [item.name for item, row in zip(self.items, self._floored(params), strict=True) if row.any()]

    def free_directions(self, params: Floats) -> list[Direction]:
        mean = self._split(params)[0]
        variances = mean.size + np.flatnonzero(~self._floored(params) & ~self._split(self._is_fixed)[1])
        runs = self._tied_runs(mean, np.zeros(mean.shape, dtype=bool), np.ones(mean.shape))
        return runs + [(position, np.ones(1)) for position in variances[:, None]]

    def report(self, params: Floats) -> tuple[Floats, Floats]:
        deviation = np.sqrt(self.variances(params))
        return np.append(self.means(params), deviation), np.append(
            self._scale.repeat(self.n_states), deviation / 2
        )

    def unit_of_shift(self, item: Item) -> float:
        return item.scale

    def code_for_shifts(self, answers: Floats) -> Any:
        return self._standardised(answers)[:, :, None]

    def shifted_logs(self, params: Floats, coded: Any, shifts: Shifts) -> Floats:
        mean, log_variance = self._split(params)
        return np.asarray(
            np.nansum(log_variance + (coded - shifts.values - mean) ** 2 * np.exp(-log_variance), axis=1) / -2
        )

    def shifted_sums(self, params: Floats, coded: Any, shifts: Shifts, counts: Floats) -> Shifted:
        (mean, log_variance), values = self._split(params), np.nan_to_num(coded - shifts.values)
        weights = ~np.isnan(coded) * counts[:, None]
        sums, bends = (
            [(weights * values**power).sum(axis=0) for power in range(3)],
            weights * np.exp(-log_variance),
        )
        return Shifted(np.vstack(sums), bends * (values - mean), bends)

    def shift(self, grid: Floats, shifts: Floats, noise: Floats) -> Floats:
        return np.vstack([grid[: len(shifts)] + shifts, grid[len(shifts) :]])

    def gathered(self, params: Floats, shifts: Floats, sums: Floats) -> Shifted:
        (mean, log_variance), shift = self._split(params)[..., None], shifts[:, None]
        counts, totals, squares = np.split(sums, 3)
        totals, squares = totals - counts * shift, squares - shift * (2 * totals - counts * shift)
        precision, own = np.exp(-log_variance), np.vstack([counts, totals, squares]).sum(axis=2)
        return Shifted(
            own, ((totals - counts * mean) * precision).sum(axis=1), (counts * precision).sum(axis=1)
        )

    def growth(self, params: Floats, shifts: Floats) -> Floats:
        return np.asarray((np.exp(-self._split(params)[1]).T @ shifts**2).max(axis=0) / 2)

    def contains(self, other: Component) -> bool:
        """Correlated items are no special case of these, unless there is only one."""
        is_plainer = type(other) is type(self) or type(self) is not Gaussian or len(self.items) == 1
        return is_plainer and super().contains(other)

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.normal(self.means(params).T[states], np.sqrt(self.variances(params)).T[states]))

    def from_report(self, values: Floats) -> Floats:
        mean, deviation = self._split(values)
        log_variance = 2 * np.log(np.where(deviation > 0, deviation, np.nan) / self._scale)
        return np.append((mean - self._centre) / self._scale, log_variance)

    def mixed(self, params: Floats, shares: Floats) -> Floats:
        mean, variance = self._mixed_moments(params, shares)
        return np.hstack([mean, np.sqrt(variance)])

    def profile_rows(self, params: Floats) -> list[ProfileRow]:
        rows = []
        for item, means, deviations in zip(self.items, *self._split(self.reported(params)), strict=True):
            digits = int(np.clip(1 - np.floor(np.log10(max(deviations.min(), 1e-9))), 0, 6))
            cells = [
                f"{mean:,.{digits}f}\n±{sd:,.{digits}f}" for mean, sd in zip(means, deviations, strict=True)
            ]
            rows.append(ProfileRow(item, " (mean ± sd)", means, item.direction, cells))
        return rows


FAMILY = Gaussian
