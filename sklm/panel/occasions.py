"""From a table's rows to the chain's occasions: absent waves come in, and exits on rows of their own go out."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sklm._typing import Bools, Floats, Ints
from sklm.exceptions import DataError
from sklm.limits import MAX_BLANK_ROWS
from sklm.messages import Message
from sklm.panel import labels
from sklm.panel.record import Column, Panel, TimeScale

# In steps. Months differ in length, and visits come a little early or late.
GRID_TOLERANCE = 0.25


def scale_of(time: pd.Series) -> TimeScale:
    if labels.is_ordered(time):
        waves = (str(labels.plain(wave)) for wave in time.cat.categories)
        return TimeScale("labels", dict(zip(waves, labels.wave_numbers(time).tolist(), strict=True)))
    return TimeScale("dates" if labels.spelled_numbers(time.dropna()[:1])[1] else "numbers", {})


def check_scale(time: pd.Series, fitted: TimeScale) -> None:
    """A step must mean in a later table what it did in `fit`."""
    own = scale_of(time)
    if own.kind != fitted.kind:
        raise DataError(Message("time_changed_scale", time=labels.title(time), was=fitted.kind, now=own.kind))
    if len({at - fitted.waves[wave] for wave, at in own.waves.items() if wave in fitted.waves}) > 1:
        raise DataError(Message("waves_changed", time=labels.title(time), waves=list(fitted.waves)))


def exit_rows(panel: Panel) -> Bools:
    """The rows that hold an exit and no answer, and follow an earlier row."""
    found = np.zeros(panel.n_rows, dtype=bool)
    if panel.exits is not None:
        last = panel.last_rows
        found[last] = (panel.exits > 0) & (panel.lengths > 1) & ~panel.answered[last]
    return found


def without_exit_rows(panel: Panel, closing: Bools) -> Panel:
    """The panel in which each of these exits follows the occasion before its row."""
    if not closing.any():
        return panel
    closed = closing[panel.last_rows]
    own_rows = np.where(closed, panel.source[panel.last_rows], -1)
    return replace(panel.keep_rows(~closing), exit_rows=own_rows)


def with_absent_waves(
    panel: Panel, step: float, time: pd.Series | None, closing: Bools
) -> tuple[Panel, Bools]:
    """The panel with a blank row for each step that a subject skipped, and where the `closing` rows then are.

    A blank row has the covariates of the row that it leads to, as the whole move would have had, or failing
    those of the row before. An exit on its own row may fall anywhere within a step.
    """
    if time is None or panel.times is None:
        raise DataError(Message("time_step_without_time"))
    steps = _steps(panel, panel.times, step, time, closing)
    if (steps == 1).all():
        return panel, closing
    rows = np.repeat(np.arange(panel.n_rows), steps)
    ends = np.cumsum(steps)
    steps_left = ends[rows] - 1 - np.arange(len(rows))
    blank = steps_left > 0
    offsets = np.append(0, ends)[panel.offsets]
    grown = panel.take_rows(np.arange(panel.n_subjects), rows, offsets)
    before = rows[blank] - 1
    times = panel.times[rows]
    times[blank] = panel.times[before] + step * (steps[rows] - steps_left)[blank]
    for name, column in grown.covariates.items():
        given, original = column.values[blank], panel.covariates[name]
        given = np.where(original.missing(before + 1), original.values[before], given)
        column.values[blank] = (
            _at_times(column, given, times[blank], time, step) if name == time.name else given
        )
    return replace(grown.with_blank_rows(blank), times=times), closing[rows] & ~blank


def _steps(panel: Panel, times: Floats, step: float, time: pd.Series, closing: Bools) -> Ints:
    """How many steps lead into each row, and 1 for a subject's first."""
    gaps = np.diff(times, prepend=np.nan) / step
    gaps[panel.first_rows] = 1
    steps = np.where(closing, np.maximum(np.ceil(gaps - GRID_TOLERANCE), 1), np.round(gaps))
    off = np.flatnonzero(~closing & ((steps < 1) | (np.abs(gaps - steps) > GRID_TOLERANCE)))
    if len(off):
        facts = {"place": panel.locate(off[0]), "gap": gaps[off[0]] * step, "step": step, "n": len(off)}
        raise DataError(Message("off_the_grid", time=labels.title(time), **facts))
    n_blank = steps.sum() - panel.n_rows
    if n_blank > MAX_BLANK_ROWS:
        raise DataError(Message("too_many_blank_rows", step=step, n=n_blank, limit=MAX_BLANK_ROWS))
    return np.asarray(steps.astype(np.intp))


def _at_times(column: Column, given: Floats, times: Floats, time: pd.Series, step: float) -> Floats:
    """The time as a covariate, on blank rows. A wave that has no level keeps the `given` one."""
    if column.levels is None:
        return times
    if labels.is_ordered(time):
        position = scale_of(time).waves
        level_times = [position.get(str(level)) for level in column.levels]
    else:
        level_times = [labels.as_number(level) for level in column.levels]
    for code, moment in enumerate(level_times):
        if moment is not None:
            given[np.abs(times - moment) <= GRID_TOLERANCE * step] = code
    return given
