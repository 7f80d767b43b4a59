"""Each assessor's habits.

| Habit | Its parameter |
|---|---|
| severity | A shift of every ordered item for the worse, in logits, at the assessor's mean time |
| drift | The change in that over the whole period of the data, beyond the usual change |
| noise | The chance that a binary or ordinal answer is given at random |
| copying | The chance that a row repeats the previous answers, less the usual chance, which is the last parameter |
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Bools, Floats, Ints
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.component import Component, Direction, Role
from sklm.model.measurement.settings import Assessors, Habit
from sklm.model.names import ParameterKey, Shrunk
from sklm.panel.record import Panel

# The size of a strong habit.
_STRONG: dict[Habit, float] = {"severity": 1.0, "drift": 1.5, "noise": 0.2, "copying": 0.3}
CHANCES: tuple[Habit, ...] = ("noise", "copying")
# A chance stays within these, so that no answer is impossible, and starts at the third.
LEAST, MOST, _FIRST_CHANCE = 1e-6, 0.98, 0.01
# Until `fitting.shrinkage` estimates it, the prior's standard deviation is this share of a strong habit.
_WORKING_PRIOR = 0.5
# One jump goes at most this many times nearer to a chance of 0.
_NEARER = 10.0


@dataclass(frozen=True, eq=False)
class Assessed:
    """For some rows: the assessor's position, or one past the last for a stranger, and the drift's covariate."""

    level: Ints
    time: Floats


def calendar(panel: Panel, rows: Ints) -> Floats:
    """These rows' times on a scale that all tables share."""
    if panel.times is None:
        return np.asarray(rows - panel.offsets[panel.subject[rows]], dtype=np.float64)
    return panel.times[rows] + panel.epoch


def repeats(panel: Panel, rows: Ints) -> tuple[Bools, Bools]:
    """Which of these rows could be copies of the subject's previous answers, and which of those equal them.

    They are all the rows with answers of some whole subjects, in order.
    """
    now = panel.patterns[panel.pattern[rows]]
    before, is_blank = np.roll(now, 1, axis=0), np.isnan(now)
    could = (np.diff(panel.subject[rows], prepend=-1) == 0) & (is_blank | ~np.isnan(before)).all(axis=1)
    return could, could & (is_blank | (now == before)).all(axis=1)


class Habits(Component):
    """The parameters are a (habits, assessors) grid, and the usual chance of copying.

    The statistics are the score and the complete-data information of each.
    """

    role: ClassVar[Role] = "evidence"

    def __init__(self, assessors: Assessors, n_states: int) -> None:
        self.assessors, self.habits, self.n_levels = assessors, assessors.habits, len(assessors.factor.levels)
        size = len(self.habits) * self.n_levels + 1
        super().__init__("assessor", n_states, size, 2 * size)
        self.n_first_order, self.n_parameters = size, len(self.habits) + ("copying" in self.habits)
        self.precision[:-1] = self._by_habit(
            [(_WORKING_PRIOR * _STRONG[habit]) ** -2 for habit in self.habits]
        )[:-1]
        self.frozen = np.arange(size) == size - 1
        self._is_chance = self._by_habit([habit in CHANCES for habit in self.habits]) > 0
        self._is_copying = self._by_habit([habit == "copying" for habit in self.habits])

    def _by_habit(self, values: list[float]) -> Floats:
        return np.append(np.repeat(values, self.n_levels), 0.0)

    def _slice(self, habit: Habit) -> slice:
        start = self.habits.index(habit) * self.n_levels
        return slice(start, start + self.n_levels)

    def assessed(self, panel: Panel, rows: Ints) -> Assessed:
        own = self.assessors
        if "drift" in self.habits and len(rows) and own.has_times != (panel.times is not None):
            raise DataError(
                Message("drift_needs_the_same_time", has_times=own.has_times, lacks_times=not own.has_times)
            )
        level = own.factor.positions(panel.covariates[own.factor.name].values[rows]) % (self.n_levels + 1)
        time = calendar(panel, rows).clip(own.period[0], own.period[1]) - np.append(own.midpoints, 0.0)[level]
        return Assessed(level, time / (own.period[1] - own.period[0] or 1.0))

    def of_rows(self, params: Floats, habit: Habit, assessed: Assessed) -> Floats:
        """A stranger has the usual habits."""
        if habit not in self.habits:
            return np.zeros(len(assessed.level))
        usual = params[-1] if habit == "copying" else 0.0
        return np.asarray(np.append(params[self._slice(habit)], 0.0)[assessed.level] + usual)

    def shifts(self, params: Floats, assessed: Assessed) -> Floats:
        return (
            self.of_rows(params, "severity", assessed)
            + self.of_rows(params, "drift", assessed) * assessed.time
        )

    def add(self, habit: Habit, assessed: Assessed, derivatives: Floats, statistics: Floats) -> None:
        """From the first and minus the second derivatives by each row's value of a habit."""
        for own, total in zip(derivatives, statistics.reshape(2, -1), strict=True):
            total[self._slice(habit)] += np.bincount(assessed.level, own, self.n_levels + 1)[:-1]

    def default(self) -> Floats:
        return np.where(self._is_chance, _FIRST_CHANCE, 0.0)

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        return statistics[self.size :]

    def _chances(self, params: Floats) -> Floats:
        return np.asarray(params + params[-1] * self._is_copying)

    def maximise(self, params: Floats, statistics: Floats, gradient: Floats, precision: Floats) -> Floats:
        """A Newton step, damped so that a chance never passes 0 or 1, and a shift moves by under 1."""
        chances = self._chances(params)
        reach = np.where(self._is_chance, np.where(gradient < 0, chances, 1 - chances), 1.0)
        information = self.curvature(params, statistics) + precision + np.abs(gradient) / reach
        return self._within(params + gradient / (information + TINY), np.full(self.size, LEAST))

    def project(self, params: Floats, inside: Floats) -> Floats:
        return self._within(params, np.maximum(self._chances(inside) / _NEARER, LEAST))

    def _within(self, params: Floats, lowest: Floats) -> Floats:
        params = np.append(params[:-1], params[-1].clip(0, MOST))
        usual = params[-1] * self._is_copying
        return np.where(self._is_chance, params.clip(lowest - usual, MOST - usual), params)

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        return params

    def adopt(self, other: Component, params: Floats) -> Floats:
        """Assessors are matched by name. All of the copying is their own again, until `shrinkage` finds the usual."""
        if not isinstance(other, Habits):
            return self.default()
        known = dict(zip(other.keys()[:-1], other._chances(params), strict=False))
        return np.array(
            [known.get(key, value) for key, value in zip(self.keys(), self.default(), strict=True)]
        )

    def contains(self, other: Component) -> bool:
        return isinstance(other, Habits) and other.assessors.factor == self.assessors.factor

    def keys(self) -> list[ParameterKey]:
        factor = self.assessors.factor
        own = [
            ParameterKey(self.name, h, factor.name, str(level))
            for h in self.habits
            for level in factor.levels
        ]
        return [*own, ParameterKey(self.name, "copying", None, None)]

    def free_directions(self, params: Floats) -> list[Direction]:
        return []

    def shrunk(self, at: Ints) -> list[Shrunk]:
        """The items take up the usual severity and noise. A change that all assessors find is the subjects' own."""
        usual: dict[Habit, Any] = {
            "severity": "absorbed",
            "drift": "ignored",
            "noise": "zero",
            "copying": int(at[-1]),
        }
        return [
            Shrunk(habit, self.assessors.factor, at[self._slice(habit)], _STRONG[habit], usual[habit])
            for habit in self.habits
        ]
