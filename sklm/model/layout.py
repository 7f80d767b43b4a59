"""Where each component's parameters and statistics are in the model's vectors."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.model.component import Component
from sklm.model.names import Effects, ParameterKey


class Layout:
    """The components side by side, with their attributes by parameter, and their random effects by facility.

    Attributes
    ----------
    spans : Each component with its slices of the parameters and the statistics.
    numbers : Each component's place in the list.
    reaches : The spans by number, of those that make tables, together with any partner or members.
    tilt : What the objective loses for each unit of a parameter, if its prior is not around 0.
    first_order : The statistics that the score needs.
    random : The random effects of every block, whichever component it is in.
    random_positions, random_slots : (facilities, blocks) Where they are among the parameters, and where their
        gradient is among the statistics.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        self.components = tuple(components)
        self.slices = dict(zip(components, _slices(c.size for c in components), strict=True))
        self.statistics_slices = dict(
            zip(components, _slices(c.n_statistics for c in components), strict=True)
        )
        self.spans = [(c, self.slices[c], self.statistics_slices[c]) for c in components]
        self.numbers = {component: i for i, component in enumerate(components)}
        members = {member for c in components for member in c.members}
        self.reaches = {i: (c, *self._reach(c)) for i, c in enumerate(components) if c not in members}
        self.size, self.n_statistics = self.spans[-1][1].stop, self.spans[-1][2].stop
        self.precision: Floats = np.concatenate([c.precision for c in components])
        self.tilt: Floats = np.zeros(self.size)
        self.frozen: Bools = np.concatenate([c.frozen for c in components])
        self.is_logit: Bools = np.concatenate([c.is_logit for c in components])
        self.indicator: Bools = np.concatenate([c.indicator for c in components])
        self.unbounded: Bools = np.concatenate([c.unbounded for c in components])
        self.effects = [effects for c in components for effects in c.effects(self.positions_of(c))]
        self.shrunk = [own for c in components for own in c.shrunk(self.positions_of(c))]
        self.random = [effects for effects in self.effects if effects.is_random]
        self.random_positions: Ints = np.zeros((0, 0), dtype=np.intp)
        if self.random:
            self.random_positions = np.column_stack([effects.positions for effects in self.random])

    def _reach(self, component: Component) -> tuple[slice, slice]:
        last = component.partner or (component, *component.members)[-1]
        at, own = self.slices, self.statistics_slices
        return slice(at[component].start, at[last].stop), slice(own[component].start, own[last].stop)

    def reach_of(self, component: Component) -> slice:
        return self._reach(component)[0]

    def positions_of(self, component: Component) -> Ints:
        return np.arange(self.slices[component].start, self.slices[component].stop)

    def effects_of(self, name: str) -> list[Effects]:
        return [effects for effects in self.effects if effects.factor.name == name]

    @cached_property
    def keys(self) -> list[ParameterKey]:
        return [key for component in self.components for key in component.keys()]  # noqa: SIM118

    @cached_property
    def first_order(self) -> Bools:
        return np.concatenate([np.arange(c.n_statistics) < c.n_first_order for c in self.components])

    @cached_property
    def random_slots(self) -> Ints:
        slots = np.concatenate([own.start + np.arange(c.size) for c, _, own in self.spans])
        return np.asarray(slots[self.random_positions])


def _slices(lengths: Iterable[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0))]
