"""Binary items: the paper's probabilities λ, ordered as in (3.1)."""

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.items.mean import MeanFamily


class Binary(MeanFamily):
    ceiling = 1.0

    def default(self) -> Floats:
        return np.full(self.size, 0.5)

    def natural(self, params: Floats) -> Floats:
        log_no = np.log1p(-params)
        return self.grid(np.concatenate([np.log(params) - log_no, log_no]))

    def variances(self, params: Floats) -> Floats:
        return self.grid(params * (1 - params))

    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        return np.column_stack([rng.random(len(states)) < row[states] for row in self.grid(params)])
