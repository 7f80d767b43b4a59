"""A model: its components, put together over one vector of parameters."""

import pickle
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sklm._typing import Floats, Ints
from sklm.model.classes import Chain, ClassSpec, Membership
from sklm.model.component import Component
from sklm.model.constraints import Restrictions, fix_items, resolve
from sklm.model.exits import Exits
from sklm.model.initial import initial_component
from sklm.model.items import Family
from sklm.model.known_states import GivenInitial, KnownStates
from sklm.model.layout import Layout
from sklm.model.measurement.answers import Answers
from sklm.model.measurement.settings import families_of
from sklm.model.names import Coefficient, Effects, OwnIntercept
from sklm.model.rates import ExitRates, MoveRates
from sklm.model.specification import Specification
from sklm.model.subspace import JointStep
from sklm.model.transitions import Transitions, shares_slopes


class Model(Layout):
    """A latent Markov model without parameter values. Its methods are its components', under its constraints.

    `initial` and `transitions` are those of the first of the `chains`, of which each class has one.
    """

    def __init__(self, spec: Specification) -> None:
        self.spec, self.n_states = spec, spec.n_states
        components = self.build()
        super().__init__(components)
        self._free = [span for span in self.spans if span[0].size]
        self.constraints = resolve(spec.constraints, self)
        self.subspace = self.constraints.subspace
        self.precision = self.precision * self.constraints.prior_shares
        self._joint = JointStep(self.subspace, self) if self.subspace.rank else None
        self._held = {
            c for c in components if spec.holds_items and c.role == "evidence" and c is not self.exits
        }
        self.is_held = np.repeat([c in self._held for c in components], [c.size for c in components])
        d = len(self.random)
        self.n_parameters = sum(c.n_parameters for c in components) + d * (d + 1) // 2 - self.subspace.rank

    def build(self) -> Sequence[Component]:
        """The components that the specification calls for. Only this package and the results know them by kind."""
        spec, k, prior = self.spec, self.n_states, self.spec.prior_scale
        self.families = families_of(spec.items, k, spec.monotone, spec.measurement)
        fix_items(spec.constraints, self.families)
        self.answers: Answers | None = None
        if spec.measurement is not None:
            self.answers = Answers(spec.items, self.families, spec.item_terms, spec.measurement, prior)
        items = self.families if self.answers is None else [self.answers, *self.answers.members]
        self.exits = _exits(spec)
        self.chains = [_chain(spec, self.exits, number) for number in range(spec.classes.n)]
        self.membership: Membership | None = None
        if spec.class_terms is not None:
            self.membership = Membership(spec.classes, k, spec.class_terms, spec.first_states, prior)
        known = KnownStates(k, spec.first_states is not None) if spec.has_known_states else None
        chains = [own for chain in self.chains for own in (chain.initial, chain.transitions)]
        return [own for own in (*items, self.membership, *chains, self.exits, known) if own is not None]

    @property
    def initial(self) -> Component:
        return self.chains[0].initial

    @property
    def transitions(self) -> Transitions | MoveRates:
        return self.chains[0].transitions

    def of_class(self, number: int) -> tuple["Model", Ints]:
        """The model of one class's subjects, and where its parameters are among these."""
        spec, chain = self.spec, self.chains[number]
        if self.membership is None:
            return self, np.arange(self.size)
        fixed = Restrictions(emissions=spec.constraints.emissions)
        alone = ClassSpec(1, stayers=number == spec.classes.n_moving)
        model = Model(replace(spec, classes=alone, class_terms=None, constraints=fixed))
        kept = [c for c in self.components if c.role == "evidence" or c in (chain.initial, chain.transitions)]
        return model, np.concatenate([self.positions_of(component) for component in kept])

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self._pickled_spec)

    @cached_property
    def _pickled_spec(self) -> bytes:
        return pickle.dumps(self.spec)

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
            if component in self._held or (self._joint is not None and component in self._joint.components):
                return params[at]
            return component.maximise(params[at], statistics[own], gradient[at], precision[at])

        target = self._joined(alone)
        if self._joint is not None:
            target[self._joint.positions] += self._joint.step(params, statistics, gradient, precision)
            for component, at, _ in self._joint.spans:
                target[at] = component.project(target[at], params[at])
        return self.subspace.impose(self._holding(target, params))

    def project(self, params: Floats, inside: Floats) -> Floats:
        projected = self._joined(lambda c, at, _: c.project(params[at], inside[at]))
        return self.subspace.impose(self._holding(projected, inside))

    def _holding(self, params: Floats, held: Floats) -> Floats:
        """In the second of two steps, the items stay as they are."""
        return np.where(self.is_held, held, params) if self._held else params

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

    def counterpart(self, component: Component, owner: "Model") -> Component | None:
        """Of another model's component: its namesake, or for a chain's, that of the most similar class."""
        if component.role not in ("initial", "transition"):
            return self.namesake(component)
        chain = self.chains[owner.spec.classes.counterpart(component.latent_class or 0, self.spec.classes)]
        return chain.initial if component.role == "initial" else chain.transitions

    def adopt(self, other: "Model", params: Floats) -> Floats:
        """The nearest parameters to another model's, whatever the constraints. Further states are never entered."""

        def piece(component: Component, at: slice, own: slice) -> Floats:
            if isinstance(component, Family):
                return _adopted_items(component, other, params)
            old = other.counterpart(component, self)
            return component.absent() if old is None else component.adopt(old, params[other.slices[old]])

        return self._joined(piece)

    def soften(self, params: Floats) -> Floats:
        softened = self._holding(self._joined(lambda c, at, _: c.soften(params[at])), params)
        return self.project(softened, softened)

    def scatter(self, params: Floats, rng: np.random.Generator) -> Floats:
        scattered = self._joined(lambda c, at, _: c.scatter(params[at], rng))
        return self.subspace.impose(self._holding(scattered, params))

    def oriented(self, params: Floats) -> Floats:
        turned = self._joined(lambda c, at, _: c.oriented(params[at]))
        return turned if self.subspace.holds(turned) else params

    def with_classes_in(self, params: Floats, order: Ints) -> Floats:
        """The same model with old class `order[c]` as moving class c, unless constraints tell them apart."""
        assert self.membership is not None
        at, moved = self.slices, params.copy()
        for new, old in zip(self.chains, (self.chains[c] for c in order), strict=False):
            moved[at[new.initial]], moved[at[new.transitions]] = (
                params[at[old.initial]],
                params[at[old.transitions]],
            )
        whole = np.append(order, np.arange(len(order), len(self.chains)))
        moved[at[self.membership]] = self.membership.reordered(params[at[self.membership]], whole)
        return moved if self.subspace.holds(moved) else params

    def averages(self, summed: Mapping[Component, Floats], at_risk: Floats) -> dict[str, Floats]:
        """Each component's `average` by its name, and with classes also those of all together.

        `at_risk` has the rows by class and state.
        """
        averages = {component.name: component.average(own) for component, own in summed.items()}
        for role in ("initial", "transition") if self.membership else ():
            parts = [component for component in self.components if component.role == role]
            total = np.sum([c.exposure(summed[c], n) for c, n in zip(parts, at_risk, strict=True)], axis=0)
            averages[role] = parts[0].average(total)
        return averages

    def restart(self, params: Floats, events: Floats, rng: np.random.Generator) -> Floats | None:
        restarted = None
        for component, at, _ in self._free:
            if (piece := component.restart(params[at], events[at], rng)) is not None:
                restarted = params.copy() if restarted is None else restarted
                restarted[at] = piece
        return None if restarted is None else self.subspace.impose(restarted)

    def free_directions(self, params: Floats) -> sparse.csc_array:
        """(parameters, directions). Constraints, random effects, ties and boundary values are held fixed.

        The items of a second step are free, as they were in the first.
        """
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


def _exits(spec: Specification) -> Exits | ExitRates | None:
    """The classes share them."""
    if spec.exit_terms is None:
        return None
    common = spec.exit_reasons, spec.n_states, spec.exit_terms
    if spec.clock is None:
        return Exits(*common, spec.prior_scale)
    return ExitRates(*common, shares_slopes(spec.transitions), spec.clock, spec.prior_scale)


def _chain(spec: Specification, exits: Exits | ExitRates | None, number: int) -> Chain:
    k, prior, common = (
        spec.n_states,
        spec.prior_scale,
        (spec.structure_of(number), spec.n_states, spec.transition_terms),
    )
    chain = Chain(
        initial_component(spec.initial, k, spec.initial_terms, prior)
        if spec.first_states is None
        else GivenInitial(k, spec.first_states),
        Transitions(*common, prior)
        if spec.clock is None
        else MoveRates(*common, exits if isinstance(exits, ExitRates) else None, spec.clock, prior),
    )
    for component in (chain.initial, chain.transitions) if spec.classes.n > 1 else ():
        component.in_class(number)
    return chain


@lru_cache(maxsize=32)
def _rebuilt(kind: type[Model], pickled_spec: bytes) -> Model:
    """Tasks carry the same few models to and fro."""
    model = kind(pickle.loads(pickled_spec))
    model._pickled_spec = pickled_spec
    return model
