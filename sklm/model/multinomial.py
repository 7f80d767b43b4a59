"""Multinomial logits against a reference outcome, equation (3.3), for one or more origins."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model.design import Design
from sklm.model.predictor import Logit
from sklm.model.regression import Categorical
from sklm.model.regression_kernels import HIGHEST
from sklm.model.scratch import scratch
from sklm.model.terms import Terms

# Rows are handled this many at a time, so that a strided pass over the table stays in the first cache.
_TILE = 96


@dataclass(frozen=True)
class Outcome:
    """An outcome other than the reference: its place in the table, and its logit."""

    origin: int
    slot: int
    logit: Logit


class Multinomial(Categorical):
    """Its table is (distinct rows, origins, slots), with zeros for the outcomes not listed."""

    def __init__(
        self,
        n_states: int,
        terms: Terms,
        outcomes: Sequence[Outcome],
        references: Sequence[int],
        n_slots: int,
        prior_scale: float | None,
    ) -> None:
        self.outcomes = tuple(outcomes)
        self.table_shape = (len(references), n_slots)
        origins = np.array([outcome.origin for outcome in outcomes], dtype=np.int64)
        bounds = np.searchsorted(origins, np.arange(len(references) + 1))
        coupled = [range(a, b) for a, b in pairwise(bounds) if a < b]
        super().__init__(n_states, terms, [outcome.logit for outcome in outcomes], coupled, prior_scale)
        cells = np.array([outcome.origin * n_slots + outcome.slot for outcome in outcomes], dtype=np.uint32)
        reference_cells = (np.arange(len(references)) * n_slots + references).astype(np.uint32)
        self._layout = bounds, cells, reference_cells, self.predictors
        self._unused = np.setdiff1d(np.arange(len(references) * n_slots), [*cells, *reference_cells])

    def probabilities(self, params: Floats, design: Design) -> Floats:
        n_origins, n_slots = self.table_shape
        table = scratch(self.name, design.n_distinct, n_origins * n_slots)
        _fill_table(self._odds(params, design), self._offset_odds(params), *self._layout, self._unused, table)
        return table.reshape(design.n_distinct, n_origins, n_slots)

    def scores_by_row(self, table: Floats, counts: Floats) -> Floats:
        """(predictors, rows): the derivatives of the counts' log-likelihood."""
        scores = np.empty((len(self.pair), len(table)))
        self._residuals(np.zeros(0), table, counts, scores, np.empty((0, len(table))))
        return scores

    def _cap(self, logits: Floats) -> None:
        """Lower an origin's logits together, so that two huge ones keep their difference."""
        bounds = self._layout[0]
        if self.n_blocks == len(self.logits):
            for origin in np.unique(
                np.searchsorted(bounds, np.flatnonzero(logits.max(axis=1) > HIGHEST), "right")
            ):
                rivals = logits[bounds[origin - 1] : bounds[origin]]
                rivals -= np.maximum(rivals.max(axis=0) - HIGHEST, 0)
        super()._cap(logits)

    def _residuals(
        self, params: Floats, table: Floats, counts: Floats, first: Floats, second: Floats
    ) -> None:
        shape = len(table), self.table_shape[0] * self.table_shape[1]
        _derivatives(table.reshape(shape), counts.reshape(shape), *self._layout, self.pair, first, second)


@kernel
def _fill_table(
    odds: Floats,
    offset_odds: Floats,
    bounds: Ints,
    cells: Ints,
    references: Ints,
    predictors: Ints,
    unused: Ints,
    table: Floats,
) -> None:
    n = np.uint64(table.shape[0])
    share = np.empty(_TILE)
    start = np.uint64(0)
    while start < n:
        size = n - start if n - start < np.uint64(_TILE) else np.uint64(_TILE)
        for origin in range(len(references)):
            for u in range(size):
                share[u] = 1.0
            for move in range(bounds[origin], bounds[origin + 1]):
                block, factor = predictors[move, 0], offset_odds[move]
                for u in range(size):
                    share[u] += factor * odds[block, start + u]
            for u in range(size):
                share[u] = 1.0 / share[u]
            cell = references[origin]
            for u in range(size):
                table[start + u, cell] = share[u]
            for move in range(bounds[origin], bounds[origin + 1]):
                block, factor, cell = predictors[move, 0], offset_odds[move], cells[move]
                for u in range(size):
                    table[start + u, cell] = factor * odds[block, start + u] * share[u]
        for i in range(len(unused)):
            cell = unused[i]
            for u in range(size):
                table[start + u, cell] = 0.0
        start += size


@kernel
def _derivatives(
    table: Floats,
    counts: Floats,
    bounds: Ints,
    cells: Ints,
    references: Ints,
    predictors: Ints,
    pair: Ints,
    first: Floats,
    second: Floats,
) -> None:
    n = np.uint64(table.shape[0])
    total = np.empty(_TILE)
    chance = np.empty((len(cells), _TILE))
    seen = np.empty((len(cells), _TILE))
    start = np.uint64(0)
    while start < n:
        size = n - start if n - start < np.uint64(_TILE) else np.uint64(_TILE)
        for i in range(first.shape[0]):
            for u in range(size):
                first[i, start + u] = 0.0
        for q in range(second.shape[0]):
            for u in range(size):
                second[q, start + u] = 0.0
        for origin in range(len(references)):
            low, high, cell = bounds[origin], bounds[origin + 1], references[origin]
            for u in range(size):
                total[u] = counts[start + u, cell]
            for move in range(low, high):
                cell = cells[move]
                for u in range(size):
                    chance[move, u] = table[start + u, cell]
                    seen[move, u] = counts[start + u, cell]
                    total[u] += counts[start + u, cell]
            for a in range(2 * low, 2 * high):
                move, i = a // 2, predictors[a // 2, a % 2]
                if i < 0:
                    continue
                for u in range(size):
                    first[i, start + u] += seen[move, u] - total[u] * chance[move, u]
                for b in range(2 * low, 2 * high if second.shape[0] else 0):
                    other, j = b // 2, predictors[b // 2, b % 2]
                    if i <= j:
                        q, same = pair[i, j], 1.0 if move == other else 0.0
                        for u in range(size):
                            second[q, start + u] += total[u] * chance[move, u] * (same - chance[other, u])
        start += size
