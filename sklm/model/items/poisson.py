"""Counts, with a Poisson rate for each state."""

from typing import ClassVar

import numpy as np
from scipy.special import gammaln

from sklm._typing import Floats, Ints
from sklm.model.items.family import FLOOR
from sklm.model.items.mean import MeanFamily
from sklm.model.items.profile import ProfileRow
from sklm.model.items.shifts import Shifted, Shifts, exponentiate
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

    def shifted_logs(self, params: Floats, coded: Floats, shifts: Shifts) -> Floats:
        rates = self.grid(params) * shifts.exponentials
        return np.asarray(np.nansum(coded[:, :, None] * np.log(rates) - rates, axis=1))

    def shifted_sums(self, params: Floats, coded: Floats, shifts: Shifts, counts: Floats) -> Shifted:
        weights = ~np.isnan(coded)[:, :, None] * counts[:, None]
        seen, exposure = weights * np.nan_to_num(coded)[:, :, None], weights * shifts.exponentials
        expected = exposure * self.grid(params)
        return Shifted(np.vstack([seen.sum(axis=0), exposure.sum(axis=0)]), seen - expected, expected)

    def shift(self, grid: Floats, shifts: Floats, noise: Floats) -> Floats:
        return np.asarray(grid * exponentiate(shifts))

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(self.grid(params).T[states]))

    def profile_rows(self, params: Floats) -> list[ProfileRow]:
        return [
            ProfileRow.of_counts(item, rates)
            for item, rates in zip(self.items, self.grid(params), strict=True)
        ]


FAMILY = Poisson
