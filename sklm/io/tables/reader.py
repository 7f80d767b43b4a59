"""The way from a path to a typed data frame."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sklm.exceptions import DataError
from sklm.io.tables.cells import Table
from sklm.io.tables.columns import type_columns
from sklm.io.tables.delimited import read_delimited
from sklm.io.tables.formats import detect_format
from sklm.io.tables.messages import setting
from sklm.io.tables.parquet import read_parquet
from sklm.io.tables.request import DateOrder, Request, as_tuple, delimiter_mark
from sklm.io.tables.statistical import read_statistical
from sklm.io.tables.workbook import read_workbook

# The formats to which a setting applies.
_SCOPES = {
    "sheet": {"xlsx"},
    "delimiter": {"text"},
    "header_row": {"text", "xlsx"},
    "encoding": {"text", "sav", "dta", "sas7bdat", "xpt"},
}


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str] | None = None,
    text_columns: Iterable[str] = (),
    missing: Iterable[Any] | Mapping[str, Any] = (),
    answers: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: DateOrder | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet, SPSS, Stata or SAS file as people really save it.

    What the file shows is detected. What it leaves ambiguous is refused, with the argument that
    settles it.

    Parameters
    ----------
    path : str or path-like
        The file. Its content decides the format, not its extension.
    columns : list of str, optional
        The columns to read, matched ignoring letter case and stray spaces, and returned in this
        order and spelling. Only these are typed and checked. They also help to find the header
        and the sheet. By default, all.
    text_columns : list of str, optional
        Columns to keep as text, such as ids: "007" and "7" differ, a stored 7.0 becomes "7", and a
        labelled code becomes its label.
    missing : list, or dict of lists by column, optional
        Codes for a missing value, besides the usual ones. A list does not apply to `text_columns`.
    answers : dict of lists by column, optional
        Words that are real answers there, although they often mean missing, such as "none".
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    encoding : str, optional
        The text encoding, such as "cp1250". A byte-order mark overrides it.
    delimiter : str, optional
        One character, or "comma", "semicolon", "tab", "pipe" or "space".
    decimal : {".", ","}, optional
        The decimal mark of numbers held as text.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of dates such as 03/04/2005.
    header_row : int, optional
        The line or row of the column names, counted from 1.

    Returns
    -------
    DataFrame of shape (n_rows, n_columns)
        Numbers are int64 if whole and complete, and otherwise float64. Yes/no and true/false are
        the numbers 1 and 0, dates are datetime64, and labelled codes are ordered Categoricals.
        ``attrs["notes"]`` lists, in plain sentences, what was assumed, skipped or converted.

    Raises
    ------
    DataError
        If the file is absent, damaged, ambiguous or too large.
    ImportError
        If the format needs the extra ``files`` and it is not installed.
    """
    request = Request(
        columns=None if columns is None else as_tuple(columns),
        text_columns=as_tuple(text_columns),
        missing=missing if isinstance(missing, Mapping) else as_tuple(missing),
        answers=answers or {},
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter_mark(delimiter),
        decimal=decimal,
        date_order=date_order,
        header_row=header_row,
    )
    file = Path(os.path.expanduser(path))
    notes: list[str] = []
    try:
        frame = type_columns(_read_cells(file, request, notes), request, notes)
    except FileNotFoundError:
        raise DataError(f"There is no file {str(file)!r}. Check the name and the folder.") from None
    except OSError as error:
        raise DataError(
            f"{str(file)!r} cannot be opened ({error.strerror}). Check its path and permissions, and close "
            "any program that has it open."
        ) from None
    frame.attrs["notes"] = notes
    return frame


def _read_cells(path: Path, request: Request, notes: list[str]) -> Table:
    kind = detect_format(path, notes)
    notes.extend(
        f"{setting(name)} does not apply to this kind of file and was not used."
        for name, kinds in _SCOPES.items()
        if getattr(request, name) is not None and kind not in kinds
    )
    if kind == "text":
        return read_delimited(path, request, notes)
    if kind == "xlsx":
        return read_workbook(path, request, notes)
    if kind == "parquet":
        return read_parquet(path, request)
    return read_statistical(path, kind, request, notes)
