"""Noticing facilities that see their subjects at other intervals than the rest, or for a shorter time."""

import numpy as np

from sklm._typing import Floats, Ints
from sklm.exceptions import warn
from sklm.messages import Level, Message
from sklm.panel.record import Panel

# A facility's mean gap must be this many times the typical one, or the reverse, and this many errors from it.
_RATIO, _ERRORS = 1.25, 4.0
_FEWEST_MOVES = 10


def flag_other_schedules(panel: Panel, facility: str, codes: Ints) -> None:
    """Outcomes are counted in occasions, so over longer gaps more happens, however good the care."""
    later, counts, home, levels = _moves(panel, facility, codes)
    if panel.times is None or not len(later):
        return
    gaps, n = panel.times[later] - panel.times[later - 1], np.bincount(home, counts)
    means = np.bincount(home, counts * gaps) / n
    usual = np.quantile(means, 0.5, method="lower")
    spread = np.sqrt(np.average((gaps - means[home]) ** 2, weights=counts))
    is_far = np.abs(np.log(means / usual)) > np.log(_RATIO)
    apart = np.flatnonzero(is_far & (np.abs(means - usual) > _ERRORS * spread / np.sqrt(n)))
    if len(apart):
        warn(Message("other_schedules", levels=[levels[i] for i in apart], usual=usual, own=means[apart[0]]))


def flag_short_follow_up(panel: Panel, facility: str, codes: Ints, horizon: int) -> None:
    """A facility that followed nobody as far as the others did is judged on other occasions than they are."""
    later, counts, home, levels = _moves(panel, facility, codes)
    if not len(later):
        return
    longest = np.zeros(len(levels), dtype=np.intp)
    np.maximum.at(longest, home, panel.occasion[later])
    short = np.flatnonzero(longest < min(horizon, np.median(longest)))
    # Among a handful of subjects, the longest record is often short by chance.
    short = short[np.bincount(home, counts)[short] >= _FEWEST_MOVES]
    if len(short):
        warn(Message("short_follow_up", levels=[levels[i] for i in short]))


def _moves(panel: Panel, facility: str, codes: Ints) -> tuple[Ints, Floats, Ints, list[Level]]:
    """The later rows in these facilities, how many subjects each stands for, and its place among the levels seen."""
    later, column = panel.later_rows, panel.covariates[facility]
    later = later[np.isin(column.values[later], codes) & (panel.counts[panel.subject[later]] > 0)]
    seen, home = np.unique(column.values[later], return_inverse=True)
    levels = [Level(facility, (column.levels or ())[code]) for code in seen]
    return later, panel.counts[panel.subject[later]], home, levels
