"""Read a sheet of an Excel workbook."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sklm._optional import require
from sklm.exceptions import DataError, nearest
from sklm.io.tables import limits
from sklm.io.tables.cells import UNCALCULATED, Cell, Table, is_filled
from sklm.io.tables.frames import as_cell
from sklm.io.tables.grid import gather
from sklm.io.tables.header import HEAD_ROWS, Record, n_named
from sklm.io.tables.messages import count, quoted, reporting_damage, setting
from sklm.io.tables.names import name_key
from sklm.io.tables.request import Request

_SHEET_ROWS = 1_048_576
_FORMULA_OR_MERGE = re.compile(rb"[<:](?:f[ >/]|mergeCell )")


@dataclass
class _Layout:
    """What openpyxl's streaming reader leaves out. Rows and columns count from 1."""

    uncalculated: dict[int, list[int]] = field(default_factory=dict)
    # By top row: the column and the bottom row of each range that is merged downwards.
    merged: dict[int, list[tuple[int, int]]] = field(default_factory=dict)


def _layout(archive: zipfile.ZipFile, sheet: Any) -> _Layout:
    layout = _Layout()
    part = sheet._worksheet_path
    if not _FORMULA_OR_MERGE.search(archive.read(part)):
        return layout
    bounds = require("openpyxl.utils", "files").range_boundaries
    row = 0
    with archive.open(part) as source:
        for _, element in ElementTree.iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                column, top, _, bottom = bounds(element.get("ref"))
                if bottom > top:
                    layout.merged.setdefault(top, []).append((column, bottom))
            elif tag == "row":
                row, column = int(element.get("r", row + 1)), 0
                for cell in element:
                    column = bounds(cell.get("r"))[0] if cell.get("r") else column + 1
                    result = cell.findtext("{*}v")
                    # A formula that gives "" is saved as a string with an empty value.
                    has_result = result or (result is not None and cell.get("t") == "str")
                    if not has_result and cell.find("{*}f") is not None:
                        layout.uncalculated.setdefault(row, []).append(column)
                element.clear()
    return layout


def _value(cell: Any) -> Cell:
    value = cell.value
    if type(value) is int and cell.has_style:
        shown = cell.number_format
        # The format 000 is how a spreadsheet keeps an id's leading zeros.
        if len(shown) > 1 and not shown.strip("0") and value >= 0:
            return str(value).zfill(len(shown))
    return as_cell(value)


def _rows(sheet: Any, layout: _Layout) -> Iterator[tuple[int, list[Cell]]]:
    """The rows as the user sees them, each up to its last value."""
    # Many programs state the sheet's size wrongly, and openpyxl would stop there.
    sheet.reset_dimensions()
    spans: list[tuple[int, int, Cell]] = []
    for number, row in enumerate(sheet.iter_rows(), 1):
        limits.check_size(number, _SHEET_ROWS, "rows or more in one sheet")
        cells = [_value(cell) for cell in row]
        spans = [span for span in spans if span[1] >= number]
        spans += [
            (column, bottom, cells[column - 1])
            for column, bottom in layout.merged.get(number, ())
            if column <= len(cells)
        ]
        changes: dict[int, Cell] = dict.fromkeys(layout.uncalculated.get(number, ()), UNCALCULATED)
        changes.update((column, value) for column, _, value in spans)
        for column, value in changes.items():
            cells += [""] * (column - len(cells))
            cells[column - 1] = value
        while cells and not is_filled(cells[-1]):
            cells.pop()
        yield number, cells


def _head(sheet: Any) -> list[list[Cell]]:
    return list(itertools.islice((cells for _, cells in _rows(sheet, _Layout()) if cells), HEAD_ROWS))


def _choose_sheet(sheets: list[Any], request: Request) -> Any:
    titles = [sheet.title for sheet in sheets]
    if request.sheet is not None:
        key = name_key(request.sheet)
        by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        known = by_number | {name_key(sheet.title): sheet for sheet in sheets}
        if isinstance(request.sheet, int):
            known |= by_number
        if key not in known:
            raise DataError(
                f"There is no sheet {request.sheet!r}. {nearest(key, titles)} "
                f"{setting('sheet')} takes a name, or a number from 1."
            )
        return known[key]
    heads = [(sheet, head) for sheet in sheets if (head := _head(sheet))]
    heads = [(sheet, head) for sheet, head in heads if sheet.sheet_state == "visible"] or heads
    if not heads:
        raise DataError("The workbook holds no table: all its sheets are empty. Save or export it again.")
    keys = request.keys
    named = [max(n_named(cells, keys) for cells in head) for _, head in heads]
    best = [sheet for (sheet, _), n_found in zip(heads, named, strict=True) if n_found == max(named)]
    if len(best) > 1:
        raise DataError(
            f"Several sheets could hold the data: {quoted(sheet.title for sheet in best)}. "
            f"Choose one with {setting('sheet')}."
        )
    return best[0]


def _records(sheet: Any, layout: _Layout, request: Request) -> Iterator[Record]:
    """The rows at one width, as the header's is not known yet."""
    rows = _rows(sheet, layout)
    head: list[tuple[int, list[Cell]]] = []
    n_wanted = HEAD_ROWS
    for number, cells in rows:
        head.append((number, cells))
        n_wanted -= bool(cells) and number >= (request.header_row or 0)
        if not n_wanted:
            break
    width = max((len(cells) for _, cells in head), default=0)
    for number, cells in itertools.chain(head, rows):
        if len(cells) > width and request.columns is None:
            raise DataError(
                f"Row {number} has a value in column {len(cells)}, to the right of the table. "
                "Delete it, or give that column a name."
            )
        yield number, (cells + [""] * width)[:width] if cells else cells


def read_workbook(path: Path, request: Request, notes: list[str]) -> Table:
    """The requested columns of one sheet."""
    with reporting_damage("Excel"), zipfile.ZipFile(path) as archive, path.open("rb") as file:
        if not any(re.search(r"workbook\d*\.xml$", name) for name in archive.namelist()):
            raise DataError(
                f"'{path}' is a zip archive or another kind of document (such as .ods or .xlsb), not an "
                "xlsx workbook. Save the table in it as plain CSV or xlsx."
            )
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.check_size(unpacked, limits.MAX_UNPACKED_WORKBOOK_BYTES, "bytes unpacked", "Save it as CSV.")
        load = require("openpyxl", "files").load_workbook
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(load(file, read_only=True, data_only=True, keep_links=False)) as book:
                sheet = _choose_sheet(book.worksheets, request)
                notes.append(f"Read the sheet '{sheet.title}', of {count(len(book.worksheets), 'sheet')}.")
                layout = _layout(archive, sheet)
                if layout.merged:
                    notes.append("Cells merged across rows gave their value to each of those rows.")
                return Table(gather(_records(sheet, layout, request), request, "row", notes))
