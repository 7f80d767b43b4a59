"""In continuous time, when each subject's record ends."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from sklm._typing import Bools, Floats
from sklm.exceptions import DataError, warn
from sklm.messages import Message, Row
from sklm.panel import missing, occasions
from sklm.panel.inputs import Roles
from sklm.panel.ordering import Ordering
from sklm.panel.record import Panel
from sklm.panel.times import Timeline

# An end may be this share of the times' size before the last visit, as after a change of units.
_ROUNDING = 1e-12
# An end is far off if it is this many times as long after the last visit as any subject's visits went on.
_FAR = 3.0
# A covariate is a copy of the end if they correlate so well, over at least so many subjects.
_SAME, _FEWEST_COMPARED = 0.999, 10


def read_ends(column: pd.Series, time: pd.Series | None, ordering: Ordering) -> Floats:
    """Each subject's end, which may stand on any or all of the rows, or NaN."""
    assert time is not None
    timeline, first = Timeline.of(time), ordering.offsets[:-1]
    values = timeline.place(column)[ordering.source]
    ends = np.fmax.reduceat(values, first)
    is_other = np.isinf(values) | (values < np.repeat(ends, np.diff(ordering.offsets)))
    if is_other.any():
        row = int(is_other.argmax())
        place = Message("place", subject=ordering.subject_of(row), row=Row(int(ordering.source[row])))
        raise DataError(Message("several_ends", column=str(column.name), place=place))
    if timeline.origin is not None:
        # A date without an hour may be that of a visit with one.
        seen = timeline.place(time)[ordering.source[ordering.offsets[1:] - 1]]
        ends = np.where((ends < seen) & (seen < ends + 1), seen, ends)
    return np.asarray(ends)


def in_continuous_time(panel: Panel, roles: Roles, keep_closing_rows: bool) -> Panel:
    """The panel with an end for every subject: as given, or else the time of the last row.

    A last row without answers that stands at the end is no visit, and only results by row have a use for it.
    """
    assert panel.times is not None
    last, is_open = panel.last_rows, panel.ends is None and panel.exits is None
    given = np.full(panel.n_subjects, np.nan) if panel.ends is None else panel.ends
    seen, is_blank = panel.times[last], (panel.lengths > 1) & ~panel.answered[last]
    _refuse(panel, given < seen - _ROUNDING * np.abs(seen), "end_before_last_visit", column=roles.end_col)
    panel = replace(panel, is_continuous=True, ends=None if is_open else np.fmax(given, seen))
    if panel.exits is None:
        return missing.carried_past_the_last_answer(panel)
    facts = {"column": roles.exit_col, "end": roles.end_col, "has_end": roles.end_col is not None}
    is_untimed = (panel.exits > 0) & np.isnan(given) & ~is_blank
    _refuse(panel, is_untimed, "exit_without_time", lacks_end=roles.end_col is None, **facts)
    closing = np.zeros(panel.n_rows, dtype=bool)
    closing[last] = is_blank & ~(given > seen)
    if not keep_closing_rows:
        return occasions.without_exit_rows(panel, closing)
    # An exit comes at the rates of the interval that it ends.
    donors = np.arange(panel.n_rows)
    donors[last[closing[last] & (panel.exits > 0)]] -= 1
    columns = {}
    for name, column in panel.covariates.items():
        own = np.where(closing & column.missing(), np.arange(panel.n_rows) - 1, donors)
        columns[name] = replace(column, values=column.values[own])
    return replace(panel, covariates=columns)


def _refuse(panel: Panel, subjects: Bools, kind: str, **facts: object) -> None:
    if subjects.any():
        place = panel.locate(int(panel.last_rows[subjects.argmax()]))
        raise DataError(Message(kind, place=place, n=subjects.sum(), **facts))


def flag_missing_ends(panel: Panel, roles: Roles) -> None:
    """Before `in_continuous_time`: stayers whose end is blank, where others have one."""
    if panel.ends is None or panel.exits is None:
        return
    stays = panel.exits == 0
    lacks = stays & np.isnan(panel.ends) & panel.answered[panel.last_rows]
    if lacks.any() and not lacks[stays].all():
        place = panel.locate(int(panel.last_rows[lacks.argmax()]))
        facts = {"n": int(panel.counts @ lacks), "n_stayers": int(panel.counts @ stays), "place": place}
        warn(Message("stayers_without_ends", column=roles.end_col, **facts))


def flag_odd_records(panel: Panel, roles: Roles) -> None:
    """Time after the last visit that is lacking for all stayers, or far longer than any visits went on."""
    if not panel.is_continuous or panel.exits is None or panel.times is None:
        return
    after, stays = panel.time_ahead[panel.last_rows], panel.exits == 0
    if not panel.time_ahead.any():
        raise DataError(Message("no_time_at_risk"))
    if stays.any() and not after[stays].any() and after[~stays].any():
        n = int(panel.counts @ stays)
        warn(Message("stayers_end_at_last_visit", n=n, lacks_end=roles.end_col is None))
    visited = float((panel.times[panel.last_rows] - panel.times[panel.first_rows]).max())
    if visited and (is_far := after > _FAR * visited).any():
        place = panel.locate(int(panel.last_rows[after.argmax()]))
        warn(
            Message(
                "ends_far_off",
                n=int(panel.counts @ is_far),
                longest=after.max(),
                visited=visited,
                place=place,
            )
        )


def flag_ends_as_covariates(panel: Panel, names: Collection[str]) -> None:
    """A covariate that is the end, or the length of the record, foretells the exit that it should explain."""
    if panel.ends is None or panel.times is None:
        return
    for name in sorted(names):
        column = panel.covariates[name]
        values = column.values[panel.first_rows]
        with np.errstate(all="ignore"):
            agreement = np.corrcoef([values, panel.ends, panel.ends - panel.times[panel.first_rows]])[0, 1:]
        if column.levels is None and (agreement > _SAME).any() and panel.n_subjects >= _FEWEST_COMPARED:
            warn(Message("end_as_covariate", column=name))
