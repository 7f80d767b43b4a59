"""The E-step on one chunk: probabilities, recursions and sufficient statistics in one visit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model import log_recursions
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk
from sklm.model.exits import count_exits, with_exits
from sklm.model.recursions import forward_backward, unrolling
from sklm.model.scratch import scratch


@kernel
def _rescale(logs: Floats, shift: Floats) -> None:
    """Move each pattern's largest log-probability into `shift`, so that many items cannot underflow."""
    for pattern in range(logs.shape[0]):
        largest = logs[pattern, 0]
        for state in range(logs.shape[1]):
            largest = logs[pattern, state] if logs[pattern, state] > largest else largest
        shift[pattern] += largest
        for state in range(logs.shape[1]):
            logs[pattern, state] -= largest


@dataclass(frozen=True)
class Tables:
    """A chunk's probabilities, in scratch memory. `log_evidence` is (patterns, states), less `shift`."""

    initial: Floats
    transition: Floats
    exit: Floats | None
    log_evidence: Floats
    shift: Floats

    @classmethod
    def compute(cls, model: Model, params: Floats, chunk: Chunk) -> "Tables":
        at, exits = model.slices, model.exits
        logs = scratch("answers", len(chunk.constant), model.n_states)
        shift = chunk.constant.copy()
        _rescale(np.dot(chunk.features, model.natural(params), out=logs), shift)
        return cls(
            model.initial.probabilities(params[at[model.initial]], chunk.initial),
            model.transitions.probabilities(params[at[model.transitions]], chunk.transition),
            exits.probabilities(params[at[exits]], chunk.exit) if exits and chunk.exit else None,
            logs,
            shift,
        )

    def in_logs(self, model: Model, chunk: Chunk) -> tuple[Any, ...]:
        """The chain as the kernels of `log_recursions` take it."""
        evidence, seen = self.log_evidence, chunk.pattern
        with np.errstate(divide="ignore"):
            if self.exit is not None and chunk.exit is not None:
                evidence = evidence[seen] + np.log(self.exit[chunk.exit.index, :, chunk.outcome])
                seen = np.arange(chunk.n_rows, dtype=np.uint32)
            initial, transition = np.log(self.initial), np.log(self.transition)
        first, step = chunk.initial.index, chunk.transition.index
        return chunk.offsets, initial, first, transition, step, model.transitions.banded, evidence, seen


@dataclass(frozen=True)
class Expectations:
    """What the recursions give for a chunk, in scratch memory. Counts are weighted; the rest is not."""

    tables: Tables
    shifted_log_likelihoods: Floats
    posterior: Floats
    initial_counts: Floats
    transition_counts: Floats
    pattern_counts: Floats
    exit_counts: Floats | None

    def subject_log_likelihoods(self, chunk: Chunk) -> Floats:
        shifts = np.add.reduceat(self.tables.shift[chunk.pattern], chunk.offsets[:-1])
        return np.asarray(self.shifted_log_likelihoods + shifts)


def expect(model: Model, params: Floats, chunk: Chunk) -> Expectations:
    """Run the recursions on a chunk."""
    tables = Tables.compute(model, params, chunk)
    evidence, seen = np.exp(tables.log_evidence), chunk.pattern
    leaving = chunk.exit.index if chunk.exit else None
    if tables.exit is not None and leaving is not None and chunk.outcome is not None:
        by_row = scratch("evidence", chunk.n_rows, model.n_states)
        with_exits(evidence, seen, tables.exit, leaving, chunk.outcome, by_row)
        evidence, seen = by_row, np.arange(chunk.n_rows, dtype=np.uint32)
    log_likelihoods = scratch("log-likelihoods", len(chunk.weights))
    posterior = scratch("posterior", chunk.n_rows, model.n_states)
    initial, transition, by_pattern = counts = (
        scratch("initial counts", *tables.initial.shape),
        scratch("transition counts", *tables.transition.shape),
        scratch("evidence counts", *evidence.shape),
    )
    chain = tables.initial, chunk.initial.index, tables.transition, chunk.transition.index
    banded = model.transitions.banded
    if not forward_backward(
        unrolling(model.n_states),
        chunk.offsets,
        chunk.weights,
        *chain,
        banded,
        evidence,
        seen,
        log_likelihoods,
        posterior,
        *counts,
    ):
        _in_log_space(tables.in_logs(model, chunk), chunk, log_likelihoods, posterior, counts)
    exit_counts = None
    if tables.exit is not None and leaving is not None and chunk.outcome is not None:
        by_row, by_pattern = by_pattern, np.zeros_like(tables.log_evidence)
        exit_counts = scratch("exit counts", *tables.exit.shape)
        exit_counts.fill(0.0)
        count_exits(by_row, leaving, chunk.outcome, exit_counts, chunk.pattern, by_pattern)
    return Expectations(tables, log_likelihoods, posterior, initial, transition, by_pattern, exit_counts)


def accumulate(model: Model, params: Floats, chunk: Chunk, statistics: Floats, second: bool) -> float:
    """Add a chunk's statistics and return its log-likelihood. Without `second`, they serve the score only."""
    found = expect(model, params, chunk)
    tables = found.tables
    statistics[: model.n_item_statistics] += (chunk.features.T @ found.pattern_counts).ravel()
    for part, design, table, counts in (
        (model.initial, chunk.initial, tables.initial, found.initial_counts),
        (model.transitions, chunk.transition, tables.transition, found.transition_counts),
        (model.exits, chunk.exit, tables.exit, found.exit_counts),
    ):
        if part and part.size and design and table is not None and counts is not None:
            own = statistics[model.statistics_slices[part]]
            part.accumulate(params[model.slices[part]], design, table, counts, own, second)
    return float(chunk.weights @ found.shifted_log_likelihoods + chunk.pattern_weights @ tables.shift)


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
    offsets: Ints = chunk.offsets
    log_recursions.backward(offsets, chunk.weights, *chain[2:], increments, posterior, *counts)  # type: ignore[call-arg]
    log_likelihoods[:] = np.add.reduceat(increments, offsets[:-1])
