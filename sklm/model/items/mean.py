"""What item types with one parameter, their mean, have in common."""

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.items.family import BOUNDARY, FLOOR, INERTIA, Family, leaving
from sklm.model.part import distance_to_zero


class MeanFamily(Family):
    """The features are the answer and whether there is one. The mean lies between 0 and `ceiling`."""

    ceiling: float

    def _dimensions(self) -> tuple[int, int, int]:
        return 2 * len(self.items), len(self.items), len(self.items)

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

    def maximise(self, params: Floats, statistics: Floats) -> Floats:
        counts = statistics[self.size :] + INERTIA
        means = (statistics[: self.size] + INERTIA * params) / counts
        means = self._pooled(self.grid(means), self.grid(counts)).ravel()
        return np.asarray(np.minimum(np.maximum(means, FLOOR), self.ceiling - FLOOR))

    def project(self, params: Floats, inside: Floats) -> Floats:
        # EM can never leave the boundary, so one jump may cover only part of the way there.
        lowest = np.maximum(inside / 10, FLOOR)
        highest = np.minimum(0.9 * self.ceiling + inside / 10, self.ceiling - FLOOR)
        return self._in_order(np.minimum(np.maximum(params, lowest), highest))

    def _margins(self, params: Floats) -> Floats:
        return np.asarray(np.minimum(params, self.ceiling - params))

    def trapped(self, params: Floats, step: Floats) -> Floats:
        return np.asarray(leaving(params, step) - leaving(self.ceiling - params, -step))

    def room(self, params: Floats, direction: Floats) -> float:
        return distance_to_zero(self._margins(params), direction)

    def free_directions(self, params: Floats) -> list[tuple[Ints, Floats]]:
        return self._tied_runs(self.grid(params), self._margins(params) < BOUNDARY)
