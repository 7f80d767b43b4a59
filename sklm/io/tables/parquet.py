"""Read a Parquet file."""

from pathlib import Path

import pandas as pd

from sklm._optional import require
from sklm.io.tables import limits
from sklm.io.tables.cells import Table
from sklm.io.tables.frames import from_series
from sklm.io.tables.messages import reporting_damage
from sklm.io.tables.names import tidy_name
from sklm.io.tables.request import Request


def read_parquet(path: Path, request: Request) -> Table:
    """The requested columns of a Parquet file. A named pandas index counts as a column."""
    parquet = require("pyarrow.parquet", "files")
    with reporting_damage("Parquet"), path.open("rb") as source:
        file = parquet.ParquetFile(source, page_checksum_verification=True)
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
        columns = []
        for choice in choices:
            name = stored[choice.position]
            if name in ranges:
                series = pd.Series(ranges[name])
            else:
                values = file.read([name], use_threads=False).column(name)
                series = values.to_pandas(integer_object_nulls=True)
            columns.append(from_series(series, choice))
    return Table(columns)
