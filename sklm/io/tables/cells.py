"""A column as the file holds it: its distinct values, and which of them each row has."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklm.exceptions import DataError, note
from sklm.io.tables.request import Choice
from sklm.messages import Message, shorten

# An empty cell is the empty string.
Cell: TypeAlias = str | int | float | datetime
# The line or row on which a record starts, and its cells.
Record: TypeAlias = tuple[int, Sequence[Cell]]

# Stands for a workbook's formula whose result was never saved.
UNCALCULATED = "#UNCALCULATED!"
# Past this, a float no longer holds every integer.
EXACT_INTEGERS = 2**53
# Such as P0417 or H-12, but not the month Apr2005.
_IDENTIFIER = re.compile(r"(?![A-Za-z]{3,}-?(?:19|20)\d\d$)([A-Za-z_]+-?)?[0-9]+")
_FIGURES = re.compile(r"[-+]?[.,]?\d[-\d.,:/ ]*%?")


class Percent(float):
    """A fraction that the file shows as a percentage, as the number shown: 12 for 0.12."""

    @classmethod
    def of(cls, fraction: float) -> "Percent":
        # 0.07 * 100 is not 7 in floats, and a spreadsheet shows no more than 15 digits.
        return cls(Decimal(f"{fraction:.15g}") * 100)


def is_filled(cell: Cell) -> bool:
    """Whether a cell holds more than spaces."""
    return not isinstance(cell, str) or bool(cell.strip())


def is_figure(cell: Cell) -> bool:
    """Whether a cell looks like a number or a date."""
    return not isinstance(cell, str) or bool(_FIGURES.fullmatch(cell.strip()))


def as_text(cell: object) -> str:
    """A cell as one would type it: 7.0 is '7', and a date at midnight has no time."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        return cell.isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(cell)


def as_cell(value: Any) -> Cell:
    """Any stored value as text, a number or a date."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, pd.Timestamp):
        value = value.to_pydatetime(warn=False)
    if isinstance(value, str | int | float | datetime):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return "" if value is None else value.decode() if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Column:
    """Row `i` holds `levels[codes[i]]` and stands at `lines[i]`, counted in the file's `unit`."""

    choice: Choice
    levels: list[Cell]
    codes: NDArray[np.integer[Any]]
    lines: Sequence[int]
    unit: str = "row"
    labels: Mapping[Any, str] = field(default_factory=dict)

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """How many rows hold each level."""
        return np.bincount(self.codes, minlength=len(self.levels))

    @cached_property
    def present(self) -> list[Cell]:
        return [cell for cell in self.levels if cell != ""]

    def n_rows(self, levels: list[int]) -> int:
        return int(self.counts[levels].sum())

    def cite(self, level: int) -> Message:
        """A value and the first place where it stands."""
        line = self.lines[int(np.argmax(self.codes == level))]
        return Message("cell", value=shorten(as_text(self.levels[level])), unit=self.unit, line=line)

    def error(self, kind: str, level: int, /, **facts: Any) -> DataError:
        return DataError(Message(kind, column=self.choice.name, cell=self.cite(level), **facts))

    def note(self, kind: str, /, **facts: Any) -> None:
        note(Message(kind, column=self.choice.name, **facts))


@dataclass(frozen=True)
class Stored:
    """A column that a parser has typed. Numbers that need no more than that are never cut into levels."""

    choice: Choice
    values: "pd.Series[Any]"
    lines: Sequence[int] | None = None
    labels: Mapping[Any, str] = field(default_factory=dict)

    @cached_property
    def are_identifiers(self) -> bool:
        """Whether all values are one prefix and digits. There may be a million, and none needs a look."""
        first = self.values.iloc[0]
        match = _IDENTIFIER.fullmatch(first) if isinstance(first, str) else None
        if not match or not (match[1] or self.choice.is_text) or self.choice.missing or self.labels:
            return False
        if pd.api.types.infer_dtype(self.values) != "string" or self.values.hasnans:
            return False
        # A subject's rows usually stand together, and this is far quicker than `unique`.
        is_new = np.append(True, np.asarray(self.values.array[1:] != self.values.array[:-1], dtype=bool))
        return bool(self.values[is_new].str.fullmatch(f"{match[1] or ''}[0-9]+").all())

    def cells(self) -> Column:
        """`labels` are in the order of the scale; an ordered Categorical brings its own."""
        values, labels = self.values, self.labels
        if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
            labels = {as_cell(value): as_text(as_cell(value)) for value in values.cat.categories}
        try:
            codes, distinct = pd.factorize(values)
        except TypeError:
            raise DataError(Message("nested_values", column=self.choice.name)) from None
        if distinct.dtype == np.float32:
            # Single precision stores 56.2 as 56.200001; its shortest spelling is what was typed.
            single = np.asarray(distinct)
            distinct = np.where(single == np.round(single), single, single.astype(str).astype(float))
        is_plain = distinct.dtype.kind in "iuf" or pd.api.types.infer_dtype(distinct) == "string"
        levels = np.asarray(distinct).tolist() if is_plain else [as_cell(value) for value in distinct]
        if codes.min() < 0:
            codes[codes < 0] = len(levels)
            levels.append("")
        unit = "row" if self.lines is None else "line"
        return Column(self.choice, levels, codes, self.lines or range(1, len(codes) + 1), unit, labels)


@dataclass(frozen=True)
class Table:
    """The chosen columns of a file, before they have types, with any decimal `mark` that is known."""

    columns: Sequence[Column | Stored]
    delimiter: str | None = None
    mark: str | None = None
