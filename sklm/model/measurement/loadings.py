"""A random intercept: one standard normal number for each subject, which shifts each item by its loading."""

from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Floats, Ints
from sklm.model.component import Component, Direction, Role
from sklm.model.items import Family
from sklm.model.names import Coefficient, Effects, ParameterKey
from sklm.model.quadrature import HEIGHTS, Nodes, Rule

LOADING = "loading"
# In logits. An item with this loading is as good as decided by the intercept.
LARGEST = 15.0
# In units of a family's `severity`: a first loading, and the spread of random ones.
_FIRST, _SPREAD = 0.7, 0.7
# Loadings that are all below this stay there, since the likelihood is level at 0.
_NONE = 0.05


class Loadings(Component):
    """One for each item whose type `takes_loadings`, in the units of its shifts.

    The statistics are the score and the complete-data information of each.
    """

    role: ClassVar[Role] = "evidence"

    def __init__(self, families: Sequence[Family], n_states: int) -> None:
        owners = {item: family for family in families if family.takes_loadings for item in family.items}
        self.items = list(owners)
        super().__init__(LOADING, n_states, len(owners), 2 * len(owners))
        self.n_first_order = self.size
        self._units = np.array([family.unit_of_shift(item) for item, family in owners.items()])
        self._towards_worse = np.array([family.severity * item.direction for item, family in owners.items()])
        self._positions = {
            family: np.array([self.items.index(item) for item in family.items])
            for family in families
            if family.takes_loadings
        }

    def shifts(self, params: Floats, family: Family, intercepts: Floats) -> Floats:
        """(a family's shifts, intercepts)."""
        if family not in self._positions:
            return np.zeros((len(family.shift_names()), len(intercepts)))
        return np.outer(params[self._positions[family]], intercepts)

    def nodes(self, params: Floats, families: Sequence[tuple[Family, Floats, int]], rule: Rule) -> Nodes:
        """Each family comes with its parameters, and the most rows of it that any subject has."""
        growth = np.zeros(len(HEIGHTS))
        for family, own, n_rows in families:
            if n_rows and family in self._positions:
                growth += n_rows * family.growth(own, self.shifts(params, family, HEIGHTS))
        return rule.nodes(growth)

    def add(self, family: Family, nodes: Nodes, slopes: Floats, bends: Floats, statistics: Floats) -> None:
        """From the first and minus the second derivatives by `shifts`."""
        if family in self._positions:
            statistics[self._positions[family]] += slopes @ nodes.values
            statistics[self.size + self._positions[family]] += bends @ nodes.values**2

    def default(self) -> Floats:
        return np.asarray(_FIRST * self._towards_worse)

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        return statistics[self.size :]

    def maximise(self, params: Floats, statistics: Floats, gradient: Floats, precision: Floats) -> Floats:
        """A Newton step, damped so that no loading moves by 1."""
        step = gradient / (self.curvature(params, statistics) + np.abs(gradient) + TINY)
        return self.project(params + step, params)

    def project(self, params: Floats, inside: Floats) -> Floats:
        return params.clip(-LARGEST, LARGEST)

    def runs_away(self, params: Floats) -> bool:
        return bool(self.unbounded_items(params))

    def unbounded_items(self, params: Floats) -> list[str]:
        return [
            item.name for item, loading in zip(self.items, params, strict=True) if abs(loading) >= LARGEST
        ]

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        return params

    def oriented(self, params: Floats) -> Floats:
        """A higher intercept is for the worse."""
        return params if params @ self._towards_worse >= 0 else -params

    def adopt(self, other: Component, params: Floats) -> Floats:
        assert isinstance(other, Loadings)
        known = dict(zip((item.name for item in other.items), other.reported(params), strict=True))
        return np.asarray([known.get(item.name, 0.0) for item in self.items] / self._units)

    def absent(self) -> Floats:
        return np.zeros(self.size)

    def soften(self, params: Floats) -> Floats:
        return self.default() if np.abs(params).max() < _NONE else params.clip(-LARGEST / 2, LARGEST / 2)

    def scatter(self, params: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(self._towards_worse * rng.normal(_FIRST * rng.exponential(), _SPREAD, self.size))

    def reported(self, params: Floats) -> Floats:
        """In logits, or in a Gaussian item's own units."""
        return np.asarray(params * self._units)

    def keys(self) -> list[ParameterKey]:
        return [ParameterKey(self.name, item.name, None, None) for item in self.items]

    def free_directions(self, params: Floats) -> list[Direction]:
        return [(position, np.ones(1)) for position in np.flatnonzero(np.abs(params) < LARGEST)[:, None]]

    def coefficient_rows(
        self, at: Ints, reference: Callable[[Effects], int], per_level: str | None
    ) -> Iterator[Coefficient]:
        for item, position, unit in zip(self.items, at.tolist(), self._units.tolist(), strict=True):
            yield Coefficient(self.name, LOADING, item.name, {position: unit})
