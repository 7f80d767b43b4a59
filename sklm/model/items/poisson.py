"""Counts, with a Poisson rate for each state."""

from typing import ClassVar

import numpy as np
from scipy.special import gammaln

from sklm._typing import Floats, Ints
from sklm.model.items.family import FLOOR, ProfileRow
from sklm.model.items.mean import MeanFamily
from sklm.panel.answers import Counts
from sklm.panel.item import Answers


class Poisson(MeanFamily):
    kind: ClassVar[str] = "poisson"
    title: ClassVar[str] = "a count (Poisson)"
    answers: ClassVar[Answers] = Counts()
    ceiling = np.inf

    def default(self) -> Floats:
        rates = np.repeat([max(item.centre, FLOOR) for item in self.items], self.n_states)
        return self._hold(self._in_order(rates))

    def natural(self, params: Floats) -> Floats:
        return self.grid(np.concatenate([np.log(params), -params]))

    def constant(self, answers: Floats) -> Floats:
        return np.asarray(-np.nansum(gammaln(answers + 1), axis=1))

    def variances(self, params: Floats) -> Floats:
        return self.grid(params)

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(self.grid(params).T[states]))

    def profile_rows(self, params: Floats) -> list[ProfileRow]:
        return [
            ProfileRow.of_counts(item, rates)
            for item, rates in zip(self.items, self.grid(params), strict=True)
        ]


FAMILY = Poisson
