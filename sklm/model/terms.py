"""Which covariates a regression uses, and which column is whose."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklm._typing import Bools, Ints, Label
from sklm.model.variables import Factor, Interaction, Numeric, Variable
from sklm.panel.record import INTERACTION, Panel

# A coefficient's covariate and level. The intercept has neither.
Key = tuple[str | None, Label | None]


@dataclass(frozen=True)
class Terms:
    """The covariates of one part. `variables` have main effects. `estimable` is False if it had no rows in `fit`."""

    part: str
    variables: tuple[Variable, ...] = ()
    random: str | None = None
    estimable: bool = True
    interactions: tuple[Interaction, ...] = ()

    @cached_property
    def inputs(self) -> tuple[Variable, ...]:
        """Every covariate that it reads."""
        parents = (parent for interaction in self.interactions for parent in interaction.parents)
        return tuple({variable.name: variable for variable in (*self.variables, *parents)}.values())

    @property
    def crossed(self) -> set[str]:
        """The covariates that are in an interaction."""
        return {parent.name for interaction in self.interactions for parent in interaction.parents}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.inputs)

    @property
    def fixed_names(self) -> tuple[str, ...]:
        """The terms as a list of covariates gives them."""
        terms: tuple[Variable | Interaction, ...] = (*self.variables, *self.interactions)
        return tuple(term.name for term in terms if term.name != self.random)

    @property
    def all_names(self) -> tuple[str, ...]:
        """The covariates, and then the interactions."""
        return (*self.names, *(own.name for own in self.interactions))

    @property
    def removable(self) -> tuple[str, ...]:
        """The terms that no interaction rests on."""
        parts = {variable.name: {variable.name} for variable in self.variables}
        parts |= {own.name: {parent.name for parent in own.parents} for own in self.interactions}
        return tuple(
            name for name in self.fixed_names if not any(parts[name] < other for other in parts.values())
        )

    @property
    def factors(self) -> list[Factor]:
        return [variable for variable in self.variables if isinstance(variable, Factor)]

    @cached_property
    def indexed(self) -> Factor | None:
        """The factor that is kept as an index and never as dummies: the random one, or else the largest."""
        return max(self.factors, key=lambda f: (f.name == self.random, len(f.levels)), default=None)

    @cached_property
    def _dense(self) -> list[tuple[str | None, Key]]:
        columns: list[tuple[str | None, Key]] = [(None, (None, None))]
        for variable in self.variables:
            if isinstance(variable, Numeric):
                columns.append((variable.name, (variable.name, None)))
            elif variable is not self.indexed:
                columns += [(variable.name, (variable.name, level)) for level in variable.levels]
        return columns + [
            (own.name, (own.label(cell), None)) for own in self.interactions for cell in own.cells()
        ]

    @cached_property
    def dense_keys(self) -> list[Key]:
        return [key for _, key in self._dense]

    @cached_property
    def dense_terms(self) -> list[str | None]:
        """The term that each dense column belongs to."""
        return [term for term, _ in self._dense]

    @cached_property
    def keys(self) -> list[Key]:
        """One for each coefficient: the dense columns, then the levels of the indexed factor."""
        indexed = self.indexed
        return self.dense_keys + ([(indexed.name, level) for level in indexed.levels] if indexed else [])

    def variable(self, name: str) -> Variable:
        return self.inputs[self.names.index(name)]

    def interactions_with(self, term: str) -> list[str]:
        """Those that have this covariate, or all of this interaction's, in whatever order it is written."""
        wanted = {term} if term in self.names else set(term.split(INTERACTION))
        return [own.name for own in self.interactions if wanted <= {parent.name for parent in own.parents}]

    def factor(self, name: str) -> Factor:
        return next(factor for factor in self.factors if factor.name == name)

    def columns_of(self, name: str) -> Ints:
        if self.indexed and name == self.indexed.name:
            return np.arange(len(self.dense_keys), len(self.keys))
        return np.array([i for i, term in enumerate(self.dense_terms) if term == name], dtype=np.intp)

    def select(self, names: Collection[str]) -> "Terms":
        """The same with only these terms, and the random effect. Those left out must be `removable`."""
        variables = tuple(v for v in self.variables if v.name in (*names, self.random))
        interactions = tuple(own for own in self.interactions if own.name in names)
        return replace(self, variables=variables, interactions=interactions)

    def only(self, variables: Iterable[Variable]) -> "Terms":
        """The main effects of these covariates alone."""
        return replace(self, variables=tuple(variables), interactions=())

    def contains(self, other: "Terms") -> bool:
        """Whether these terms can express the other's. A slope cannot stand for three or more levels."""

        def n_effects(variable: Variable) -> int:
            return len(variable.levels) - 1 if isinstance(variable, Factor) else 1

        own, others = (
            {frozenset(p.name for p in one.parents) for one in t.interactions} for t in (self, other)
        )
        return (
            others <= own
            and {v.name for v in other.variables} <= {v.name for v in self.variables}
            and all(n_effects(v) <= n_effects(self.variable(v.name)) for v in other.inputs)
        )

    def usable(self, panel: Panel, rows: Ints) -> Bools:
        """Which rows have every covariate present, at a level that this part knows."""
        usable = np.full(len(rows), self.estimable)
        for variable in self.inputs:
            column = panel.covariates[variable.name]
            usable &= ~column.missing(rows)
            if isinstance(variable, Factor) and variable.name != self.random:
                usable &= variable.positions(column.values[rows]) >= 0
        return usable
