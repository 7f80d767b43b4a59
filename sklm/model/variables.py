"""How one covariate, or a product of several, is coded in a regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TypeAlias

import numpy as np

from sklm._typing import Floats, Ints, Label
from sklm.panel.record import INTERACTION


@dataclass(frozen=True)
class Numeric:
    """A numeric covariate. Coefficients are kept for its standardised form. It may have only a `pair` of values."""

    name: str
    centre: float
    scale: float
    pair: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Factor:
    """A categorical covariate with one effect for each level that occurs in this part.

    `codes` are the levels' positions in the schema, and `commonest` is a position in `levels`.
    """

    name: str
    levels: tuple[Label, ...]
    codes: tuple[int, ...]
    commonest: int

    @cached_property
    def _lookup(self) -> Ints:
        lookup = np.full(max(self.codes) + 2, -1, dtype=np.int32)
        lookup[list(self.codes)] = np.arange(len(self.codes))
        return lookup

    def positions(self, codes: Ints) -> Ints:
        """Positions in `levels`, or -1."""
        return np.asarray(self._lookup[np.minimum(codes, len(self._lookup) - 1)])


Variable: TypeAlias = Numeric | Factor
# For each parent of an interaction, the position of a level, or None if it is numeric.
Cell: TypeAlias = tuple[int | None, ...]


@dataclass(frozen=True)
class Interaction:
    """The product of some covariates, coded as R and patsy code it.

    A parent is `contrasted` if the model has the term without it. A factor then has no column for its first
    level, and a number is centred. `fewest` is the number of subjects in the smallest combination of levels.
    """

    parents: tuple[Variable, ...]
    contrasted: tuple[bool, ...]
    fewest: float

    @property
    def name(self) -> str:
        return INTERACTION.join(parent.name for parent in self.parents)

    def cells(self, references: Sequence[int] | None = None) -> list[Cell]:
        """Every combination of levels but a contrasted parent's reference. With the first levels, the columns."""
        choices: list[Sequence[int | None]] = []
        for i, (parent, is_contrasted) in enumerate(zip(self.parents, self.contrasted, strict=True)):
            left_out = (references[i] if references else 0) if is_contrasted else None
            levels = range(len(parent.levels)) if isinstance(parent, Factor) else None
            choices.append([None] if levels is None else [level for level in levels if level != left_out])
        return list(product(*choices))

    def label(self, cell: Cell) -> str:
        return INTERACTION.join(
            f"{parent.name}[{parent.levels[level]}]"
            if isinstance(parent, Factor) and level is not None
            else parent.name
            for parent, level in zip(self.parents, cell, strict=True)
        )

    def factors(self, i: int, values: Floats) -> Floats:
        """(columns, values): what parent i multiplies each column by, at these numbers or positions of levels."""
        parent = self.parents[i]
        if isinstance(parent, Factor):
            return np.asarray(
                np.array([cell[i] for cell in self._columns])[:, None] == values, dtype=np.float64
            )
        centre = parent.centre if self.contrasted[i] else 0.0
        return np.broadcast_to((values - centre) / parent.scale, (len(self._columns), len(values)))

    @cached_property
    def _columns(self) -> list[Cell]:
        return self.cells()
