"""What the recursions run over, which may be more than the states that are reported."""

from dataclasses import dataclass

import numpy as np

from sklm._typing import Floats, Ints


@dataclass(frozen=True)
class LatentSpace:
    """A copy of the states for each stratum, such as a class of subjects. Cell `stratum * n_states + c` is state c."""

    n_states: int
    n_strata: int = 1

    @property
    def width(self) -> int:
        return self.n_states * self.n_strata

    def states(self, cells: Ints) -> Ints:
        return cells % self.n_states

    def by_state(self, values: Floats) -> Floats:
        """Add up the strata along the last axis."""
        if self.n_strata == 1:
            return values
        return np.asarray(values.reshape(*values.shape[:-1], self.n_strata, self.n_states).sum(axis=-2))

    def by_cell(self, values: Floats) -> Floats:
        """Repeat for every stratum what is given by state along the last axis."""
        return values if values.shape[-1] == self.width else np.tile(values, self.n_strata)
