"""Give each column its type, working on its distinct values."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklm.exceptions import Faults, note
from sklm.io.tables import labels
from sklm.io.tables.cells import EXACT_INTEGERS, Column, Stored, Table, as_text
from sklm.io.tables.dates import Dates, iso_dates, spelled_out
from sklm.io.tables.missing import clear_missing, code_values
from sklm.io.tables.names import name_key
from sklm.io.tables.numbers import MARK_NAMES, Numbers, without_symbol
from sklm.io.tables.request import Request
from sklm.messages import Message, shorten
from sklm.panel import vocabulary

_LEADING_ZERO = re.compile(r"0\d+")
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d{1,5})?E\+[1-9]\d")
_GLANCE = 100
_SPELLED_AS_CODE = re.compile(r"0\d.*|\d+e\d+", re.IGNORECASE)
# Grades K, 1, 2 and 3 are codes: few in all, with the words too common to be slips.
_MOST_CODES, _LEAST_WORD_SHARE, _FEWEST_WORD_ROWS = 12, 0.05, 10


def type_columns(table: Table, request: Request) -> pd.DataFrame:
    """The table as a data frame of numbers, dates, categories and text."""
    read: dict[str, Any] = {}
    faults = Faults()
    for column in table.columns:
        with faults.noted():
            read[column.choice.name] = _interpret(column, request)
    marks = {one.marks[0] for one in read.values() if isinstance(one, Numbers) and len(one.marks) == 1}
    orders = {one.orders[0] for one in read.values() if isinstance(one, Dates) and len(one.orders) == 1}
    columns_by_mark: dict[str, list[str]] = {}
    for name, one in read.items():
        with faults.noted():
            if isinstance(one, Dates):
                read[name] = one.values(one.settle(request.date_order, orders))[one.column.codes]
            elif isinstance(one, Numbers):
                if mark := one.settle(request.decimal, marks | {*(table.mark or "")}, table.delimiter):
                    columns_by_mark.setdefault(mark, []).append(name)
                read[name] = _as_numbers(one, mark or ".")
    faults.refuse()
    for mark, names in columns_by_mark.items():
        note(Message("decimal_mark", mark=MARK_NAMES[mark], columns=names))
    return pd.DataFrame(read, copy=False)


def _interpret(column: Column | Stored, request: Request) -> Any:
    """The column's values; or Numbers or Dates, which await what the other columns show."""
    choice = column.choice
    if isinstance(column, Stored):
        is_plain = column.values.dtype in (np.int64, np.float64) and not (column.labels or choice.is_text)
        if is_plain and not (choice.is_named_as("date", "month") or request.date_order == "ymd"):
            return _stored_numbers(column)
        if column.are_identifiers:
            return column.values.array
        column = column.cells()
    if not (choice.is_text or choice.missing or column.labels) and (dates := iso_dates(column)) is not None:
        return dates[column.codes]
    column = clear_missing(column, request.decimal)
    if choice.is_text:
        return _as_names(column)
    is_labelled = labels.is_labelled(column)
    worded = labels.labelled_text(column) if is_labelled else column
    if len(worded.present) <= _MOST_CODES and (
        meaning := vocabulary.meanings(map(as_text, worded.present), vocabulary.YES_NO)
    ):
        column.note(
            "yes_no",
            **{
                word: [a for a in meaning if meaning[a] == n] or "none"
                for n, word in enumerate(("no", "yes"))
            },
        )
        return Numbers.of(replace(column, levels=[meaning.get(as_text(cell), "") for cell in worded.levels]))
    if is_labelled:
        return labels.as_categories(column)
    return _numbers_dates_or_text(spelled_out(without_symbol(column), request.date_order))


def _stored_numbers(column: Stored) -> Any:
    values = column.values.to_numpy()
    if (codes := code_values(column.choice.missing)) and (is_code := np.isin(values, list(codes))).any():
        found = [as_text(code) for code in np.unique(values[is_code]).tolist()]
        note(Message("read_as_missing", column=column.choice.name, codes=found, n=is_code.sum()))
        values = np.where(is_code, np.nan, values)
    if values.dtype.kind == "f" and all(
        ((own == own.round()) & (abs(own) < EXACT_INTEGERS)).all() for own in (values[:_GLANCE], values)
    ):
        return values.astype(np.int64)
    return values


def _as_text(column: Column) -> Any:
    texts = [cell if type(cell) is str else as_text(cell) for cell in column.levels]
    levels = pd.Index([text or np.nan for text in texts], dtype=None if any(texts) else object)
    return levels.array.take(column.codes)


def _as_names(column: Column) -> Any:
    """A column that was asked for as text."""
    for level, cell in enumerate(column.levels):
        is_rounded = isinstance(cell, float) and abs(cell) > EXACT_INTEGERS
        if is_rounded or (isinstance(cell, str) and _ROUNDED_ID.fullmatch(cell)):
            raise column.error("rounded_id", level)
    if any(cell in column.labels for cell in column.levels):
        column.note("labels_for_codes")
        column = labels.labelled_text(column)
    return _as_words(column)


def _as_words(column: Column) -> Any:
    if len({as_text(cell).casefold() for cell in column.present}) < len(set(map(as_text, column.present))):
        column.note("letter_case")
    return _as_text(column)


def _numbers_dates_or_text(column: Column) -> Any:
    texts = [cell for cell in column.present if isinstance(cell, str)]
    if any(map(_LEADING_ZERO.fullmatch, texts)) and all(map(str.isalnum, texts)):
        column.note("codes_kept_as_text")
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
        column.note("figures_among_text", n=n_figures)
    return _as_words(column)


def _check_strays(column: Column, fitting: list[int], present: list[int], kind: str) -> None:
    """Refuse a column that is mostly of one kind, but not wholly, unless it is one of codes."""
    if 2 * column.n_rows(fitting) <= column.n_rows(present) and len(fitting) <= 0.8 * len(present):
        return
    strays = sorted(set(present) - set(fitting))
    words = [shorten(as_text(column.levels[level])) for level in strays]
    is_common = column.n_rows(strays) >= max(_FEWEST_WORD_ROWS, _LEAST_WORD_SHARE * len(column.codes))
    are_codes = (
        is_common and len(present) <= _MOST_CODES and not any(map(vocabulary.hints_at_no_answer, words))
    )
    if not (are_codes and kind == "number") and not column.choice.answers.issuperset(map(name_key, words)):
        others = Message("nor_are", values=words[1:]) if words[1:] else None
        raise column.error("stray_value", strays[0], type=kind, others=others)


def _as_numbers(numbers: Numbers, mark: str) -> Any:
    """The numbers, or text if they are too long for that, or are codes that would become one number."""
    column, values = numbers.column, numbers.exact(mark)
    if values is None:
        column.note("long_integers")
        return _as_text(column)
    spellings = {
        cell: value
        for cell, value in zip(column.levels, values.tolist(), strict=True)
        if isinstance(cell, str)
    }
    uses = Counter(value for value in spellings.values() if value == value)
    if any(uses[value] > 1 and _SPELLED_AS_CODE.fullmatch(cell) for cell, value in spellings.items()):
        column.note("codes_kept_as_text")
        return _as_text(column)
    if any(n > 1 and value != round(value) for value, n in uses.items() if np.isfinite(value)):
        column.note("one_number_two_spellings")
    return values[column.codes]
