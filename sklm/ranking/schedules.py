"""Noticing facilities that see their subjects at other intervals than the rest, or for a shorter time."""

import numpy as np

from sklm._typing import Ints
from sklm.exceptions import warn
from sklm.messages import Level, Message
from sklm.panel.record import Panel

# A facility's mean gap must be this many times the typical one, or the reverse, and this many errors from it.
_RATIO, _ERRORS = 1.25, 4.0
_FEWEST_MOVES = 10


def flag_other_schedules(panel: Panel, facility: str, codes: Ints) -> None:
    """Outcomes are counted in occasions, so over longer gaps more happens, however good the care."""
    later, column = panel.later_rows, panel.covariates[facility]
    if panel.times is None or column.levels is None:
        return
    later = later[np.isin(column.values[later], codes)]
    if not len(later):
        return
    gaps = panel.times[later] - panel.times[later - 1]
    seen, home, n = np.unique(column.values[later], return_inverse=True, return_counts=True)
    means = np.bincount(home, gaps) / n
    usual, spread = np.quantile(means, 0.5, method="lower"), np.std(gaps - means[home])
    is_far = np.abs(np.log(means / usual)) > np.log(_RATIO)
    apart = np.flatnonzero(is_far & (np.abs(means - usual) > _ERRORS * spread / np.sqrt(n)))
    if len(apart):
        levels = [Level(facility, column.levels[code]) for code in seen[apart]]
        warn(Message("other_schedules", levels=levels, usual=usual, own=means[apart[0]]))


def flag_short_follow_up(panel: Panel, facility: str, codes: Ints, horizon: int) -> None:
    """A facility that followed nobody as far as the others did is judged on other occasions than they are."""
    later, column = panel.later_rows, panel.covariates[facility]
    later = later[np.isin(column.values[later], codes)]
    if not len(later) or column.levels is None:
        return
    seen, home = np.unique(column.values[later], return_inverse=True)
    longest = np.zeros(len(seen), dtype=np.intp)
    np.maximum.at(longest, home, panel.occasion[later])
    short = np.flatnonzero(longest < min(horizon, np.median(longest)))
    # Among a handful of subjects, the longest record is often short by chance.
    short = short[np.bincount(home)[short] >= _FEWEST_MOVES]
    if len(short):
        levels = [Level(facility, column.levels[code]) for code in seen[short]]
        warn(Message("short_follow_up", levels=levels))
