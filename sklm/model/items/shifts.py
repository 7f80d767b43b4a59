"""Shifts of the items' logits or means, and what shifted answers say about them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklm._typing import Floats

# In logits or logs.
_LARGEST_SHIFT = 30.0


def exponentiate(shifts: Floats) -> Floats:
    """The factors by which shifts multiply odds or means, kept from overflowing."""
    return np.asarray(np.exp(shifts.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)))


@dataclass(frozen=True, eq=False)
class Shifts:
    """For some rows: (rows, shifts, 1 or states) `values`, and the chance that an answer on a scale is `noise`."""

    values: Floats
    noise: Floats

    @cached_property
    def exponentials(self) -> Floats:
        return exponentiate(self.values)

    def for_nodes(self, n_nodes: int) -> "Shifts":
        """For a family that has a state for each state and node."""
        return self if self.values.shape[2] == 1 else Shifts(self.values.repeat(n_nodes, axis=2), self.noise)


@dataclass(frozen=True, eq=False)
class Shifted:
    """What shifted answers say. `sums` give the items' own parameters their score and a step uphill.

    `slopes` and `bends` are the first and minus the second derivatives by the shifts, which may be by state even if
    those are not. `by_noise` has both by each row's noise.
    """

    sums: Floats
    slopes: Floats
    bends: Floats
    by_noise: Floats | None = None
