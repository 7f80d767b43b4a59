"""Give each column its type, working on its distinct values."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from sklm.io.tables.cells import EXACT_INTEGERS, Cell, Column, Table, as_text
from sklm.io.tables.dates import Dates
from sklm.io.tables.labels import as_categories, labelled_text
from sklm.io.tables.messages import count, quoted, setting
from sklm.io.tables.missing import clear_missing
from sklm.io.tables.numbers import MARK_NAMES, Numbers, without_symbol
from sklm.io.tables.request import Request

# With the words that spreadsheets in German, French, Italian and Spanish write.
_YES = {"yes", "y", "true", "t", "ja", "wahr", "oui", "vrai", "sì", "sí", "si", "vero", "verdadero"}
_NO = {"no", "n", "false", "f", "nein", "falsch", "non", "faux", "falso"}
YES_NO = dict.fromkeys(_YES | {"1", "1.0"}, 1) | dict.fromkeys(_NO | {"0", "0.0"}, 0)
READ_AS_YES_NO = "yes or true was read as 1, and no or false as 0."
_LEADING_ZERO = re.compile(r"0\d+")
_ROUNDED_ID = re.compile(r"\d[.,]\d{1,5}E\+[1-9]\d")
_COMPACT_DATE = re.compile(r"(19\d\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_DATE_NAME = re.compile(r"(?i:(?<![a-z])(?:date|fecha|data)(?![a-z])|datum)|(?<=[a-z])Date")
_SERIAL = re.compile(r"[345]\d{4}(?:\.\d{4,}|\.\d\d?)?", re.ASCII)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def _is_answer(cell: Cell) -> bool:
    return as_text(cell).casefold() in YES_NO


def _as_text(column: Column) -> Any:
    texts = np.array([as_text(cell) if cell != "" else np.nan for cell in column.levels], dtype=object)
    return texts[column.codes]


def _as_names(column: Column, notes: list[str]) -> Any:
    """A column that was asked for as text."""
    for level, cell in enumerate(column.levels):
        is_rounded = isinstance(cell, float) and abs(cell) > EXACT_INTEGERS
        if is_rounded or (isinstance(cell, str) and _ROUNDED_ID.fullmatch(cell)):
            raise column.error(
                level,
                "a long number that has lost its last digits, so different ids may look the same. "
                "Export the column again as text.",
            )
    column = labelled_text(column, notes)
    _note_letter_case(column, notes)
    return _as_text(column)


def _note_letter_case(column: Column, notes: list[str]) -> None:
    texts = {cell for cell in column.levels if isinstance(cell, str)}
    if len({text.casefold() for text in texts}) < len(texts):
        notes.append(f"{column.title} has values that differ only in letter case. They were kept apart.")


def _as_answers(column: Column, notes: list[str]) -> Column:
    """The column with 1 and 0 for yes and no, if it holds nothing else."""
    if not all(cell == "" or _is_answer(cell) for cell in column.levels):
        return column
    words = {as_text(cell).casefold() for cell in column.levels} & (_YES | _NO)
    # F alone is more likely to be female than false.
    if not words or words == {"f"}:
        return column
    notes.append(f"{column.title}: {READ_AS_YES_NO}")
    return replace(column, levels=[YES_NO.get(as_text(cell).casefold(), "") for cell in column.levels])


def _with_dashes(column: Column, request: Request, notes: list[str]) -> Column:
    """The column with 2005-04-23 for 20050423, if the caller or its name says that it holds dates."""
    if not all(cell == "" or _COMPACT_DATE.fullmatch(as_text(cell)) for cell in column.levels):
        return column
    if request.date_order == "ymd" or _DATE_NAME.search(column.choice.name):
        return replace(column, levels=[_COMPACT_DATE.sub(r"\1-\2-\3", as_text(c)) for c in column.levels])
    if any(column.levels):
        notes.append(f"{column.title} was read as numbers. For dates, set {setting('date_order', 'ymd')}.")
    return column


def _from_serials(column: Column, notes: list[str]) -> Column:
    """The column with dates for a spreadsheet's day numbers, if its name says that it holds dates.

    The range is 1982 to 2064. The day numbers of R, SAS and Stata do not reach it before 2042.
    """
    if not (_DATE_NAME.search(column.choice.name) and any(column.levels)):
        return column
    if not all(cell == "" or _SERIAL.fullmatch(as_text(cell)) for cell in column.levels):
        return column
    notes.append(f"{column.title} was read as a spreadsheet's dates, counted in days from 1900.")
    levels: list[Cell] = [
        cell and _SPREADSHEET_EPOCH + timedelta(seconds=round(float(as_text(cell)) * 86_400))
        for cell in column.levels
    ]
    return replace(column, levels=levels)


def _check_strays(column: Column, fitting: list[int], present: list[int], kind: str) -> None:
    """Refuse a column that is mostly of one kind, but not wholly."""
    if 2 * column.n_rows(fitting) > column.n_rows(present) or len(fitting) > 0.8 * len(present):
        strays = sorted(set(present) - set(fitting))
        others = f" Nor is {quoted(as_text(column.levels[i]) for i in strays[1:])}." if strays[1:] else ""
        raise column.error(
            strays[0],
            f"which stands among {kind}s but is not a valid {kind}.{others} Correct it, list it in "
            f"{setting('missing')}, or name the column in text_columns=.",
        )


def _interpret(column: Column, request: Request, notes: list[str]) -> Any:
    """The column's values; or Numbers or Dates, which await what the other columns show."""
    column = clear_missing(column, request.decimal, _is_answer, notes)
    if column.choice.is_text:
        return _as_names(column, notes)
    if (categories := as_categories(column, notes)) is not None:
        return categories
    column = without_symbol(_as_answers(column, notes), notes)
    column = _from_serials(_with_dashes(column, request, notes), notes)
    texts = [cell for cell in column.levels if isinstance(cell, str) and cell]
    if any(map(_LEADING_ZERO.fullmatch, texts)) and all(map(str.isalnum, texts)):
        notes.append(f"{column.title} has numbers with leading zeros, so it was kept as text.")
        return _as_text(column)

    present = [level for level, cell in enumerate(column.levels) if cell != ""]
    numbers = Numbers.of(column)
    numeric = np.flatnonzero(numbers.is_number).tolist()
    if len(numeric) == len(present):
        return numbers
    _check_strays(column, numeric, present, "number")
    dates = Dates.of(column, present)
    if len(dates.found) == len(present):
        return dates
    _check_strays(column, list(dates.found), present, "date")
    if n_figures := column.n_rows([*numeric, *dates.found]):
        notes.append(f"{column.title} was kept as text, with numbers or dates in {count(n_figures, 'row')}.")
    _note_letter_case(column, notes)
    return _as_text(column)


def type_columns(table: Table, request: Request, notes: list[str]) -> pd.DataFrame:
    """The table as a data frame of numbers, dates, categories and text."""
    read = {column.choice.name: _interpret(column, request, notes) for column in table.columns}
    marks = {one.marks[0] for one in read.values() if isinstance(one, Numbers) and len(one.marks) == 1}
    orders = {one.orders[0] for one in read.values() if isinstance(one, Dates) and len(one.orders) == 1}
    columns_by_mark: dict[str, list[str]] = {}
    for name, one in read.items():
        if isinstance(one, Dates):
            read[name] = one.values(one.settle(request.date_order, orders), notes)[one.column.codes]
        elif isinstance(one, Numbers):
            if mark := one.settle(request.decimal, marks, table.delimiter):
                columns_by_mark.setdefault(mark, []).append(name)
            values = one.exact(mark or ".")
            if values is None:
                notes.append(f"{one.column.title} has very long integers, so it was kept as text.")
            read[name] = _as_text(one.column) if values is None else values[one.column.codes]
    for mark, names in columns_by_mark.items():
        notes.append(f"The decimal mark is the {MARK_NAMES[mark]} in {quoted(names)}.")
    return pd.DataFrame(read, copy=False)
