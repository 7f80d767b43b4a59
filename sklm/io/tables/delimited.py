"""Split CSV and TSV files into records.

The csv module does the splitting, because pandas pads a short row in silence and cannot say on which
line a value stands.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from sklm.exceptions import DataError
from sklm.io.tables.cells import Table
from sklm.io.tables.encoding import detect_encoding
from sklm.io.tables.grid import gather
from sklm.io.tables.header import HEAD_ROWS, Record, is_figure, n_named
from sklm.io.tables.messages import setting
from sklm.io.tables.request import DELIMITER_NAMES, Request

_DECLARATION = re.compile(r'"?sep=([^"\r\n])"?[,;\t ]*[\r\n]*', re.IGNORECASE)
_QUOTED = re.compile(r'("(?:[^"]|"")*+")( *)')
_MAX_LINE = 10_000_000


def _lines(data: bytes, encoding: str, delimiter: str | None = None) -> Iterator[str]:
    """The lines of the file, less the marks at its two ends and any spaces after a closing quote."""

    def unpad(match: re.Match[str]) -> str:
        follows = match.string[match.end() : match.end() + 1]
        return match[1] if follows in (delimiter, "\r", "\n", "") else match[0]

    text = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    for line in itertools.chain([text.readline().lstrip("\ufeff")], text):
        if len(line) > _MAX_LINE:
            raise DataError(f"A line is longer than {_MAX_LINE:,} characters. Export the table as CSV.")
        if line != "\x1a":
            yield _QUOTED.sub(unpad, line) if '" ' in line else line


def _fit(head: list[str], delimiter: str, keys: set[str]) -> tuple[int, int]:
    """The most wanted names in one row, and the most rows that split into one number of fields."""
    try:
        rows = list(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return 0, 0
    split = [row for row in rows if len(row) > 1]
    widths = Counter(map(len, split))
    return max((n_named(row, keys) for row in split), default=0), max(widths.values(), default=0)


def _detect_delimiter(head: list[str], request: Request) -> str:
    fits = {mark: _fit(head, mark, request.keys) for mark in ",;\t|"}
    best = [mark for mark, fit in fits.items() if fit == max(fits.values())]
    if fits[best[0]] == (0, 0):
        rows = [line.split() for line in head if line.strip()]
        if len(rows) > 1 and len(set(map(len, rows))) == 1 and sum(map(is_figure, rows[1])) > 1:
            raise DataError(
                "The file has no commas, semicolons or tabs. If spaces separate its columns, set "
                f"{setting('delimiter', 'space')}; if it has one column, {setting('delimiter', 'tab')}."
            )
    elif len(best) > 1:
        raise DataError(
            f"The columns could be separated by {' or '.join(DELIMITER_NAMES[mark] + 's' for mark in best)}. "
            f"Say which, as in {setting('delimiter', DELIMITER_NAMES[best[-1]])}."
        )
    return best[0]


def _records(lines: Iterable[str], delimiter: str, n_skipped: int) -> Iterator[Record]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = n_skipped + 1
    try:
        for cells in reader:
            end = n_skipped + reader.line_num
            if end > start and _swallows_rows(cells, delimiter):
                raise csv.Error(f"it runs to line {end} and takes in other rows")
            yield start, cells
            start = end + 1
    except csv.Error as error:
        raise DataError(
            f"Line {start} has a quoted value that does not close properly, or a very long value ({error}). "
            f"Correct the quotation marks, or set {setting('delimiter')}."
        ) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether two stray quotes, such as ditto marks, have made one value of whole rows."""
    return len(cells) > 2 and any(
        (breaks := len(cell.splitlines()) - 1) > 0 and cell.count(delimiter) == breaks * (len(cells) - 1)
        for cell in cells
    )


def read_delimited(path: Path, request: Request, notes: list[str]) -> Table:
    """The requested columns of a text file."""
    data = path.read_bytes()
    encoding = detect_encoding(data, request.encoding, notes)
    declared = _DECLARATION.fullmatch(next(_lines(data, encoding), ""))
    n_skipped = max((request.header_row or 1) - 1, 1 if declared else 0)
    n_skipped = min(n_skipped, len(data))
    delimiter = request.delimiter or (declared[1] if declared else None)
    if delimiter is None:
        body = filter(str.strip, itertools.islice(_lines(data, encoding), n_skipped, None))
        delimiter = _detect_delimiter(list(itertools.islice(body, HEAD_ROWS)), request)
    notes.append(f"The delimiter is the {DELIMITER_NAMES.get(delimiter, f'character {delimiter!r}')}.")
    lines = itertools.islice(_lines(data, encoding, delimiter), n_skipped, None)
    return Table(gather(_records(lines, delimiter, n_skipped), request, "line", notes), delimiter)
