"""Find the header among the first rows of a text file or a sheet."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sklm.exceptions import DataError, note
from sklm.io.tables.cells import Cell, Record, as_text, is_figure, is_filled
from sklm.io.tables.missing import USUAL_SPELLINGS
from sklm.io.tables.names import name_key, tidy_name
from sklm.io.tables.request import Request
from sklm.messages import Message, shorten

HEAD_ROWS = 200
# Fewer numbers than this may all differ by chance.
_FEWEST_ROW_NAMES = 3


@dataclass(frozen=True)
class Header:
    """`names` has one for each field of a row, "" if it has none. Past the first `n_own`, fields must be empty."""

    names: list[str]
    n_own: int
    record: Record | None
    data: list[Record]


def n_filled(cells: Sequence[Cell]) -> int:
    return sum(map(is_filled, cells))


def n_named(cells: Sequence[Cell], keys: set[str]) -> int:
    """How many of the wanted names a row holds."""
    return len(keys.intersection(name_key(as_text(cell)) for cell in cells)) if keys else 0


def read_header(rows: list[Record], request: Request, unit: str) -> Header:
    """The header of the table that starts among `rows`, none of which is empty."""
    if request.header_row is not None and (not rows or rows[0][0] != request.header_row):
        raise DataError(Message("no_such_header_row", unit=unit, line=request.header_row))
    if not rows:
        raise DataError(Message("no_table"))
    if request.header_row is not None or (request.names and n_named(rows[0][1], request.keys) > 1):
        index = 0
    else:
        index = -1 if request.names else _find(rows, request.keys, unit)
    record, data = rows[index] if index >= 0 else None, rows[index + 1 :]
    if record and record[0] > 1:
        note(Message("header_line", unit=unit, line=record[0]))
    names = [tidy_name(as_text(cell)) for cell in request.names or rows[index][1]]
    if request.names and data and len(names) not in (len(data[0][1]), n_filled(data[0][1])):
        raise DataError(Message("wrong_number_of_names", n=len(names), width=len(data[0][1])))
    if request.names and record:
        _check_replaced(names, record, unit)
    if not request.names and _has_row_names(names, data):
        note(Message("row_names"))
        names = ["", *names]
    # The header or the rows may end with a spare delimiter.
    n_needed = max((position + 1 for position, name in enumerate(names) if name), default=1)
    sizes = Counter(
        len(cells) for _, cells in data if len(cells) >= n_needed and not n_filled(cells[len(names) :])
    )
    width = max(sizes, key=lambda size: (sizes[size], size == len(names)), default=len(names))
    return Header((names + [""] * width)[:width], len(names), record, data)


def _check_replaced(names: list[str], header: Record, unit: str) -> None:
    """Refuse names that would move one of the header's own to another column."""
    line, cells = header
    own = [name_key(as_text(cell)) for cell in cells]
    moved = [name for i, name in enumerate(names) if name_key(name) in own[:i] + own[i + 1 :]]
    if moved and len(names) == len(own) == len(set(own)):
        raise DataError(Message("names_against_header", unit=unit, line=line, names=moved))


def _find(rows: list[Record], keys: set[str], unit: str) -> int:
    index, named = _by_shape(rows), [n_named(cells, keys) for _, cells in rows]
    if named[index] < max(named):
        index = named.index(max(named))
    below = [cells for _, cells in rows[index + 1 :]]
    for line, cells in rows[:index]:
        if below and _shape(cells) == _shape(below[0]) and any(map(is_figure, cells)) and n_filled(cells) > 2:
            raise DataError(Message("data_above_header", unit=unit, line=line, header=rows[index][0]))
    line, cells = rows[index]
    # A name does not turn up again among its column's values, unless the whole header does.
    others = [row for row in below if list(row) != list(cells) and len(row) == len(cells)]
    like_data = [
        is_figure(cell) or any(row[i] == cell for row in others)
        for i, cell in enumerate(cells)
        if is_filled(cell)
    ]
    if max(named) < min(len(keys) or 1, 2) and 2 * sum(like_data) >= len(like_data):
        shown = [shorten(as_text(cell)) for cell in cells]
        raise DataError(Message("no_header", unit=unit, line=line, cells=shown))
    return index


def _shape(cells: Sequence[Cell]) -> list[tuple[bool, bool]]:
    return [(is_filled(cell), is_figure(cell)) for cell in cells]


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


def _has_row_names(names: list[str], data: list[Record]) -> bool:
    """Whether each row starts with a name of its own that the header leaves out, as R's write.table has it."""
    if {len(cells) for _, cells in data} != {len(names) + 1} or len({cells[0] for _, cells in data}) < len(
        data
    ):
        return False
    ends = [is_filled(cells[-1]) for _, cells in data]
    is_numbered = len(data) >= _FEWEST_ROW_NAMES and all(as_text(cells[0]).isdigit() for _, cells in data)
    if is_numbered and not any(ends):
        facts = {"line": data[0][0] - 1, "with_rows": ["row", *names], "without": [*names, "spare"]}
        raise DataError(Message("row_names_or_spare", **facts))
    return all(ends) or is_numbered
