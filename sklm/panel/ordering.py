"""Which rows belong to which subject, and in what order."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklm._typing import Floats, Ints
from sklm.exceptions import DataError, listing
from sklm.panel import labels

ISO_DATE = re.compile(r"\s*\d{4}-\d{2}(-\d{2}([T ].*)?)?\s*")


@dataclass(frozen=True)
class Ordering:
    """`source` sorts the user's rows; `times` are the sorted rows' times, where known."""

    source: Ints
    offsets: Ints
    ids: Ints
    times: Floats | None

    def per_subject(self, values: Floats, what: str, remedy: str) -> Floats:
        """One value for each subject, from a column that must be constant within subjects."""
        values = values[self.source]
        first = values[self.offsets[:-1]]
        differs = np.flatnonzero(values != np.repeat(first, np.diff(self.offsets)))
        if len(differs):
            subject = self.ids[np.searchsorted(self.offsets, differs[0], side="right") - 1]
            raise DataError(f"{what} changes within subject {subject}, but must be constant. {remedy}")
        return np.asarray(first)


def order_rows(groups: pd.Series, time: pd.Series | None) -> Ordering:
    """Sort by subject, and within a subject by time or else as the rows appear."""
    subject, ids = _subjects(groups)
    times = None if time is None else time_values(time)
    if times is not None and not np.isfinite(times).all():
        row = int(np.flatnonzero(~np.isfinite(times))[0])
        raise DataError(
            f"The time {_title(time)} is missing for subject {ids[subject[row]]} (row {row}, counting "
            "from 0). Fill it in or drop the row."
        )
    step = np.diff(subject)
    if (step >= 0).all() and (times is None or (np.diff(times)[step == 0] > 0).all()):
        source = np.arange(len(subject))
    else:
        source = np.argsort(subject, kind="stable") if times is None else np.lexsort((times, subject))
    if times is not None and time is not None:
        times = times[source]
        tied = np.flatnonzero((np.diff(subject[source]) == 0) & (np.diff(times) == 0))
        if len(tied):
            first, second = source[tied[0]], source[tied[0] + 1]
            raise DataError(
                f"Subject {ids[subject[first]]} has two rows for time {time.iloc[first]} in {_title(time)} "
                f"(rows {first} and {second}, counting from 0). Remove or merge the duplicates."
            )
    offsets = np.concatenate([[0], np.cumsum(np.bincount(subject))])
    return Ordering(source, offsets, ids, times)


def time_values(time: pd.Series) -> Floats:
    """Times as numbers: days for dates and durations, positions for an ordered Categorical."""
    if labels.is_ordered(time):
        return np.where(time.isna(), np.nan, time.cat.codes)
    if isinstance(time.dtype, pd.PeriodDtype):
        time = time.dt.to_timestamp()
    if time.dtype.kind == "M":
        return _days(time)
    values = labels.numbers(time)
    if values is not None:
        return values
    codes, found = labels.factorize(time)
    text = [str(label).strip() for label in found]
    if all(ISO_DATE.fullmatch(label) for label in text):
        dates = pd.to_datetime(pd.Series(text), format="ISO8601", utc=True, errors="coerce")
        strays = [label for label, bad in zip(found, dates.isna(), strict=True) if bad]
        values = np.append(_days(dates), np.nan)[codes]
    else:
        values, strays = labels.spelled_numbers(time)
    if strays:
        odd = [label for label in strays if not ISO_DATE.fullmatch(str(label))] or strays
        raise DataError(
            f"The time {_title(time)} holds text whose order is unknown, such as {listing(odd[:3])}. "
            "Use numbers, dates (pandas.to_datetime, or text such as 2005-03-31) or an ordered Categorical."
        )
    return np.asarray(values)


def _days(dates: pd.Series) -> Floats:
    return np.asarray(((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan))


def _subjects(groups: pd.Series) -> tuple[Ints, Ints]:
    """Subjects are numbered by their sorted ids, so that the order of the rows changes nothing."""
    if groups.dtype.kind in "iuf":
        subject, found = pd.factorize(groups, sort=True)
        ids = np.asarray(found)
    else:
        subject, names = labels.factorize(groups)
        ids = np.array(names, dtype=object)
    if (subject < 0).any():
        raise DataError(
            f"The subject id {_title(groups)} is missing in row {np.flatnonzero(subject < 0)[0]} (counting "
            f"from 0; {(subject < 0).sum()} in all). Fill it in or drop those rows."
        )
    return subject, ids


def _title(column: pd.Series | None) -> str:
    return "column" if column is None or column.name is None else f"column '{column.name}'"
