"""Following an intake through each facility: its fate, and how that depends on the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model.assembly import Model
from sklm.model.design import Design, build_design
from sklm.model.multinomial import Multinomial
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
_ROWS_AT_A_TIME = 5_000


@dataclass(frozen=True, eq=False)
class Cohort:
    """Every kind of subject in every facility. Row `f * n_kinds + kind` of each design is that kind in facility f.

    `kind` is each subject's, and `starts` each kind's share of the intake in each state.
    """

    model: Model
    kind: Ints
    starts: Floats
    designs: dict[Multinomial, Design]
    horizon: int

    @classmethod
    def of(
        cls, model: Model, params: Floats, intake: Intake, codes: Ints, horizon: int, budget: int
    ) -> "Cohort":
        """`codes` are the facilities, as the schema's."""
        parts: list[Multinomial] = [model.transitions, *([model.exits] if model.exits else [])]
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

    def _tables(self, params: Floats) -> list[tuple[Floats, Ints]]:
        """The moves and the exits, each as distinct values and a row index. Without exits, all stay."""
        model = self.model
        tables = [(p.probabilities(params[model.slices[p]], d), d.index) for p, d in self.designs.items()]
        staying = np.ones((1, model.n_states, 1)), np.zeros_like(tables[0][1])
        return [*tables, staying][:2]

    def fates(self, params: Floats, starts: Floats, group: Ints) -> Floats:
        """(groups, first state, fate), summed over each group's rows. `starts` is by kind or by row."""
        (moves, move_index), (leaving, leave_index) = self._tables(params)
        shares = np.zeros((group.max() + 1, self.model.n_states, FIRST_EXIT + leaving.shape[2] - 1))
        banded = self.model.transitions.banded
        _follow(starts, group, moves, move_index, banded, leaving, leave_index, self.horizon, shares)
        return shares

    def by_facility(self, params: Floats) -> Floats:
        """(facilities, fate) of the whole intake."""
        return np.asarray(self.fates(params, self.starts, self.facility).sum(axis=1))

    def gradients(
        self, params: Floats, starts: Floats, worth: Floats, sums: sparse.csr_array
    ) -> sparse.csr_array:
        """(sums, parameters): the gradient of `fates @ worth`, in these weighted sums over rows."""
        model, pieces = self.model, []
        starts = np.broadcast_to(starts.reshape(-1, *self.starts.shape), self._shape).reshape(
            -1, model.n_states
        )
        tables = [table[index] for table, index in self._tables(params)]
        slopes = [np.empty_like(table) for table in tables]
        for first in range(0, len(starts), _ROWS_AT_A_TIME):
            rows = slice(first, first + _ROWS_AT_A_TIME)
            slopes[0][rows], slopes[1][rows] = self._slopes(
                starts[rows], tables[0][rows], tables[1][rows], worth
            )
        for (part, design), table, slope in zip(self.designs.items(), tables, slopes, strict=False):
            # The gradient of a probability is itself times that of its log, which is the score of a count.
            scores = part.scores_by_row(table, table * slope)
            columns = design.as_sparse(part.n_columns)
            pieces += [sums @ sparse.diags_array(score) @ columns for score in scores[: part.n_blocks]]
            pieces.append(sparse.csr_array(sums @ scores[part.n_blocks :].T))
        before = sparse.csr_array((sums.shape[0], model.slices[model.transitions].start))
        return sparse.csr_array(sparse.hstack([before, *pieces]))

    @property
    def _shape(self) -> tuple[int, ...]:
        return (len(self.facility) // self.n_kinds, *self.starts.shape)

    def _slopes(self, starts: Floats, moves: Floats, leaving: Floats, worth: Floats) -> tuple[Floats, Floats]:
        """The derivative of the expected worth by each cell of the two tables, from a pass in each direction.

        Arrays are (rows, state now, first state).
        """
        part, states = self.model.transitions, np.arange(self.model.n_states)
        matrices, stay = part.matrices(moves), leaving[:, :, :1]
        shares = [starts[:, None, :] * np.eye(len(states))]
        for _ in range(self.horizon - 1):
            shares.append(matrices.mT @ (stay * shares[-1]))
        ahead = worth[SAME + np.sign(states[:, None] - states)][None]
        by_move, by_exit = np.zeros_like(matrices), np.zeros_like(leaving)
        for share in reversed(shares):
            onwards = matrices @ ahead
            by_move += (stay * share) @ ahead.mT
            by_exit[:, :, 0] += (share * onwards).sum(axis=2)
            by_exit[:, :, 1:] += share.sum(axis=2, keepdims=True) * worth[FIRST_EXIT:]
            ahead = stay * onwards + (leaving[:, :, 1:] @ worth[FIRST_EXIT:])[:, :, None]
        by_slot = np.zeros_like(moves)
        for origin, target in [*part.moves, *((state, state) for state in range(len(states)))]:
            by_slot[:, origin, part.slot(origin, target)] = by_move[:, origin, target]
        return by_slot, by_exit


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
    parts: list[Multinomial],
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


@kernel
def _follow(
    starts: Floats,
    group: Ints,
    moves: Floats,
    move_index: Ints,
    banded: bool,
    leaving: Floats,
    leave_index: Ints,
    horizon: int,
    shares: Floats,
) -> None:
    """Add up, by group and first state, those who end better, the same and worse, and those gone for each reason."""
    k = starts.shape[1]
    now, then = np.empty((k, k)), np.empty((k, k))
    for row in range(len(move_index)):
        g, u, e = group[row], move_index[row], leave_index[row]
        # now[c, s]: the share that began in state s and is in state c.
        for c in range(k):
            for s in range(k):
                now[c, s] = starts[row % len(starts), s] if c == s else 0.0
        for _ in range(horizon):
            for c in range(k):
                for s in range(k):
                    then[c, s] = 0.0
            for c in range(k):
                for reason in range(1, leaving.shape[2]):
                    for s in range(k):
                        shares[g, s, FIRST_EXIT + reason - 1] += now[c, s] * leaving[e, c, reason]
                for slot in range(moves.shape[2]):
                    d, chance = c + slot - 1 if banded else slot, leaving[e, c, 0] * moves[u, c, slot]
                    if 0 <= d < k:
                        for s in range(k):
                            then[d, s] += now[c, s] * chance
            now, then = then, now
        for c in range(k):
            for s in range(k):
                shares[g, s, BETTER if c < s else SAME if c == s else WORSE] += now[c, s]
