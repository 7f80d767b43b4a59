"""Binary items: the paper's probabilities λ, ordered as in (3.1)."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.items.cumulative import Coded, Scales, logistic_growth
from sklm.model.items.mean import MeanFamily
from sklm.model.items.profile import ProfileRow
from sklm.model.items.shifts import Shifted, Shifts
from sklm.panel.answers import TwoLevels
from sklm.panel.item import Answers


class Binary(MeanFamily):
    kind: ClassVar[str] = "binary"
    title: ClassVar[str] = "binary"
    answers: ClassVar[Answers] = TwoLevels()
    ceiling = 1.0
    severity: ClassVar[float] = 1.0
    takes_loadings: ClassVar[bool] = True

    def default(self) -> Floats:
        return self._hold(self._in_order(np.full(self.size, 0.5)))

    def natural(self, params: Floats) -> Floats:
        log_no = np.log1p(-params)
        return self.grid(np.concatenate([np.log(params) - log_no, log_no]))

    def variances(self, params: Floats) -> Floats:
        return self.grid(params * (1 - params))

    def _scales(self, grid: Floats) -> Scales:
        return Scales(np.stack([1 - grid, grid], axis=1).reshape(-1, self.n_states), np.full(len(grid), 2))

    def code_for_shifts(self, answers: Floats) -> Coded:
        return Coded.of(answers, np.full(len(self.items), 2))

    def shifted_logs(self, params: Floats, coded: Coded, shifts: Shifts) -> Floats:
        return self._scales(self.grid(params)).logs(coded, shifts)

    def shifted_sums(self, params: Floats, coded: Coded, shifts: Shifts, counts: Floats) -> Shifted:
        return _by_item(self._scales(self.grid(params)).sums(coded, shifts, counts))

    def gathered(self, params: Floats, shifts: Floats, sums: Floats) -> Shifted:
        yeses, totals = np.split(sums, 2)
        counts = np.stack([np.maximum(totals - yeses, 0), yeses], axis=1).reshape(sums.shape)
        return _by_item(self._scales(self.grid(params)).gathered(counts, shifts))

    def growth(self, params: Floats, shifts: Floats) -> Floats:
        return logistic_growth(shifts)

    def shift(self, grid: Floats, shifts: Floats, noise: Floats) -> Floats:
        return self._scales(grid).shifted(shifts, noise)[1::2]

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        return np.column_stack([rng.random(len(states)) < row[states] for row in self.grid(params)])

    def profile_rows(self, params: Floats) -> list[ProfileRow]:
        return [
            ProfileRow(item, "" if item.levels[-1] == 1 else f" = {item.levels[-1]}", chances, item.direction)
            for item, chances in zip(self.items, self.grid(params), strict=True)
        ]


def _by_item(found: Shifted) -> Shifted:
    noes, yeses = found.sums[::2], found.sums[1::2]
    return replace(found, sums=np.vstack([yeses, noes + yeses]))


FAMILY = Binary
