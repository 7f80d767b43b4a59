"""A column of times as numbers."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklm._typing import Floats
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.panel import labels

ISO_DATE = re.compile(r"\s*\d{4}-\d{2}(-\d{2}([T ].*)?)?\s*")
_DAY = pd.Timedelta(days=1)


def time_values(time: pd.Series) -> Floats:
    """Times as numbers: days for dates and durations, positions for an ordered Categorical."""
    if labels.is_ordered(time):
        return np.where(time.isna(), np.nan, time.cat.codes)
    moments = _moments(time)
    return _days(moments - moments.min()) if moments.dtype.kind == "M" else moments.to_numpy()


def epoch_of(time: pd.Series | None) -> float:
    """For dates, the days from 1970 to that from which `time_values` count."""
    origin = None if time is None or labels.is_ordered(time) else Timeline.of(time).origin
    return 0.0 if origin is None else origin.timestamp() / _DAY.total_seconds()


def refuse_unmeasured(time: pd.Series | None) -> None:
    """Continuous time needs more than the order of the rows."""
    if time is None:
        raise DataError(Message("clock_without_time"))
    if labels.is_ordered(time):
        raise DataError(Message("clock_of_labels", time=labels.title(time)))


@dataclass(frozen=True, eq=False)
class Timeline:
    """The scale on which `time_values` puts a table's times: numbers as they are, or days from an `origin`."""

    title: Message
    origin: pd.Timestamp | None

    @classmethod
    def of(cls, time: pd.Series) -> "Timeline":
        moments = _moments(time)
        return cls(labels.title(time), moments.min() if moments.dtype.kind == "M" else None)

    def place(self, other: pd.Series) -> Floats:
        """Other times on this scale, with NaN for missing."""
        if other.isna().all():
            return np.full(len(other), np.nan)
        moments = _moments(other)
        if (moments.dtype.kind == "M") != (self.origin is not None):
            kinds = ("numbers", "dates") if self.origin is None else ("dates", "numbers")
            raise DataError(
                Message(
                    "times_of_two_kinds",
                    time=self.title,
                    other=labels.title(other),
                    kind=kinds[0],
                    found=kinds[1],
                )
            )
        if self.origin is None:
            return np.asarray(moments)
        # A date without a zone is on the other column's clock.
        if moments.dt.tz is None or self.origin.tz is None:
            return _days(moments.dt.tz_localize(None) - self.origin.tz_localize(None))
        return _days(moments - self.origin)

    def as_given(self, values: Floats) -> pd.Series:
        """The reverse of `place`, to the second."""
        if self.origin is None:
            return pd.Series(values)
        return pd.Series(self.origin + pd.to_timedelta(values, unit="D").round("s"))


def _moments(time: pd.Series) -> pd.Series:
    """Datetimes, or else floats."""
    if isinstance(time.dtype, pd.PeriodDtype):
        time = time.dt.to_timestamp()
    if time.dtype.kind == "M":
        return time
    values = labels.numbers(time)
    if values is not None:
        return pd.Series(values)
    codes, found = labels.factorize(time)
    text = [str(label).strip() for label in found]
    if all(ISO_DATE.fullmatch(label) for label in text):
        dates = pd.to_datetime(pd.Series([*text, None]), format="ISO8601", utc=True, errors="coerce")
        strays = [label for label, bad in zip(found, dates.isna(), strict=False) if bad]
        moments = dates.dt.tz_localize(None).iloc[codes]
    else:
        values, strays = labels.spelled_numbers(time)
        moments = pd.Series(values)
    if strays:
        odd = [label for label in strays if not ISO_DATE.fullmatch(str(label))] or strays
        facts = {"time": labels.title(time), "column": str(time.name), "examples": odd[:3]}
        raise DataError(Message("unordered_time", **facts))
    return moments


def _days(durations: pd.Series) -> Floats:
    return np.asarray((durations / _DAY).to_numpy(np.float64, na_value=np.nan))
