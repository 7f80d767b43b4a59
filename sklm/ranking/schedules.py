"""Noticing facilities that see their subjects at other intervals than the rest, or for a shorter time."""

import numpy as np

from sklm._typing import Floats, Ints
from sklm.exceptions import warn
from sklm.messages import Level, Message
from sklm.panel.distinct import distinct_codes
from sklm.panel.record import Panel

# A facility's mean gap must be this many times the typical one, or the reverse, and this many errors from it.
_RATIO, _ERRORS = 1.25, 4.0
_FEWEST_MOVES = 10
# Gaps vary widely if the longest tenth are this many times the shortest.
_WIDE = 3.0
# In continuous time, a follow-up is short if it is under this share of the others'.
_SHORT = 0.75


def flag_other_schedules(panel: Panel, facility: str, codes: Ints) -> None:
    """Outcomes are counted in occasions, so over longer gaps more happens, however good the care."""
    left, counts, home, levels = _moves(panel, facility, codes)
    if panel.times is None or not len(left):
        return
    gaps, n = panel.times[left + 1] - panel.times[left], np.bincount(home, counts)
    means = np.bincount(home, counts * gaps) / n
    usual = np.quantile(means, 0.5, method="lower")
    spread = np.sqrt(np.average((gaps - means[home]) ** 2, weights=counts))
    is_far = np.abs(np.log(means / usual)) > np.log(_RATIO)
    apart = np.flatnonzero(is_far & (np.abs(means - usual) > _ERRORS * spread / np.sqrt(n)))
    if len(apart):
        warn(Message("other_schedules", levels=[levels[i] for i in apart], usual=usual, own=means[apart[0]]))
        return
    short, long = np.quantile(gaps, [0.1, 0.9], weights=counts, method="inverted_cdf")
    if long > _WIDE * short:
        warn(Message("uneven_gaps", short=short, long=long))


def flag_short_follow_up(panel: Panel, facility: str, codes: Ints, horizon: float) -> None:
    """A facility that followed nobody as far as the others did is judged on other occasions than they are.

    In continuous time, `horizon` is in the time's own units.
    """
    left, counts, home, levels = _moves(panel, facility, codes)
    if not len(left):
        return
    reached, longest, share = panel.occasion[left] + 1.0, np.zeros(len(levels)), 1.0
    if panel.is_continuous and panel.times is not None:
        entry = panel.times[panel.first_rows[panel.subject[left]]]
        reached, share = panel.times[left] + panel.time_ahead[left] - entry, _SHORT
    np.maximum.at(longest, home, reached)
    short = np.flatnonzero(longest < share * min(horizon, float(np.median(longest))))
    # Among a handful of subjects, the longest record is often short by chance.
    short = short[np.bincount(home, counts)[short] >= _FEWEST_MOVES]
    if len(short):
        warn(Message("short_follow_up", levels=[levels[i] for i in short]))


def _moves(panel: Panel, facility: str, codes: Ints) -> tuple[Ints, Floats, Ints, list[Level]]:
    """For each interval in these facilities: the row that it leaves, its subjects, and its place among the levels."""
    left, column = panel.intervals[0], panel.covariates[facility]
    level, counts = column.values[panel.rows_for("transition")], panel.counts[panel.subject[left]]
    kept = np.isin(level, codes) & (counts > 0)
    seen, home = distinct_codes(level[kept], len(column.levels or ()))
    return left[kept], counts[kept], home, [Level(facility, (column.levels or ())[code]) for code in seen]
