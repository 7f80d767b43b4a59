"""The parts, put together over one parameter vector."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Floats, Ints
from sklm.model.exits import Exits
from sklm.model.initial import initial_part
from sklm.model.items import FAMILIES, Family
from sklm.model.part import Part
from sklm.model.regression import Regression
from sklm.model.specification import Specification
from sklm.model.transitions import Transitions


class Model:
    """A latent Markov model without parameter values. Item families come first in every vector."""

    def __init__(self, spec: Specification) -> None:
        self.spec, self.n_states = spec, spec.n_states
        k, prior = spec.n_states, spec.prior_scale
        self.families: list[Family] = []
        self.item_positions: dict[Family, list[int]] = {}
        for kind, family_type in FAMILIES.items():
            positions = [i for i, item in enumerate(spec.items) if item.kind == kind]
            if positions:
                self.families.append(family_type([spec.items[i] for i in positions], k, spec.monotone))
                self.item_positions[self.families[-1]] = positions
        self.initial = initial_part(spec.initial, k, spec.initial_terms, prior)
        self.transitions = Transitions(spec.transitions, k, spec.transition_terms, prior)
        self.exits = Exits(spec.exit_reasons, k, spec.exit_terms, prior) if spec.exit_terms else None
        chain = [self.initial, self.transitions, self.exits]
        self.regressions: list[Regression] = [part for part in chain if part is not None and part.size]
        self.parts: list[Part] = [*self.families, *self.regressions]
        laid_out = [*self.families, *(part for part in chain if part is not None)]
        self.slices, self.size = _lay_out(laid_out, lambda part: part.size)
        self.statistics_slices, self.n_statistics = _lay_out(laid_out, lambda part: part.n_statistics)
        self.n_item_parameters = sum(family.size for family in self.families)
        self.n_item_statistics = sum(family.n_statistics for family in self.families)
        self.precision: Floats = self.regression_vector("precision")
        self.frozen: Bools = self.regression_vector("frozen") > 0
        self.indicator: Bools = self.regression_vector("indicator") > 0
        random = [part for part in self.regressions if part.terms.random]
        self.random_blocks = [block for part in random for block in part.blocks]
        self.random_positions: Ints = np.zeros((0, 0), dtype=np.intp)
        """Where each facility's random effects are in the parameters, (facilities, blocks)."""
        if random:
            self.random_positions = np.hstack([self.positions(part)[:, part.n_dense :].T for part in random])
        d = len(self.random_blocks)
        self.n_parameters = sum(part.n_parameters for part in self.parts) + d * (d + 1) // 2

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.spec, self._spelling)

    @cached_property
    def _spelling(self) -> str:
        return hashlib.sha256(repr(self.spec).encode()).hexdigest()

    def positions(self, part: Regression) -> Ints:
        """Where a regression's coefficients are in the parameters, (blocks, columns)."""
        return part.coefficients(np.arange(self.slices[part].start, self.slices[part].stop))

    def regression_vector(self, attribute: str) -> Floats:
        """An attribute of the regressions, laid out like the parameters."""
        vector = np.zeros(self.size)
        for part in self.regressions:
            vector[self.slices[part]] = getattr(part, attribute)
        return vector

    def with_statistics(self, params: Floats, statistics: Floats) -> Iterator[tuple[Part, Floats, Floats]]:
        for part in self.parts:
            yield part, params[self.slices[part]], statistics[self.statistics_slices[part]]

    def default(self) -> Floats:
        return np.concatenate([part.default() for part in self.parts])

    def score(self, params: Floats, statistics: Floats) -> Floats:
        """The gradient of the log-likelihood, without any prior."""
        return np.concatenate([part.score(p, s) for part, p, s in self.with_statistics(params, statistics)])

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        return np.concatenate(
            [part.curvature(p, s) for part, p, s in self.with_statistics(params, statistics)]
        )

    def maximise(self, params: Floats, statistics: Floats) -> Floats:
        return np.concatenate(
            [part.maximise(p, s) for part, p, s in self.with_statistics(params, statistics)]
        )

    def project(self, params: Floats, inside: Floats) -> Floats:
        at = self.slices
        return np.concatenate([part.project(params[at[part]], inside[at[part]]) for part in self.parts])

    def room(self, params: Floats, direction: Floats) -> float:
        at = self.slices
        return min(part.room(params[at[part]], direction[at[part]]) for part in self.parts)

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        pieces = [part.permute(params[self.slices[part]], order) for part in self.parts]
        found = [piece for piece in pieces if piece is not None]
        return np.concatenate(found) if len(found) == len(pieces) else None

    def free_directions(self, params: Floats) -> sparse.csc_array:
        """(parameters, directions). Random effects, ties and boundary values are held fixed."""
        moves = [
            (self.slices[part].start + positions, values)
            for part in self.parts
            for positions, values in part.free_directions(params[self.slices[part]])
        ]
        if not moves:
            return sparse.csc_array((self.size, 0))
        positions, values = zip(*moves, strict=True)
        bounds = np.cumsum([0, *map(len, values)])
        return sparse.csc_array(
            (np.concatenate(values), np.concatenate(positions), bounds), shape=(self.size, len(moves))
        )

    def features(self, patterns: Floats) -> tuple[Floats, Floats]:
        """The answers' features, (patterns, features), and the constant in their log-probability."""
        answers = [(family, patterns[:, columns]) for family, columns in self.item_positions.items()]
        constant = np.sum([family.constant(own) for family, own in answers], axis=0)
        return np.hstack([family.features(own) for family, own in answers], dtype=np.float64), constant

    def natural(self, params: Floats) -> Floats:
        return np.concatenate([family.natural(params[self.slices[family]]) for family in self.families])

    def by_item(self, value: Callable[[Family], Floats]) -> Floats:
        """Collect the families' (items, states) arrays in the user's order of items."""
        result = np.empty((len(self.spec.items), self.n_states))
        for family, positions in self.item_positions.items():
            result[positions] = value(family)
        return result

    def item_means(self, params: Floats) -> Floats:
        return self.by_item(lambda family: family.means(params[self.slices[family]]))

    def item_variances(self, params: Floats) -> Floats:
        return self.by_item(lambda family: family.variances(params[self.slices[family]]))

    def collapsed(self, params: Floats) -> list[str]:
        return [name for family in self.families for name in family.collapsed(params[self.slices[family]])]


@lru_cache(maxsize=16)
def _rebuilt(spec: Specification, spelling: str) -> Model:
    """Tasks carry the same few models to and fro. `spelling` tells apart labels that are equal, as 1 and True."""
    return Model(spec)


def _lay_out(parts: Sequence[Part], length: Callable[[Part], int]) -> tuple[dict[Part, slice], int]:
    slices, end = {}, 0
    for part in parts:
        slices[part] = slice(end, end + length(part))
        end += length(part)
    return slices, end
