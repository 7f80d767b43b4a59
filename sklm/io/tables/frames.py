"""Take columns from the data frames that the readers of binary formats give."""

from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from sklm.exceptions import DataError
from sklm.io.tables.cells import Cell, Column, as_text
from sklm.io.tables.messages import shorten
from sklm.io.tables.request import Choice


def as_cell(value: Any) -> Cell:
    """Any stored value as text, a number or a date."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, pd.Timestamp):
        moment: datetime = value.to_pydatetime(warn=False)
        return moment
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, np.generic):
        return as_cell(value.item())
    return value.decode() if isinstance(value, bytes) else str(value)


def from_series(series: "pd.Series[Any]", choice: Choice, labels: Mapping[Any, str] | None = None) -> Column:
    """A stored column. `labels` are in the order of the scale; an ordered Categorical brings its own."""
    if series.empty:
        raise DataError("The file has columns but no rows of data. Export it again.")
    if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered:
        labels = {as_cell(value): as_text(as_cell(value)) for value in series.cat.categories}
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        raise DataError(
            f"Column '{shorten(choice.name)}' holds lists or records, not single values. Leave it out."
        ) from None
    if distinct.dtype == np.float32:
        # Single precision stores 56.2 as 56.200001; its shortest spelling is what was typed.
        single = np.asarray(distinct)
        levels = np.where(single == np.round(single), single, single.astype(str).astype(float)).tolist()
    elif distinct.dtype.kind in "iuf":
        levels = distinct.tolist()
    else:
        levels = [as_cell(value) for value in distinct]
    if codes.min() < 0:
        codes[codes < 0] = len(levels)
        levels.append("")
    return Column(choice, levels, codes.astype(np.intc), range(1, len(codes) + 1), labels=labels or {})
