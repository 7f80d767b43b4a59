"""Continuous time: each move and each exit has a rate whose logarithm is linear in the covariates.

Given the whole path, the two are Poisson regressions of the events on the time in each state. Given only the visits,
the chance of a move depends on the exits too, so the moves make the tables of both.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from sklm._kernel import kernel
from sklm._numbers import TINY
from sklm._typing import Floats, Ints, Label
from sklm.model import lockstep
from sklm.model.clock import Clock
from sklm.model.component import RUNAWAY
from sklm.model.design import Design
from sklm.model.evidence import add_by_index
from sklm.model.exits import ExitRegression
from sklm.model.exponentials import Exponentials
from sklm.model.intervals import Intervals, Regimes
from sklm.model.predictor import LinearPredictor, Logit
from sklm.model.regression import Regression
from sklm.model.series import LONGEST, Bands, uniformised
from sklm.model.tables import JointTable, Rows, Table
from sklm.model.terms import Terms
from sklm.model.transitions import MoveRegression, Structure

# In events to a usual gap: the most that a rate can be, and a rate that the visits cannot tell from that.
_FASTEST, TOO_FAST = 1e5, 5.0


class Rates(Regression):
    """Each of its logits is the logarithm of a rate."""

    def __init__(
        self, n_states: int, terms: Terms, logits: Sequence[Logit], clock: Clock, prior_scale: float | None
    ) -> None:
        super().__init__(n_states, terms, logits, [[i] for i in range(len(logits))], prior_scale)
        self.clock = clock
        # Which logits each predictor, and each pair of predictors, takes part in.
        self.in_predictor = (
            (self.predictors[:, :, None] == np.arange(len(self.pair))).sum(axis=1).T.astype(float)
        )
        self._in_pair = np.zeros((self.n_pairs, len(logits)))
        for i, j in np.argwhere(self.pair >= 0):
            self._in_pair[self.pair[i, j]] = self.in_predictor[i] * self.in_predictor[j]

    def rates(self, params: Floats, design: Design) -> Floats:
        """(regimes, logits)."""
        rates = np.empty((len(design.index), len(self.logits)))
        odds, factors = self._odds(params, design), self._offset_odds(params)
        _fill_rates(odds, design.index, self.predictors, factors, _FASTEST / self.clock.gap, rates)
        return rates

    def _residuals(
        self, params: Floats, table: Floats, counts: Floats, first: Floats, second: Floats
    ) -> None:
        """`table` has the events that the rates expect, and `counts` those that there were."""
        first[:] = self.by_predictor(counts - table)
        if len(second):
            np.dot(self._in_pair, table.T, out=second)

    def by_predictor(self, by_logit: Floats) -> Floats:
        """(predictors, rows), from derivatives by (rows, logits)."""
        return np.asarray(self.in_predictor @ by_logit.T)

    def add_events(
        self,
        params: Floats,
        design: Design,
        expected: Floats,
        events: Floats,
        statistics: Floats,
        second: bool,
    ) -> None:
        """Both are (regimes, logits)."""
        by_row = np.zeros((2, design.n_distinct, len(self.logits)))
        for own, total in zip((expected, events), by_row, strict=True):
            add_by_index(np.ascontiguousarray(own).reshape(-1, len(self.logits)), design.index, total)
        self.add_derivatives(params, design, by_row[0], by_row[1], statistics, second)

    def from_intercepts(self, intercepts: Floats) -> Floats:
        """They are given for one usual gap."""
        return super().from_intercepts(intercepts - np.log(self.clock.gap))

    def typical_logits(self, params: Floats) -> Floats:
        return np.asarray(super().typical_logits(params) + np.log(self.clock.gap))

    def runs_away(self, params: Floats) -> bool:
        is_too_fast = self.typical_logits(params)[self.indicator] > np.log(TOO_FAST)
        return bool(is_too_fast.any() or (np.abs(params - self.default()) > RUNAWAY).any())

    def logits_of(self, other: LinearPredictor, params: Floats) -> Floats:
        logits = super().logits_of(other, params)
        if isinstance(other, Rates):
            logits[:, 0] += np.log(self.clock.unit / other.clock.unit)
        return logits


class ExitRates(ExitRegression, Rates):
    """Each reason has a rate in every state. Unless `is_shared`, each state has its own slopes too."""

    def __init__(
        self,
        reasons: tuple[Label, ...],
        n_states: int,
        terms: Terms,
        is_shared: bool,
        clock: Clock,
        prior_scale: float | None,
    ) -> None:
        Rates.__init__(self, n_states, terms, self._lay_out(reasons, n_states, is_shared), clock, prior_scale)

    @property
    def reads(self) -> Hashable:
        return self.name, self.clock.unit

    def prepare(self, rows: Rows) -> tuple[int, Floats]:
        """The number of rows; and the time at risk, and then the exits by reason."""
        panel, totals = rows.panel, np.zeros(len(self.reasons) + 1)
        if panel.exits is not None:
            totals += np.bincount(panel.exits[rows.subjects], panel.weights[rows.subjects], len(totals))
            totals[0] = rows.weights @ panel.time_ahead[rows.rows] / self.clock.unit
        return len(rows.rows), totals

    def table(self, params: Floats, prepared: tuple[int, Floats]) -> Table:
        """For subjects of whom nothing is known after their last rows."""
        return Table(np.ones((1, self.n_states)), np.zeros(prepared[0], dtype=np.uint32))

    def null_log_likelihood(self, prepared: Sequence[tuple[int, Floats]]) -> float:
        time, *exits = np.sum([totals for _, totals in prepared], axis=0)
        return float(xlogy(exits, np.divide(exits, time + TINY)).sum() - sum(exits))


@dataclass(frozen=True, eq=False)
class Generators:
    """Each regime's rates: `flows` by move, and `hazards` by state and reason. `losses` is their total by state."""

    flows: Floats
    hazards: Floats
    losses: Floats

    @cached_property
    def uniformised(self) -> tuple[Floats, Floats]:
        return uniformised(self.flows, self.losses)


@dataclass(frozen=True, eq=False)
class _Evaluation:
    """What a table was made from. `endings` are (intervals, states): the density of each ending, given the state."""

    intervals: Intervals
    generators: Generators
    exponentials: Exponentials
    endings: Floats


class MoveRates(MoveRegression, Rates):
    """Its table is exp(At) for each distinct interval. What a row lacks of 1 is the chance of an exit.

    Its `average` is (from, to and then each exit): the rates, weighted by the expected time in the state.
    """

    partner: ExitRates | None

    def __init__(
        self,
        structure: Structure,
        n_states: int,
        terms: Terms,
        exits: ExitRates | None,
        clock: Clock,
        prior_scale: float | None,
    ) -> None:
        Rates.__init__(self, n_states, terms, self._lay_out(structure, n_states), clock, prior_scale)
        self.partner = exits
        self.parts: list[Rates] = [self] if exits is None else [self, exits]
        self._leaves = np.eye(n_states)[self.origins]

    @cached_property
    def bands(self) -> Bands:
        return Bands.of(self.n_states, tuple(self.moves))

    @property
    def reads(self) -> Hashable:
        return *(part.terms for part in self.parts), self.clock.unit

    def prepare(self, rows: Rows) -> Intervals:
        return Intervals.of([part.terms for part in self.parts], rows, self.clock.unit)

    def generators(self, params: Floats, regimes: Regimes) -> Generators:
        """`params` begin with those of the moves, and end with those of any exits."""
        flows = self.rates(params[: self.size], regimes.designs[0])
        if self.partner is None:
            hazards = np.zeros((len(flows), self.n_states, 0))
            return Generators(flows, hazards, flows @ self._leaves)
        hazards = self.partner.rates(params[-self.partner.size :], regimes.designs[1])
        hazards = hazards.reshape(len(flows), self.n_states, len(self.partner.reasons))
        return Generators(flows, hazards, flows @ self._leaves + np.einsum("usr->us", hazards))

    def table(self, params: Floats, prepared: Intervals) -> Table:
        generators, n = self.generators(params, prepared.regimes), len(prepared.outcomes)
        exponentials = Exponentials(
            self.bands, *generators.uniformised, prepared.regime[:-1], prepared.spans[:-1]
        )
        endings, left = np.ones((n, self.n_states)), np.flatnonzero(prepared.outcomes)
        endings[left] = generators.hazards[prepared.regime[left], :, prepared.outcomes[left] - 1]
        evidence, source = None, _Evaluation(prepared, generators, exponentials, endings)
        if n:
            chances = np.einsum("ucs,us->uc", exponentials.values[:n], endings)
            evidence = Table(np.vstack([np.ones(self.n_states), chances]), prepared.ending)
        return JointTable(exponentials.values, prepared.entering, evidence, source)

    def _paths(self, table: Table, counts: Floats) -> tuple[Floats, Floats]:
        """By regime: the derivative by the generator's entries, and the expected exits."""
        assert isinstance(table, JointTable)
        source: _Evaluation = table.source
        slopes, exits = source.exponentials.slopes_of(counts), np.zeros(source.generators.hazards.shape)
        if table.evidence is not None and table.evidence_counts is not None:
            n, outcomes = len(source.endings), source.intervals.outcomes
            shares = table.evidence_counts[1:] / np.maximum(table.evidence.values[1:], TINY)
            slopes[:n], left = shares[:, :, None] * source.endings[:, None], np.flatnonzero(outcomes)
            last_states = (slopes[left] * table.values[left]).sum(axis=1)
            np.add.at(exits.swapaxes(1, 2), (source.intervals.regime[left], outcomes[left] - 1), last_states)
        return source.exponentials.pull_back(slopes), exits

    def accumulate(
        self,
        params: Floats,
        prepared: Intervals,
        table: Table,
        counts: Floats,
        statistics: Floats,
        second: bool,
    ) -> None:
        assert isinstance(table, JointTable)
        self._add(params, prepared, table.source.generators, *self._paths(table, counts), statistics, second)

    def _add(
        self,
        params: Floats,
        intervals: Intervals,
        generators: Generators,
        by_entry: Floats,
        exits: Floats,
        statistics: Floats,
        second: bool,
    ) -> None:
        time, by_flow = by_entry[:, : self.n_states], by_entry[:, self.n_states :]
        designs, flows, n = intervals.regimes.designs, generators.flows, self.n_statistics
        if self.size:
            expected = flows * time[:, self.origins]
            self.add_events(
                params[: self.size], designs[0], expected, flows * by_flow, statistics[:n], second
            )
        if self.partner is not None:
            expected = generators.hazards * time[:, :, None]
            own, sums = params[-self.partner.size :], statistics[-self.partner.n_statistics :]
            self.partner.add_events(own, designs[1], expected, exits, sums, second)

    def has_own_recursions(self, prepared: Intervals) -> bool:
        return not prepared.are_few(self.n_states)

    def recurse(
        self,
        params: Floats,
        prepared: Intervals,
        tables: tuple[Table, Table],
        counts: tuple[Floats, Floats],
        statistics: Floats,
        second: bool,
    ) -> float | None:
        generators, (initial, evidence) = self.generators(params, prepared.regimes), tables
        entries, fastest = generators.uniformised
        if not (fastest[prepared.regime] * prepared.spans).max() <= LONGEST:
            return None
        by_entry, exits = np.zeros(entries.shape), np.zeros(generators.hazards.shape)
        value = lockstep.forward_backward(
            prepared.order, prepared.n_intervals, prepared.offsets, prepared.weights,
            initial.values, initial.index, evidence.values, evidence.index,
            self.bands, entries, fastest, generators.hazards,
            prepared.leaving, prepared.regime, prepared.spans, prepared.exits,
            *counts, by_entry, exits,
        )  # fmt: skip
        if np.isnan(value):
            return None
        self._add(params, prepared, generators, by_entry, exits, statistics, second)
        return value

    def summed(self, table: Table, counts: Floats) -> Floats:
        """(from, to and then each exit): the rates times the time in the state, which is on the diagonal."""
        assert isinstance(table, JointTable)
        time, rates = self._paths(table, counts)[0][:, : self.n_states], table.source.generators
        moves = np.diag(time.sum(axis=0))
        moves[self.origins, [to for _, to in self.moves]] = (rates.flows * time[:, self.origins]).sum(axis=0)
        return np.hstack([moves, np.einsum("us,usr->sr", time, rates.hazards)])

    def average(self, summed: Floats) -> Floats:
        """The diagonal is 0, and a state in which nobody spent any time has NaN."""
        time = summed.diagonal()[:, None]
        rates = np.divide(summed, time, out=np.full(summed.shape, np.nan), where=time > 0)
        np.fill_diagonal(rates, 0.0)
        return np.asarray(rates)


@kernel
def _fill_rates(
    odds: Floats, index: Ints, predictors: Ints, factors: Floats, most: float, rates: Floats
) -> None:
    for regime in range(rates.shape[0]):
        for logit in range(rates.shape[1]):
            rates[regime, logit] = min(odds[predictors[logit, 0], index[regime]] * factors[logit], most)
