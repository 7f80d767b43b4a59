"""Fitting a linear predictor to expected counts, by Newton's method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklm._typing import Floats, Ints, Scalar
from sklm.model import regression_kernels as kernels
from sklm.model.component import Entries
from sklm.model.design import Design
from sklm.model.predictor import LinearPredictor, Logit
from sklm.model.scratch import scratch
from sklm.model.tables import Table
from sklm.model.terms import Terms
from sklm.model.vector_exp import exponentiate


class Regression(LinearPredictor, ABC):
    """Its statistics are its score, and then the moments of its columns for each pair of predictors."""

    def __init__(
        self,
        n_states: int,
        terms: Terms,
        logits: Sequence[Logit],
        coupled: Sequence[Sequence[int]],
        prior_scale: float | None,
    ) -> None:
        super().__init__(n_states, terms, logits, prior_scale)
        self._pair_up(coupled, self.n_blocks + self.n_offsets)
        self.n_first_order = self.size

    def _pair_up(self, coupled: Sequence[Sequence[int]], n_predictors: int) -> None:
        """Lay out the second derivatives, and split the predictors into independent groups."""
        pairs: set[tuple[int, int]] = set()
        group = np.arange(n_predictors)
        for logits in coupled:
            members = sorted(set(self.predictors[list(logits)].ravel().tolist()) - {-1})
            pairs |= {(i, j) for i, j in product(members, members) if i <= j}
            group[(group[:, None] == group[members]).any(axis=1)] = n_predictors + len(pairs)
        self.pair = np.full((n_predictors, n_predictors), -1, dtype=np.int64)
        for q, (i, j) in enumerate(sorted(pairs, key=lambda pair: pair[::-1])):
            self.pair[i, j] = self.pair[j, i] = q
        self.n_pairs, self._n_block_pairs = len(pairs), sum(j < self.n_blocks for _, j in pairs)
        heads = [
            (i, a, self.start_of(i) + a)
            for i in np.argsort(group, kind="stable")
            for a in range(self.n_dense if i < self.n_blocks else 1)
        ]
        self._heads = np.array(heads, dtype=np.int64).reshape(-1, 3)
        self._head_bounds = np.flatnonzero(np.diff(group[self._heads[:, 0]], prepend=-1, append=-1))
        n_heads = int(np.diff(self._head_bounds).max(initial=0))
        n_own = min(self.n_blocks, n_heads // self.n_dense)
        self._largest_system = n_own, n_own + n_heads
        self._n_dense_moments = self.n_pairs * self.n_dense**2
        self.n_statistics = self.size + self.n_pairs * self.n_dense * self.n_columns
        _, dense, by_level = self._split(np.arange(self.n_statistics))
        own = np.diag(self.pair)
        blocks = np.hstack([dense.diagonal(axis1=1, axis2=2), by_level[:, :, 0].T])[own[: self.n_blocks]]
        self._curvature_positions = np.append(blocks, dense[own[self.n_blocks :], 0, 0])

    def _split(self, statistics: NDArray[Scalar]) -> tuple[NDArray[Scalar], NDArray[Scalar], NDArray[Scalar]]:
        middle = self.size + self._n_dense_moments
        return (
            statistics[: self.size],
            statistics[self.size : middle].reshape(self.n_pairs, self.n_dense, self.n_dense),
            statistics[middle:].reshape(self.n_columns - self.n_dense, self.n_pairs, self.n_dense),
        )

    @abstractmethod
    def _residuals(
        self, params: Floats, table: Floats, counts: Floats, first: Floats, second: Floats
    ) -> None:
        """Add each row's first and minus second derivatives by predictor. An empty `second` skips those."""

    def _odds(self, params: Floats, design: Design) -> Floats:
        """One exponential for each distinct row and block."""
        odds = scratch("odds", self.n_blocks, design.n_distinct)
        if kernels.linear_predictors(
            self.coefficients(params), design.matrix, design.levels, design.bounds, odds
        ):
            self._cap(odds)
        exponentiate(odds.reshape(-1))
        return odds

    def _cap(self, logits: Floats) -> None:
        """Keep the odds finite."""
        logits.clip(kernels.LOWEST, kernels.HIGHEST, out=logits)

    def _offset_odds(self, params: Floats) -> Floats:
        if not self.n_offsets:
            return np.ones(len(self.logits))
        return np.asarray(np.exp(self.offsets(params).clip(-kernels.LARGEST_OFFSET, kernels.LARGEST_OFFSET)))

    def add_derivatives(
        self, params: Floats, design: Design, table: Floats, counts: Floats, statistics: Floats, second: bool
    ) -> None:
        """Add the gradient, and the information if `second`, of the expected `counts`."""
        residuals, weights = self._by_row(design, second)
        self._residuals(params, table, counts, residuals, weights)
        self._add_sums(design, residuals, weights, statistics)

    def _by_row(self, design: Design, second: bool) -> tuple[Floats, Floats]:
        """Room for `_residuals`."""
        n = design.n_distinct
        return scratch("residuals", len(self.pair), n), scratch("weights", self.n_pairs if second else 0, n)

    def _add_sums(self, design: Design, residuals: Floats, weights: Floats, statistics: Floats) -> None:
        gradient, dense, by_level = self._split(statistics)
        rows = design.matrix, design.levels, design.bounds
        kernels.add_gradient(residuals, *rows, self.coefficients(gradient), gradient[self.n_coefficients :])
        if len(weights):
            kernels.add_moments(weights, self._n_block_pairs, *rows, dense, by_level)

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        return np.asarray(statistics[self._curvature_positions])

    def information(self, params: Floats, statistics: Floats) -> Entries:
        rows, columns, slots = self._information_layout
        return rows, columns, statistics[slots]

    @cached_property
    def _information_layout(self) -> Ints:
        """The row, the column and the statistic of each entry. An offset's column is the intercept's."""
        _, dense, by_level = self._split(np.arange(self.n_statistics))
        a, b = np.indices(dense.shape[1:]).reshape(2, -1)
        level, c = np.indices((len(by_level), self.n_dense)).reshape(2, -1)
        own, effect = np.arange(len(by_level)), self.n_dense + level
        left = np.concatenate([a, effect, c, self.n_dense + own])
        right = np.concatenate([b, c, effect, self.n_dense + own])
        entries = []
        for i, j in np.argwhere(self.pair >= 0):
            q = self.pair[i, j]
            mixed = by_level[level, q, c]
            slots = np.concatenate(
                [dense[q, np.minimum(a, b), np.maximum(a, b)], mixed, mixed, by_level[own, q, 0]]
            )
            kept = ((left == 0) | (i < self.n_blocks)) & ((right == 0) | (j < self.n_blocks))
            entries.append(np.array([self.start_of(i) + left, self.start_of(j) + right, slots])[:, kept])
        return np.hstack(entries)

    def start_of(self, predictor: int) -> int:
        if predictor < self.n_blocks:
            return predictor * self.n_columns
        return self.n_coefficients + predictor - self.n_blocks

    def maximise(self, params: Floats, statistics: Floats, gradient: Floats, precision: Floats) -> Floats:
        return self.project(params + self.newton_step(params, gradient, statistics, precision), params)

    def newton_step(self, params: Floats, gradient: Floats, statistics: Floats, precision: Floats) -> Floats:
        """A damped Newton step under the complete-data information plus a diagonal `precision`."""
        diagonal = precision + kernels.damping(
            params, gradient, statistics[self._curvature_positions], self.frozen
        )
        _, dense, by_level = self._split(statistics)
        step = np.zeros(self.size)
        layout = self.pair, self._heads, self._head_bounds, self.n_blocks
        m, size = self._largest_system
        work = np.empty((size, size + 1)), scratch("levels", len(by_level), m, size + 1), np.empty(size)
        kernels.newton_step(gradient, diagonal, dense, by_level, *layout, *work, step)
        return step


class Categorical(Regression):
    """A regression of the probabilities of some outcomes, which are its table."""

    @abstractmethod
    def probabilities(self, params: Floats, design: Design) -> Floats:
        """The probabilities for each distinct covariate row, in scratch memory."""

    def table(self, params: Floats, prepared: Any) -> Table:
        return Table(self.probabilities(params, prepared), prepared.index)

    def accumulate(
        self, params: Floats, prepared: Any, table: Table, counts: Floats, statistics: Floats, second: bool
    ) -> None:
        self.add_derivatives(params, prepared, table.values, counts, statistics, second)

    def summed(self, table: Table, counts: Floats) -> Floats:
        return np.tensordot(np.einsum("uij->u", counts), table.values, 1)
