"""A sample of the distinct answers, from which starting values are made."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import eigh

from sklm._numbers import TINY
from sklm._typing import Floats
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk
from sklm.model.estep import expect
from sklm.model.evidence import counted
from sklm.panel.record import Panel

_MOST_CHUNKS = 8
# Keep an item without spread, and a state without answers, from dividing by zero.
_LEAST_SPREAD, _LEAST_SIZE = 1e-9, 1e-3
# For an item type whose M-step is not exact.
_STEPS = 5


@dataclass(frozen=True, eq=False)
class Patterns:
    """The patterns of some `chunks`, with their `answers`. It serves any model of the same items.

    `levels` are the answers in standard deviations for the worse, and 0 where not `answered`.
    """

    chunks: Sequence[Chunk]
    answers: Floats
    weights: Floats
    levels: Floats
    answered: Floats
    _coded: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, panel: Panel, chunks: Sequence[Chunk]) -> "Patterns":
        chunks = chunks[:: -(-len(chunks) // _MOST_CHUNKS)]
        answers = panel.patterns[np.concatenate([chunk.patterns.ids for chunk in chunks])]
        weights = np.concatenate([chunk.patterns.weights for chunk in chunks])
        by_family = [(family, answers[:, model.columns_of(family)]) for family in model.families]
        levels = np.hstack([answers[:, :0], *(own * family.directions.T for family, own in by_family)])
        answered, levels = (~np.isnan(levels)).astype(float), np.nan_to_num(levels)
        total = weights @ answered + TINY
        levels = (levels - weights @ levels / total) * answered
        levels /= np.maximum(np.sqrt(weights @ levels**2 / total), _LEAST_SPREAD)
        return cls(chunks, answers, weights, levels, answered)

    @property
    def n_items(self) -> int:
        return int(self.levels.shape[1])

    def severity(self, loadings: Floats | None = None) -> Floats:
        """A weighted mean of each pattern's item levels."""
        loadings = np.ones(self.n_items) if loadings is None else loadings
        return np.asarray(self.levels @ loadings / np.maximum(self.answered @ np.abs(loadings), TINY))

    def serial_loadings(self, rng: np.random.Generator) -> Floats:
        """Random loadings, mostly of those sums of the items that depend most on their value at the visit before.

        Only the states can link one visit to the next, so they differ along these. The items mostly rise with them.
        """
        lagged, first = np.zeros((self.n_items, self.n_items)), 0
        for chunk in self.chunks:
            levels = self.levels[first + chunk.patterns.index]
            weights = chunk.row_weights.copy()
            weights[chunk.offsets[:-1]] = 0
            lagged += (levels[1:].T * weights[1:]) @ levels[:-1]
            first += len(chunk.patterns.ids)
        moments = (self.levels.T * self.weights) @ self.levels
        moments += _LEAST_SIZE * self.weights.sum() * np.eye(self.n_items)
        correlations, sums = eigh((lagged + lagged.T) / 2, moments)
        loadings = sums @ ((np.abs(correlations) + _LEAST_SIZE) * rng.normal(size=self.n_items))
        return np.asarray(loadings * np.copysign(1, (moments @ loadings).sum()))

    def start(self, model: Model, shares: Floats, blur: float, chain: Floats | None = None) -> Floats:
        """Parameters whose items suit these (patterns, states) shares. The rest are `chain`'s, or neutral.

        Every state gets the share `blur` of every pattern, since EM cannot move a probability away from zero.
        """
        counts = shares * self.weights[:, None]
        sizes = counts.sum(axis=0) / counts.sum() + _LEAST_SIZE
        counts = (1 - blur) * counts + blur * np.outer(self.weights, sizes)
        params = model.default() if chain is None else chain.copy()
        for family in model.families:
            if (key := (type(family), family.items)) not in self._coded:
                self._coded[key] = family.code(self.answers[:, model.columns_of(family)])
            params[model.slices[family]] = family.fit([(self._coded[key], counts)], _STEPS)
        return params

    def shares(self, model: Model, params: Floats) -> Floats:
        """How a fitted model shares each pattern out among its states."""
        counts = []
        for chunk in self.chunks:
            posterior = chunk.row_weights[:, None] * expect(model, params, chunk).posterior
            counts.append(counted(posterior, chunk.patterns.index, len(chunk.patterns.ids)))
        return np.asarray(np.vstack(counts) / (self.weights[:, None] + TINY))
