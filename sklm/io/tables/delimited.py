"""Split a text file into records.

The csv module does the splitting, because pandas pads a short row in silence and cannot say on which line a
value stands. `bulk` hands a large file to pandas where neither can matter.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import IO, Any

from sklm.exceptions import DataError, note
from sklm.io.tables.bulk import read_in_bulk
from sklm.io.tables.cells import Record, Table, is_figure
from sklm.io.tables.encoding import detect_encoding
from sklm.io.tables.formats import Source
from sklm.io.tables.grid import gather
from sklm.io.tables.header import HEAD_ROWS, n_named
from sklm.io.tables.request import DELIMITER_NAMES, Request
from sklm.messages import Message

_DECLARATION = re.compile(r'"?sep=([^"\r\n])"?[,;\t ]*[\r\n]*', re.IGNORECASE)
_QUOTED = re.compile(r'("(?:[^"]|"")*+")( *)')
_MAX_LINE = 10_000_000


def read_delimited(source: Source, request: Request) -> Table:
    """The requested columns of a text file."""
    encoding = detect_encoding(source, request.encoding)
    with ExitStack() as stack:
        stack.callback(csv.field_size_limit, csv.field_size_limit(_MAX_LINE))

        def lines(skip: int) -> Iterator[str]:
            text = stack.enter_context(io.TextIOWrapper(source.open(), encoding, newline=""))
            return itertools.islice(_lines(text), min(skip, source.size), None)

        declared = _DECLARATION.fullmatch(next(lines(0), ""))
        skip = max((request.header_row or 1) - 1, 1 if declared else 0)
        delimiter = request.delimiter or (declared[1] if declared else None)
        if delimiter is None:
            delimiter = _detect(list(itertools.islice(filter(str.strip, lines(skip)), HEAD_ROWS)), request)
        note(Message("delimiter", name=DELIMITER_NAMES.get(delimiter, f"character {delimiter!r}")))
        shortcut = partial(read_in_bulk, source, encoding, delimiter, request.decimal)
        return replace(
            gather(_records(lines(skip), delimiter, skip), request, "line", shortcut), delimiter=delimiter
        )


def _lines(text: IO[str]) -> Iterator[str]:
    """The lines of the file, less the marks at its two ends."""
    for line in itertools.chain([text.readline().lstrip("\ufeff")], text):
        if len(line) > _MAX_LINE:
            raise DataError(Message("long_line", limit=_MAX_LINE))
        if line != "\x1a":
            yield line


def _split(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    def unpad(match: re.Match[str]) -> str:
        follows = match.string[match.end() : match.end() + 1]
        return match[1] if follows in (delimiter, "\r", "\n", "") else match[0]

    if delimiter == " ":
        # R's write.table puts a backslash before a quote within text.
        lines = (line.strip(" \r\n").replace('\\"', '""') + "\n" for line in lines)
    else:
        lines = (_QUOTED.sub(unpad, line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _detect(head: list[str], request: Request) -> str:
    """The mark that gives the most wanted names in one row, and then the most rows of one width."""
    rows = {mark: [row for row in _split(head, mark, False) if len(row) > 1] for mark in ",;\t| "}
    named = {mark: max((n_named(row, request.keys) for row in own), default=0) for mark, own in rows.items()}
    regular = {mark: max(Counter(map(len, own)).values(), default=0) for mark, own in rows.items()}
    fits = {mark: (named[mark], regular[mark]) for mark in ",;\t|"}
    best = [mark for mark, fit in fits.items() if fit == max(fits.values())]
    # Names and titles hold spaces too, so every line must split alike, and into figures.
    is_spaced = len(rows[" "]) == len(head) > 1 and regular[" "] >= len(head) - 1 and best[0] not in head[0]
    if named[" "] > max(named[best[0]], 1) or (
        is_spaced and not named[best[0]] and _are_figures(rows[" "][-1])
    ):
        return " "
    if len(best) > 1 and fits[best[0]] != (0, 0):
        names = [DELIMITER_NAMES[mark] for mark in best]
        raise DataError(Message("which_delimiter", names=names, example=names[-1]))
    return best[0]


def _are_figures(cells: list[str]) -> bool:
    return any(map(is_figure, cells)) and not any(cell.endswith((",", ";")) for cell in cells)


def _records(lines: Iterable[str], delimiter: str, n_skipped: int) -> Iterator[Record]:
    reader, start = _split(lines, delimiter, True), n_skipped + 1
    try:
        for cells in reader:
            end = n_skipped + reader.line_num
            if end > start and _swallows_rows(cells, delimiter):
                raise DataError(Message("quotes_swallow_rows", line=start, end=end))
            yield start, cells
            start = end + 1
    except csv.Error as error:
        raise DataError(Message("unclosed_quote", line=start, cause=str(error))) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether two stray quotes, such as ditto marks, have made one value of the end of a row and whole others."""
    for position, cell in enumerate(cells if len(cells) > 2 else ()):
        counts = [piece.count(delimiter) for piece in re.split(r"\r\n?|\n", cell)]
        whole = [len(cells) - 1] * (len(counts) - 2)
        if counts == [len(cells) - 1 - position, *whole, position] and f"{delimiter} " not in cell:
            return True
    return False
