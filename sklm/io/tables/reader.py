"""The way from a path to a typed data frame."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sklm.exceptions import DataError, collect_notes, note
from sklm.io.tables.cells import Stored
from sklm.io.tables.columns import type_columns
from sklm.io.tables.delimited import read_delimited
from sklm.io.tables.formats import open_source
from sklm.io.tables.frames import read_parquet, read_r_data
from sklm.io.tables.request import DateOrder, Request, as_tuple, delimiter_mark
from sklm.io.tables.sheets import OPENERS
from sklm.io.tables.statistical import READERS, read_statistical
from sklm.io.tables.workbook import read_workbook
from sklm.messages import Message, Setting

# Each format's reader, and the settings that it has no use for.
_FORMATS = {
    "delimited text": (read_delimited, ()),
    "Parquet": (read_parquet, ("delimiter", "header_row", "names", "encoding")),
    "R data": (read_r_data, ("delimiter", "header_row", "names")),
    **dict.fromkeys(OPENERS, (read_workbook, ("delimiter", "encoding"))),
    **dict.fromkeys(READERS, (read_statistical, ("delimiter", "header_row", "names"))),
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
    names: Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a text, Excel, ods, Parquet, SPSS, Stata, SAS or R file as people really save it, packed or not.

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
        A workbook's sheet, by name or by number from 1; or one of several tables in a zip or RData file.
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
    names : list of str, optional
        A name for every column of a file without a header. With `header_row`, they replace that row's.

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

    Examples
    --------
    >>> import sklm
    >>> with open("visits.csv", "w") as file:
    ...     for line in ["Patient;Seen;Weight", "007;23.04.2005;70,5", "007;03.08.2005;-9"]:
    ...         print(line, file=file)
    >>> sklm.read_table("visits.csv", text_columns=["Patient"], missing=[-9])
      Patient       Seen  Weight
    0     007 2005-04-23    70.5
    1     007 2005-08-03     NaN
    """
    wanted = None if columns is None else as_tuple(columns)
    codes = missing if isinstance(missing, Mapping) else as_tuple(missing)
    layout = sheet, encoding, delimiter_mark(delimiter), decimal, date_order, header_row
    return read_as_requested(
        path, Request(wanted, as_tuple(text_columns), codes, answers or {}, *layout, as_tuple(names))
    )


def read_as_requested(path: str | os.PathLike[str], request: Request) -> pd.DataFrame:
    file = Path(os.path.expanduser(path))
    try:
        with collect_notes() as notes:
            source = open_source(file, request.sheet)
            read, unused = _FORMATS[source.kind]
            for name in (name for name in unused if getattr(request, name)):
                note(Message("setting_unused", setting=Setting(name)))
            table = read(source, request)
            if any(isinstance(column, Stored) and column.values.empty for column in table.columns):
                raise DataError(Message("no_data_rows"))
            frame = type_columns(table, request)
    except FileNotFoundError:
        raise DataError(Message("no_such_file", file=str(file))) from None
    except OSError as error:
        raise DataError(Message("cannot_open", file=str(file), cause=error.strerror)) from None
    frame.attrs["notes"] = notes
    return frame
