"""Binary items: the paper's probabilities λ, ordered as in (3.1)."""

from typing import ClassVar

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.items.family import ProfileRow
from sklm.model.items.mean import MeanFamily
from sklm.panel.answers import TwoLevels
from sklm.panel.item import Answers


class Binary(MeanFamily):
    kind: ClassVar[str] = "binary"
    title: ClassVar[str] = "binary"
    answers: ClassVar[Answers] = TwoLevels()
    ceiling = 1.0

    def default(self) -> Floats:
        return self._hold(self._in_order(np.full(self.size, 0.5)))

    def natural(self, params: Floats) -> Floats:
        log_no = np.log1p(-params)
        return self.grid(np.concatenate([np.log(params) - log_no, log_no]))

    def variances(self, params: Floats) -> Floats:
        return self.grid(params * (1 - params))

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        return np.column_stack([rng.random(len(states)) < row[states] for row in self.grid(params)])

    def profile_rows(self, params: Floats) -> list[ProfileRow]:
        return [
            ProfileRow(item, "" if item.levels[-1] == 1 else f" = {item.levels[-1]}", chances, item.direction)
            for item, chances in zip(self.items, self.grid(params), strict=True)
        ]


FAMILY = Binary
