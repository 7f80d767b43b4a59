"""The E-step where subjects differ for good: in their class, in a random intercept, or in both."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model import log_recursions, mixture_recursions
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk
from sklm.model.evidence import Evidence, counted
from sklm.model.expectations import Expectations
from sklm.model.quadrature import ONE_NODE, USUAL_RULE, Nodes, Rule
from sklm.model.tables import JointTable, Table, in_bands, without_bands


@dataclass(slots=True)
class MixedTables:
    """A chunk's probabilities: each component's `own`, and the same as `mixture_recursions` takes them.

    A model without classes has one, and a model without a random intercept has one node.
    """

    own: dict[int, Table]
    starts: Floats
    moves: Floats
    step: Ints
    evidence: Evidence
    ends: Floats
    nodes: Nodes

    @classmethod
    def compute(cls, model: Model, params: Floats, chunk: Chunk, rule: Rule = USUAL_RULE) -> "MixedTables":
        own, evidence, nodes = {}, {}, ONE_NODE
        for i, (component, at, _) in model.reaches.items():
            if model.answers is not None and component is model.answers:
                nodes = model.answers.nodes(params[at], chunk.prepared[i], rule)
                own[i] = evidence[i] = model.answers.at_nodes(params[at], chunk.prepared[i], nodes)
            elif component is not model.transitions.partner:
                own[i] = component.table(params[at], chunk.prepared[i])
                if component.role == "evidence":
                    evidence[i] = own[i]
        initials = [own[model.numbers[chain.initial]] for chain in model.chains]
        starts = np.stack([table.values[:, 0] for table in initials], axis=1).take(initials[0].index, axis=0)
        if model.membership is not None:
            table = own[model.numbers[model.membership]]
            starts *= (table.values.mT @ model.membership.origin_of.T).take(table.index, axis=0)
        moves, ends = [], np.ones(starts.shape)
        for c, chain in enumerate(model.chains):
            table = own[model.numbers[chain.transitions]]
            moves.append(without_bands(table.values) if chain.transitions.banded else table.values)
            if isinstance(table, JointTable) and table.evidence is not None:
                ends[:, c] = table.evidence.values[table.evidence.index[chunk.offsets[1:] - 1]]
        combined = Evidence(evidence, model.n_states, len(nodes))
        return cls(own, starts, np.stack(moves), table.index, combined, ends, nodes)

    def chain(self, chunk: Chunk, classes: Ints) -> tuple[Any, ...]:
        """As the kernels of `recursions` take it, for subjects who are in these classes."""
        subjects, (_, n_distinct, k, _) = np.arange(len(classes), dtype=np.uint32), self.moves.shape
        starts = self.starts[subjects, classes]
        step = self.step + np.repeat(classes * n_distinct, np.diff(chunk.offsets)).astype(np.uint32)
        return (
            (starts / starts.sum(axis=1, keepdims=True))[:, None],
            subjects,
            self.moves.reshape(-1, k, k),
            step,
            False,
        )

    def _in_logs(self, chunk: Chunk) -> Iterator[tuple[int, int, tuple[Any, ...]]]:
        """Each class and node, with tables that are by row as the kernels of `log_recursions` take them."""
        (n, n_classes, k), rows = self.starts.shape, np.arange(chunk.n_rows, dtype=np.uint32)
        with np.errstate(divide="ignore"):
            starts, moves, ends = np.log(self.starts), np.log(self.moves), np.log(self.ends)
            evidence = self.evidence.log_product()
        by_node, prior = evidence.values.reshape(-1, k, len(self.nodes)), self.nodes.log_weights
        later, own_moves = chunk.later_rows, np.zeros((chunk.n_rows, k, k))
        for c in range(n_classes):
            own_moves[later] = moves[c][self.step[later]]
            for q in range(len(self.nodes)):
                seen = by_node[:, :, q][evidence.index]
                seen[chunk.offsets[1:] - 1] += ends[:, c]
                yield (
                    c,
                    q,
                    (
                        chunk.offsets,
                        starts[:, c, None] + prior[q],
                        rows[:n],
                        own_moves,
                        rows,
                        False,
                        seen,
                        rows,
                    ),
                )

    def filtered(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """p(state | the subject's rows so far), and log p(row | the earlier rows) less the row's shift."""
        joint = np.full((chunk.n_rows, self.starts.shape[2]), -np.inf)
        for _, _, chain in self._in_logs(chunk):
            logs, increments = _forward(chain)
            # Nothing follows a row that is impossible in this class.
            own = np.nan_to_num(
                logs + _running(increments, chunk.offsets)[:, None], nan=-np.inf, neginf=-np.inf
            )
            joint = np.logaddexp(joint, own)
        so_far = logsumexp(joint, axis=1)
        increments = np.diff(so_far, prepend=0.0)
        increments[chunk.offsets[:-1]] = so_far[chunk.offsets[:-1]]
        return np.exp(joint - so_far[:, None]), increments

    def pairs(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """Each subject's shifted log-likelihood, and the posterior of (row, state before, state, class, node).

        On a first row, the state before is the same. This is worked out on logarithms, which cannot underflow.
        """
        n, n_classes, k = self.starts.shape
        pairs, totals = (
            np.zeros((n_classes, len(self.nodes), chunk.n_rows, k, k)),
            np.empty((n_classes, len(self.nodes), n)),
        )
        first, diagonal = chunk.offsets[:-1, None], np.arange(k)
        for c, q, chain in self._in_logs(chunk):
            logs, increments = _forward(chain)
            totals[c, q] = np.add.reduceat(increments, chunk.offsets[:-1])
            counts = np.zeros((n, 1, k)), pairs[c, q], np.zeros(logs.shape)
            log_recursions.backward(chunk.offsets, np.ones(n), *chain[2:], increments, logs, *counts)  # type: ignore[call-arg]
            pairs[c, q, first, diagonal, diagonal] = counts[0][:, 0]
        totals[np.isnan(totals)], pairs[np.isnan(pairs)] = -np.inf, 0.0
        log_likelihoods = logsumexp(totals, axis=(0, 1))
        pairs *= np.exp(totals - log_likelihoods).repeat(np.diff(chunk.offsets), axis=2)[..., None, None]
        return log_likelihoods, np.ascontiguousarray(pairs.transpose(2, 3, 4, 0, 1))


def _forward(chain: tuple[Any, ...]) -> tuple[Floats, Floats]:
    logs, increments = np.empty(chain[-2].shape), np.empty(len(chain[-1]))
    log_recursions.forward(*chain, logs, increments)  # type: ignore[call-arg]
    return logs, increments


@kernel
def _running(values: Floats, offsets: Ints) -> Floats:
    """Each subject's running totals."""
    totals = values.copy()
    for subject in range(len(offsets) - 1):
        for row in range(offsets[subject] + 1, offsets[subject + 1]):
            totals[row] += totals[row - 1]
    return totals


@dataclass
class MixedExpectations(Expectations[MixedTables]):
    """`lasts` is the posterior of (subject, class, state on the last row, node)."""

    lasts: Floats

    @property
    def classes(self) -> Floats:
        return np.asarray(self.lasts.sum(axis=(2, 3)))


def expect_mixed(model: Model, params: Floats, chunk: Chunk, rule: Rule = USUAL_RULE) -> MixedExpectations:
    """Run the recursions on a chunk, with nodes that go as far out as any of its subjects needs."""
    tables = MixedTables.compute(model, params, chunk, rule)
    evidence, (n, n_classes, k), n_nodes = tables.evidence.product(), tables.starts.shape, len(tables.nodes)
    by_node = evidence.values.reshape(-1, k, n_nodes)
    shapes = (
        (n,),
        (chunk.n_rows, k),
        (n, n_classes, k),
        (n, n_classes, k, n_nodes),
        tables.moves.shape,
        by_node.shape,
    )
    found = [np.zeros(shape) for shape in shapes]
    inputs: tuple[Any, ...] = (
        tables.starts,
        tables.moves,
        tables.step,
        by_node,
        evidence.index,
        tables.ends,
        tables.nodes.weights,
    )
    if not mixture_recursions.forward_backward(
        mixture_recursions.unrolling(k, n_nodes), chunk.offsets, chunk.weights, *inputs, *found
    ):
        found = _from_pairs(tables, chunk, evidence)
    log_likelihoods, posterior, firsts, lasts, moved, seen = found
    if (wider := rule.widened(lasts)) is not None:
        return expect_mixed(model, params, chunk, wider)
    counts = tables.evidence.share_out(seen.reshape(evidence.values.shape))
    counts |= _chain_counts(model, tables, chunk, firsts, lasts, moved)
    return MixedExpectations(tables, log_likelihoods, posterior, counts, lasts)


def _from_pairs(tables: MixedTables, chunk: Chunk, evidence: Table) -> list[Floats]:
    """What `mixture_recursions` would have written."""
    log_likelihoods, pairs = tables.pairs(chunk)
    cells, weights = pairs.sum(axis=1).swapaxes(1, 2), chunk.row_weights
    later = chunk.later_rows
    by_row = np.einsum("r,rabcq->rcab", weights, pairs)[later]
    moved = counted(by_row, tables.step[later], tables.moves.shape[1]).swapaxes(0, 1)
    seen = counted(np.einsum("r,rcsq->rsq", weights, cells), evidence.index, len(evidence.values))
    firsts, lasts = cells[chunk.offsets[:-1]].sum(axis=3), cells[chunk.offsets[1:] - 1]
    return [log_likelihoods, cells.sum(axis=(1, 3)), firsts, lasts, np.ascontiguousarray(moved), seen]


def _chain_counts(
    model: Model, tables: MixedTables, chunk: Chunk, firsts: Floats, lasts: Floats, moved: Floats
) -> dict[int, Floats]:
    """The counts of the tables of the membership and of each class's chain."""
    counts, firsts = {}, firsts * chunk.weights[:, None, None]
    if model.membership is not None:
        table = tables.own[number := model.numbers[model.membership]]
        by_state = counted(firsts, table.index, len(table.values))
        counts[number] = np.ascontiguousarray((by_state @ model.membership.origin_of).mT)
    for c, chain in enumerate(model.chains):
        table = tables.own[number := model.numbers[chain.initial]]
        counts[number] = counted(firsts[:, c, None], table.index, len(table.values))
        table = tables.own[number := model.numbers[chain.transitions]]
        counts[number] = in_bands(moved[c]) if chain.transitions.banded else moved[c]
        if isinstance(table, JointTable) and (endings := table.evidence) is not None:
            ended = lasts[:, c].sum(axis=2) * chunk.weights[:, None]
            table.evidence_counts = counted(ended, endings.index[chunk.offsets[1:] - 1], len(endings.values))
    return counts
