"""Read the formats that hold a typed data frame: Parquet, and R's rds and RData."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from sklm._optional import require
from sklm.exceptions import DataError
from sklm.io.tables import limits
from sklm.io.tables.cells import Stored, Table
from sklm.io.tables.formats import Source, reporting_damage
from sklm.io.tables.names import tidy_name
from sklm.io.tables.request import Request
from sklm.io.tables.statistical import code_order
from sklm.messages import Message
from sklm.panel.calendars import Calendar


def read_parquet(source: Source, request: Request) -> Table:
    """The requested columns of a Parquet file. A named pandas index counts as a column."""
    parquet = require("pyarrow.parquet", "files")
    with reporting_damage("Parquet"), source.open() as opened:
        file = parquet.ParquetFile(opened, page_checksum_verification=True)
        stored = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
        # pandas stores an index of evenly spaced integers as its bounds alone.
        ranges = {
            index["name"]: range(index["start"], index["stop"], index["step"])
            for index in (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
            if isinstance(index, dict) and index["name"] and index["name"] not in stored
        }
        stored += [name for name, values in ranges.items() if len(values) == file.metadata.num_rows]
        choices = request.choose([tidy_name(name) for name in stored])
        limits.check_shape(file.metadata.num_rows, len(choices))

        def values(name: str) -> "pd.Series[Any]":
            if name in ranges:
                return pd.Series(ranges[name])
            return file.read([name], use_threads=False).column(name).to_pandas(integer_object_nulls=True)

        return Table([Stored(choice, values(stored[choice.position])) for choice in choices])


class _Frame(dict[str, Any]):
    """An R data frame's columns."""


def read_r_data(source: Source, request: Request) -> Table:
    """The requested columns of a data frame. Of several in one file, `sheet` names it."""
    rdata = require("rdata", "files")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda columns, _: _Frame(columns),
        "Date": lambda days, _: Calendar("1970-01-01", "day").dates(np.ma.filled(days.astype(float), np.nan)),
        "POSIXct": lambda seconds, _: Calendar("1970-01-01", "s").dates(
            np.ma.filled(seconds.astype(float), np.nan)
        ),
        "haven_labelled": _labelled,
    }
    # rdata warns of each class that it passes over, such as a tibble's.
    with reporting_damage("R data"), warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(
            content := source.read(), extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        found = rdata.conversion.convert(parsed, classes, default_encoding=request.encoding)
        objects = found if type(found) is dict else {"": found}
        frames = {str(name): one for name, one in objects.items() if isinstance(one, _Frame)}
        if len(frames) != 1 and request.sheet not in frames:
            raise DataError(Message("which_member", names=list(frames) or "none", has_names=bool(frames)))
        frame = frames.get(str(request.sheet)) or next(iter(frames.values()))
        stored = [column if isinstance(column, tuple) else (column, {}) for column in frame.values()]
        choices = request.choose([tidy_name(name) for name in frame])
        return Table(
            [Stored(c, _series(stored[c.position][0]), labels=stored[c.position][1]) for c in choices]
        )


def _labelled(values: Any, attributes: dict[str, Any]) -> tuple[Any, dict[Any, str]]:
    codes = attributes.get("labels")
    pairs = (
        () if codes is None else zip(codes.values.tolist(), codes[codes.dims[0]].values.tolist(), strict=True)
    )
    return values, dict(sorted(pairs, key=code_order))


def _series(values: Any) -> "pd.Series[Any]":
    return pd.Series(
        np.ma.filled(values.astype(object), np.nan) if np.ma.isMaskedArray(values) else values
    ).infer_objects()
