"""Everything that defines a model apart from its parameter values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sklm._typing import Bools, Label
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.classes import ONE_CLASS, ClassSpec
from sklm.model.clock import Clock
from sklm.model.constraints import Restrictions, spelt
from sklm.model.initial import InitialKind
from sklm.model.measurement.loadings import LOADING
from sklm.model.measurement.settings import Assessors, MeasurementSpec
from sklm.model.terms import Terms
from sklm.model.transitions import Structure, allowed_matrix, allowed_moves, shares_slopes
from sklm.model.variables import Factor
from sklm.panel.item import Item
from sklm.panel.record import Needs

_MANY_LEVELS = 20


def is_of_items(block: str) -> bool:
    return block == LOADING or block.startswith("item[")


@dataclass(frozen=True)
class Specification:
    """If every first state is known, `first_states` are their shares, and the likelihood is conditional on them.

    Without a `clock`, the chain moves once for each occasion. Several `classes` have `class_terms`.
    """

    n_states: int
    items: tuple[Item, ...]
    monotone: bool
    initial: InitialKind
    transitions: Structure
    initial_terms: Terms
    transition_terms: Terms
    exit_terms: Terms | None = None
    exit_reasons: tuple[Label, ...] = ()
    prior_scale: float | None = None
    constraints: Restrictions = field(default_factory=Restrictions)
    has_known_states: bool = False
    first_states: tuple[float, ...] | None = None
    clock: Clock | None = None
    item_terms: Terms | None = None
    measurement: MeasurementSpec | None = None
    classes: ClassSpec = ONE_CLASS
    class_terms: Terms | None = None
    two_step: bool = False

    @property
    def terms(self) -> tuple[Terms, ...]:
        return (*self.latent_terms, *([self.item_terms] if self.item_terms else []))

    @property
    def latent_terms(self) -> tuple[Terms, ...]:
        """All but those of the items."""
        return (self.initial_terms, *self.later_terms, *([self.class_terms] if self.class_terms else []))

    @property
    def later_terms(self) -> tuple[Terms, ...]:
        """Those of what happens after the first occasion."""
        return (self.transition_terms, *([self.exit_terms] if self.exit_terms else []))

    @property
    def chain_terms(self) -> tuple[Terms, ...]:
        """Those on which the chance of a move depends. In continuous time an exit can forestall it."""
        return (self.transition_terms,) if self.clock is None else self.later_terms

    @property
    def needs(self) -> Needs:
        needs = {terms.part: terms.names for terms in self.terms}
        return needs | ({"form": self.measurement.columns} if self.measurement else {})

    @property
    def covariates(self) -> set[str]:
        """With the columns of any groups and assessors."""
        return {name for names in self.needs.values() for name in names}

    @property
    def assessors(self) -> Assessors | None:
        return self.measurement.assessors if self.measurement else None

    @property
    def has_random_intercept(self) -> bool:
        return self.measurement is not None and self.measurement.random_intercept

    @property
    def is_mixed(self) -> bool:
        """Whether subjects differ for good, in a way that no covariate shows."""
        return self.classes.n > 1 or self.has_random_intercept

    @property
    def holds_items(self) -> bool:
        """Whether this is the second of two steps."""
        return self.two_step and any(terms.names for terms in self.latent_terms)

    @property
    def random(self) -> str | None:
        """The column whose effects are random."""
        return next((terms.random for terms in self.terms if terms.random), None)

    @property
    def simplifications(self) -> dict[str, bool]:
        """The ways in which this model could be made easier to fit, as facts for a remedy."""
        return {
            "has_states_to_spare": self.n_states > 2 and not self.has_known_states,
            "has_covariates": any(terms.fixed_names for terms in self.terms),
            "could_share_moves": self.n_states > 2 and self.transitions != "M2",
            "could_take_prior": self.prior_scale is None and any(terms.fixed_names for terms in self.terms),
        }

    @property
    def has_ordered_items(self) -> bool:
        return any(item.answers.has_order for item in self.items)

    @property
    def has_known_kinds(self) -> bool:
        """Whether the states are given, and neither the user nor an item puts them in an order."""
        return self.has_known_states and not self.monotone and not self.has_ordered_items

    @property
    def has_correlated_items(self) -> bool:
        return self.measurement is not None and self.measurement.covariance != "diag"

    @property
    def allowed(self) -> Bools:
        """(from, to), without staying."""
        return allowed_matrix(self.structure_of(0), self.n_states)

    @property
    def restricts_moves(self) -> bool:
        return len(allowed_moves(self.transitions, self.n_states)) < self.n_states * (self.n_states - 1)

    @property
    def n_move_blocks(self) -> int:
        n_moves = len(allowed_moves(self.transitions, self.n_states))
        return min(n_moves, 2) if shares_slopes(self.transitions) else n_moves

    @property
    def anchors_states(self) -> bool:
        """Whether something other than their order says which state is which."""
        return self.has_known_states or bool(self.constraints.emissions)

    @property
    def order_is_open(self) -> bool:
        """Whether some item is free to take the states in any order, and the model is not."""
        has_free_item = any(not (self.monotone and item.answers.has_order) for item in self.items)
        is_cumulative = self.n_states > 2 and self.initial == "ordinal" and bool(self.initial_terms.names)
        return has_free_item and (self.restricts_moves or is_cumulative or bool(self.constraints))

    def with_covariates(self, names: Mapping[str, Collection[str]]) -> "Specification":
        """The same model with only these covariates in the parts named, and any random effect."""
        narrowed: dict[str, Any] = {
            f"{t.part}_terms": t.select(names[t.part]) for t in self.terms if t.part in names
        }
        return replace(self, **narrowed)

    def without_covariates(self) -> "Specification":
        """Those of the items stay, since they bear on what the states are."""
        bare: dict[str, Any] = {
            f"{t.part}_terms": Terms(t.part, estimable=t.estimable) for t in self.latent_terms
        }
        return replace(self, **bare)

    def first_step(self) -> "Specification":
        """Of the constraints, it keeps those on the items."""
        old = self.constraints
        for group in (group for group in old.tied if len({is_of_items(block) for block, _ in group}) > 1):
            raise DataError(Message("tie_across_steps", names=[spelt(name) for name in group]))
        fixed = tuple((name, value) for name, value in old.fixed if is_of_items(name[0]))
        tied = tuple(group for group in old.tied if all(is_of_items(block) for block, _ in group))
        return replace(
            self.without_covariates(), constraints=replace(old, fixed=fixed, tied=tied), two_step=False
        )

    def without_classes(self) -> "Specification":
        return replace(self, classes=ONE_CLASS, class_terms=None)

    def structure_of(self, latent_class: int) -> Structure:
        if latent_class < self.classes.n_moving:
            return self.transitions
        return tuple(tuple(c == d for d in range(self.n_states)) for c in range(self.n_states))

    def with_states(self, n_states: int) -> "Specification":
        """The same model with another k. A single state has no use for classes, or for covariates of the chain."""
        if n_states == 1:
            initial, transition = Terms("initial"), Terms("transition")
            return replace(
                self.without_classes(), n_states=1, initial_terms=initial, transition_terms=transition
            )
        return replace(self, n_states=n_states)

    @property
    def bulk(self) -> Factor | None:
        """The factor with so many levels, or random ones, that it pays to handle them all at once."""
        indexed = [terms.indexed for terms in self.terms if terms.indexed]
        largest = max(indexed, key=lambda f: (f.name == self.random, len(f.levels)), default=None)
        return (
            largest
            if largest and (largest.name == self.random or len(largest.levels) > _MANY_LEVELS)
            else None
        )
