"""Read dates in their usual spellings, without guessing the order of day and month.

General parsers decide value by value, so they read 03/04/2005 and 13/04/2005 in different orders.
"""

import re
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from sklm.io.tables.cells import Cell, Column, as_text
from sklm.io.tables.request import DateOrder
from sklm.messages import Message
from sklm.panel.calendars import Calendar

ORDER_NAMES = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_ORDERS: tuple[str, ...] = get_args(DateOrder)

# English, German, French, Italian and Spanish. A month may be cut to three letters or more.
_MONTH_NAMES = (
    "january januar janvier gennaio enero",
    "february februar février febbraio febrero",
    "march märz mrz mars marzo",
    "april avril aprile abril",
    "may mai maggio mayo",
    "june juni juin giugno junio",
    "july juli juillet luglio julio",
    "august août agosto",
    "september septembre settembre septiembre",
    "october oktober octobre ottobre octubre",
    "november novembre noviembre",
    "december dezember décembre dicembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_TIME = (
    r"(?:(?:t|:|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_WORD, _GAP, _NTH = r"[a-zäéû]{3,10}", r"[-/., ]{0,2}", r"(?:st|nd|rd|th)?"
_SHAPES = [
    re.compile(_WEEKDAY + shape + _TIME, re.ASCII)
    for shape in (
        r"(?P<a>\d{4}|\d\d?)(?P<gap>[-/.]) ?(?P<b>\d\d?)(?P=gap) ?(?P<c>\d{4}|\d\d?)",
        rf"(?P<a>\d{{4}}|\d\d?){_NTH}{_GAP}(?P<b>{_WORD}){_GAP}(?P<c>\d{{4}}|\d\d?)",
        rf"(?P<a>{_WORD}){_GAP}(?P<b>\d\d?){_NTH}[-/., ]{{1,2}}(?P<c>\d{{4}}|\d\d)",
    )
]
_YEAR, _MONTH = r"(?P<year>(?:19|20)\d\d)", r"(?P<month>0?[1-9]|1[0-2])"
_COMPACT = re.compile(r"(19\d\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_MONTH_DOT_YEAR = re.compile(rf"{_MONTH}\.{_YEAR}")
MAY_BE_DATE = re.compile(f"{_COMPACT.pattern}|{_MONTH_DOT_YEAR.pattern}")
_WHOLE_MONTHS = [
    re.compile(shape, re.IGNORECASE)
    for shape in (rf"{_MONTH}[-/]{_YEAR}", rf"{_YEAR}[-/m]{_MONTH}", rf"(?P<month>{_WORD}){_GAP}{_YEAR}")
]
# A spreadsheet's days from 1982 to 2064. Those of R, SAS and Stata do not get there before 2042.
_SERIAL = re.compile(r"[345]\d{4}(?:\.(?:0|5|[27]5|\d{3,}))?", re.ASCII)
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.ASCII)


def iso_dates(column: Column) -> NDArray[Any] | None:
    """The levels as datetime64, at once, if all are such as 2005-04-23."""
    if (
        not all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in column.present)
        or not column.present
    ):
        return None
    try:
        dates = np.array(column.levels, dtype="datetime64[us]")
    except ValueError:
        return None
    column.note("dates")
    return dates


def spelled_out(column: Column, order: str | None) -> Column:
    """The column with dates for months, and for numbers that its name, its digits or the caller shows are dates."""
    is_named, cells = column.choice.is_named_as("date", "month"), column.present
    # As a stored number, October 2020 is 10.202.
    texts = {
        cell: f"{cell:.4f}"
        if isinstance(cell, float) and cell == round(cell, 4) and cell < 13
        else as_text(cell)
        for cell in cells
    }
    dates: dict[Cell, Cell] = {}
    if cells and all(map(_MONTH_DOT_YEAR.fullmatch, texts.values())):
        if not (is_named or order or any(text.startswith("0") for text in texts.values())):
            column.note("numbers_or_dates", order="dmy")
            return column
        column.note("month_dot_year")
        dates = {cell: f"{text[-4:]}-{text[:-5]}-01" for cell, text in texts.items()}
    elif cells and all(map(_COMPACT.fullmatch, texts.values())):
        if not (is_named or order == "ymd"):
            column.note("numbers_or_dates", order="ymd")
            return column
        dates = {cell: _COMPACT.sub(r"\1-\2-\3", text) for cell, text in texts.items()}
    elif cells and column.choice.is_named_as("date") and all(map(_SERIAL.fullmatch, texts.values())):
        column.note("spreadsheet_dates")
        days = np.round(np.array(list(texts.values()), dtype=float) * 86_400)
        dates = dict(zip(texts, Calendar("1899-12-30", "s").dates(days).tolist(), strict=True))
    elif shape := next(
        (one for one in _WHOLE_MONTHS if cells and all(map(one.fullmatch, texts.values()))), None
    ):
        parts = {cell: match.groupdict() for cell, text in texts.items() if (match := shape.fullmatch(text))}
        if all(own["month"].isdigit() or own["month"].lower() in _MONTHS for own in parts.values()):
            dates = {cell: "{year}-{month}-01".format(**own) for cell, own in parts.items()}
    return replace(column, levels=[dates.get(cell, cell) for cell in column.levels])


def _moment(match: re.Match[str], order: str, last_year: int) -> datetime | None:
    parts = dict(zip(order, match.group("a", "b", "c"), strict=True))
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    try:
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year = last_year - (last_year - year) % 100
        hour, minute, second = (int(part or 0) for part in match.group("hour", "minute", "second"))
        if match["half"]:
            if hour > 12:
                return None
            hour = hour % 12 + (12 if match["half"] == "pm" else 0)
        micro = int((match["fraction"] or "").ljust(6, "0")[:6])
        month = _MONTHS.get(parts["m"]) or int(parts["m"])
        moment = datetime(year, month, int(parts["d"]), hour, minute, second, micro)
        if not (zone := match["zone"]):
            return moment
        if zone[0] in "+-":
            offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
            moment -= offset if zone[0] == "+" else -offset
        return moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None


def _read(cell: Cell, last_year: int) -> tuple[dict[str, datetime], bool]:
    """The date under each order that gives one, and whether the year has two digits."""
    if isinstance(cell, datetime):
        return dict.fromkeys(_ORDERS, cell.astimezone(UTC) if cell.tzinfo else cell), False
    if not isinstance(cell, str) or not 6 <= len(cell) <= 60:
        return {}, False
    text = cell.lower()
    match = next(filter(None, (shape.fullmatch(text) for shape in _SHAPES)), None)
    if match is None:
        return {}, False
    first, last = match.group("a", "c")
    year_first = len(first) == 4 and first.isdigit()
    is_short = not year_first and len(last) != 4
    if year_first or not (first + match["b"]).isdigit():
        # A year in front or a month in words leaves no doubt, whatever the other dates' order.
        moment = _moment(match, "ymd" if year_first else "dmy" if first.isdigit() else "mdy", last_year)
        return dict.fromkeys(_ORDERS, moment) if moment else {}, is_short
    return {order: found for order in _ORDERS if (found := _moment(match, order, last_year))}, is_short


@dataclass(frozen=True)
class Dates:
    """The levels of a column that are dates, under each order that fits them."""

    column: Column
    found: dict[int, dict[str, datetime]]
    # The latest year that two digits can stand for, if any year has only two.
    last_year: int | None

    @classmethod
    def of(cls, column: Column, levels: list[int]) -> "Dates":
        """Read these levels in every order."""
        last_year, any_short, found = date.today().year + 1, False, {}
        for level in levels:
            moments, is_short = _read(column.levels[level], last_year)
            if moments:
                found[level] = moments
                any_short |= is_short
        return cls(column, found, last_year if any_short else None)

    @property
    def orders(self) -> list[str]:
        """The orders in which all the column's dates can be read."""
        return [order for order in _ORDERS if all(order in moments for moments in self.found.values())]

    def _unfit(self, order: str) -> int:
        return next(level for level, moments in self.found.items() if order not in moments)

    def settle(self, given: str | None, shown: set[str]) -> str | None:
        """The order, or None if it makes no difference. Other columns have `shown` theirs."""
        column, orders = self.column, self.orders
        self._check_swapped()
        if not orders:
            raise column.error("mixed_date_orders", self._unfit("dmy"), other=column.cite(self._unfit("mdy")))
        if given is not None and given not in orders:
            raise column.error("wrong_date_order", self._unfit(given), order=ORDER_NAMES[given])
        if len(orders) == 1:
            return orders[0]
        doubtful = (level for level, moments in self.found.items() if len({moments[o] for o in orders}) > 1)
        level = next(doubtful, None)
        if level is None:
            return None
        if given is not None:
            return given
        if len(shown) == 1 and shown <= set(orders):
            return next(iter(shown))
        choices = [Message("date_if", date=str(self.found[level][o].date()), order=o) for o in orders]
        raise column.error("which_date_order", level, readings=choices)

    def _check_swapped(self) -> None:
        """Excel in another locale swaps day and month where it can, and leaves the other dates as text."""
        cells = self.column.levels
        stored = [self.found[level]["dmy"] for level in self.found if isinstance(cells[level], datetime)]
        typed = [level for level in self.found if isinstance(cells[level], str)]
        if (
            stored
            and typed
            and all(moment.day <= 12 for moment in stored)
            and any(moment.day != moment.month for moment in stored)
            and not any({"dmy", "mdy"} <= self.found[level].keys() for level in typed)
        ):
            raise self.column.error("swapped_dates", typed[0])

    def values(self, order: str | None) -> NDArray[Any]:
        """The levels as datetime64."""
        column = self.column
        taken = order or self.orders[0]
        moments = {level: found[taken] for level, found in self.found.items()}
        zoned = [level for level, moment in moments.items() if moment.tzinfo]
        if 0 < len(zoned) < len(moments):
            raise column.error("mixed_time_zones", zoned[0])
        if any(isinstance(column.levels[level], str) for level in moments):
            column.note("dates_in_order" if order else "dates", order=ORDER_NAMES[taken])
        if zoned:
            column.note("in_utc")
        if self.last_year:
            column.note("two_digit_years", first=self.last_year - 99, last=self.last_year)
        values = np.full(len(column.levels), "NaT", dtype="datetime64[us]")
        values[list(moments)] = [moment.replace(tzinfo=None) for moment in moments.values()]
        return values
