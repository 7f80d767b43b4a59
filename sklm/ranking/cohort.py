"""Following an intake through each facility: its fate, and how that depends on the parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from sklm._typing import Floats, Ints
from sklm.model.assembly import Model
from sklm.model.design import Design, build_design
from sklm.model.exits import ExitRegression
from sklm.model.transitions import MoveRegression
from sklm.model.variables import Factor, Numeric
from sklm.panel.distinct import distinct_rows
from sklm.panel.record import Column
from sklm.ranking.intake import Intake

# Facilities times kinds of subject, for an estimate and for its uncertainty.
EXACT, ROUGH = 300_000, 20_000
# The fates, in the order of the last axis. Each reason for leaving follows.
BETTER, SAME, WORSE, FIRST_EXIT = range(4)
# Subjects are of one kind if their logits agree to within a width: the first that leaves few enough kinds.
_WIDTHS = (1e-12, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64)
ROWS_AT_A_TIME = 5_000

Part = MoveRegression | ExitRegression


@dataclass(frozen=True, eq=False)
class Cohort(ABC):
    """Every kind of subject in every facility. Row `f * n_kinds + kind` of each design is that kind in facility f.

    `kind` is each subject's, and `starts` each kind's share of the intake in each state.
    """

    model: Model
    kind: Ints
    starts: Floats
    designs: dict[Part, Design]
    horizon: float

    @classmethod
    def of(
        cls, model: Model, params: Floats, intake: Intake, codes: Ints, horizon: float, budget: int
    ) -> Self:
        """`codes` are the facilities, as the schema's."""
        parts: list[Part] = [model.transitions, *([model.exits] if model.exits else [])]
        widths = _WIDTHS if budget >= EXACT else _WIDTHS[1:]
        examples, kind = _kinds(model, params, parts, intake, codes[0], widths, budget // len(codes))
        weights, used = intake.starts.sum(axis=1), {name for part in parts for name in part.terms.names}
        totals, columns = np.bincount(kind, weights), {}
        for name in used:
            column = intake.entry.covariates[name]
            values = column.values[examples]
            if column.levels is None:
                np.divide(np.bincount(kind, weights * column.values), totals, out=values, where=totals > 0)
            columns[name] = replace(column, values=np.tile(values, len(codes)))
        columns |= _facility_columns(intake, np.repeat(codes, len(examples)))
        panel = replace(intake.entry.take(np.tile(examples, len(codes))), covariates=columns)
        designs = {part: build_design(part.terms, panel, np.arange(panel.n_rows)) for part in parts}
        starts = np.column_stack([np.bincount(kind, share) for share in intake.starts.T]).astype(float)
        return cls(model, kind, starts, designs, horizon)

    @property
    def n_kinds(self) -> int:
        return len(self.starts)

    @cached_property
    def facility(self) -> Ints:
        """Each row's."""
        return np.arange(len(self.designs[self.model.transitions].index)) // self.n_kinds

    @abstractmethod
    def fates(self, params: Floats, starts: Floats, group: Ints) -> Floats:
        """(groups, first state, fate), summed over each group's rows. `starts` is by kind or by row."""

    @abstractmethod
    def _scores(self, params: Floats, starts: Floats, worth: Floats) -> list[Floats]:
        """For each part, (predictors, rows): the derivative of the row's `fates @ worth`."""

    def _by_row(self, starts: Floats) -> Floats:
        return np.tile(starts, (len(self.facility) // len(starts), 1))

    def by_facility(self, params: Floats) -> Floats:
        """(facilities, fate) of the whole intake."""
        return np.asarray(self.fates(params, self.starts, self.facility).sum(axis=1))

    def gradients(
        self, params: Floats, starts: Floats, worth: Floats, sums: sparse.csr_array
    ) -> sparse.csr_array:
        """(sums, parameters): the gradient of `fates @ worth`, in these weighted sums over rows."""
        pieces, by_part = [], self._scores(params, self._by_row(starts), worth)
        for (part, design), scores in zip(self.designs.items(), by_part, strict=True):
            columns = design.as_sparse(part.n_columns)
            pieces += [sums @ sparse.diags_array(score) @ columns for score in scores[: part.n_blocks]]
            pieces.append(sparse.csr_array(sums @ scores[part.n_blocks :].T))
        before = sparse.csr_array((sums.shape[0], self.model.slices[self.model.transitions].start))
        return sparse.csr_array(sparse.hstack([before, *pieces]))


def _facility_columns(intake: Intake, codes: Ints) -> dict[str, Column]:
    """The facility, and the covariates that go with it."""
    known = intake.entry.covariates
    values = {intake.facility: codes} | {name: own[codes] for name, own in intake.traits.items()}
    return {
        name: Column(own.astype(known[name].values.dtype), known[name].levels) for name, own in values.items()
    }


def _kinds(
    model: Model,
    params: Floats,
    parts: list[Part],
    intake: Intake,
    code: int,
    widths: tuple[float, ...],
    most: int,
) -> tuple[Ints, Ints]:
    """An example of each kind of subject, and each subject's kind."""
    rows = intake.entry.first_rows
    columns = {**intake.entry.covariates, **_facility_columns(intake, np.full(len(rows), code))}
    entry, logits = replace(intake.entry, covariates=columns), []
    for part in parts:
        design = build_design(part.terms, entry, rows)
        coefficients = part.coefficients(params[model.slices[part]])
        logits += list((coefficients[:, : part.n_dense] @ design.matrix)[:, design.index])
        # In an interaction, the same logit here need not be the same in another facility.
        crossed = (v for v in part.terms.inputs if isinstance(v, Numeric) and v.name in part.terms.crossed)
        logits += [columns[variable.name].values / variable.scale for variable in crossed]
    levels = [columns[v.name].values for part in parts for v in part.terms.inputs if isinstance(v, Factor)]
    for width in widths:
        # Adding zero turns -0.0 into 0.0.
        kinds = distinct_rows([*(np.floor(x / width + 0.5) + 0.0 for x in logits), *levels], len(rows))
        if len(kinds[0]) <= most:
            break
    return kinds
