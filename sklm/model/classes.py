"""Classes of subjects, each with a chain of its own, and the chance of belonging to each."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.component import Component, Role
from sklm.model.design import Design, build_design
from sklm.model.multinomial import Multinomial, Outcome
from sklm.model.predictor import NEVER, Logit
from sklm.model.rates import MoveRates
from sklm.model.tables import Rows, Table
from sklm.model.terms import Terms
from sklm.model.transitions import Transitions

# The standard deviation of a random start's logits of membership.
_SPREAD = 0.7


@dataclass(frozen=True)
class ClassSpec:
    """With `stayers`, the last of the `n` classes never moves."""

    n: int
    stayers: bool = False

    @property
    def n_moving(self) -> int:
        return self.n - self.stayers

    def counterpart(self, number: int, other: "ClassSpec") -> int:
        """The other's class that is most like this one's class `number`."""
        if number == self.n_moving and other.stayers:
            return other.n - 1
        return min(number, other.n_moving - 1)

    def has_own_counterpart(self, number: int, other: "ClassSpec") -> bool:
        return other.stayers if number == self.n_moving else number < other.n_moving


ONE_CLASS = ClassSpec(1)


@dataclass(frozen=True)
class Chain:
    """The components that a class has to itself."""

    initial: Component
    transitions: Transitions | MoveRates


class Membership(Multinomial):
    """Each class's log-odds against class 0, from the covariates of a subject's first row.

    Where the likelihood is conditional on the first states, each of those has its own intercept, in place of the
    classes' own initial parts. The table's `origins` are those first states, or else there is one.
    """

    role: ClassVar[Role] = "membership"

    def __init__(
        self,
        classes: ClassSpec,
        n_states: int,
        terms: Terms,
        first_states: Sequence[float] | None,
        prior_scale: float | None,
    ) -> None:
        self.classes = classes
        seen = np.flatnonzero(first_states or ()).tolist()
        labels = [f"intercept[{state}]" for state in seen] if len(seen) > 1 else [None]
        outcomes = [
            Outcome(origin, c, Logit(f"class[{c}]", None if label is None else (f"class[{c}]", label)))
            for origin, label in enumerate(labels)
            for c in range(1, classes.n)
        ]
        super().__init__(n_states, terms, outcomes, [0] * len(labels), classes.n, prior_scale)
        # (states, origins). A first state that `fit` never saw goes with the lowest that it did.
        origins = [seen.index(state) if state in seen else 0 for state in range(n_states)]
        self.origin_of: Floats = np.eye(len(labels))[origins]

    @property
    def reads(self) -> Hashable:
        return self.terms

    def prepare(self, rows: Rows) -> Design:
        return build_design(self.terms, rows.panel, rows.rows[rows.offsets[:-1]])

    def summed(self, table: Table, counts: Floats) -> Floats:
        return np.asarray(np.einsum("uo,uoc->c", counts.sum(axis=2), table.values))

    def _by_class(self, expanded: Floats) -> Floats:
        """(origins, classes, columns), with zeros for class 0."""
        return np.pad(expanded.reshape(self.table_shape[0], -1, expanded.shape[1]), ((0, 0), (1, 0), (0, 0)))

    def _against_first(self, by_class: Floats) -> Floats:
        return self.collapse((by_class[:, 1:] - by_class[:, :1]).reshape(-1, self.n_columns))

    def reordered(self, params: Floats, order: Ints) -> Floats:
        """With old class `order[c]` as class c."""
        return self._against_first(self._by_class(self.expand(params))[:, order])

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        return params

    def absent(self) -> Floats:
        return self.from_intercepts(np.full(len(self.logits), NEVER))

    def adopt(self, other: Component, params: Floats) -> Floats:
        """Nobody belongs to a class that the other lacks."""
        assert isinstance(other, Membership)
        theirs, numbers = other._by_class(self.logits_of(other, params)), range(self.classes.n)
        origins = np.minimum(np.arange(self.table_shape[0]), len(theirs) - 1)
        by_class = theirs[origins][:, [self.classes.counterpart(c, other.classes) for c in numbers]]
        by_class[:, [not self.classes.has_own_counterpart(c, other.classes) for c in numbers], 0] += NEVER
        return self._against_first(by_class)

    def contains(self, other: Component) -> bool:
        if not isinstance(other, Membership) or not self.terms.contains(other.terms):
            return False
        return all(other.classes.has_own_counterpart(c, self.classes) for c in range(other.classes.n))

    def scatter(self, params: Floats, rng: np.random.Generator) -> Floats:
        return self.from_intercepts(np.tile(rng.normal(0, _SPREAD, self.classes.n - 1), self.table_shape[0]))
