"""Logits that are linear in covariates: their parameters, and what those mean."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sklm._typing import Bools, Floats, Ints, Scalar
from sklm.model.component import Component, Direction
from sklm.model.contrasts import Block
from sklm.model.names import Coefficient, Effects, OwnIntercept, ParameterKey, in_class
from sklm.model.terms import Terms
from sklm.model.variables import Numeric

# A logit that is as good as minus infinity.
NEVER = -40.0
# In a softened start: the slope that counts as running away, and how far effects and offsets may go.
_RUNAWAY_SLOPE, _LARGEST_EFFECT, _LARGEST_OFFSET = 8.0, 6.0, 15.0
# In a class's random start, the standard deviations of a shift of all a part's intercepts, and of each one's own.
_SCATTER_OF_ALL, _SCATTER = 1.0, 2.5


@dataclass(frozen=True)
class Logit:
    """One logit. It takes its slopes from `block`, and has an intercept of its own if it has a `label`.

    A label is the (block, term) under which that intercept is reported: in full, or if `shift` as its
    difference from the block's first.
    """

    block: str
    label: tuple[str, str] | None = None
    shift: bool = False

    def in_class(self, number: int) -> "Logit":
        label = self.label and (in_class(self.label[0], number), self.label[1])
        return Logit(in_class(self.block, number), label, self.shift)


class LinearPredictor(Component):
    """Parameters are a (blocks, coefficients) matrix, row by row, and then the offsets.

    A block's first logit uses the block's intercept. A later one with a label adds an offset to it.
    Every level of a factor has an effect, so that an infinite one is a single coordinate and a prior
    treats all alike. Without a prior, the redundant coefficients are frozen.
    """

    def __init__(
        self, n_states: int, terms: Terms, logits: Sequence[Logit], prior_scale: float | None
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
        super().__init__(terms.part, n_states, self.n_coefficients + self.n_offsets)
        self._set_attributes(prior_scale)

    def in_class(self, number: int) -> None:
        super().in_class(number)
        self.blocks = [in_class(block, number) for block in self.blocks]
        self.logits = tuple(logit.in_class(number) for logit in self.logits)

    @property
    def reads(self) -> Hashable:
        return self.terms

    def _set_attributes(self, prior_scale: float | None) -> None:
        terms = self.terms
        random = np.zeros(self.n_columns, dtype=bool)
        random[self.n_dense :] = terms.random is not None
        redundant = np.zeros(self.n_columns, dtype=bool)
        for factor in terms.factors:
            if factor is not terms.indexed:
                redundant[terms.columns_of(factor.name)[factor.commonest]] = True
        redundant[0] = terms.indexed is not None and terms.random is None
        free = int((~redundant & ~random).sum())
        self.n_parameters = self.n_blocks * free + self.n_offsets if terms.estimable else 0
        self._is_random = self._tiled(random, False)
        self.frozen = self._tiled(redundant & (prior_scale is None), False) | (not terms.estimable)
        slopes = self._tiled((np.arange(self.n_columns) > 0) & ~random, False)
        # Random effects get a standard normal prior until `fitting.laplace` estimates their covariance.
        self.precision[self._is_random] = 1.0
        if prior_scale is not None:
            self.precision[slopes] = prior_scale**-2.0
        indicator = np.ones(self.n_columns, dtype=bool)
        indicator[: self.n_dense] = [name is None or level is not None for name, level in terms.dense_keys]
        self.is_logit, self.indicator = np.ones(self.size, dtype=bool), self._tiled(indicator, True)
        # With the intercept frozen, it is the levels that carry an infinity common to all.
        frozen_intercepts = self._tiled(np.arange(self.n_columns) == 0, False) & self.frozen
        self.unbounded = self.indicator & (self.precision == 0) & ~frozen_intercepts & terms.estimable

    def _tiled(self, per_column: Bools, for_offsets: bool) -> Bools:
        return np.append(np.tile(per_column, self.n_blocks), np.full(self.n_offsets, for_offsets))

    def coefficients(self, params: NDArray[Scalar]) -> NDArray[Scalar]:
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

    def free_directions(self, params: Floats) -> list[Direction]:
        one = np.ones(1)
        return [(position, one) for position in np.flatnonzero(~self.frozen & ~self._is_random)[:, None]]

    def logits_of(self, other: "LinearPredictor", params: Floats) -> Floats:
        """The other's `expand` under these columns. A dropped factor leaves its typical effect."""
        expanded, old = other.expand(params), other.terms
        position = {key: i for i, key in enumerate(old.keys)}
        padded = np.column_stack([expanded, np.zeros(len(expanded))])
        result = padded[:, [position.get(key, -1) for key in self.terms.keys]]
        variables = {variable.name: variable for variable in self.terms.variables}
        for was in old.variables if len(expanded) else ():
            now, own = variables.get(was.name), expanded[:, old.columns_of(was.name)]
            if isinstance(was, Numeric) and isinstance(now, Numeric):
                result[:, self.terms.columns_of(now.name)] = own * (now.scale / was.scale)
                result[:, 0] += own[:, 0] * (now.centre - was.centre) / was.scale
            elif now is None and not isinstance(was, Numeric):
                result[:, 0] += np.median(own, axis=1)
        return np.asarray(result)

    def soften(self, params: Floats) -> Floats:
        default = self.coefficients(self.default())
        change = self.coefficients(params) - default
        slopes = np.where(self.coefficients(self.indicator), 0.0, change)
        runs_away = np.abs(slopes).max(axis=1, keepdims=True) > _RUNAWAY_SLOPE
        kept = np.where(runs_away, 0.0, change.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT))
        return np.append(
            default + kept, params[self.n_coefficients :].clip(-_LARGEST_OFFSET, _LARGEST_OFFSET)
        )

    def scatter(self, params: Floats, rng: np.random.Generator) -> Floats:
        if self.latent_class is None:
            return params
        scattered = self.default()
        self.coefficients(scattered)[:, 0] += rng.normal(0, _SCATTER_OF_ALL) + rng.normal(
            0, _SCATTER, self.n_blocks
        )
        return scattered

    def keys(self) -> list[ParameterKey]:
        columns = [(name, None if level is None else str(level)) for name, level in self.terms.keys]
        labels = [
            logit.label
            for logit, offset in zip(self.logits, self.predictors[:, 1], strict=True)
            if offset >= 0
        ]
        keys = [ParameterKey(self.name, block, *column) for block in self.blocks for column in columns]
        return keys + [ParameterKey(self.name, label[0], None, label[1]) for label in labels if label]

    def scores(self) -> list[str | None]:
        """The facility score that each block gives."""
        return [None] * self.n_blocks

    def effects(self, at: Ints) -> list[Effects]:
        terms = self.terms
        return [
            Effects(
                block,
                f,
                own[terms.columns_of(f.name)],
                int(own[0]),
                score,
                f is terms.indexed,
                f.name == terms.random,
            )
            for block, score, own in zip(self.blocks, self.scores(), self.coefficients(at), strict=True)
            for f in terms.factors
        ]

    def coefficient_rows(
        self, at: Ints, reference: Callable[[Effects], int], per_level: str | None
    ) -> Iterator[Coefficient]:
        fixed = [effects for effects in self.effects(at) if not effects.is_random]
        is_absorbed = any(effects.factor.name == per_level for effects in fixed)
        for b, title in enumerate(self.blocks if self.terms.estimable else ()):
            references = {own.factor.name: reference(own) for own in fixed if own.block == title}
            block = Block(self.terms, title, self.coefficients(at)[b], references)
            intercept = block.intercept()
            first, *later = np.flatnonzero(self.predictors[:, 0] == b).tolist()
            if not is_absorbed:
                yield Coefficient(
                    self.terms.part, *(self.logits[first].label or (title, "intercept")), intercept
                )
            for i in later:
                logit = self.logits[i]
                if logit.label is not None:
                    own = {int(at[self._offset_position(i)]): 1.0}
                    term = logit.label[1].replace("intercept", "shift") if is_absorbed else logit.label[1]
                    weights = own if logit.shift or is_absorbed else own | intercept
                    yield Coefficient(self.terms.part, logit.label[0], term, weights)
            yield from block.slopes(per_level)

    def _offset_position(self, logit: int) -> int:
        return int(self.n_coefficients - self.n_blocks + self.predictors[logit, 1])

    def own_intercepts(self, params: Floats, at: Ints) -> Iterator[OwnIntercept]:
        """A block's first logit has no offset, so it moves alone if the intercept does and the offsets go back."""
        typical, offsets = self.coefficients(self.typical_logits(params))[:, 0], self.offsets(params)
        for i, (logit, (block, offset)) in enumerate(zip(self.logits, self.predictors, strict=True)):
            if logit.label is None or logit.shift or not self.terms.estimable:
                continue
            own = at[self.positions_of(block)]
            coefficients, others = own[: self.n_columns], own[self.n_columns :]
            if offset >= 0:
                positions, weights = at[[self._offset_position(i)]], np.ones(1)
            else:
                positions, weights = np.append(coefficients[0], others), np.append(1.0, -np.ones(len(others)))
            yield OwnIntercept(
                logit.label, float(typical[block] + offsets[i]), positions, weights, coefficients
            )
