"""What every item type provides."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.items.isotonic import pool_violators
from sklm.model.part import Part
from sklm.panel.record import Item

# Probabilities and rates stay above this, so that no new answer is impossible.
FLOOR = 1e-12
# Below this, a probability counts as on the boundary, and two values count as tied.
BOUNDARY = 1e-6
TIE = 1e-8
# The weight that keeps an empty state's parameters where they are.
INERTIA = 1e-12


def leaving(margins: Floats, step: Floats) -> Floats:
    """1 where a tiny margin grows by a clear ratio, and 0 elsewhere."""
    return np.asarray((margins < 10 * BOUNDARY) & (step > 0.005 * margins), dtype=np.float64)


class Family(Part):
    """All items of one type.

    Each type is an exponential family: log p(answers | state) is `features` times `natural`, plus a
    constant. The statistics are the posterior-weighted sums of the features, (features, states), and the
    parameters are a (rows, states) matrix.
    """

    can_be_ordered: ClassVar[bool] = True
    n_features: int

    def __init__(self, items: Sequence[Item], n_states: int, monotone: bool) -> None:
        self.items, self.n_states = tuple(items), n_states
        self.monotone = monotone and self.can_be_ordered
        self.directions = np.array([[item.direction] for item in self.items], dtype=np.float64)
        self.n_features, n_rows, n_free = self._dimensions()
        self.size, self.n_parameters = n_rows * n_states, n_free * n_states
        self.n_statistics = self.n_features * n_states

    @abstractmethod
    def _dimensions(self) -> tuple[int, int, int]:
        """Features, parameters for each state, and how many of those are free."""

    @abstractmethod
    def features(self, answers: Floats) -> Floats:
        """(patterns, features) from (patterns, items). A missing answer gives zeros."""

    @abstractmethod
    def natural(self, params: Floats) -> Floats:
        """(features, states)."""

    @abstractmethod
    def means(self, params: Floats) -> Floats:
        """Each item's expected coded answer, (items, states)."""

    @abstractmethod
    def observed_means(self, statistics: Floats) -> tuple[Floats, Floats]:
        """The answer counts and the unconstrained mean coded answers, both (items, states)."""

    @abstractmethod
    def variances(self, params: Floats) -> Floats:
        """The variance of each item's coded answer, (items, states)."""

    @abstractmethod
    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        """Coded answers, (rows, items)."""

    def constant(self, answers: Floats) -> Floats:
        """The part of each pattern's log-probability that no parameter touches."""
        return np.zeros(len(answers))

    def row_names(self) -> list[tuple[Item, str]]:
        """For each row of the parameters, its item and its column in `emissions_`."""
        return [(item, item.name) for item in self.items]

    def report(self, params: Floats) -> tuple[Floats, Floats]:
        """Each parameter in the user's units, and the derivative of that."""
        return params, np.ones(self.size)

    def trapped(self, params: Floats, step: Floats) -> Floats:
        """+1 or -1 for values at the boundary that EM is moving inwards, too slowly to notice; else 0."""
        return np.zeros(self.size)

    def collapsed(self, params: Floats) -> list[str]:
        """Items on which the likelihood is held finite only by a floor."""
        return []

    def grid(self, values: Floats) -> Floats:
        return values.reshape(-1, self.n_states)

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        return None if self.monotone else self.grid(params)[:, order].ravel()

    def _in_order(self, values: Floats) -> Floats:
        """One value for each item and state, sorted the way that each item runs."""
        if not self.monotone:
            return values
        return np.asarray(np.sort(self.grid(values) * self.directions, axis=1) * self.directions).ravel()

    def _pooled(self, values: Floats, weights: Floats) -> Floats:
        """The nearest values, (items, states), that run the way that each item does."""
        if not self.monotone:
            return values
        rising = values * self.directions
        pool_violators(rising, weights)
        return np.asarray(rising * self.directions)

    def _tied_runs(self, values: Floats, fixed: Floats) -> list[tuple[Ints, Floats]]:
        """One direction for each run of tied states, unless it holds a `fixed` value."""
        starts = np.ones(values.shape, dtype=bool)
        if self.monotone:
            starts[:, 1:] = np.diff(values, axis=1) * self.directions > TIE
        runs = np.split(np.arange(values.size), np.flatnonzero(starts)[1:])
        return [(run, np.ones(len(run))) for run in runs if not fixed.ravel()[run].any()]
