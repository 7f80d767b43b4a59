"""Read numbers written with either decimal mark."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklm.io.tables.cells import EXACT_INTEGERS, Cell, Column, Percent

MARK_NAMES = {".": "point", ",": "comma"}
_SPACES = " \u00a0\u202f\u2009'’"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+−–]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    mark: str.maketrans(dict.fromkeys(other + _SPACES) | {mark: ".", "−": "-", "–": "-"})
    for mark, other in (".,", ",.")
}
_WITH_SYMBOL = re.compile(r"([-+]?)([$€£]?)\s*(.*?\d)\s*([%$€£]?)")


def _read(cell: Cell, mark: str) -> float:
    """The value of a cell under a decimal mark, or NaN."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else math.nan
    if not _PATTERNS[mark].fullmatch(cell):
        return math.nan
    value = float(cell.translate(_PLAIN[mark]))
    # An overflow such as 12E345 is a code, not infinity.
    return math.nan if math.isinf(value) and cell[-1].isdigit() else value


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that makes it a number."""
    return {mark: value for mark in MARK_NAMES if not math.isnan(value := _read(text, mark))}


def without_symbol(column: Column) -> Column:
    """The column less a percent or currency sign, if every value has the same one."""
    if any(isinstance(cell, Percent) for cell in column.levels):
        for level, cell in enumerate(column.levels):
            if type(cell) in (int, float) and cell:
                raise column.error("number_among_percentages", level)
        column.note("percent_cells")
    symbols, bare = set(), {}
    for cell in column.present:
        match = _WITH_SYMBOL.fullmatch(cell) if isinstance(cell, str) and len(cell) < 40 else None
        if not match or len(match[2] + match[4]) != 1 or not readings(match[1] + match[3]):
            return column
        symbols.add(match[2] + match[4])
        bare[cell] = match[1] + match[3]
    if len(symbols) != 1:
        return column
    column.note("sign_dropped", sign=symbols.pop())
    return replace(column, levels=[bare.get(cell, "") for cell in column.levels])


@dataclass(frozen=True)
class Numbers:
    """A column's levels under each decimal mark, NaN where they are not numbers."""

    column: Column
    values: dict[str, NDArray[np.float64]]

    @classmethod
    def of(cls, column: Column) -> "Numbers":
        """Read each level both ways."""
        return cls(
            column, {mark: np.array([_read(c, mark) for c in column.levels], float) for mark in MARK_NAMES}
        )

    @property
    def is_number(self) -> NDArray[np.bool_]:
        """Which levels are numbers under some mark."""
        return np.asarray(~np.isnan(self.values["."]) | ~np.isnan(self.values[","]))

    def _unfit(self, mark: str) -> NDArray[np.intp]:
        return np.flatnonzero(self.is_number & np.isnan(self.values[mark]))

    @property
    def marks(self) -> list[str]:
        """The marks under which all the column's numbers can be read."""
        return [mark for mark in MARK_NAMES if not self._unfit(mark).size]

    def settle(self, given: str | None, shown: set[str], delimiter: str | None) -> str | None:
        """The decimal mark, or None if it makes no difference. Other columns have `shown` theirs."""
        column, marks = self.column, self.marks
        differing = np.flatnonzero(self.is_number & (self.values["."] != self.values[","]))
        if not differing.size:
            return None
        if not marks:
            raise column.error("mixed_marks", self._unfit(".")[0], other=column.cite(self._unfit(",")[0]))
        if given is not None:
            if given not in marks:
                raise column.error("wrong_mark", self._unfit(given)[0], mark=MARK_NAMES[given])
            return given
        if len(marks) == 1:
            return marks[0]
        if len(shown) == 1:
            return next(iter(shown))
        if delimiter == "," and not shown and not any("," in str(column.levels[i]) for i in differing):
            return "."
        level = differing[0]
        raise column.error("which_mark", level, point=self.values["."][level], comma=self.values[","][level])

    def exact(self, mark: str) -> NDArray[Any] | None:
        """The levels as int64 if all are whole, else as floats; None if that would change an integer."""
        values = self.values[mark]
        is_whole = bool(np.all(np.isfinite(values) & (values == np.round(values))))
        large = {}
        for level in np.flatnonzero(np.abs(values) >= EXACT_INTEGERS):
            cell = self.column.levels[level]
            text = cell.translate(_PLAIN[mark]) if isinstance(cell, str) else str(cell)
            if not text.lstrip("+-").isdigit():
                is_whole = False
            elif len(text) > 20 or not -(2**63) <= int(text) < 2**63:
                return None
            else:
                large[level] = int(text)
        if not is_whole:
            return None if large else values
        integers = np.where(np.abs(values) < EXACT_INTEGERS, values, 0).astype(np.int64)
        integers[list(large)] = list(large.values())
        return integers
