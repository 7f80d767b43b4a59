"""The sizes past which a file is refused."""

from sklm.exceptions import DataError
from sklm.messages import Message

MAX_FILE_BYTES = 2_000_000_000
MAX_UNPACKED_WORKBOOK_BYTES = 1_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 300_000_000


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise DataError(Message("file_too_large", size=size, what=what, limit=limit))


def check_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table with too many rows or cells. `n_columns` counts those to be read."""
    check_size(n_rows, MAX_ROWS, "rows or more")
    check_size(n_columns, MAX_COLUMNS, "columns")
    check_size(n_rows * n_columns, MAX_CELLS, "cells or more")
