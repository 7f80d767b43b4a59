"""Counts, with a Poisson rate for each state."""

import numpy as np
from scipy.special import gammaln

from sklm._typing import Floats, Ints
from sklm.model.items.family import FLOOR
from sklm.model.items.mean import MeanFamily


class Poisson(MeanFamily):
    ceiling = np.inf

    def default(self) -> Floats:
        return np.repeat([max(item.centre, FLOOR) for item in self.items], self.n_states)

    def natural(self, params: Floats) -> Floats:
        return self.grid(np.concatenate([np.log(params), -params]))

    def constant(self, answers: Floats) -> Floats:
        return np.asarray(-np.nansum(gammaln(answers + 1), axis=1))

    def variances(self, params: Floats) -> Floats:
        return self.grid(params)

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(self.grid(params).T[states]))
