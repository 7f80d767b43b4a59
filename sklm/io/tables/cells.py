"""A column as the file holds it: its distinct values, and which of them each row has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sklm.exceptions import DataError
from sklm.io.tables.messages import shorten
from sklm.io.tables.request import Choice

# An empty cell is the empty string.
Cell: TypeAlias = str | int | float | datetime

# Stands for a workbook's formula whose result was never saved.
UNCALCULATED = "#UNCALCULATED!"

# Past this, a float no longer holds every integer.
EXACT_INTEGERS = 2**53


def is_filled(cell: Cell) -> bool:
    """Whether a cell holds more than spaces."""
    return not isinstance(cell, str) or bool(cell.strip())


def as_text(cell: object) -> str:
    """A cell as one would type it: 7.0 is '7', and a date at midnight has no time."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        return cell.isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(cell)


@dataclass(frozen=True)
class Column:
    """Row `i` holds `levels[codes[i]]` and stands at `lines[i]`, counted in the file's `unit`."""

    choice: Choice
    levels: list[Cell]
    codes: NDArray[np.integer[Any]]
    lines: Sequence[int]
    unit: str = "row"
    labels: Mapping[Any, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """The start of a sentence about this column."""
        return f"Column '{shorten(self.choice.name, 80)}'"

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """How many rows hold each level."""
        return np.bincount(self.codes, minlength=len(self.levels))

    def n_rows(self, levels: list[int]) -> int:
        """How many rows hold one of these levels."""
        return int(self.counts[levels].sum())

    def cite(self, level: int) -> str:
        """A value and the first place where it stands."""
        line = self.lines[int(np.argmax(self.codes == level))]
        return f"'{shorten(as_text(self.levels[level]))}' ({self.unit} {line})"

    def error(self, level: int, problem: str) -> DataError:
        """An error that points at a value."""
        return DataError(f"{self.title} holds {self.cite(level)}, {problem}")


@dataclass(frozen=True)
class Table:
    """The chosen columns of a file, before they have types."""

    columns: list[Column]
    delimiter: str | None = None
