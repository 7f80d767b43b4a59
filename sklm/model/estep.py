"""The E-step on one chunk: probabilities, recursions and sufficient statistics in one visit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Floats
from sklm.model import log_recursions
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk
from sklm.model.evidence import Evidence
from sklm.model.expectations import Expectations
from sklm.model.mixture import expect_mixed
from sklm.model.mixture_paths import entropies
from sklm.model.recursions import forward_backward, unrolling
from sklm.model.scratch import scratch
from sklm.model.tables import JointTable, Table, without_bands


@dataclass(slots=True)
class Tables:
    """A chunk's probabilities, in scratch memory: each component's `own`, and the same by role."""

    own: dict[int, Table]
    initial: Table
    transition: Table
    evidence: Evidence
    banded: bool

    @classmethod
    def compute(cls, model: Model, params: Floats, chunk: Chunk) -> "Tables":
        own, by_role, evidence, banded = {}, {}, {}, False
        given = None
        for i, (component, at, _) in model.reaches.items():
            own[i] = table = given or component.table(params[at], chunk.prepared[i])
            given = table.evidence if isinstance(table, JointTable) else None
            if component.role == "evidence":
                evidence[i] = own[i]
            else:
                by_role[component.role] = own[i]
                banded |= component.banded
        combined = Evidence(evidence, model.n_states)
        return cls(own, by_role["initial"], by_role["transition"], combined, banded)

    def chain(self) -> tuple[Any, ...]:
        """As the kernels of `recursions` take it."""
        return (
            self.initial.values,
            self.initial.index,
            self.transition.values,
            self.transition.index,
            self.banded,
        )

    def in_logs(self, chunk: Chunk) -> tuple[Any, ...]:
        """The chain and the evidence, as the kernels of `log_recursions` take them."""
        initial, first, transition, step, banded = self.chain()
        with np.errstate(divide="ignore"):
            evidence = self.evidence.log_product()
            return (
                chunk.offsets,
                np.log(initial),
                first,
                np.log(transition),
                step,
                banded,
                evidence.values,
                evidence.index,
            )

    def filtered(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """p(state | the subject's rows so far), and log p(row | the earlier rows) less the row's shift."""
        logs, increments = np.empty((chunk.n_rows, self.initial.values.shape[2])), np.empty(chunk.n_rows)
        log_recursions.forward(*self.in_logs(chunk), logs, increments)  # type: ignore[call-arg]
        return np.exp(logs), increments


def expect(model: Model, params: Floats, chunk: Chunk) -> Expectations[Any]:
    """Run the recursions on a chunk."""
    if model.spec.is_mixed:
        return expect_mixed(model, params, chunk)
    return _expect_from(model, Tables.compute(model, params, chunk), chunk)


def moves_by_row(model: Model, params: Floats, chunk: Chunk) -> Floats:
    """(rows, from, to): the weighted posterior of the move into each row. A first row stays in its state."""
    if model.spec.is_mixed:
        pairs = (
            expect_mixed(model, params, chunk)
            .tables.in_logs(chunk)
            .from_pairs(lambda own: own.posterior.sum(axis=(3, 4)))
        )
        return np.asarray(pairs * chunk.row_weights[:, None, None])
    tables, first, states = (
        Tables.compute(model, params, chunk),
        chunk.offsets[:-1],
        np.arange(model.n_states),
    )
    values, index = tables.transition.values, tables.transition.index
    by_row = values[index] if len(values) else np.zeros((chunk.n_rows, *values.shape[1:]))
    tables.transition = Table(by_row, np.arange(chunk.n_rows, dtype=np.uint32))
    found = _expect_from(model, tables, chunk)
    counts = found.counts[model.numbers[model.transitions]]
    moves = without_bands(counts) if tables.banded else counts
    moves[first[:, None], states, states] = chunk.weights[:, None] * found.posterior[first]
    return moves


def _expect_from(model: Model, tables: Tables, chunk: Chunk) -> Expectations[Tables]:
    evidence, width = tables.evidence.product(), model.n_states
    log_likelihoods = scratch("log-likelihoods", len(chunk.weights))
    posterior = scratch("posterior", chunk.n_rows, width)
    initial, transition, seen = counts = (
        scratch("initial counts", *tables.initial.values.shape),
        scratch("transition counts", *tables.transition.values.shape),
        scratch("evidence counts", *evidence.values.shape),
    )
    for array in counts:
        array.fill(0.0)
    inputs: tuple[Any, ...] = chunk.offsets, chunk.weights, *tables.chain(), evidence.values, evidence.index
    outputs = log_likelihoods, posterior, *counts, scratch("scales", len(posterior))
    if not forward_backward(unrolling(width, chunk.n_panel_rows), *inputs, *outputs):  # type: ignore[call-arg]
        _in_log_space(tables.in_logs(chunk), chunk, log_likelihoods, posterior, counts)
    of_evidence, by_role = tables.evidence.share_out(seen), {"initial": initial, "transition": transition}
    own = of_evidence | {i: by_role[c.role] for i, (c, _, _) in model.reaches.items() if i not in of_evidence}
    for i, table in tables.own.items():
        if isinstance(table, JointTable) and table.evidence is not None:
            table.evidence_counts = own[i + 1]
    return Expectations(tables, log_likelihoods, posterior, own)


def accumulate(model: Model, params: Floats, chunk: Chunk, statistics: Floats, second: bool) -> float:
    """Add a chunk's statistics and return its log-likelihood. Without `second`, they serve the score only."""
    chain = model.numbers[model.transitions]
    if not model.spec.is_mixed and model.transitions.has_own_recursions(chunk.prepared[chain]):
        value = _by_own_recursions(model, params, chunk, chain, statistics, second)
        if value is not None:
            return value
    found = expect(model, params, chunk)
    for i, table in found.tables.own.items():
        component, at, own = model.reaches[i]
        if at.stop > at.start:
            component.accumulate(
                params[at], chunk.prepared[i], table, found.counts[i], statistics[own], second
            )
    return found.log_likelihood(chunk)


def entropy(model: Model, found: Expectations[Any], chunk: Chunk) -> float:
    """Of the subjects' classes and whole paths, given their data."""
    if model.spec.is_mixed:
        return float(chunk.weights @ found.tables.in_logs(chunk).from_pairs(entropies))
    # It is the log-likelihood less its complete-data expectation.
    total = chunk.weights @ found.shifted_log_likelihoods
    total -= found.tables.evidence.expected_log(chunk.row_weights[:, None] * found.posterior)
    for i in (model.numbers[model.initial], model.numbers[model.transitions]):
        total -= np.vdot(found.counts[i], np.log(np.maximum(found.tables.own[i].values, TINY)))
    return float(total)


def _by_own_recursions(
    model: Model, params: Floats, chunk: Chunk, chain: int, statistics: Floats, second: bool
) -> float | None:
    """`accumulate`, where component number `chain` needs no table for itself or its partner."""
    leader, reach, reached = model.reaches[chain]
    others = {i: span for i, span in model.reaches.items() if span[0] not in (leader, leader.partner)}
    tables = {i: component.table(params[at], chunk.prepared[i]) for i, (component, at, _) in others.items()}
    first = model.numbers[model.initial]
    evidence = Evidence({i: table for i, table in tables.items() if i != first}, model.n_states)
    given = tables[first], evidence.product()
    counts = np.zeros(given[0].values.shape), np.zeros(given[1].values.shape)
    value = leader.recurse(params[reach], chunk.prepared[chain], given, counts, statistics[reached], second)
    if value is None:
        return None
    by_component = {first: counts[0], **evidence.share_out(counts[1])}
    for i, (component, at, own) in others.items():
        if at.stop > at.start:
            component.accumulate(
                params[at], chunk.prepared[i], tables[i], by_component[i], statistics[own], second
            )
    return value + evidence.total_shift()


def _in_log_space(
    chain: tuple[Any, ...],
    chunk: Chunk,
    log_likelihoods: Floats,
    posterior: Floats,
    counts: tuple[Floats, ...],
) -> None:
    for array in counts:
        array.fill(0.0)
    increments = np.empty(chunk.n_rows)
    log_recursions.forward(*chain, posterior, increments)  # type: ignore[call-arg]
    log_recursions.backward(chunk.offsets, chunk.weights, *chain[2:], increments, posterior, *counts)  # type: ignore[call-arg]
    log_likelihoods[:] = np.add.reduceat(increments, chunk.offsets[:-1])
