"""Dates that a program stores as a count of units since its epoch."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklm._typing import Floats

_MICROSECONDS = {"ms": 10**3, "s": 10**6, "day": 86_400 * 10**6}
_MONTHS = {"month": 1, "quarter": 3, "half": 6}
# Stata's year has 52 weeks, and the last is longer.
_WEEKS = 52
# The days on whose eve a leap second was added, as months.
_LEAPS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    dtype="datetime64[us]",
)
_LEAPS.sort()
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Calendar:
    """`unit` is ms, leap ms (which counts leap seconds), s, day, week, month, quarter or half."""

    epoch: str
    unit: str

    def dates(self, counts: Floats) -> Floats:
        """As datetime64, with NaT for NaN."""
        epoch, known = np.datetime64(self.epoch, "us"), np.nan_to_num(counts)
        if self.unit in _MONTHS:
            moments = epoch.astype("M8[M]") + np.floor(known).astype(np.int64) * _MONTHS[self.unit]
        elif self.unit == "week":
            years, weeks = np.divmod(np.floor(known).astype(np.int64), _WEEKS)
            moments = (epoch.astype("M8[Y]") + years).astype("M8[D]") + 7 * weeks
        else:
            # Whole milliseconds, since a float of days or seconds holds no more.
            milliseconds = np.round(known * (_MICROSECONDS[self.unit.removeprefix("leap ")] / 1000))
            moments = epoch + milliseconds.astype("m8[ms]")
        if self.unit == "leap ms":
            moments -= _SECOND * np.searchsorted(
                _LEAPS + _SECOND * np.arange(len(_LEAPS)), moments, side="right"
            )
        return np.where(np.isnan(counts), np.datetime64("NaT"), moments.astype("M8[us]"))

    def counts(self, dates: pd.Series) -> pd.Series:
        """The inverse of `dates`."""
        years = dates.dt.year - int(self.epoch[:4])
        if self.unit in _MONTHS:
            return (12 * years + dates.dt.month - 1) // _MONTHS[self.unit]
        if self.unit == "week":
            return _WEEKS * years + (dates.dt.dayofyear - 1) // 7
        moments = dates.to_numpy("M8[us]")
        if self.unit == "leap ms":
            moments = moments + _SECOND * np.searchsorted(_LEAPS, moments, side="right")
        unit = np.timedelta64(_MICROSECONDS[self.unit.removeprefix("leap ")], "us")
        return pd.Series((moments - np.datetime64(self.epoch, "us")) / unit, dates.index, name=dates.name)


_STATA_UNITS = {"c": "ms", "C": "leap ms", "d": "day", "w": "week", "m": "month", "q": "quarter", "h": "half"}
_SPSS_DATES = re.compile(r"(?:[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS)[\d.]*")
_SAS_MOMENTS = re.compile(
    r"(?:DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|...DFDT|(?:[BE]|IS)8601(?:D[TNZX]|LX))[\d.]*"
)
_SAS_DAYS = re.compile(
    r"(?:DATE|DAY|DOWNAME|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MONYY|MONTH|MONNAME|JUL(?:DAY|IAN)"
    r"|PDJUL[GI]|QTRR?|YEAR|(?:YY)?WEEK[UVW]|(?:WEEK|WORD)DAT[EX]|WEEKDAY|(?:[BE]|IS)8601DA|NLDATE[A-Z]*"
    r"|...DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|H(?:EB)?DATE)[\d.]*"
)


def calendar_of(program: str, form: str) -> Calendar | None:
    """What a display format of Stata, SPSS or SAS says that a number counts. A year stays a number."""
    if program == "Stata":
        match = re.match(r"%-?(?:t([cCdwmqh])|(d))", form)
        return Calendar("1960-01-01", _STATA_UNITS[match[1] or match[2]]) if match else None
    if program == "SPSS":
        return Calendar("1582-10-14", "s") if _SPSS_DATES.fullmatch(form.upper()) else None
    if _SAS_MOMENTS.fullmatch(form.upper()):
        return Calendar("1960-01-01", "s")
    return Calendar("1960-01-01", "day") if _SAS_DAYS.fullmatch(form.upper()) else None
