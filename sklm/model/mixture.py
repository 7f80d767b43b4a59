"""The E-step where subjects differ for good: in their class, in a random intercept, or in both."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model import mixture_recursions
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk
from sklm.model.evidence import Evidence, counted
from sklm.model.expectations import Expectations
from sklm.model.mixture_logs import MixedLogs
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

    def in_logs(self, chunk: Chunk) -> MixedLogs:
        with np.errstate(divide="ignore"):
            starts, moves, ends = np.log(self.starts), np.log(self.moves), np.log(self.ends)
            evidence = self.evidence.log_product()
        by_node = evidence.values.reshape(len(evidence.values), -1, len(self.nodes))
        return MixedLogs(
            chunk.offsets, starts, moves, self.step, by_node, evidence.index, ends, self.nodes.log_weights
        )

    def filtered(self, chunk: Chunk) -> tuple[Floats, Floats]:
        return self.in_logs(chunk).filtered()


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
        mixture_recursions.unrolling(k, chunk.n_panel_rows, n_nodes),
        chunk.offsets,
        chunk.weights,
        *inputs,
        *found,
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
    pieces = [
        (own.log_likelihoods, own.posterior.sum(axis=1), own.posterior.sum(axis=4))
        for own in tables.in_logs(chunk).pairs()
    ]
    log_likelihoods, cells, by_move = map(np.concatenate, zip(*pieces, strict=True))
    cells, weights, later = cells.swapaxes(1, 2), chunk.row_weights, chunk.later_rows
    by_row = np.einsum("r,rabc->rcab", weights, by_move)[later]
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
