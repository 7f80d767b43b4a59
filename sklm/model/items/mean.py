"""What item types with one parameter, their mean, have in common."""

import numpy as np

from sklm._typing import Floats
from sklm.model.component import Direction, distance_to_zero
from sklm.model.items.exponential import ExponentialFamily
from sklm.model.items.family import BOUNDARY, FLOOR, INERTIA, leaving
from sklm.panel.item import Item


class MeanFamily(ExponentialFamily):
    """The features are the answer and whether there is one. The mean lies between 0 and `ceiling`."""

    ceiling: float

    def row_names(self) -> list[tuple[Item, str | None]]:
        return [(item, None) for item in self.items]

    def _n_sums(self) -> int:
        return 2 * len(self.items)

    def from_report(self, values: Floats) -> Floats:
        return np.where(
            (values >= 0) & (values <= self.ceiling), values.clip(FLOOR, self.ceiling - FLOOR), np.nan
        )

    def features(self, answers: Floats) -> Floats:
        return np.hstack([np.nan_to_num(answers), ~np.isnan(answers)])

    def means(self, params: Floats) -> Floats:
        return self.grid(params)

    def observed_means(self, statistics: Floats) -> tuple[Floats, Floats]:
        totals, counts = statistics.reshape(2, -1, self.n_states)
        return counts, totals / (counts + INERTIA)

    def score(self, params: Floats, statistics: Floats) -> Floats:
        residuals = statistics[: self.size] - statistics[self.size :] * params
        return np.asarray(residuals / self.variances(params).ravel())

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        return np.asarray(statistics[self.size :] / self.variances(params).ravel())

    def estimate(self, params: Floats, statistics: Floats) -> Floats:
        counts = statistics[self.size :] + INERTIA
        means = (statistics[: self.size] + INERTIA * params) / counts
        means = self._pooled(self.grid(means), self.grid(counts)).ravel()
        return self._hold(np.minimum(np.maximum(means, FLOOR), self.ceiling - FLOOR))

    def project(self, params: Floats, inside: Floats) -> Floats:
        # EM can never leave the boundary, so one jump may cover only part of the way there.
        lowest = np.maximum(inside / 10, FLOOR)
        highest = np.minimum(0.9 * self.ceiling + inside / 10, self.ceiling - FLOOR)
        return self._hold(self._in_order(np.minimum(np.maximum(params, lowest), highest)))

    def _margins(self, params: Floats) -> Floats:
        return np.asarray(np.minimum(params, self.ceiling - params))

    def trapped(self, params: Floats, step: Floats) -> Floats:
        return np.asarray(leaving(params, step) - leaving(self.ceiling - params, -step))

    def room(self, params: Floats, direction: Floats) -> float:
        return distance_to_zero(self._margins(params), direction)

    def free_directions(self, params: Floats) -> list[Direction]:
        return self._tied_runs(
            self.grid(params), self._margins(params) < BOUNDARY, np.sqrt(self.variances(params))
        )
