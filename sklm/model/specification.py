"""Everything that defines a model apart from its parameter values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sklm._typing import Label
from sklm.model.initial import InitialKind
from sklm.model.terms import Factor, Terms
from sklm.model.transitions import Structure, allowed_moves
from sklm.panel.record import Item


@dataclass(frozen=True)
class Specification:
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

    @property
    def terms(self) -> tuple[Terms, ...]:
        return (self.initial_terms, self.transition_terms, *([self.exit_terms] if self.exit_terms else []))

    @property
    def covariates(self) -> set[str]:
        return {name for terms in self.terms for name in terms.names}

    @property
    def random(self) -> str | None:
        """The column whose effects are random."""
        return next((terms.random for terms in self.terms if terms.random), None)

    @property
    def simplifications(self) -> dict[str, bool]:
        """The ways in which this model could be made easier to fit, as facts for a remedy."""
        return {
            "has_states_to_spare": self.n_states > 2,
            "has_covariates": any(terms.fixed_names for terms in self.terms),
            "could_share_moves": self.n_states > 2 and self.transitions != "M2",
            "could_take_prior": self.prior_scale is None and any(terms.fixed_names for terms in self.terms),
        }

    @property
    def has_ordered_items(self) -> bool:
        return any(item.kind != "nominal" for item in self.items)

    def with_covariates(self, names: Mapping[str, Collection[str]]) -> "Specification":
        """The same model with only these covariates in the parts named, and any random effect."""
        narrowed: dict[str, Any] = {
            f"{t.part}_terms": t.select(names[t.part]) for t in self.terms if t.part in names
        }
        return replace(self, **narrowed)

    def with_states(self, n_states: int) -> "Specification":
        """The same model with another k. A single state has no use for initial or transition covariates."""
        if n_states == 1:
            initial, transition = Terms("initial"), Terms("transition")
            return replace(self, n_states=1, initial_terms=initial, transition_terms=transition)
        return replace(self, n_states=n_states)

    @property
    def bulk(self) -> Factor | None:
        """The factor with so many levels, or random ones, that it pays to handle them all at once."""
        indexed = [terms.indexed for terms in self.terms if terms.indexed]
        largest = max(indexed, key=lambda f: (f.name == self.random, len(f.levels)), default=None)
        return largest if largest and (largest.name == self.random or len(largest.levels) > 20) else None

    def contains(self, other: "Specification") -> bool:
        """Whether `other` is this model with some parameters fixed or tied, or some states unused."""
        k, fewer = self.n_states, other.n_states
        if fewer > k or (self.items, self.exit_reasons) != (other.items, other.exit_reasons):
            return False
        if self.monotone > other.monotone or other.random not in (None, self.random):
            return False
        if not all(a.contains(b) for a, b in zip(self.terms, other.terms, strict=True)):
            return False
        if other.random is None and self.random in other.covariates:
            return False
        if fewer == 1:
            return True
        if not set(allowed_moves(self.transitions, k)) >= set(allowed_moves(other.transitions, fewer)):
            return False
        # Closing a state takes an intercept for the move into it, which M2 lacks.
        needed = max(other._freedom if fewer > 2 else 0, int(fewer < k))
        initial = self.initial == other.initial or fewer == 2 or not other.initial_terms.variables
        return initial and (k == 2 or self._freedom >= needed)

    @property
    def _freedom(self) -> int:
        return {"M2": 0, "parallel": 1}.get(str(self.transitions), 2)
