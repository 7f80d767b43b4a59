"""What the initial, transition and exit parts share: logits that are linear in covariates."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.model import regression_kernels as kernels
from sklm.model.part import Part
from sklm.model.scratch import scratch
from sklm.model.terms import Design, Terms


@dataclass(frozen=True)
class Logit:
    """One logit. It takes its slopes from `block`, and has an intercept of its own if it has a `label`.

    A label is the (block, term) under which that intercept is reported: in full, or if `shift` as its
    difference from the block's first.
    """

    block: str
    label: tuple[str, str] | None = None
    shift: bool = False


class Regression(Part):
    """Parameters are a (blocks, coefficients) matrix, row by row, and then the offsets.

    A block's first logit uses the block's intercept. A later one with a label adds an offset to it.
    Every level of a factor has an effect, so that an infinite one is a single coordinate and a prior
    treats all alike. Without a prior, the redundant coefficients are frozen.
    """

    def __init__(
        self,
        terms: Terms,
        logits: Sequence[Logit],
        coupled: Sequence[Sequence[int]],
        prior_scale: float | None,
    ) -> None:
        self.terms, self.logits = terms, tuple(logits)
        self.blocks = sorted(
            dict.fromkeys(logit.block for logit in logits), key=lambda name: name != "improve"
        )
        self.n_blocks, self.n_dense, self.n_columns = len(self.blocks), len(terms.dense_keys), len(terms.keys)
        self.n_coefficients = self.n_blocks * self.n_columns
        # For each logit: its block, and its offset's number as a predictor or -1.
        self.predictors = np.full((len(logits), 2), -1, dtype=np.int64)
        n_predictors, seen = self.n_blocks, set()
        for i, logit in enumerate(logits):
            self.predictors[i, 0] = self.blocks.index(logit.block)
            if logit.block in seen and logit.label:
                self.predictors[i, 1] = n_predictors
                n_predictors += 1
            seen.add(logit.block)
        self.n_offsets = n_predictors - self.n_blocks
        self.size = self.n_coefficients + self.n_offsets
        self._pair_up(coupled, n_predictors)
        self._set_roles(prior_scale)

    def _pair_up(self, coupled: Sequence[Sequence[int]], n_predictors: int) -> None:
        """Lay out the second derivatives, and split the predictors into independent groups."""
        pairs: set[tuple[int, int]] = set()
        group = np.arange(n_predictors)
        for logits in coupled:
            members = sorted(set(self.predictors[list(logits)].ravel().tolist()) - {-1})
            pairs |= {(i, j) for i, j in product(members, members) if i <= j}
            group[np.isin(group, group[members])] = n_predictors + len(pairs)
        self.pair = np.full((n_predictors, n_predictors), -1, dtype=np.int64)
        for q, (i, j) in enumerate(sorted(pairs, key=lambda pair: pair[::-1])):
            self.pair[i, j] = self.pair[j, i] = q
        self.n_pairs, self._n_block_pairs = len(pairs), sum(j < self.n_blocks for _, j in pairs)
        heads = [
            (i, a, i * self.n_columns + a if i < self.n_blocks else self.n_coefficients + i - self.n_blocks)
            for i in np.argsort(group, kind="stable")
            for a in range(self.n_dense if i < self.n_blocks else 1)
        ]
        self._heads = np.array(heads, dtype=np.int64).reshape(-1, 3)
        self._head_bounds = np.flatnonzero(np.diff(group[self._heads[:, 0]], prepend=-1, append=-1))
        self._n_dense_moments = self.n_pairs * self.n_dense**2
        self.n_statistics = self.size + self.n_pairs * self.n_dense * self.n_columns
        _, dense, by_level = self._split(np.arange(self.n_statistics))
        own = np.diag(self.pair)
        blocks = np.hstack([dense.diagonal(axis1=1, axis2=2), by_level[:, :, 0].T])[own[: self.n_blocks]]
        self._curvature_positions = np.append(blocks, dense[own[self.n_blocks :], 0, 0])

    def _set_roles(self, prior_scale: float | None) -> None:
        terms = self.terms
        random = np.zeros(self.n_columns, dtype=bool)
        random[self.n_dense :] = terms.random is not None
        redundant = np.zeros(self.n_columns, dtype=bool)
        for factor in terms.factors:
            if factor is not terms.indexed:
                redundant[terms.columns_of(factor.name)[factor.commonest]] = True
        redundant[0] = terms.indexed is not None and terms.random is None
        free = int((~redundant & ~random).sum())
        self.n_parameters = (self.n_blocks * free + self.n_offsets) * terms.estimable
        self.random: Bools = self._tiled(random, False)
        self.frozen: Bools = self._tiled(redundant & (prior_scale is None), False) | (not terms.estimable)
        slopes = self._tiled((np.arange(self.n_columns) > 0) & ~random, False)
        # Random effects get a standard normal prior until `fitting.laplace` estimates their covariance.
        self.precision: Floats = slopes * (0.0 if prior_scale is None else prior_scale**-2.0) + self.random
        indicator = np.ones(self.n_columns, dtype=bool)
        indicator[: self.n_dense] = [name is None or level is not None for name, level in terms.dense_keys]
        self.indicator: Bools = self._tiled(indicator, True)
        """Coefficients of a 0/1 column, whose curvature is about the number of events they account for."""

    def _tiled(self, per_column: Bools, for_offsets: bool) -> Bools:
        return np.append(np.tile(per_column, self.n_blocks), np.full(self.n_offsets, for_offsets))

    def _split(self, statistics: Floats) -> tuple[Floats, Floats, Floats]:
        middle = self.size + self._n_dense_moments
        return (
            statistics[: self.size],
            statistics[self.size : middle].reshape(self.n_pairs, self.n_dense, self.n_dense),
            statistics[middle:].reshape(self.n_columns - self.n_dense, self.n_pairs, self.n_dense),
        )

    def coefficients(self, params: Floats) -> Floats:
        """A (blocks, columns) view."""
        return params[: self.n_coefficients].reshape(self.n_blocks, self.n_columns)

    def positions_of(self, block: int) -> Ints:
        """Of a block's coefficients and its logits' offsets, among this part's parameters."""
        owner, offset = self.predictors.T
        offsets = self.n_coefficients - self.n_blocks + offset[(owner == block) & (offset >= 0)]
        return np.append(block * self.n_columns + np.arange(self.n_columns), offsets)

    def offsets(self, params: Floats) -> Floats:
        """What each logit adds to its block's intercept."""
        padded = np.zeros(self.n_blocks + self.n_offsets + 1)
        padded[self.n_blocks : -1] = params[self.n_coefficients :]
        return np.asarray(padded[self.predictors[:, 1]])

    def typical_logits(self, params: Floats) -> Floats:
        """For each coefficient of a 0/1 column, roughly the logit where that column is 1."""
        logits = params.copy()
        coefficients = self.coefficients(logits)
        base = coefficients[:, :1].copy()
        for factor in self.terms.factors:
            columns = self.terms.columns_of(factor.name)
            coefficients[:, columns] -= (middle := np.median(coefficients[:, columns], axis=1, keepdims=True))
            base += middle
        coefficients[:, 0] = 0
        coefficients += base
        block, offset = self.predictors[self.predictors[:, 1] >= 0].T
        logits[self.n_coefficients + offset - self.n_blocks] += base[block, 0]
        return logits

    def expand(self, params: Floats) -> Floats:
        """Each logit's own coefficients, (logits, columns)."""
        expanded = self.coefficients(params)[self.predictors[:, 0]]
        expanded[:, 0] += self.offsets(params)
        return np.asarray(expanded)

    def collapse(self, expanded: Floats) -> Floats:
        """Undo `expand`. Logits that must share a coefficient get the median of theirs."""
        params = np.zeros(self.size)
        block, offset = self.predictors.T
        for b, row in enumerate(self.coefficients(params)):
            own = expanded[block == b]
            row[:] = own[0] if len(own) == 1 else np.median(own, axis=0)
            if (offset[block == b] >= 0).any():
                row[0] = own[0, 0]
        params[self.n_coefficients :] = (expanded[:, 0] - self.coefficients(params)[block, 0])[offset >= 0]
        return params

    def from_intercepts(self, intercepts: Floats) -> Floats:
        expanded = np.zeros((len(self.logits), self.n_columns))
        expanded[:, 0] = intercepts
        return self.collapse(expanded)

    def if_expressible(self, expanded: Floats) -> Floats | None:
        """`collapse`, unless it would change the model."""
        params = self.collapse(expanded)
        return params if np.allclose(self.expand(params), expanded, rtol=0, atol=1e-9) else None

    @abstractmethod
    def probabilities(self, params: Floats, design: Design) -> Floats:
        """The probabilities for each distinct covariate row, in scratch memory."""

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
        np.exp(odds, out=odds)
        return odds

    def _cap(self, logits: Floats) -> None:
        """Keep the odds finite."""
        logits.clip(kernels.LOWEST, kernels.HIGHEST, out=logits)

    def _offset_odds(self, params: Floats) -> Floats:
        if not self.n_offsets:
            return np.ones(len(self.logits))
        return np.asarray(np.exp(self.offsets(params).clip(-kernels.LARGEST_OFFSET, kernels.LARGEST_OFFSET)))

    def accumulate(
        self, params: Floats, design: Design, table: Floats, counts: Floats, statistics: Floats, second: bool
    ) -> None:
        """Add the gradient, and the information if `second`, of the expected `counts`."""
        residuals = scratch("residuals", len(self.pair), design.n_distinct)
        weights = scratch("weights", self.n_pairs * second, design.n_distinct)
        self._residuals(params, table, counts, residuals, weights)
        gradient, dense, by_level = self._split(statistics)
        rows = design.matrix, design.levels, design.bounds
        kernels.add_gradient(residuals, *rows, self.coefficients(gradient), gradient[self.n_coefficients :])
        if second:
            kernels.add_moments(weights, self._n_block_pairs, *rows, dense, by_level)

    def score(self, params: Floats, statistics: Floats) -> Floats:
        return statistics[: self.size]

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        return np.asarray(statistics[self._curvature_positions])

    def maximise(self, params: Floats, statistics: Floats) -> Floats:
        gradient = statistics[: self.size] - self.precision * params
        return self.project(params + self.newton_step(params, gradient, statistics, self.precision), params)

    def newton_step(self, params: Floats, gradient: Floats, statistics: Floats, precision: Floats) -> Floats:
        """A damped Newton step under the complete-data information plus a diagonal `precision`."""
        diagonal = precision + kernels.damping(
            params, gradient, statistics[self._curvature_positions], self.frozen
        )
        _, dense, by_level = self._split(statistics)
        step = np.zeros(self.size)
        layout = self.pair, self._heads, self._head_bounds, self.n_blocks
        kernels.newton_step(gradient, diagonal, dense, by_level, *layout, step)
        return step

    def free_directions(self, params: Floats) -> list[tuple[Ints, Floats]]:
        one = np.ones(1)
        return [(position, one) for position in np.flatnonzero(~self.frozen & ~self.random)[:, None]]
