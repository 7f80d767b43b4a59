"""Gather the rows of a text file or a sheet into columns."""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sklm.exceptions import DataError, note
from sklm.io.tables import limits
from sklm.io.tables.cells import Cell, Column, Record, Stored, Table, as_text, is_filled
from sklm.io.tables.footer import TAIL_ROWS, TOTAL, are_numbered, footer_start
from sklm.io.tables.header import HEAD_ROWS, Header, read_header
from sklm.io.tables.request import Choice, Request
from sklm.messages import Message, shorten

# Small enough that a batch is freed before the garbage collector starts to trace it.
_BATCH_ROWS = 150


class _Store:
    """Columns that grow by batches of rows, holding each distinct value once."""

    def __init__(self, positions: set[int], width: int, unit: str) -> None:
        self.width, self.unit, self.lines = width, unit, array("q")
        self.codes = {position: array("i") for position in positions}
        self.levels: dict[int, dict[Cell, int]] = {
            p: defaultdict(itertools.count().__next__) for p in positions
        }

    def add(self, batch: list[Record]) -> None:
        for line, cells in batch:
            if len(cells) != self.width:
                facts = {"line": line, "start": shorten(cells[0]), "n": len(cells), "width": self.width}
                raise DataError(Message("ragged_row", **facts))
        self.lines.fromlist([line for line, _ in batch])
        limits.check_shape(len(self.lines), len(self.codes))
        flat = list(itertools.chain.from_iterable(cells for _, cells in batch))
        for position, codes in self.codes.items():
            codes.fromlist(list(map(self.levels[position].__getitem__, flat[position :: self.width])))

    def column(self, choice: Choice) -> Column:
        codes = np.frombuffer(self.codes[choice.position], dtype=np.intc)
        return Column(choice, list(self.levels[choice.position]), codes, self.lines, self.unit)


def gather(
    records: Iterator[Record],
    request: Request,
    unit: str,
    shortcut: Callable[[Header, list[Choice]], Table | None] = lambda header, choices: None,
) -> Table:
    """The requested columns of the table among `records`, unless `shortcut` has a quicker way to them."""
    empty: list[int] = []
    rows = itertools.dropwhile(lambda record: record[0] < (request.header_row or 0), _filled(records, empty))
    header = read_header(list(itertools.islice(rows, HEAD_ROWS)), request, unit)
    limits.check_shape(0, len(header.names))
    choices = request.choose([name or f"column {place + 1}" for place, name in enumerate(header.names)])
    if not header.data:
        raise DataError(Message("no_data_rows"))
    table = shortcut(header, choices) or Table(_row_by_row(header, rows, choices, unit))
    if empty:
        note(Message("empty_rows", n=len(empty), unit=unit))
    unnamed = [one for one in table.columns if not header.names[one.choice.position] and not request.columns]
    void = [one.choice for one in unnamed if _is_empty(one)]
    if names := [one.choice.name for one in unnamed if one.choice not in void]:
        note(Message("unnamed_columns", columns=names))
    return Table([one for one in table.columns if one.choice not in void], table.delimiter, table.mark)


def _filled(records: Iterator[Record], empty: list[int]) -> Iterator[Record]:
    for record in records:
        if any(map(is_filled, record[1])):
            yield record
        else:
            empty.append(record[0])


def _is_empty(column: Column | Stored) -> bool:
    return not any(map(is_filled, (column.cells() if isinstance(column, Stored) else column).levels))


def _row_by_row(header: Header, rows: Iterator[Record], choices: list[Choice], unit: str) -> Sequence[Column]:
    width, pending = len(header.names), list(header.data)
    # The table need not start in the first column.
    first_filled = [next(i for i, cell in enumerate(cells) if is_filled(cell)) for _, cells in pending]
    left = min(*first_filled, next((i for i, name in enumerate(header.names) if name), 0))
    store = _Store({left, *(choice.position for choice in choices), *range(header.n_own, width)}, width, unit)
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        pending += batch
        store.add(pending[:-TAIL_ROWS])
        pending = pending[-TAIL_ROWS:]
    end = footer_start(pending, left, header.data[0][1], store.levels[left])
    store.add(pending[:end])
    _check_body(store, header, left)
    if footer := pending[end:]:
        note(Message("footer", n=len(footer), unit=unit, line=footer[0][0]))
    return [store.column(choice) for choice in choices]


def _check_body(store: _Store, header: Header, left: int) -> None:
    """Refuse rows among the data that are not data: values past the header, totals, the header again."""
    for position in range(header.n_own, store.width):
        spare = store.column(Choice(position, str(position + 1)))
        for level in (level for level, cell in enumerate(spare.levels) if is_filled(cell)):
            raise spare.error("past_the_header", level)
    first = store.column(Choice(left, header.names[left] or str(left + 1)))
    totals = [level for level, cell in enumerate(first.levels) if TOTAL.fullmatch(as_text(cell))]
    others = [cell for level, cell in enumerate(first.levels) if level not in totals]
    if totals and len(others) > 1 and are_numbered(others):
        raise first.error("total_among_data", totals[0])
    titles = dict(enumerate(header.record[1] if header.record else ()))
    named = [position for position in store.codes if position in titles]
    if store.width > 1 and named and all(titles[position] in store.levels[position] for position in named):
        repeats = np.all([np.asarray(store.codes[p]) == store.levels[p][titles[p]] for p in named], axis=0)
        if repeats.any():
            raise DataError(Message("header_again", unit=store.unit, line=store.lines[int(repeats.argmax())]))
