"""Write CSV in which nothing from the data is a formula."""

import math
import os
import re
from typing import Any

import numpy as np
import pandas as pd

from sklm.io.atomic import write_atomically

# A spreadsheet set to another delimiter starts a new cell after a semicolon, a tab or a line break.
_FORMULA_START = re.compile(r"""(^|[;\t\n])(?=[\s"\ufeff]*[-=+@＝＋－＠])""")
_NEGATIVE_NUMBER = re.compile(r"-\d+(?:\.\d+)?", re.ASCII)


def _safe(value: Any) -> Any:
    if isinstance(value, int | float | np.number):
        return "'-inf" if value == -math.inf else value
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    # Some versions of the csv module leave a lone carriage return unquoted.
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return text if _NEGATIVE_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def _safe_column(column: "pd.Series[Any]") -> "pd.Series[Any]":
    kind = column.dtype.kind
    if kind in "biuM" or (kind == "f" and not (column == -math.inf).any()):
        return column
    values = column.to_numpy(dtype=object)
    texts = {value: _safe(value) for value in {value for value in values if isinstance(value, str)}}
    safe = [texts[value] if isinstance(value, str) else _safe(value) for value in values]
    return pd.Series(safe, index=column.index, dtype=object)


def csv_text(frame: pd.DataFrame) -> str:
    """Format a table as CSV that is safe to open in a spreadsheet.

    Text that would start a formula, in a cell or a header, gets an apostrophe in front, and so does
    minus infinity. Numbers are left as they are.

    Parameters
    ----------
    frame : DataFrame
        The table. Its index is not written.

    Returns
    -------
    str
        Lines of comma-separated values, with missing values left empty.

    Examples
    --------
    >>> import sklm
    >>> import pandas as pd
    >>> from sklm.io.tables import csv_text
    >>> table = pd.DataFrame({"home": ["=A1"], "net": [-0.2]})
    >>> csv_text(table).splitlines()
    ['home,net', "'=A1,-0.2"]
    """
    rows = frame.reset_index(drop=True)
    safe = pd.DataFrame({place: _safe_column(rows.iloc[:, place]) for place in range(rows.shape[1])})
    header = [_safe(str(name)) for name in frame.columns]
    return str(safe.to_csv(index=False, header=header, lineterminator="\n"))


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `csv_text` as UTF-8 with a byte-order mark, which Excel needs to show accents.

    Parameters
    ----------
    frame : DataFrame
        The table. Its index is not written.
    path : str or path-like
        The file. An existing one is replaced only once the new one is complete.

    Examples
    --------
    >>> import sklm
    >>> import pandas as pd
    >>> from sklm.io.tables import write_csv
    >>> table = pd.DataFrame({"home": ["=A1"], "net": [-0.2]})
    >>> write_csv(table, "homes.csv")
    """
    write_atomically(path, csv_text(frame).encode("utf-8-sig"))
