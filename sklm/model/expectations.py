"""What the recursions give for a chunk."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from sklm._typing import Floats
from sklm.model.chunks import Chunk
from sklm.model.evidence import Evidence
from sklm.model.tables import Table


class AnyTables(Protocol):
    """Each component's `own` table by its number, and the product of those that are evidence."""

    own: dict[int, Table]
    evidence: Evidence


T = TypeVar("T", bound=AnyTables)


@dataclass
class Expectations(Generic[T]):
    """They may be in scratch memory.

    `counts` are weighted, and are those of the cells of each component's table. `posterior` is by row and state.
    """

    tables: T
    shifted_log_likelihoods: Floats
    posterior: Floats
    counts: dict[int, Floats]

    def subject_log_likelihoods(self, chunk: Chunk) -> Floats:
        shifts = np.add.reduceat(self.tables.evidence.shifts(), chunk.offsets[:-1])
        return np.asarray(self.shifted_log_likelihoods + shifts)

    def log_likelihood(self, chunk: Chunk) -> float:
        return float(chunk.weights @ self.shifted_log_likelihoods + self.tables.evidence.total_shift())
