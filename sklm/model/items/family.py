"""What every item type provides."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from sklm._typing import Bools, Floats, Ints, Label, Scalar
from sklm.exceptions import DataError
from sklm.messages import Message, Setting
from sklm.model.component import Component, Direction, Role
from sklm.model.items.isotonic import pool_violators
from sklm.model.items.profile import ProfileRow
from sklm.model.items.shifts import Shifted, Shifts
from sklm.model.names import ParameterKey
from sklm.model.scratch import scratch
from sklm.model.tables import Distinct, LogTable, Rows, Table
from sklm.panel.item import Item, ItemType

# Probabilities and rates stay above this, so that no new answer is impossible.
FLOOR = 1e-12
# Below this, a probability counts as on the boundary, and two values count as tied.
BOUNDARY = 1e-6
TIE = 1e-8
# The weight that keeps an empty state's parameters where they are.
INERTIA = 1e-12
# The weight that keeps a fixed value where it is, when its neighbours are pooled with it.
_IMMOVABLE = 1e60
# EM is leaving a boundary if a step adds this share to the distance from it.
_LEAVING = 0.005
# The share of the way back to neutral values that a softened start goes.
_SOFTENING = 1e-4
# Enough M-steps for any type to reach its maximum.
_STEPS_TO_MAXIMUM = 200


def leaving(margins: Floats, step: Floats) -> Floats:
    """1 where a tiny margin grows by a clear ratio, and 0 elsewhere."""
    return np.asarray((margins < 10 * BOUNDARY) & (step > _LEAVING * margins), dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Seen:
    """A family's answers in some distinct patterns: as it has `coded` them, and their constant log-probability."""

    coded: Any
    constant: Floats
    patterns: Distinct


@dataclass(frozen=True)
class Group:
    """The rows at one level of a column. A panel holds that `label` as `value`."""

    column: str
    label: Label
    value: float
    n_subjects: float = field(compare=False)

    def __str__(self) -> str:
        return f"{self.column}={self.label}"


def mixture_mean(values: Floats, shares: Floats) -> Floats:
    """(mixtures, quantities), from (quantities, states) values or from those of each mixture side by side."""
    return np.asarray(
        (values.reshape(len(values), values.shape[1] // shares.shape[1], shares.shape[1]) * shares)
        .sum(axis=2)
        .T
    )


class Family(Component, ItemType, ABC):
    """All items of one type: how they are read (`answers`), modelled, shown and saved.

    The parameters are a (rows, states) grid, and `row_names` says what each row is. `fixed` holds the values that
    the user has fixed, in the units of `report`, and NaN elsewhere. `relaxes` names a type that is a special case
    of this one, so that `fit` can say when this one does far better. With a `group`, it applies only to those rows.
    """

    role: ClassVar[Role] = "evidence"
    relaxes: ClassVar[str | None] = None
    # The shift that is about as much as one logit is for a binary item.
    severity: ClassVar[float] = 0.5
    takes_loadings: ClassVar[bool] = False
    group: Group | None = None

    def __init__(self, items: Sequence[Item], n_states: int, monotone: bool) -> None:
        self.items = tuple(items)
        self.monotone = monotone and self.answers.has_order
        self.directions = np.array([[item.direction] for item in self.items], dtype=np.float64)
        super().__init__(self.kind, n_states, len(self.row_names()) * n_states, self._n_sums() * n_states)
        self.fixed = self._held = np.full(self.size, np.nan)
        self._is_fixed: Bools = np.zeros(self.size, dtype=bool)
        self._has_fixed = False

    # What a type must give

    @abstractmethod
    def row_names(self) -> list[tuple[Item, str | None]]:
        """For each row of the parameters, its item, and its own name if the item has several."""

    @abstractmethod
    def _n_sums(self) -> int:
        """Statistics for each state."""

    @abstractmethod
    def code(self, answers: Floats) -> Any:
        """What it needs of (patterns, items) answers, in which NaN is missing."""

    @abstractmethod
    def log_probabilities(self, params: Floats, coded: Any, out: Floats) -> None:
        """Write (patterns, states), less `constant`."""

    @abstractmethod
    def sums(self, params: Floats, coded: Any, counts: Floats) -> Floats:
        """The statistics, (sums, states), from the expected counts of (patterns, states)."""

    @abstractmethod
    def estimate(self, params: Floats, statistics: Floats) -> Floats:
        """The M-step, or a step towards it, keeping the order and the fixed values."""

    @abstractmethod
    def means(self, params: Floats) -> Floats:
        """Each item's expected coded answer, (items, states)."""

    @abstractmethod
    def variances(self, params: Floats) -> Floats:
        """The variance of each item's coded answer, (items, states)."""

    @abstractmethod
    def observed_means(self, statistics: Floats) -> tuple[Floats, Floats]:
        """The answer counts and the unconstrained mean coded answers, both (items, states)."""

    @abstractmethod
    def sample(self, params: Floats, states: Ints, rng: np.random.Generator) -> Floats:
        """Coded answers, (rows, items)."""

    @abstractmethod
    def profile_rows(self, params: Floats) -> list[ProfileRow]:
        """What a picture of the states shows of these items."""

    @abstractmethod
    def from_report(self, values: Floats) -> Floats:
        """Undo `report`, giving NaN for a value that is out of range."""

    # What a type may change

    def constant(self, answers: Floats) -> Floats:
        """The part of each pattern's log-probability that no parameter touches."""
        return np.zeros(len(answers))

    def report(self, params: Floats) -> tuple[Floats, Floats]:
        """Each parameter in the user's units, and the derivative of that."""
        return params, np.ones(self.size)

    def level_shares(self, params: Floats) -> dict[str, Floats]:
        """(levels, states) for each item that its mean does not sum up."""
        return {}

    def mixed(self, params: Floats, shares: Floats) -> Floats:
        """(mixtures, rows): `report` for the answers of people who are in the states in these shares."""
        return mixture_mean(self.grid(self.reported(params)), shares)

    def fit(self, samples: Sequence[tuple[Any, Floats]], most_steps: int) -> Floats:
        """The parameters that suit some coded answers with their counts."""
        params = self.default()
        for _ in range(most_steps):
            statistics = np.sum([self.sums(params, coded, counts) for coded, counts in samples], axis=0)
            before, params = params, self.estimate(params, statistics.ravel())
            if np.allclose(params, before, rtol=TIE, atol=FLOOR):
                break
        return params

    # Covariates and assessors shift the items. A type without the last three methods refuses them.

    def shift_names(self) -> list[tuple[Item, str]]:
        """Each logit or mean that can be shifted."""
        return [(item, item.name) for item in self.items]

    def unit_of_shift(self, item: Item) -> float:
        """In the user's units."""
        return 1.0

    @cached_property
    def severities(self) -> Floats:
        """How far each shift goes for one unit of an assessor's severity."""
        return np.array(
            [self.severity * item.direction * item.answers.has_order for item, _ in self.shift_names()]
        )

    def code_for_shifts(self, answers: Floats) -> Any:
        return answers

    def shifted_logs(self, params: Floats, coded: Any, shifts: Shifts) -> Floats:
        """(rows, states), less `constant`."""
        raise DataError(Message("type_without_shifts", type=self.kind))

    def shifted_sums(self, params: Floats, coded: Any, shifts: Shifts, counts: Floats) -> Shifted:
        raise DataError(Message("type_without_shifts", type=self.kind))

    def shift(self, grid: Floats, shifts: Floats, noise: Floats) -> Floats:
        """The grid of parameters, after (shifts, states) shifts and with each state's noise."""
        raise DataError(Message("type_without_shifts", type=self.kind))

    # A random intercept shifts the items too. A type that `takes_loadings` has its own `growth` and `gathered`.

    def at_nodes(self, params: Floats, shifts: Floats) -> tuple["Family", Floats]:
        """A copy with a state for each state and node, and its parameters, given the (shifts, nodes)."""
        n_nodes = shifts.shape[1]
        copy, grid = (
            with_states(type(self), self.items, self.n_states * n_nodes),
            self.grid(params).repeat(n_nodes, axis=1),
        )
        if self.takes_loadings:
            grid = copy.shift(grid, np.tile(shifts, self.n_states), np.zeros(copy.n_states))
        return copy, grid.ravel()

    def gathered(self, params: Floats, shifts: Floats, sums: Floats) -> Shifted:
        """From the (sums, states, nodes) of the copy `at_nodes`, its own, with the derivatives by those shifts."""
        return Shifted(sums.sum(axis=2), np.zeros(shifts.shape), np.zeros(shifts.shape))

    def growth(self, params: Floats, shifts: Floats) -> Floats:
        """For each column of imaginary shifts, the most that they add to the log of the size of a row's probability."""
        return np.zeros(shifts.shape[1])

    # As a component

    def only_in(self, group: Group) -> Self:
        self.group, self.name = group, f"{self.kind}|{group}"
        return self

    def columns_in(self, names: Sequence[str]) -> list[int]:
        """The places of its items among these."""
        place = {name: column for column, name in enumerate(names)}
        return [place[item.name] for item in self.items]

    @property
    def reads(self) -> Hashable:
        return self.items

    def prepare(self, rows: Rows) -> Seen:
        answers = rows.panel.patterns[rows.patterns.ids][:, self.columns_in(rows.panel.items)]
        return Seen(self.code(answers), self.constant(answers), rows.patterns)

    def table(self, params: Floats, prepared: Seen) -> Table:
        logs = scratch(self.kind, len(prepared.constant), self.n_states)
        self.log_probabilities(params, prepared.coded, logs)
        return LogTable(logs, prepared.patterns.index, prepared.constant, prepared.patterns.weights)

    def accumulate(
        self, params: Floats, prepared: Seen, table: Table, counts: Floats, statistics: Floats, second: bool
    ) -> None:
        statistics += self.sums(params, prepared.coded, counts).ravel()

    def maximise(self, params: Floats, statistics: Floats, gradient: Floats, precision: Floats) -> Floats:
        return self.estimate(params, statistics)

    def null_log_likelihood(self, prepared: Sequence[Seen]) -> float:
        single, total = type(self)(self.items, 1, False), 0.0
        params = single.fit(
            [(seen.coded, seen.patterns.weights[:, None]) for seen in prepared], _STEPS_TO_MAXIMUM
        )
        for seen in prepared:
            total += float(seen.patterns.weights @ (single.table(params, seen).values[:, 0] + seen.constant))
        return total

    def profile(self, params: Floats) -> Floats:
        return self.grid(params)

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        if self.monotone or not np.array_equal(
            self.grid(self.fixed)[:, order].ravel(), self.fixed, equal_nan=True
        ):
            return None
        return self.grid(params)[:, order].ravel()

    def adopt_into(self, own: Floats, other: "Family", params: Floats) -> Floats:
        """`own`, with whatever the other has. Items coded on other data are matched by name, in the user's units."""
        states = np.minimum(np.arange(self.n_states), other.n_states - 1)
        if other.items == self.items and type(other) is type(self):
            return other.grid(params)[:, states].ravel()
        known = dict(zip(other.row_labels(), other.grid(other.report(params)[0])[:, states], strict=True))
        values = self.from_report(
            np.ravel([known.get(name, np.full(self.n_states, np.nan)) for name in self.row_labels()])
        )
        values = np.where(np.isnan(values), own, values)
        return self.project(values, values)

    def contains(self, other: Component) -> bool:
        return (
            isinstance(other, Family)
            and (other.items == self.items or not self._has_fixed)
            and self.monotone <= other.monotone
            and (not self._has_fixed or self._is_implied_by(other))
        )

    def _is_implied_by(self, other: "Family") -> bool:
        return other.size == self.size and np.array_equal(
            other.fixed[self._is_fixed], self.fixed[self._is_fixed]
        )

    def soften(self, params: Floats) -> Floats:
        return np.asarray(params + _SOFTENING * (self.default() - params))

    def keys(self) -> list[ParameterKey]:
        states = [str(state) for state in range(self.n_states)]
        return [
            ParameterKey(self.name, item.name, row, state)
            for item, row in self.row_names()
            for state in states
        ]

    # Names, order and fixed values

    def grid(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        return values.reshape(-1, self.n_states)

    def _split(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """(quantities, items, states), for a type with a row for each item in each of several quantities."""
        return values.reshape(-1, len(self.items), self.n_states)

    def _mixed_moments(self, params: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """(mixtures, items): the mean and the variance of the answers."""
        means = self.means(params)
        overall = mixture_mean(means, shares)
        distances = means.reshape(len(means), -1, shares.shape[1]) - overall.T[:, :, None]
        return overall, mixture_mean(self.variances(params), shares) + (distances**2 * shares).sum(axis=2).T

    def row_labels(self) -> list[str]:
        return [item.name if row is None else f"{item.name}[{row}]" for item, row in self.row_names()]

    def columns(self) -> list[str]:
        """Each row's column in `emissions_`."""
        return [label if self.group is None else f"{label}|{self.group}" for label in self.row_labels()]

    def reported(self, params: Floats) -> Floats:
        """The values of `report`, with fixed ones exactly as they were given."""
        return np.where(self._is_fixed, self.fixed, self.report(params)[0])

    def fix(self, values: Floats, setting: Setting) -> None:
        """Hold the parameters at these values of `report`, where they are not NaN."""
        self.fixed, self._is_fixed, self._has_fixed = values, ~np.isnan(values), True
        self._held = self.from_report(values)
        self._refuse("value_out_of_range", self._is_fixed & np.isnan(self._held), setting)
        self.n_parameters -= self._n_fixed()
        self._refuse("values_out_of_order", self._out_of_order(), setting)

    @property
    def n_fixed_on_edge(self) -> int:
        """How many values are fixed at the end of their range."""
        return int(np.isin(self._held, (FLOOR, 1 - FLOOR)).sum())

    def contradicted(self, params: Floats, statistics: Floats) -> Floats:
        """For each fixed value, the expected number of answers that it rules out, which only the floor allows."""
        return np.where(self._is_fixed, np.abs(self.score(params, statistics)) * FLOOR, 0.0)

    def _n_fixed(self) -> int:
        return int(self._is_fixed.sum())

    def _out_of_order(self) -> Bools:
        """The fixed values that no `monotone` parameters can have. The first rows are those that are ordered."""
        wrong = np.zeros(self.size, dtype=bool)
        if self.monotone:
            rising = self.grid(self._held)[: len(self.items)] * self.directions
            self.grid(wrong)[: len(self.items)] = rising < np.fmax.accumulate(rising, axis=1)
        return wrong

    def _refuse(self, kind: str, wrong: Bools, setting: Setting) -> None:
        if wrong.any():
            row, state = divmod(int(wrong.argmax()), self.n_states)
            facts = {"name": self.columns()[row], "state": state, "value": self.grid(self.fixed)[row, state]}
            raise DataError(Message(kind, setting=setting, type=self.kind, **facts))

    def _hold(self, params: Floats) -> Floats:
        return np.where(self._is_fixed, self._held, params) if self._has_fixed else params

    def _in_order(self, values: Floats) -> Floats:
        """The first rows of the parameters, one for each item, made to run the way that the item does."""
        if self._has_fixed:
            return self._pooled(self.grid(values), np.ones_like(self.grid(values))).ravel()
        if not self.monotone:
            return values
        return np.asarray(np.sort(self.grid(values) * self.directions, axis=1) * self.directions).ravel()

    def _pooled(self, values: Floats, weights: Floats) -> Floats:
        """The nearest (items, states) values to these first rows that keep the order and the fixed values."""
        if self._has_fixed:
            held, is_fixed = self.grid(self._held)[: len(values)], self.grid(self._is_fixed)[: len(values)]
            values, weights = np.where(is_fixed, held, values), np.where(is_fixed, _IMMOVABLE, weights)
        if not self.monotone:
            return values
        rising = values * self.directions
        pool_violators(rising, weights)
        return np.asarray(rising * self.directions)

    def _tied_runs(self, values: Floats, on_boundary: Bools, spreads: Floats) -> list[Direction]:
        """One direction for each run of tied states in these first rows, unless it is fixed or on the boundary.

        It is as long as the answers' `spreads`, or at least 1, so that large counts are not taken for vague ones.
        """
        starts = np.ones(values.shape, dtype=bool)
        if self.monotone:
            starts[:, 1:] = np.diff(values, axis=1) * self.directions > TIE
        is_held = on_boundary.ravel() | self._is_fixed[: values.size]
        runs = np.split(np.arange(values.size), np.flatnonzero(starts)[1:])
        return [
            (run, np.full(len(run), max(spreads.flat[run[0]], 1.0))) for run in runs if not is_held[run].any()
        ]


@lru_cache(maxsize=64)
def with_states(kind: type[Family], items: tuple[Item, ...], n_states: int) -> Family:
    """A family without order or fixed values."""
    return kind(items, n_states, False)
