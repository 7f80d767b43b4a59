"""Gather the rows of a text file or a sheet into columns."""

import itertools
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from sklm.exceptions import DataError
from sklm.io.tables import limits
from sklm.io.tables.cells import Cell, Column, as_text, is_filled
from sklm.io.tables.footer import TAIL_ROWS, TOTAL, footer_start
from sklm.io.tables.header import HEAD_ROWS, Record, find_header
from sklm.io.tables.messages import count, setting, shorten
from sklm.io.tables.names import tidy_name
from sklm.io.tables.request import Choice, Request

# Small enough that a batch is freed before the garbage collector starts to trace it.
_BATCH_ROWS = 150


class _Filled:
    """The records that are not empty, with a count of the others."""

    def __init__(self, records: Iterator[Record]) -> None:
        self.records = records
        self.n_empty = 0

    def __iter__(self) -> Iterator[Record]:
        for record in self.records:
            cells = record[1]
            if (cells and is_filled(cells[0])) or any(map(is_filled, cells)):
                yield record
            else:
                self.n_empty += 1


class _Store:
    """Columns that grow by batches of rows, holding each distinct value once."""

    def __init__(self, positions: set[int], width: int, unit: str) -> None:
        self.width, self.unit = width, unit
        self.lines = array("q")
        self.codes = {position: array("i") for position in positions}
        self.levels: dict[int, dict[Cell, int]] = {
            position: defaultdict(itertools.count().__next__) for position in positions
        }

    def add(self, batch: list[Record]) -> None:
        if not batch:
            return
        rows = [cells for _, cells in batch]
        if set(map(len, rows)) != {self.width}:
            line, odd = next(record for record in batch if len(record[1]) != self.width)
            raise DataError(
                f"Line {line}, which starts '{shorten(odd[0])}', has {count(len(odd), 'field')} where "
                f"the table has {self.width}. Correct the line, quoting any value that holds the delimiter, "
                f"or set {setting('delimiter')} or {setting('header_row')}."
            )
        self.lines.fromlist([line for line, _ in batch])
        limits.check_shape(len(self.lines), len(self.codes))
        cells = list(itertools.chain.from_iterable(rows))
        for position, codes in self.codes.items():
            codes.fromlist(list(map(self.levels[position].__getitem__, cells[position :: self.width])))

    def column(self, choice: Choice) -> Column:
        codes = np.frombuffer(self.codes[choice.position], dtype=np.intc)
        return Column(choice, list(self.levels[choice.position]), codes, self.lines, self.unit)

    def is_empty(self, position: int) -> bool:
        return not any(map(is_filled, self.levels[position]))


def _row_width(names: list[str], rows: list[Record]) -> int:
    """How many fields each row must have. The header or the rows may end with a spare delimiter."""
    n_needed = max((position + 1 for position, name in enumerate(names) if name), default=1)
    fitting = Counter(
        len(cells)
        for _, cells in rows
        if len(cells) >= n_needed and not any(map(is_filled, cells[len(names) :]))
    )
    return max(fitting, key=lambda size: (fitting[size], size == len(names)), default=len(names))


def _check_body(store: _Store, header: Record, left: int) -> None:
    """Refuse rows among the data that are not data: values past the header, totals, the header again."""
    cells = header[1]
    for position in range(len(cells), store.width):
        spare = store.column(Choice(position, str(position + 1), False, ()))
        for level, cell in enumerate(spare.levels):
            if is_filled(cell):
                raise spare.error(level, "past the last name in the header. Correct the line.")
    first = store.column(Choice(left, tidy_name(as_text(cells[left])) or str(left + 1), False, ()))
    words = [
        (level, cell)
        for level, cell in enumerate(first.levels)
        if isinstance(cell, str) and cell.strip() and not any(map(str.isdigit, cell))
    ]
    totals = [level for level, cell in words if TOTAL.fullmatch(cell)]
    if totals and len(totals) == len(words) < len(first.levels) - 1:
        raise first.error(totals[0], "which marks a total among the data. Delete the rows of totals.")
    named = [position for position in store.codes if position < len(cells)]
    if store.width > 1 and all(cells[position] in store.levels[position] for position in named):
        repeats = np.ones(len(store.lines), dtype=bool)
        for position in named:
            repeats &= np.asarray(store.codes[position]) == store.levels[position][cells[position]]
        if repeats.any():
            line = store.lines[int(repeats.argmax())]
            raise DataError(f"{store.unit.capitalize()} {line} repeats the header. Delete it.")


def gather(records: Iterator[Record], request: Request, unit: str, notes: list[str]) -> list[Column]:
    """The requested columns of the table among `records`, whose places are counted in `unit`."""
    filled = _Filled(records)
    rows = iter(filled)
    from_header = itertools.dropwhile(lambda record: record[0] < (request.header_row or 0), rows)
    head = list(itertools.islice(from_header, HEAD_ROWS))
    index = find_header(head, request, unit)
    header, pending = head[index], head[index + 1 :]
    if header[0] > 1:
        notes.append(f"The header is on {unit} {header[0]}. Skipped {count(header[0] - 1, unit)} above it.")
    limits.check_shape(0, len(header[1]))
    names = [tidy_name(as_text(cell)) for cell in header[1]]
    width = _row_width(names, pending)
    names = (names + [""] * width)[:width]
    try:
        choices = request.choose([name or f"column {place + 1}" for place, name in enumerate(names)])
    except DataError as error:
        hint = f" The header was taken from {unit} {header[0]}; {setting('header_row')} picks another."
        raise DataError(f"{error}{hint if len(head) > 1 and index else ''}") from None

    # The table need not start in the first column.
    left = min(
        next(place for place, cell in enumerate(cells) if is_filled(cell)) for _, cells in head[index:]
    )
    positions = {left, *(choice.position for choice in choices), *range(len(header[1]), width)}
    store = _Store(positions, width, unit)
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        pending += batch
        store.add(pending[:-TAIL_ROWS])
        pending = pending[-TAIL_ROWS:]
    end = footer_start(pending, left, width, store.levels[left])
    store.add(pending[:end])
    if not store.lines:
        raise DataError(
            f"There are no rows of data under the header on {unit} {header[0]}. Export the file again, "
            f"or set {setting('header_row')}."
        )
    _check_body(store, header, left)

    if filled.n_empty:
        notes.append(f"Skipped {count(filled.n_empty, 'empty ' + unit)}.")
    if footer := pending[end:]:
        notes.append(
            f"Skipped {count(len(footer), unit)} of totals or notes under the table, from {unit} "
            f"{footer[0][0]}."
        )
    if request.columns is None:
        unnamed = [choice for choice in choices if not names[choice.position]]
        void = {choice.position for choice in unnamed if store.is_empty(choice.position)}
        if void:
            notes.append(f"Skipped {count(len(void), 'column')} with no name and no values.")
        notes.extend(
            f"A column with no name was called '{choice.name}'."
            for choice in unnamed
            if choice.position not in void
        )
        choices = [choice for choice in choices if choice.position not in void]
    return [store.column(choice) for choice in choices]
