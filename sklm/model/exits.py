"""Leaving the panel, for one reason or several."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import xlogy

from sklm._typing import Floats, Ints, Label
from sklm.model.component import Component, Role, state_weights
from sklm.model.design import Design, build_design
from sklm.model.multinomial import Multinomial, Outcome
from sklm.model.predictor import Logit
from sklm.model.regression import Regression
from sklm.model.tables import Rows, Table
from sklm.model.terms import Terms

_USUAL_LOGIT = -2.5


def reason_names(reasons: tuple[Label, ...]) -> list[str]:
    """'exit' if the column merely marks leaving, and otherwise 'exit[death]' and so on."""
    if len(reasons) == 1 and str(reasons[0]).strip().casefold() in ("1", "true", "yes", "y"):
        return ["exit"]
    return [f"exit[{reason}]" for reason in reasons]


@dataclass(frozen=True, eq=False)
class Leaving:
    """`index` gives each row's outcome and covariates together, and `totals` the weight of each outcome."""

    design: Design
    index: Ints
    totals: Floats


class ExitRegression(Regression):
    """A logit for each state and reason, on either clock. `reasons` are their names, and `origins` the states."""

    role: ClassVar[Role] = "evidence"

    def _lay_out(self, reasons: tuple[Label, ...], n_states: int, is_shared: bool) -> list[Logit]:
        self.reasons, self._is_shared = reason_names(reasons), is_shared
        self.origins = [state for state in range(n_states) for _ in reasons]
        return [
            Logit(name, (name, f"intercept[{state}]")) if is_shared else Logit(f"{state}->{name}")
            for state in range(n_states)
            for name in self.reasons
        ]

    def default(self) -> Floats:
        return self.from_intercepts(np.full(len(self.logits), _USUAL_LOGIT))

    def scores(self) -> list[str | None]:
        return list(self.blocks) if self._is_shared else super().scores()

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        by_state = self.expand(params).reshape(len(order), len(self.reasons), -1)
        return self.collapse(by_state[order].reshape(len(self.logits), -1))

    def adopt(self, other: Component, params: Floats) -> Floats:
        if not isinstance(other, type(self)) or other.reasons != self.reasons:
            return self.default()
        by_state = self.logits_of(other, params).reshape(other.n_states, -1, self.n_columns)
        states = np.minimum(np.arange(self.n_states), other.n_states - 1)
        return self.collapse(by_state[states].reshape(-1, self.n_columns))

    def contains(self, other: Component) -> bool:
        if not isinstance(other, type(self)) or other.reasons != self.reasons:
            return False
        has_one_set_of_slopes = other._is_shared or other.n_states == 1 or not other.terms.names
        return self.terms.contains(other.terms) and (has_one_set_of_slopes or not self._is_shared)


class Exits(ExitRegression, Multinomial):
    """The log-odds of each reason after an occasion, against staying, which is slot 0.

    Each reason has an intercept for every state and one set of slopes.
    """

    def __init__(
        self, reasons: tuple[Label, ...], n_states: int, terms: Terms, prior_scale: float | None
    ) -> None:
        logits = self._lay_out(reasons, n_states, is_shared=True)
        outcomes = [Outcome(self.origins[i], i % len(reasons) + 1, own) for i, own in enumerate(logits)]
        Multinomial.__init__(self, n_states, terms, outcomes, [0] * n_states, len(reasons) + 1, prior_scale)

    def prepare(self, rows: Rows) -> Leaving | Table:
        """A panel that says nothing of leaving gets a table of ones."""
        if rows.panel.exits is None:
            return Table(np.ones((1, self.n_states)), np.zeros(len(rows.rows), dtype=np.uint32))
        design, outcome = (
            build_design(self.terms, rows.panel, rows.rows),
            np.zeros(len(rows.rows), dtype=np.intp),
        )
        outcome[rows.offsets[1:] - 1] = rows.panel.exits[rows.subjects]
        totals = np.bincount(outcome, rows.weights, self.n_blocks + 1).astype(np.float64)
        return Leaving(design, (outcome * design.n_distinct + design.index).astype(np.uint32), totals)

    def table(self, params: Floats, prepared: Leaving | Table) -> Table:
        if isinstance(prepared, Table):
            return prepared
        by_outcome = np.ascontiguousarray(self.probabilities(params, prepared.design).transpose(2, 0, 1))
        return Table(by_outcome.reshape(-1, self.n_states), prepared.index)

    def _by_slot(self, cells: Floats, design: Design) -> Floats:
        """A table's values or counts, laid out like `probabilities`."""
        by_outcome = cells.reshape(-1, design.n_distinct, self.n_states)
        return np.ascontiguousarray(by_outcome.transpose(1, 2, 0))

    def accumulate(
        self,
        params: Floats,
        prepared: Leaving,
        table: Table,
        counts: Floats,
        statistics: Floats,
        second: bool,
    ) -> None:
        chances, seen = (self._by_slot(cells, prepared.design) for cells in (table.values, counts))
        self.add_derivatives(params, prepared.design, chances, seen, statistics, second)

    def summed(self, table: Table, counts: Floats) -> Floats:
        shape = self.n_blocks + 1, -1, self.n_states
        return np.asarray((counts.reshape(shape).sum(axis=(0, 2)) @ table.values.reshape(shape)).T)

    def summed_in_state(self, table: Table, counts: Floats) -> Floats:
        shape = self.n_blocks + 1, -1, self.n_states
        weights = state_weights(counts.reshape(shape).sum(axis=0))
        return np.asarray(np.einsum("us,rus->sr", weights, table.values.reshape(shape)))

    def average(self, summed: Floats) -> Floats:
        """(states, reasons)."""
        return super().average(summed)[:, 1:]

    def null_log_likelihood(self, prepared: Sequence[Leaving]) -> float:
        counts = np.sum([leaving.totals for leaving in prepared], axis=0)
        return float(xlogy(counts, counts / counts.sum()).sum())
