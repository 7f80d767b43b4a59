"""Measurements that are correlated within a state. Those that are missing are integrated out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sklm._typing import Floats, Ints, Scalar
from sklm.messages import Setting
from sklm.model.component import Component, Direction
from sklm.model.items.family import INERTIA, Family, mixture_mean
from sklm.model.items.gaussian import VARIANCE_FLOOR, Gaussian
from sklm.model.items.shifts import Shifted, Shifts
from sklm.panel.item import Item

# The least eigenvalue of the correlations. Without a floor, a state on one line has infinite likelihood.
_LEAST = 1e-6
# How often an M-step goes through the items' ordered means.
_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class Gaps:
    """The standardised `answers`, with 0 for missing, and for each set of answered items its rows and those items."""

    answers: Floats
    sets: list[tuple[Ints, Ints]]


class Correlated(Gaussian):
    """After `Gaussian`'s parameters come the correlations, which are each state's own.

    With a = Σ⁻¹(answers - means) over the answered items, the statistics are the number of rows, the sums of a and
    of aa' - Σ⁻¹, and each item's count and total.
    """

    is_tied: ClassVar[bool] = False

    def __init__(self, items: Sequence[Item], n_states: int, monotone: bool) -> None:
        self._pairs = np.triu_indices(len(items), 1)
        super().__init__(items, n_states, monotone)
        if self.is_tied:
            self.n_parameters -= (len(self.row_names()) - len(items)) * (n_states - 1)

    def row_names(self) -> list[tuple[Item, str | None]]:
        pairs = [(self.items[i], f"corr {self.items[j].name}") for i, j in zip(*self._pairs, strict=True)]
        return [*super().row_names(), *pairs]

    def _n_sums(self) -> int:
        return 1 + len(self.items) * (3 + len(self.items))

    def _split(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """The means and the log-variances."""
        return self.grid(values)[: 2 * len(self.items)].reshape(2, len(self.items), -1)

    def _of_pairs(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        return self.grid(values)[2 * len(self.items) :]

    def _correlations(self, params: Floats) -> Floats:
        """(states, items, items)."""
        matrices = np.tile(np.eye(len(self.items)), (self.n_states, 1, 1))
        matrices[:, *self._pairs] = matrices.mT[:, *self._pairs] = self._of_pairs(params).T
        return matrices

    def _covariances(self, params: Floats) -> Floats:
        deviations = np.exp(self._split(params)[1].T / 2)
        return np.asarray(self._correlations(params) * deviations[:, :, None] * deviations[:, None])

    def _parts(self, statistics: Floats) -> tuple[Floats, Floats, Floats]:
        """(states,), (states, items) and (states, items, items)."""
        n, by_state = len(self.items), self.grid(statistics).T
        return by_state[:, 0], by_state[:, 1 : n + 1], by_state[:, n + 1 : -2 * n].reshape(-1, n, n)

    def default(self) -> Floats:
        params = np.zeros(self.size)
        self._split(params)[0] = self.grid(self._in_order(self._split(params)[0].ravel()))
        return self._hold(params)

    def code(self, answers: Floats) -> Any:
        kinds, kind = np.unique(~np.isnan(answers), axis=0, return_inverse=True)
        sets: list[tuple[Ints, Ints]] = [
            (np.flatnonzero(kind.ravel() == i), np.flatnonzero(own))
            for i, own in enumerate(kinds)
            if own.any()
        ]
        return Gaps(np.nan_to_num(self._standardised(answers)), sets)

    def code_for_shifts(self, answers: Floats) -> Any:
        return self.code(answers)

    def _residuals(
        self, params: Floats, coded: Gaps, shifts: Floats | None
    ) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """For each set: its rows and items, (states, rows, items) residuals, and their covariances."""
        means, covariances = self._split(params)[0].T, self._covariances(params)
        for rows, items in coded.sets:
            residuals = coded.answers[rows][:, items] - means[:, None, items]
            if shifts is not None:
                residuals -= shifts[rows][:, items].transpose(2, 0, 1)
            yield rows, items, residuals, covariances[:, items[:, None], items]

    def _logs(self, params: Floats, coded: Gaps, shifts: Floats | None) -> Floats:
        logs = np.zeros((len(coded.answers), self.n_states))
        for rows, _, residuals, covariances in self._residuals(params, coded, shifts):
            distances = np.einsum("sui,sui->us", residuals @ np.linalg.inv(covariances), residuals)
            logs[rows] = -(distances + np.linalg.slogdet(covariances)[1]) / 2
        return logs

    def _sums(self, params: Floats, coded: Gaps, shifts: Floats | None, counts: Floats) -> Shifted:
        statistics = np.zeros((self._n_sums(), self.n_states))
        (n, first, _), n_items = self._parts(statistics), len(self.items)
        second = np.zeros((self.n_states, n_items, n_items))
        slopes, bends = np.zeros((2, len(counts), n_items, self.n_states))
        seen, totals = statistics[-2 * n_items :].reshape(2, n_items, -1)
        for rows, items, residuals, covariances in self._residuals(params, coded, shifts):
            precisions, weights = np.linalg.inv(covariances), counts[rows].T[:, :, None]
            pulls, sizes = residuals @ precisions, counts[rows].sum(axis=0)
            n += sizes
            first[:, items] += (weights * pulls).sum(axis=1)
            second[:, items[:, None], items] += (weights * pulls).mT @ pulls - sizes[
                :, None, None
            ] * precisions
            seen[items] += sizes
            totals[items] += (weights * residuals).sum(axis=1).T + sizes * self._split(params)[0][items]
            slopes[rows[:, None], items] = (weights * pulls).transpose(1, 2, 0)
            bends[rows[:, None], items] = counts[rows, None] * precisions.diagonal(axis1=1, axis2=2).T
        statistics[n_items + 1 : -2 * n_items] = second.reshape(self.n_states, -1).T
        return Shifted(statistics, slopes, bends)

    def log_probabilities(self, params: Floats, coded: Any, out: Floats) -> None:
        out[:] = self._logs(params, coded, None)

    def sums(self, params: Floats, coded: Any, counts: Floats) -> Floats:
        return self._sums(params, coded, None, counts).sums

    def shifted_logs(self, params: Floats, coded: Any, shifts: Shifts) -> Floats:
        return self._logs(params, coded, shifts.values)

    def shifted_sums(self, params: Floats, coded: Any, shifts: Shifts, counts: Floats) -> Shifted:
        return self._sums(params, coded, shifts.values, counts)

    def gathered(self, params: Floats, shifts: Floats, sums: Floats) -> Shifted:
        """The bends allow for the other items' shifts, since all move at once."""
        n, own = len(self.items), sums.sum(axis=2)
        own[-n:] -= (sums[-2 * n : -n] * shifts[:, None]).sum(axis=2)
        pulls = np.abs(np.linalg.inv(self._covariances(params))).sum(axis=2)
        return Shifted(own, sums[1 : n + 1].sum(axis=1), pulls.T @ sums[0])

    def growth(self, params: Floats, shifts: Floats) -> Floats:
        return np.asarray(
            ((np.linalg.inv(self._covariances(params)) @ shifts) * shifts).sum(axis=1).max(axis=0) / 2
        )

    def fit(self, samples: Sequence[tuple[Any, Floats]], most_steps: int) -> Floats:
        return Family.fit(self, samples, most_steps)

    def observed_means(self, statistics: Floats) -> tuple[Floats, Floats]:
        counts, totals = self.grid(statistics)[-2 * len(self.items) :].reshape(2, len(self.items), -1)
        return counts, self._centre + self._scale * totals / (counts + INERTIA)

    def score(self, params: Floats, statistics: Floats) -> Floats:
        (_, first, second), deviations = self._parts(statistics), np.exp(self._split(params)[1] / 2)
        by_variance, (i, j) = (second * self._covariances(params)).sum(axis=2) / 2, self._pairs
        return np.vstack([first.T, by_variance.T, second[:, i, j].T * deviations[i] * deviations[j]]).ravel()

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        precisions = np.linalg.inv(self._covariances(params)).diagonal(axis1=1, axis2=2).T
        rows = precisions, np.full(precisions.shape, 0.5), (1 - self._of_pairs(params) ** 2) ** -2
        return np.asarray(self._parts(statistics)[0] * np.vstack(rows)).ravel()

    def estimate(self, params: Floats, statistics: Floats) -> Floats:
        """The means given the covariances, and then the covariances given the means."""
        (n, first, second), covariances = self._parts(statistics), self._covariances(params)
        n = n + INERTIA
        change = np.einsum("sij,sj->si", covariances, first) / n[:, None]
        free = self._split(params)[0].T + change
        means = self._nearest_means(
            free, n[:, None, None] * np.linalg.inv(covariances), self._split(params)[0].T
        )
        covariances = covariances + covariances @ second @ covariances / n[:, None, None]
        covariances += _outer(means - free) - _outer(change)
        if self.is_tied:
            covariances[:] = np.average(covariances, axis=0, weights=n)
        variances, (i, j) = np.maximum(covariances.diagonal(axis1=1, axis2=2).T, VARIANCE_FLOOR), self._pairs
        correlations = covariances[:, i, j].T / np.sqrt(variances[i] * variances[j])
        return self._definite(np.vstack([means.T, np.log(variances), correlations]).ravel(), _LEAST)

    def _nearest_means(self, free: Floats, information: Floats, start: Floats) -> Floats:
        """(states, items) means that keep the order and the fixed values: one item at a time, given the others."""
        weights = information.diagonal(axis1=1, axis2=2)
        if np.array_equal(self._pooled(free.T.copy(), weights.T.copy()), free.T):
            return free
        means = start.copy()
        for item in list(range(len(self.items))) * _SWEEPS:
            targets = means + np.einsum("sij,sj->si", information, free - means) / weights
            means[:, item] = self._pooled(targets.T.copy(), weights.T.copy())[item]
        return means

    def _least_eigenvalues(self, params: Floats) -> Floats:
        return np.asarray(np.linalg.eigvalsh(self._correlations(params))[:, 0])

    def _definite(self, params: Floats, floor: Floats | float) -> Floats:
        """With the correlations drawn towards 0 until their least eigenvalue is on the floor or above."""
        self._of_pairs(params)[:] *= (1 - floor) / (1 - np.minimum(self._least_eigenvalues(params), floor))
        return self._hold(params)

    def project(self, params: Floats, inside: Floats) -> Floats:
        params = params.copy()
        self._split(params)[:] = self._within_reach(params, inside).reshape(2, len(self.items), -1)
        floors = np.maximum(self._least_eigenvalues(inside) / 10, _LEAST)
        if self.is_tied:
            spreads = self.grid(params)[len(self.items) :]
            spreads[:], floors[:] = spreads.mean(axis=1, keepdims=True), floors.min()
        return self._definite(params, floors)

    def room(self, params: Floats, direction: Floats) -> float:
        change = 2 * np.abs(self._of_pairs(direction)).sum(axis=0)
        return float(np.min(self._least_eigenvalues(params)[change > 0] / change[change > 0], initial=np.inf))

    def collapsed(self, params: Floats) -> list[str]:
        is_singular = (self._least_eigenvalues(params) < 2 * _LEAST).any()
        return [item.name for item in self.items] if is_singular else super().collapsed(params)

    def free_directions(self, params: Floats) -> list[Direction]:
        means, positions = self._split(params)[0], self.grid(np.arange(self.size))[len(self.items) :]
        is_regular = np.tile(self._least_eigenvalues(params) >= 2 * _LEAST, (len(self._pairs[0]), 1))
        is_free = np.vstack([~self._floored(params), is_regular])
        spreads = positions[is_free.all(axis=1)] if self.is_tied else positions[is_free][:, None]
        runs = self._tied_runs(means, np.zeros(means.shape, dtype=bool), np.ones(means.shape))
        return runs + [(own, np.ones(len(own))) for own in spreads]

    def contains(self, other: Component) -> bool:
        if not super().contains(other):
            return False
        return not self.is_tied or type(other) is type(self) or (self.n_states == 1)

    def fix(self, values: Floats, setting: Setting) -> None:
        super().fix(values, setting)
        self._refuse(
            "spread_cannot_be_fixed",
            self._is_fixed & (np.arange(self.size) >= self._split(values)[0].size),
            setting,
        )

    def report(self, params: Floats) -> tuple[Floats, Floats]:
        (values, slopes), pairs = super().report(params), self._of_pairs(params)
        return np.append(values, pairs), np.append(slopes, np.ones(pairs.size))

    def from_report(self, values: Floats) -> Floats:
        pairs = self._of_pairs(values)
        return np.append(super().from_report(values), np.where(np.abs(pairs) < 1, pairs, np.nan))

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        roots, normal = (
            np.linalg.cholesky(self._covariances(params))[states],
            rng.standard_normal((len(states), len(self.items))),
        )
        return np.asarray(
            self.means(params).T[states] + self._scale.T * np.einsum("uij,uj->ui", roots, normal)
        )

    def mixed(self, params: Floats, shares: Floats) -> Floats:
        means, (i, j) = self._split(params)[0], self._pairs
        overall, variances = (
            mixture_mean(means, shares),
            self._mixed_moments(params, shares)[1] / self._scale.T**2,
        )
        products = mixture_mean(self._covariances(params)[:, i, j].T + means[i] * means[j], shares)
        correlations = (products - overall[:, i] * overall[:, j]) / np.sqrt(variances[:, i] * variances[:, j])
        return np.hstack([super().mixed(params, shares), correlations])


class Tied(Correlated):
    """All states have the same variances and correlations."""

    is_tied: ClassVar[bool] = True


def _outer(vectors: Floats) -> Floats:
    return np.asarray(vectors[:, :, None] * vectors[:, None])
