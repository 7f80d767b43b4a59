"""The cells of xlsx, xls and ods workbooks.

A cell's format tells 12% from 0.12 and 007 from 7, so the readers are those that report it.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any
from xml.etree import ElementTree

from sklm._optional import require
from sklm.io.tables import limits
from sklm.io.tables.cells import UNCALCULATED, Cell, Percent, as_cell
from sklm.io.tables.formats import Source

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/")
_TABLE, _OFFICE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office"))

# The top row, the bottom row and the first column of merged cells, from 0.
Merged = Iterable[tuple[int, int, int]]


@dataclass(frozen=True)
class Sheet:
    """`finish` corrects all the `rows` with what takes a second pass, and gives the merged cells."""

    title: str
    is_visible: bool
    rows: Callable[[], Iterator[list[Cell]]]
    finish: Callable[[list[list[Cell]]], Merged]


def _as_shown(value: Any, form: str) -> Cell:
    if type(value) in (int, float):
        if "%" in form and "%" in _LITERAL.sub("", form):
            return Percent.of(value)
        # The format 000 is how a spreadsheet keeps an id's leading zeros.
        if len(form) > 1 and not form.strip("0") and value >= 0 and value == int(value):
            return str(int(value)).zfill(len(form))
    return as_cell(value)


def _open_xlsx(source: Source, stack: ExitStack) -> list[Sheet]:
    archive = zipfile.ZipFile(file := stack.enter_context(source.open()))
    if _STRICT.search(archive.read("_rels/.rels")):
        # Strict Open XML differs in its namespaces.
        with zipfile.ZipFile(file := io.BytesIO(), "w") as usual:
            for name in archive.namelist():
                usual.writestr(
                    name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
                )
    # openpyxl's warnings are about styles and extensions, which hold no data.
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")
    book = require("openpyxl", "files").load_workbook(file, read_only=True, data_only=True, keep_links=False)
    stack.enter_context(closing(book))
    return [
        Sheet(
            own.title,
            own.sheet_state == "visible",
            partial(_xlsx_rows, own),
            partial(_finish_xlsx, archive, own),
        )
        for own in book.worksheets
    ]


def _xlsx_rows(sheet: Any) -> Iterator[list[Cell]]:
    unescape = require("openpyxl.utils.escape", "files").unescape
    # Many programs state the sheet's size wrongly, and openpyxl would stop there.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), 1):
        limits.check_size(number, _SHEET_ROWS, "rows or more in one sheet")
        yield [
            unescape(c.value) if type(c.value) is str else _as_shown(c.value, c.number_format or "")
            for c in row
        ]


def _finish_xlsx(archive: zipfile.ZipFile, sheet: Any, rows: list[list[Cell]]) -> Merged:
    """Formulas and merged cells, which openpyxl's streaming reader leaves out."""
    content, bounds = archive.read(sheet._worksheet_path), require("openpyxl.utils", "files").range_boundaries
    if not re.search(rb"[<:](?:f[ >/]|mergeCell )", content):
        return []
    merged, results, row = [], {}, 0
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.endswith("}mergeCell"):
            column, top, _, bottom = bounds(element.get("ref"))
            merged.append((top - 1, bottom - 1, column - 1))
        elif element.tag.endswith("}row"):
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                column = bounds(cell.get("r"))[0] if cell.get("r") else column + 1
                # A formula that gives "" is saved as a string with an empty value.
                if cell.find("{*}f") is not None and (cell.get("t") != "str" or cell.find("{*}v") is None):
                    results[row - 1, column - 1] = cell.findtext("{*}v")
            element.clear()
    # A program that cannot calculate writes 0 for every result, and asks the spreadsheet to do it on opening.
    is_deferred = any(
        b"fullCalcOnLoad" in archive.read(name)
        for name in archive.namelist()
        if name.endswith("/workbook.xml")
    )
    for (row, column), result in results.items():
        if not result or (is_deferred and set(results.values()) == {"0"}):
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = UNCALCULATED
    return merged


def _open_xls(source: Source, stack: ExitStack) -> list[Sheet]:
    xlrd = require("xlrd", "files")
    book = xlrd.open_workbook(file_contents=source.read(), formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return as_cell(moment.time() if cell.value < 1 else moment)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        form = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        return _as_shown(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, form or "")

    def sheet(own: Any) -> Sheet:
        merged = [(top, end - 1, column) for top, end, column, _ in own.merged_cells]
        return Sheet(
            own.name, not own.visibility, lambda: ([*map(value, row)] for row in own), lambda _: merged
        )

    return [sheet(own) for own in book.sheets()]


def _open_ods(source: Source, stack: ExitStack) -> list[Sheet]:
    content = zipfile.ZipFile(stack.enter_context(source.open())).read("content.xml")
    return [_ods_sheet(table) for table in ElementTree.fromstring(content).iter(f"{_TABLE}table")]


def _ods_sheet(table: ElementTree.Element) -> Sheet:
    rows: list[list[Cell]] = []
    merged, number = [], 0
    for row in table.iter(f"{_TABLE}table-row"):
        cells: list[Cell] = []
        column, n_rows = 0, int(row.get(f"{_TABLE}number-rows-repeated", 1))
        for cell in row:
            if span := cell.get(f"{_TABLE}number-rows-spanned"):
                merged.append((number, number + int(span) - 1, column))
            n_columns = min(int(cell.get(f"{_TABLE}number-columns-repeated", 1)), _SHEET_COLUMNS)
            # Empty cells and rows repeat to the sheet's very end, so they come in only ahead of a value.
            if (value := _ods_value(cell)) != "":
                cells += [""] * (column - len(cells)) + [value] * n_columns
            column += n_columns
        if cells:
            limits.check_size(number + n_rows, _SHEET_ROWS, "rows or more in one sheet")
            limits.check_shape(number + n_rows, len(cells))
            rows += [[] for _ in range(number - len(rows))] + [list(cells) for _ in range(n_rows)]
        number += n_rows
    return Sheet(table.get(f"{_TABLE}name", ""), True, lambda: iter(rows), lambda _: merged)


def _ods_value(cell: ElementTree.Element) -> Cell:
    kind, text = (
        cell.get(f"{_OFFICE}value-type"),
        "\n".join("".join(p.itertext()) for p in cell.findall("{*}p")),
    )
    if kind in ("float", "currency", "percentage") and not re.fullmatch(r"0\d+|#.*|Err:.*", text):
        number = float(cell.attrib[f"{_OFFICE}value"])
        return Percent.of(number) if kind == "percentage" else number
    if kind == "date":
        return datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind is None and not text and cell.get(f"{_TABLE}formula"):
        return UNCALCULATED
    return cell.get(f"{_OFFICE}boolean-value") or text or cell.get(f"{_OFFICE}string-value", "")


OPENERS = {"xlsx": _open_xlsx, "xls": _open_xls, "ods": _open_ods}
