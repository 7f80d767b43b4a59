"""Read a sheet of a workbook, in whichever format."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack

from sklm.exceptions import DataError, note
from sklm.io.tables.cells import Cell, Record, Table, is_filled
from sklm.io.tables.formats import Source, reporting_damage
from sklm.io.tables.grid import gather
from sklm.io.tables.header import HEAD_ROWS, n_named
from sklm.io.tables.names import name_key
from sklm.io.tables.request import Request
from sklm.io.tables.sheets import OPENERS, Sheet
from sklm.messages import Message, nearest


def read_workbook(source: Source, request: Request) -> Table:
    """The requested columns of one sheet."""
    with reporting_damage(source.kind), ExitStack() as stack:
        sheets = OPENERS[source.kind](source, stack)
        sheet = _choose_sheet(sheets, request)
        note(Message("sheet", name=sheet.title, n=len(sheets)))
        return gather(_records(_as_seen(sheet), request), request, "row")


def _choose_sheet(sheets: list[Sheet], request: Request) -> Sheet:
    if request.sheet is not None:
        by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        by_name = {name_key(sheet.title): sheet for sheet in sheets}
        known = by_name | by_number if isinstance(request.sheet, int) else by_number | by_name
        if name_key(request.sheet) not in known:
            hint = nearest(request.sheet, (sheet.title for sheet in sheets))
            raise DataError(Message("no_such_sheet", name=str(request.sheet), hint=hint))
        return known[name_key(request.sheet)]
    filled = [
        (s, list(itertools.islice((row for row in s.rows() if any(map(is_filled, row))), HEAD_ROWS)))
        for s in sheets
    ]
    heads = [(sheet, head) for sheet, head in filled if head and sheet.is_visible] or [
        pair for pair in filled if pair[1]
    ]
    if not heads:
        raise DataError(Message("no_table"))
    named = [max(n_named(cells, request.keys) for cells in head) for _, head in heads]
    best = [sheet for (sheet, _), n_found in zip(heads, named, strict=True) if n_found == max(named)]
    if len(best) > 1:
        raise DataError(Message("which_sheet", names=[sheet.title for sheet in best]))
    return best[0]


def _as_seen(sheet: Sheet) -> list[list[Cell]]:
    """The rows as the user sees them, each up to its last value."""
    rows = list(sheet.rows())
    for top, bottom, column in sheet.finish(rows):
        if top < bottom and top < len(rows) and column < len(rows[top]):
            note(Message("merged_cells"))
            for cells in rows[top + 1 : bottom + 1]:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = rows[top][column]
    for cells in rows:
        while cells and not is_filled(cells[-1]):
            cells.pop()
    return rows


def _records(rows: list[list[Cell]], request: Request) -> Iterator[Record]:
    """The rows at one width, as the header's is not known yet."""
    from_header = filter(None, rows[(request.header_row or 1) - 1 :])
    width = max(map(len, itertools.islice(from_header, HEAD_ROWS)), default=0)
    for number, cells in enumerate(rows, 1):
        if len(cells) > width and request.columns is None and number >= (request.header_row or 0):
            raise DataError(Message("beside_the_table", line=number, position=len(cells)))
        yield number, (cells + [""] * width)[:width] if cells else cells
