"""A model: its components, put together over one vector of parameters."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sklm._typing import Floats, Ints
from sklm.model.component import Component
from sklm.model.constraints import fix_items, resolve
from sklm.model.exits import Exits
from sklm.model.initial import initial_component
from sklm.model.items import Family
from sklm.model.known_states import GivenInitial, KnownStates
from sklm.model.layout import Layout
from sklm.model.measurement.answers import Answers
from sklm.model.measurement.settings import families_of
from sklm.model.names import Coefficient, Effects, OwnIntercept
from sklm.model.rates import ExitRates, MoveRates
from sklm.model.space import LatentSpace
from sklm.model.specification import Specification
from sklm.model.subspace import JointStep
from sklm.model.transitions import Transitions, shares_slopes


class Model(Layout):
    """A latent Markov model without parameter values. Its methods are its components', under its constraints."""

    def __init__(self, spec: Specification) -> None:
        self.spec, self.n_states = spec, spec.n_states
        self.space, components = self.build()
        super().__init__(components)
        self._free = [span for span in self.spans if span[0].size]
        self.constraints = resolve(spec.constraints, self)
        self.subspace = self.constraints.subspace
        self.precision = self.precision * self.constraints.prior_shares
        self._joint = JointStep(self.subspace, self) if self.subspace.rank else None
        d = len(self.random)
        self.n_parameters = sum(c.n_parameters for c in components) + d * (d + 1) // 2 - self.subspace.rank

    def build(self) -> tuple[LatentSpace, Sequence[Component]]:
        """The components that the specification calls for. Only this package and the results know them by kind."""
        spec, k, prior = self.spec, self.n_states, self.spec.prior_scale
        self.families = families_of(spec.items, k, spec.monotone, spec.measurement)
        fix_items(spec.constraints, self.families)
        self.answers: Answers | None = None
        if spec.measurement is not None:
            self.answers = Answers(spec.items, self.families, spec.item_terms, spec.measurement, prior)
        items = self.families if self.answers is None else [self.answers, *self.answers.members]
        self.initial: Component = (
            initial_component(spec.initial, k, spec.initial_terms, prior)
            if spec.first_states is None
            else GivenInitial(k, spec.first_states)
        )
        self.transitions, self.exits = _chain(spec)
        known = KnownStates(k, spec.first_states is not None) if spec.has_known_states else None
        components = [*items, self.initial, self.transitions, self.exits, known]
        return LatentSpace(k), [component for component in components if component is not None]

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self.spec, self._spelling)

    @cached_property
    def _spelling(self) -> str:
        return hashlib.sha256(repr(self.spec).encode()).hexdigest()

    def with_prior(self, precision: Floats, tilt: Floats) -> "Model":
        """The model under another prior, for use in this process alone."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), precision=precision, tilt=tilt)
        return twin

    @property
    def reads(self) -> Hashable:
        return tuple(component.reads for component, _, _ in self.reaches.values())

    def _joined(self, piece: Callable[[Component, slice, slice], Floats]) -> Floats:
        return np.concatenate([piece(*span) for span in self._free] or [np.zeros(0)])

    def default(self) -> Floats:
        return self.subspace.impose(self._joined(lambda c, _, __: c.default()))

    def score(self, params: Floats, statistics: Floats) -> Floats:
        """The gradient of the log-likelihood, without any prior."""
        return self._joined(lambda c, at, own: c.score(params[at], statistics[own]))

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        return self._joined(lambda c, at, own: c.curvature(params[at], statistics[own]))

    def maximise(self, params: Floats, statistics: Floats, gradient: Floats, precision: Floats) -> Floats:
        """Each component's M-step. Those that constraints reach take one Newton step together."""

        def alone(component: Component, at: slice, own: slice) -> Floats:
            if self._joint is not None and component in self._joint.components:
                return params[at]
            return component.maximise(params[at], statistics[own], gradient[at], precision[at])

        target = self._joined(alone)
        if self._joint is not None:
            target[self._joint.positions] += self._joint.step(params, statistics, gradient, precision)
            for component, at, _ in self._joint.spans:
                target[at] = component.project(target[at], params[at])
        return self.subspace.impose(target)

    def project(self, params: Floats, inside: Floats) -> Floats:
        return self.subspace.impose(self._joined(lambda c, at, _: c.project(params[at], inside[at])))

    def room(self, params: Floats, direction: Floats) -> float:
        return min(c.room(params[at], direction[at]) for c, at, _ in self.spans)

    def typical_logits(self, params: Floats) -> Floats:
        return self._joined(lambda c, at, _: c.typical_logits(params[at]))

    def runs_away(self, params: Floats) -> bool:
        return any(c.runs_away(params[at]) for c, at, _ in self._free)

    def trapped(self, params: Floats, step: Floats) -> Floats:
        return self._joined(lambda c, at, _: c.trapped(params[at], step[at]))

    def collapsed(self, params: Floats) -> list[str]:
        return [name for c, at, _ in self._free for name in c.collapsed(params[at])]

    def profiles(self, params: Floats) -> Floats:
        """(states, anything): the parameters by which one state is told from another."""
        return np.vstack([c.profile(params[at]) for c, at, _ in self.spans]).T

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        permuted = params.copy()
        for component, at, _ in self.spans:
            piece = component.permute(params[at], order)
            if piece is None:
                return None
            permuted[at] = piece
        return permuted if self.subspace.holds(permuted) else None

    def namesake(self, component: Component) -> Component | None:
        return next((own for own in self.components if own.name == component.name), None)

    def adopt(self, other: "Model", params: Floats) -> Floats:
        """The nearest parameters to another model's, whatever the constraints. Further states are never entered."""

        def piece(component: Component, at: slice, own: slice) -> Floats:
            if isinstance(component, Family):
                return _adopted_items(component, other, params)
            old = other.namesake(component)
            return component.default() if old is None else component.adopt(old, params[other.slices[old]])

        return self._joined(piece)

    def soften(self, params: Floats) -> Floats:
        softened = self._joined(lambda c, at, _: c.soften(params[at]))
        return self.project(softened, softened)

    def restart(self, params: Floats, events: Floats, rng: np.random.Generator) -> Floats | None:
        restarted = None
        for component, at, _ in self._free:
            if (piece := component.restart(params[at], events[at], rng)) is not None:
                restarted = params.copy() if restarted is None else restarted
                restarted[at] = piece
        return None if restarted is None else self.subspace.impose(restarted)

    def free_directions(self, params: Floats) -> sparse.csc_array:
        """(parameters, directions). Constraints, random effects, ties and boundary values are held fixed."""
        moves = [
            (at.start + positions, values)
            for component, at, _ in self._free
            for positions, values in component.free_directions(params[at])
        ]
        if not moves:
            return sparse.csc_array((self.size, 0))
        positions, values = zip(*moves, strict=True)
        bounds = np.cumsum([0, *map(len, values)])
        entries = np.concatenate(values), np.concatenate(positions), bounds
        return self.subspace.restrict(sparse.csc_array(entries, shape=(self.size, len(moves))))

    def coefficient_rows(
        self, reference: Callable[[Effects], int] = lambda _: 0, per_level: str | None = None
    ) -> list[Coefficient]:
        return [
            row
            for c in self.components
            for row in c.coefficient_rows(self.positions_of(c), reference, per_level)
        ]

    def own_intercepts(self, params: Floats) -> list[OwnIntercept]:
        return [own for c, at, _ in self._free for own in c.own_intercepts(params[at], self.positions_of(c))]

    def unseen_moves(self, at_risk: Floats) -> dict[tuple[int, int], str]:
        return {move: block for c in self.components for move, block in c.unseen_moves(at_risk).items()}

    def columns_of(self, family: Family) -> list[int]:
        """The places of a family's items among all."""
        return family.columns_in([item.name for item in self.spec.items])

    def by_item(self, value: Callable[[Family, Floats], Floats], params: Floats) -> Floats:
        """Collect the families' (items, states) arrays in the user's order of items, as means over any groups."""
        totals, n = np.zeros((len(self.spec.items), self.n_states)), np.zeros((len(self.spec.items), 1))
        for family in self.families:
            totals[self.columns_of(family)] += value(family, params[self.slices[family]])
            n[self.columns_of(family)] += 1
        return totals / n


def _adopted_items(family: Family, other: Model, params: Floats) -> Floats:
    """From every family of its type, and last from those of its own rows."""
    adopted, alike = family.default(), [own for own in other.families if own.kind == family.kind]
    for source in sorted(alike, key=lambda own: own.group in (None, family.group)):
        adopted = family.adopt_into(adopted, source, params[other.slices[source]])
    return adopted


def _chain(spec: Specification) -> tuple[Transitions | MoveRates, Exits | ExitRates | None]:
    k, structure, prior, leaving = spec.n_states, spec.transitions, spec.prior_scale, spec.exit_terms
    if spec.clock is None:
        chances = Exits(spec.exit_reasons, k, leaving, prior) if leaving else None
        return Transitions(structure, k, spec.transition_terms, prior), chances
    rates = (
        ExitRates(spec.exit_reasons, k, leaving, shares_slopes(structure), spec.clock, prior)
        if leaving
        else None
    )
    return MoveRates(structure, k, spec.transition_terms, rates, spec.clock, prior), rates


@lru_cache(maxsize=16)
def _rebuilt(kind: type[Model], spec: Specification, spelling: str) -> Model:
    """Tasks carry the same few models to and fro. `spelling` tells apart labels that are equal, as 1 and True."""
    return kind(spec)
