"""Counts that vary more than Poisson's: in each state a mean μ and a dispersion α, with variance μ + αμ²."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import digamma, gammaln

from sklm._numbers import TINY
from sklm._typing import Floats, Ints
from sklm.model.component import Direction, distance_to_zero
from sklm.model.items.family import BOUNDARY, FLOOR, INERTIA, Family, leaving
from sklm.model.items.profile import ProfileRow
from sklm.model.items.shifts import Shifted, Shifts, exponentiate
from sklm.panel.answers import Counts
from sklm.panel.item import Answers, Item

_MOST_DISPERSION = 1e4
# The range of a neutral dispersion, which is otherwise that of all the answers together.
_NEUTRAL = (0.05, 2.0)
# Below this dispersion, differences of log-gamma functions lose their digits, and Stirling's series has them all.
_NEARLY_POISSON = 0.05
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])
_STIRLING_SLOPE = _STIRLING * np.arange(1, 10, 2)
# Below this, x - log(1 + x) is found from its series.
_SMALL, _SERIES = 0.01, np.array([(-1) ** n / (n + 2) for n in range(8)])
# The dispersion's step: its finite difference, its least information as a share of the usual, and its longest length.
_NUDGE, _LEAST_INFORMATION, _LONGEST_STEP = 1e-5, 0.1, 1.0


@dataclass(frozen=True, eq=False)
class Tally:
    """One item's distinct counts as a column, and each pattern's position among them. Missing is one past the last."""

    values: Floats
    index: Ints


def _log_probability(y: Floats, mean: Floats, alpha: Floats) -> Floats:
    """Less log(y!). `rising` is the sum of log(1 + jα) over j < y."""
    size, shrunk = 1 / alpha, alpha / (1 + alpha * y)
    remainder = shrunk * polyval(shrunk**2, _STIRLING) - alpha * polyval(alpha**2, _STIRLING)
    rising = np.where(
        alpha < _NEARLY_POISSON,
        (y + size - 0.5) * np.log1p(alpha * y) - y + remainder,
        gammaln(y + size) - gammaln(size) + y * np.log(alpha),
    )
    return np.asarray(rising + y * np.log(mean) - (y + size) * np.log1p(alpha * mean))


def _slope(y: Floats, mean: Floats, alpha: Floats) -> Floats:
    """The derivative of `_log_probability` by the dispersion."""
    size, growth = 1 / alpha, 1 + alpha * y
    remainder = polyval((alpha / growth) ** 2, _STIRLING_SLOPE) / growth**2 - polyval(
        alpha**2, _STIRLING_SLOPE
    )
    rising = np.where(
        alpha < _NEARLY_POISSON,
        y**2 * _below_tangent(alpha * y) - y / (2 * growth) + remainder,
        size * (y - size * (digamma(y + size) - digamma(size))),
    )
    return np.asarray(
        rising - mean * (y - mean) / (1 + alpha * mean) - mean**2 * _below_tangent(alpha * mean)
    )


def _below_tangent(x: Floats) -> Floats:
    """(x - log(1 + x)) / x²."""
    large = np.maximum(x, _SMALL)
    series: Floats = polyval(np.minimum(x, _SMALL), _SERIES)
    return np.asarray(np.where(x < _SMALL, series, (large - np.log1p(large)) / large**2))


def _unit(mean: Floats, alpha: Floats) -> Floats:
    """A change in the dispersion that about doubles the variance. Steps are in the log of this, so can reach 0."""
    return np.asarray(alpha + 1 / (1 + mean))


class NegativeBinomial(Family):
    """The parameters are the means and then the dispersions. A dispersion of 0 gives the Poisson.

    The statistics are the number and the total of the answers, and the dispersion's score, its sum of squares, and
    its observed information.
    """

    kind: ClassVar[str] = "negative_binomial"
    title: ClassVar[str] = "a count (negative binomial)"
    answers: ClassVar[Answers] = Counts()
    relaxes: ClassVar[str | None] = "poisson"

    def row_names(self) -> list[tuple[Item, str | None]]:
        return [(item, row) for row in ("mean", "dispersion") for item in self.items]

    def _n_sums(self) -> int:
        return 5 * len(self.items)

    def default(self) -> Floats:
        centres = np.array([max(item.centre, FLOOR) for item in self.items])
        alphas = ((np.array([item.scale for item in self.items]) ** 2 - centres) / centres**2).clip(*_NEUTRAL)
        means = self._in_order(centres.repeat(self.n_states))
        return self._hold(np.append(means, alphas.repeat(self.n_states)))

    def code(self, answers: Floats) -> list[Tally]:
        found = (np.unique(column[~np.isnan(column)]) for column in answers.T)
        return [
            Tally(own[:, None], np.searchsorted(own, column))
            for own, column in zip(found, answers.T, strict=True)
        ]

    def constant(self, answers: Floats) -> Floats:
        return np.asarray(-np.nansum(gammaln(answers + 1), axis=1))

    def log_probabilities(self, params: Floats, coded: list[Tally], out: Floats) -> None:
        out.fill(0.0)
        for tally, mean, alpha in zip(coded, *self._split(params), strict=True):
            out += np.vstack([_log_probability(tally.values, mean, alpha), np.zeros(self.n_states)])[
                tally.index
            ]

    def sums(self, params: Floats, coded: list[Tally], counts: Floats) -> Floats:
        by_item = []
        for tally, mean, alpha in zip(coded, *self._split(params), strict=True):
            y, nudge = tally.values, _NUDGE * _unit(mean, alpha)
            seen = np.column_stack([np.bincount(tally.index, own, len(y) + 1)[:-1] for own in counts.T])
            slope = _slope(y, mean, alpha)
            bend = (slope - _slope(y, mean, alpha + nudge)) / nudge
            by_item.append([(seen * term).sum(axis=0) for term in (1.0, y, slope, slope**2, bend)])
        return self.grid(np.stack(by_item, axis=1))

    def shifted_logs(self, params: Floats, coded: Floats, shifts: Shifts) -> Floats:
        (mean, alpha), y = self._split(params), np.nan_to_num(coded)[:, :, None]
        logs = _log_probability(y, mean * shifts.exponentials, alpha)
        return np.asarray((logs * ~np.isnan(coded)[:, :, None]).sum(axis=1))

    def shifted_sums(self, params: Floats, coded: Floats, shifts: Shifts, counts: Floats) -> Shifted:
        (base, alpha), y = self._split(params), np.nan_to_num(coded)[:, :, None]
        weights, mean = ~np.isnan(coded)[:, :, None] * counts[:, None], base * shifts.exponentials
        slope, nudge = _slope(y, mean, alpha), _NUDGE * _unit(base, alpha)
        bend, growth = (slope - _slope(y, mean, alpha + nudge)) / nudge, 1 + alpha * mean
        scale = (1 + alpha * base) / growth
        terms = scale * shifts.exponentials, scale * y, slope, slope**2, bend
        sums = np.vstack([(weights * term).sum(axis=0) for term in terms])
        return Shifted(sums, weights * (y - mean) / growth, weights * mean / growth)

    def shift(self, grid: Floats, shifts: Floats, noise: Floats) -> Floats:
        mean, alpha = self._split(grid)
        return np.vstack([mean * exponentiate(shifts), alpha])

    def score(self, params: Floats, statistics: Floats) -> Floats:
        n, total, slope, _, _ = self._split(statistics)
        return np.append((total - n * self.means(params)) / self.variances(params), slope)

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        n, _, _, squares, _ = self._split(statistics)
        return np.append(n / self.variances(params), squares)

    def estimate(self, params: Floats, statistics: Floats) -> Floats:
        """The means exactly, and a Newton step for the dispersions, which are orthogonal to them."""
        (old_mean, alpha), (n, total, slope, squares, bend) = self._split(params), self._split(statistics)
        n = n + INERTIA
        mean = self._pooled((total + INERTIA * old_mean) / n, n / (1 + alpha * old_mean))
        unit = _unit(old_mean, alpha)
        information = np.maximum(unit * bend - slope, _LEAST_INFORMATION * unit * squares) + INERTIA
        alpha = alpha + unit * np.expm1((slope / information).clip(-_LONGEST_STEP, _LONGEST_STEP))
        return self._hold(np.append(np.maximum(mean, FLOOR), alpha.clip(FLOOR, _MOST_DISPERSION)))

    def project(self, params: Floats, inside: Floats) -> Floats:
        mean, alpha = self._split(np.maximum(params, np.maximum(inside / 10, FLOOR)))
        return self._hold(np.append(self._in_order(mean.ravel()), np.minimum(alpha, _MOST_DISPERSION)))

    def trapped(self, params: Floats, step: Floats) -> Floats:
        return np.append(leaving(self.means(params), self.means(step)), np.zeros(self.size // 2))

    def room(self, params: Floats, direction: Floats) -> float:
        return distance_to_zero(params, direction)

    def free_directions(self, params: Floats) -> list[Direction]:
        """Where the mean is 0, the dispersion means nothing."""
        mean, alpha = self._split(params)
        is_inside = (mean >= BOUNDARY) & (alpha * (1 + mean) >= BOUNDARY) & (alpha < _MOST_DISPERSION)
        alphas = mean.size + np.flatnonzero(is_inside & ~self._split(self._is_fixed)[1])
        return self._tied_runs(mean, mean < BOUNDARY, np.sqrt(self.variances(params))) + [
            (position, np.maximum(params[position], 1.0)) for position in alphas[:, None]
        ]

    def means(self, params: Floats) -> Floats:
        return np.asarray(self._split(params)[0])

    def variances(self, params: Floats) -> Floats:
        mean, alpha = self._split(params)
        return np.asarray(mean * (1 + alpha * mean))

    def observed_means(self, statistics: Floats) -> tuple[Floats, Floats]:
        n, total = self._split(statistics)[:2]
        return n, total / (n + INERTIA)

    def from_report(self, values: Floats) -> Floats:
        return np.where(values >= 0, np.maximum(values, FLOOR), np.nan)

    def mixed(self, params: Floats, shares: Floats) -> Floats:
        mean, variance = self._mixed_moments(params, shares)
        return np.hstack([mean, np.maximum(variance - mean, 0) / (mean**2 + TINY)])

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        mean, alpha = (own.T[states] for own in self._split(params))
        return np.asarray(rng.poisson(rng.gamma(1 / alpha, alpha * mean)), dtype=np.float64)

    def profile_rows(self, params: Floats) -> list[ProfileRow]:
        return [
            ProfileRow.of_counts(item, means)
            for item, means in zip(self.items, self.means(params), strict=True)
        ]


FAMILY = NegativeBinomial
