"""Item types whose log-probability is linear in features of the answers."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from sklm._typing import Floats
from sklm.model.items.family import Family


class ExponentialFamily(Family):
    """log p(answers | state) is `features` times `natural`, and the statistics are weighted sums of the features."""

    @abstractmethod
    def features(self, answers: Floats) -> Floats:
        """(patterns, features) from (patterns, items). A missing answer gives zeros."""

    @abstractmethod
    def natural(self, params: Floats) -> Floats:
        """(features, states)."""

    def code(self, answers: Floats) -> Floats:
        return np.ascontiguousarray(self.features(answers), dtype=np.float64)

    def log_probabilities(self, params: Floats, coded: Floats, out: Floats) -> None:
        np.dot(coded, self.natural(params), out=out)

    def sums(self, params: Floats, coded: Floats, counts: Floats) -> Floats:
        return coded.T @ counts

    def fit(self, samples: Sequence[tuple[Floats, Floats]], most_steps: int) -> Floats:
        """The sums do not depend on the parameters, so one step does."""
        params = self.default()
        statistics = np.sum([self.sums(params, coded, counts) for coded, counts in samples], axis=0)
        return self.estimate(params, statistics.ravel())
