"""What a component is given, and what it hands to the recursions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.panel.distinct import distinct_codes
from sklm.panel.record import Panel


@dataclass(frozen=True, eq=False)
class Distinct:
    """The distinct patterns of answers in some rows: their `ids` in the panel, each row's, and each one's weight."""

    ids: Ints
    index: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """Some whole subjects of a panel, whose `rows` are cut at `offsets`. The panel has their times."""

    panel: Panel
    subjects: Ints
    rows: Ints
    offsets: Ints

    @cached_property
    def is_later(self) -> Bools:
        """Which rows a transition leads into."""
        later = np.ones(len(self.rows), dtype=bool)
        later[self.offsets[:-1]] = False
        return later

    @cached_property
    def weights(self) -> Floats:
        return np.repeat(self.panel.weights[self.subjects], np.diff(self.offsets))

    @cached_property
    def patterns(self) -> Distinct:
        ids, index = distinct_codes(self.panel.pattern[self.rows], len(self.panel.patterns))
        return Distinct(ids, index.astype(np.uint32), np.bincount(index, self.weights).astype(np.float64))


@dataclass(slots=True)
class Table:
    """Distinct probabilities, and an unsigned 32-bit `index` into their first axis.

    | Role | `values` | `index` is by |
    |---|---|---|
    | membership | (distinct, origins, classes) | subject |
    | initial | (distinct, 1, states) | subject |
    | transition | (distinct, states, slots) | row, for the move into it |
    | evidence | (distinct, states), or with each state's nodes side by side | row |
    """

    values: Floats
    index: Ints


@dataclass(slots=True)
class JointTable(Table):
    """The table of a component with a `partner`. If it has `evidence`, that is the partner's table.

    The recursions fill in `evidence_counts`. `source` is whatever the component needs in order to use the counts.
    """

    evidence: Table | None
    source: Any
    evidence_counts: Floats | None = None


@dataclass(slots=True)
class LogTable(Table):
    """Evidence as logarithms, less a `constant` for each distinct row. `weights` are those rows'.

    Tables with the very same `index` are added up before anything is done by row, and may be overwritten.
    """

    constant: Floats
    weights: Floats


def without_bands(banded: Floats) -> Floats:
    """(distinct, origin, target), from a table whose slots are (improve, stay, worsen)."""
    n, k, _ = banded.shape
    padded, states = np.zeros((n, k, k + 2)), np.arange(k)[:, None]
    padded[:, states, states + np.arange(3)] = banded
    return np.ascontiguousarray(padded[:, :, 1:-1])


def in_bands(matrices: Floats) -> Floats:
    """Undo `without_bands`."""
    n, k, _ = matrices.shape
    padded, states = np.zeros((n, k, k + 2)), np.arange(k)[:, None]
    padded[:, :, 1:-1] = matrices
    return np.ascontiguousarray(padded[:, states, states + np.arange(3)])
