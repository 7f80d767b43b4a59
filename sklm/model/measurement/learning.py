"""Working out the groups and the assessors from the training data."""

from collections.abc import Sequence

import numpy as np

from sklm.exceptions import DataError, note
from sklm.limits import MAX_GROUPS, MIN_RANDOM_LEVELS
from sklm.messages import Level, Message
from sklm.model.measurement.habits import calendar, repeats
from sklm.model.measurement.settings import Assessors, Grouping, Habit
from sklm.model.variables import Factor
from sklm.panel.distinct import distinct_codes
from sklm.panel.item import Item
from sklm.panel.record import Panel

# So many rows nearly always show that a form could be a copy.
_FIRST_LOOK = 1_000


def learn_grouping(panel: Panel, name: str, items: Sequence[str]) -> Grouping:
    """Each of the `items` must be answered in every group."""
    column, rows = panel.covariates[name], panel.rows_for("form")
    values, group = np.unique(column.values[rows], return_inverse=True)
    if not 1 < len(values) <= MAX_GROUPS:
        raise DataError(Message("wrong_number_of_groups", column=name, n=len(values), limit=MAX_GROUPS))
    labels = [
        column.levels[value] if column.levels else int(value) if value.is_integer() else value
        for value in values.tolist()
    ]
    for item in items:
        is_answered = ~np.isnan(panel.patterns[:, panel.items.index(item)])[panel.pattern[rows]]
        if len(silent := np.flatnonzero(np.bincount(group, is_answered) == 0)):
            levels = [Level(name, labels[i]) for i in silent]
            raise DataError(Message("item_absent_from_group", item=item, column=name, levels=levels))
    sizes = (
        float(panel.weights[np.unique(panel.subject[rows[group == i]])].sum()) for i in range(len(values))
    )
    return Grouping(name, tuple(labels), tuple(values.astype(float).tolist()), tuple(sizes), tuple(items))


def learn_assessors(panel: Panel, name: str, items: Sequence[Item]) -> Assessors:
    column, rows = panel.covariates[name], panel.rows_for("form")
    codes, level = distinct_codes(column.values[rows], len(column.levels or ()))
    if len(codes) < MIN_RANDOM_LEVELS:
        raise DataError(Message("too_few_assessors", column=name, limit=MIN_RANDOM_LEVELS))
    weights, times = panel.row_weights[rows], calendar(panel, rows)
    sizes = np.bincount(level, weights)
    midpoints = np.bincount(level, weights * times) / sizes
    has_order = any(item.answers.has_order for item in items)
    is_possible: dict[Habit, bool] = {
        "severity": has_order,
        "drift": has_order and not np.allclose(times, midpoints[level], rtol=1e-12),
        "noise": any(item.answers.is_scale for item in items),
        "copying": not any(item.answers.is_continuous for item in items)
        and any(repeats(panel, own)[0].any() for own in (rows[:_FIRST_LOOK], rows)),
    }
    habits = tuple(habit for habit, can in is_possible.items() if can)
    if not habits:
        raise DataError(Message("no_habit_can_show", column=name))
    if absent := [habit for habit in is_possible if habit not in habits]:
        note(Message("habits_left_out", habits=absent))
    labels = tuple((column.levels or ())[code] for code in codes)
    factor = Factor(name, labels, tuple(codes.tolist()), int(sizes.argmax()))
    period = float(times.min()), float(times.max())
    return Assessors(factor, habits, period, tuple(midpoints.tolist()), panel.times is not None)
