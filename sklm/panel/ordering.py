"""Which rows belong to which subject, and in what order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklm._typing import Bools, Floats, Ints, Scalar
from sklm.exceptions import DataError, warn
from sklm.messages import Message, Row
from sklm.panel import labels
from sklm.panel.times import time_values

# A spreadsheet shows a number from this size on with six digits at most, as 1.23457E+11, and saves it so.
_ROUNDED_FROM, _ROUNDED_DIGITS = 1e11, 6


@dataclass(frozen=True)
class Ordering:
    """`source` sorts the user's rows; `times` are the sorted rows' times, where known."""

    source: Ints
    offsets: Ints
    ids: Ints
    times: Floats | None

    def subject_of(self, row: int) -> str:
        """The id of a sorted row."""
        return str(self.ids[np.searchsorted(self.offsets, row, side="right") - 1])

    def per_subject(self, values: NDArray[Scalar], reason: Message, what: object) -> NDArray[Scalar]:
        """One value for each subject, from a column that must be constant within subjects."""
        values = values[self.source]
        first = values[self.offsets[:-1]]
        differs = np.flatnonzero(values != np.repeat(first, np.diff(self.offsets)))
        if len(differs):
            raise DataError(
                Message("not_constant", what=what, subject=self.subject_of(differs[0]), reason=reason)
            )
        return np.asarray(first)


def order_rows(
    groups: Sequence[pd.Series],
    time: pd.Series | None,
    others: Mapping[str, pd.Series],
    is_blank: Bools | None = None,
) -> Ordering:
    """Sort by subject, and within a subject by time or else as the rows appear.

    The columns of `groups` name a subject together. The table's `others` may explain two rows for one time.
    A row that `is_blank` may share its time with another, as an exit on the day of a visit does, and then follows it.
    """
    subject, ids = _subjects(groups)
    times = None if time is None else time_values(time)
    if time is not None and times is not None and not np.isfinite(times).all():
        row = labels.first_row(~np.isfinite(times))
        place = Message("place", subject=str(ids[subject[row.position]]), row=row)
        raise DataError(Message("missing_time", time=labels.title(time), place=place))
    step = np.diff(subject)
    if (step >= 0).all() and (times is None or (np.diff(times)[step == 0] > 0).all()):
        source = np.arange(len(subject))
    elif times is None:
        source = np.argsort(subject, kind="stable")
    else:
        source = np.lexsort((times, subject) if is_blank is None else (is_blank, times, subject))
    if times is not None and time is not None:
        tied = np.flatnonzero((np.diff(subject[source]) == 0) & (np.diff(times[source]) == 0))
        if is_blank is not None:
            tied = tied[~is_blank[source[tied + 1]] | is_blank[source[tied]]]
        if len(tied):
            first, second = int(source[tied[0]]), int(source[tied[0] + 1])
            facts = {
                "subject": str(ids[subject[first]]),
                "moment": str(time.iloc[first]),
                "time": labels.title(time),
            }
            within = _numbered_within(subject, times, others)
            if within is not None:
                together = [within, *(column.name for column in groups)]
                raise DataError(Message("ids_reused", column=within, columns=together, **facts))
            raise DataError(
                Message("repeated_time", first=Row(first), second=Row(second), n=len(tied), **facts)
            )
        times = times[source]
    offsets = np.concatenate([[0], np.cumsum(np.bincount(subject))])
    return Ordering(source, offsets, ids, times)


def _numbered_within(subject: Ints, times: Floats, others: Mapping[str, pd.Series]) -> str | None:
    """The column, such as a facility, whose levels each number their own subjects, if there is one."""
    rows = pd.DataFrame({"subject": subject, "time": times})
    shared = np.isin(subject, subject[rows.duplicated()])
    rows, sizes = rows[shared], {}
    for name, column in others.items():
        split = rows.assign(level=labels.factorize(column)[0][shared])
        people = split.groupby(["subject", "level"]).size()
        # Each must have rows of their own. A lone row that differs in something is a duplicate.
        if split["level"].min() >= 0 and not split.duplicated().any() and (people > 1).mean() > 0.5:
            sizes[name] = column.nunique()
    return min(sizes, key=sizes.__getitem__, default=None)


def blank_rows(columns: Sequence[pd.Series]) -> Bools | None:
    """The rows with nothing in any of these columns, if there are any columns."""
    return np.all([column.isna() for column in columns], axis=0) if columns else None


def _subjects(groups: Sequence[pd.Series]) -> tuple[Ints, Ints]:
    """Subjects are numbered by their sorted ids, so that the order of the rows changes nothing."""
    subject, ids = _ids(groups[0])
    for column in groups[1:]:
        inner, names = _ids(column)
        pairs, subject = np.unique(subject.astype(np.int64) * len(names) + inner, return_inverse=True)
        outer_ids, inner_ids = ids[pairs // len(names)], names[pairs % len(names)]
        ids = np.array([f"{a}/{b}" for a, b in zip(outer_ids, inner_ids, strict=True)], dtype=object)
    return subject, ids


def _ids(column: pd.Series) -> tuple[Ints, Ints]:
    if column.dtype.kind in "iuf":
        subject, found = pd.factorize(column, sort=True)
        ids = np.asarray(found)
        if (
            len(ids)
            and ids.min() >= _ROUNDED_FROM
            and all(float(f"{n:.{_ROUNDED_DIGITS}g}") == n for n in ids)
        ):
            warn(Message("ids_look_rounded", id=labels.title(column)))
    else:
        subject, names = labels.factorize(column)
        ids = np.array(names, dtype=object)
    if (subject < 0).any():
        facts = {"row": labels.first_row(subject < 0), "n": (subject < 0).sum()}
        raise DataError(Message("missing_id", id=labels.title(column), **facts))
    return subject, ids
