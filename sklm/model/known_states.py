"""States that are known on some rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.special import xlogy

from sklm._numbers import TINY
from sklm._typing import Floats, Ints
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.component import Component, Role
from sklm.model.tables import Rows, Table
from sklm.model.transitions import Structure, allowed_matrix
from sklm.panel.record import Panel

# A subject of a later table, whose first state is unknown, may start in any state.
_LEAST_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class Known:
    """`index` is 1 + the state, or 0 where that is unknown. `weights` are of the rows that are evidence."""

    index: Ints
    weights: Floats


def _index(rows: Rows) -> Ints:
    states = rows.panel.states
    return (np.zeros(len(rows.rows)) if states is None else states[rows.rows] + 1).astype(np.uint32)


class KnownStates(Component):
    """Evidence that rules out every state but the known one. If `is_conditional`, first states are given."""

    role: ClassVar[Role] = "evidence"

    def __init__(self, n_states: int, is_conditional: bool) -> None:
        super().__init__("known", n_states)
        self._is_conditional = is_conditional
        self._values = np.vstack([np.ones(n_states), np.eye(n_states)])

    @property
    def reads(self) -> Hashable:
        return self.name, self._is_conditional

    def prepare(self, rows: Rows) -> Known:
        index = _index(rows)
        is_evidence = (index > 0) & (rows.is_later | (not self._is_conditional))
        return Known(index, np.bincount(index, np.where(is_evidence, rows.weights, 0.0)).astype(np.float64))

    def table(self, params: Floats, prepared: Known) -> Table:
        return Table(self._values, prepared.index)

    def null_log_likelihood(self, prepared: Sequence[Known]) -> float:
        counts = np.zeros(self.n_states + 1)
        for known in prepared:
            counts[: len(known.weights)] += known.weights
        return float(xlogy(counts, counts / (counts.sum() + TINY)).sum())


class GivenInitial(Component):
    """The likelihood given each subject's first state. Where a later table lacks that, it has the `shares` of `fit`."""

    role: ClassVar[Role] = "initial"

    def __init__(self, n_states: int, shares: Sequence[float]) -> None:
        super().__init__("initial", n_states)
        self.shares: Floats = np.maximum(np.pad(shares, (0, n_states - len(shares))), _LEAST_SHARE)
        self._values = np.vstack([self.shares, np.eye(n_states)])[:, None]

    def prepare(self, rows: Rows) -> Ints:
        return _index(rows)[rows.offsets[:-1]]

    def table(self, params: Floats, prepared: Ints) -> Table:
        return Table(self._values, prepared)

    def summed(self, table: Table, counts: Floats) -> Floats:
        return np.asarray(counts.sum(axis=(0, 1)))


def first_shares(panel: Panel) -> tuple[float, ...] | None:
    """The share of subjects who start in each state, if every first state is known."""
    if panel.states is None or not panel.has_first_states:
        return None
    return tuple((np.bincount(panel.states[panel.first_rows], panel.weights) / panel.weights.sum()).tolist())


def refuse_impossible_states(panel: Panel, column: str, structure: Structure, n_states: int) -> None:
    """Each known state must be one of the model's, and within reach of the subject's last one."""
    if panel.states is None:
        return
    rows = np.flatnonzero(panel.states >= 0)
    states = panel.states[rows]
    if (states >= n_states).any():
        facts = {"state": states.max(), "n": n_states, "needed": states.max() + 1}
        raise DataError(
            Message("state_too_high", column=column, place=panel.locate(rows[states.argmax()]), **facts)
        )
    steps = shortest_path(allowed_matrix(structure, n_states))[states[:-1], states[1:]]
    is_too_far = np.isinf(steps) if panel.is_continuous else steps > np.diff(rows)
    jumps = np.flatnonzero(is_too_far & (np.diff(panel.subject[rows]) == 0))
    if len(jumps):
        facts = {"origin": states[jumps[0]], "target": states[jumps[0] + 1], "n": len(jumps)}
        facts["why"] = None if panel.is_continuous else Message("in_so_few_steps")
        raise DataError(
            Message("forbidden_move", column=column, place=panel.locate(rows[jumps[0] + 1]), **facts)
        )
