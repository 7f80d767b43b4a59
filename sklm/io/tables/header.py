"""Find the header among the first rows of a text file or a sheet."""

import re
import statistics
from collections.abc import Sequence
from typing import TypeAlias

from sklm.exceptions import DataError
from sklm.io.tables.cells import Cell, as_text, is_filled
from sklm.io.tables.messages import quoted, setting
from sklm.io.tables.missing import USUAL_SPELLINGS
from sklm.io.tables.names import name_key
from sklm.io.tables.request import Request

# The line or row on which a record starts, and its cells.
Record: TypeAlias = tuple[int, Sequence[Cell]]

HEAD_ROWS = 200
_FIGURES = re.compile(r"[-+]?[.,]?\d[-\d.,:/ ]*")


def is_figure(cell: Cell) -> bool:
    """Whether a cell looks like a number or a date."""
    return not isinstance(cell, str) or bool(_FIGURES.fullmatch(cell.strip()))


def n_filled(cells: Sequence[Cell]) -> int:
    """How many of a row's cells hold something."""
    return sum(map(is_filled, cells))


def n_named(cells: Sequence[Cell], keys: set[str]) -> int:
    """How many of the wanted names a row holds."""
    return len(keys.intersection(name_key(as_text(cell)) for cell in cells)) if keys else 0


def _by_shape(rows: list[Record]) -> int:
    """The fullest row of words above the data, which start with the first full row that has figures."""
    half = len(rows) // 2
    # A first column of row names has no name itself.
    skip = int(any(is_filled(cells[0]) for _, cells in rows[half:]))
    filled = [skip + n_filled(cells[skip:]) for _, cells in rows]
    typical = statistics.median_high(filled[half:])
    first = next(index for index, size in enumerate(filled) if 2 * size > typical)
    has_figures = [any(map(is_figure, cells)) for _, cells in rows]
    start = next((i for i in range(first + 1, len(rows)) if has_figures[i] and filled[i] >= typical), first)
    wordy = [
        index
        for index in range(first, start)
        if not has_figures[index]
        and (index == first or USUAL_SPELLINGS.isdisjoint(map(name_key, rows[index][1])))
    ]
    # A title that happens to be as wide as the table is set off by an empty line.
    return max(wordy, key=lambda i: (filled[i], rows[i + 1][0] == rows[i][0] + 1), default=first)


def find_header(rows: list[Record], request: Request, unit: str) -> int:
    """The position of the header in `rows`, none of which is empty."""
    if request.header_row is not None:
        for index, (line, _) in enumerate(rows):
            if line == request.header_row:
                return index
        raise DataError(
            f"{unit.capitalize()} {request.header_row} is empty or past the end, so it is not the header. "
            f"Correct {setting('header_row')}."
        )
    if not rows:
        raise DataError("The file holds no table: all its rows are empty. Save or export it again.")
    index = _by_shape(rows)
    keys = request.keys
    named = [n_named(cells, keys) for _, cells in rows]
    if max(named):
        return index if named[index] == max(named) else named.index(max(named))
    line, cells = rows[index]
    if 2 * sum(map(is_figure, cells)) >= n_filled(cells):
        raise DataError(
            f"No header was found: {unit} {line} looks like data ({quoted(map(as_text, cells))}). "
            f"Add a row of column names, or point to it with {setting('header_row')}."
        )
    return index
