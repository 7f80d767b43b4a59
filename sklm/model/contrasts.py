"""A block's coefficients in the user's units, as linear combinations of its parameters.

Each is a difference of the linear predictor: between 1 and 0 in a number, or between a level and its reference,
with all other covariates at 0 or at their reference.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sklm._typing import Ints
from sklm.messages import Level
from sklm.model.names import Coefficient
from sklm.model.terms import Terms
from sklm.model.variables import Factor, Interaction, Numeric

# For each covariate in a term: its value, and the one that this is set against, if any.
Change = Mapping[str, tuple[int, int | None]]


@dataclass(frozen=True, eq=False)
class Block:
    """`positions` are those of its coefficients, and `references` give a level for each factor with a main effect."""

    terms: Terms
    title: str
    positions: Ints
    references: Mapping[str, int]

    def intercept(self) -> dict[int, float]:
        weights = {int(self.positions[0]): 1.0}
        for variable in self.terms.variables:
            own = self._positions(variable.name)
            if isinstance(variable, Numeric):
                weights[own[0]] = -variable.centre / variable.scale
            elif variable.name != self.terms.random:
                weights[own[self.references[variable.name]]] = 1.0
        return weights | self._crossed({})

    def slopes(self, per_level: str | None) -> Iterator[Coefficient]:
        """The rows of the factor `per_level` each include the intercept."""
        part = self.terms.part
        for variable in self.terms.variables:
            name, own = variable.name, self._positions(variable.name)
            if isinstance(variable, Numeric):
                weights = {own[0]: 1 / variable.scale} | self._crossed({name: (1, 0)})
                yield Coefficient(part, self.title, name, weights, name, span=2 * variable.scale)
            elif name == per_level != self.terms.random:
                for i, level in enumerate(variable.levels):
                    weights = replace(self, references={**self.references, name: i}).intercept()
                    yield Coefficient(part, self.title, f"{name}[{level}]", weights, name, i)
            elif name != self.terms.random:
                reference = self.references[name]
                for i, level in enumerate(variable.levels):
                    if i != reference:
                        weights = {own[i]: 1.0, own[reference]: -1.0} | self._crossed({name: (i, reference)})
                        yield Coefficient(part, self.title, f"{name}[{level}]", weights, name, i, reference)
        for interaction in self.terms.interactions:
            yield from self._interaction_rows(interaction)

    def _interaction_rows(self, interaction: Interaction) -> Iterator[Coefficient]:
        parents = interaction.parents
        references = [self.references.get(parent.name, 0) for parent in parents]
        span = float(np.prod([2 * parent.scale for parent in parents if isinstance(parent, Numeric)]))
        for cell in interaction.cells(references):
            change: dict[str, tuple[int, int | None]] = {}
            levels = []
            for parent, level, reference, is_contrasted in zip(
                parents, cell, references, interaction.contrasted, strict=True
            ):
                if isinstance(parent, Factor) and level is not None:
                    change[parent.name] = level, reference if is_contrasted else None
                    levels += [
                        Level(parent.name, parent.levels[i]) for i in change[parent.name] if i is not None
                    ]
                else:
                    change[parent.name] = 1, 0
            term, weights = interaction.label(cell), self._crossed(change)
            yield Coefficient(
                self.terms.part, self.title, term, weights, interaction.name, span=span, crossed=tuple(levels)
            )

    def _positions(self, name: str) -> list[int]:
        return list(self.positions[self.terms.columns_of(name)].tolist())

    def _crossed(self, change: Change) -> dict[int, float]:
        """How the interactions' columns change. One that lacks a covariate of the difference does not."""
        weights: dict[int, float] = {}
        differenced = {name for name, (_, against) in change.items() if against is not None}
        for interaction in self.terms.interactions:
            if not differenced <= {parent.name for parent in interaction.parents}:
                continue
            columns = np.ones(1)
            for i, parent in enumerate(interaction.parents):
                value, against = change.get(parent.name, (self.references.get(parent.name, 0), None))
                ends = interaction.factors(i, np.array([value, against or 0], dtype=np.float64))
                columns = columns * (ends[:, 0] if against is None else ends[:, 0] - ends[:, 1])
            own = zip(self._positions(interaction.name), columns.tolist(), strict=True)
            weights |= {position: weight for position, weight in own if weight}
        return weights
