"""Read a large, ordinary text file with pandas, and prove that reading it row by row would give the same."""

import re
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from sklm.io.tables import limits
from sklm.io.tables.cells import EXACT_INTEGERS, Cell, Column, Stored, Table
from sklm.io.tables.dates import MAY_BE_DATE
from sklm.io.tables.footer import TOTAL
from sklm.io.tables.formats import Source
from sklm.io.tables.header import Header
from sklm.io.tables.missing import USUAL_SPELLINGS
from sklm.io.tables.numbers import readings
from sklm.io.tables.request import Choice

# A smaller file is quick anyway. pandas holds every column, which a larger one may not have room for.
BULK_BYTES = range(200_000, 1_000_000_000)
_GAPS = {"", "NaN", *(case(word) for word in USUAL_SPELLINGS for case in (str.lower, str.upper))}
# Where no decimal mark is proven, a decimal must not pass for a number.
_NO_MARK = "\x01"
_EXTENDS_ASCII = re.compile("utf-?8|cp125|iso.?8859|latin", re.IGNORECASE)
_OPTIONS: dict[str, Any] = {
    "header": None,
    "keep_default_na": False,
    "skipinitialspace": True,
    "compression": None,
}
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
    # Until then the default parser could miss a float's last digit.
    _OPTIONS["float_precision"] = "round_trip"


def read_in_bulk(
    source: Source, encoding: str, delimiter: str, decimal: str | None, header: Header, choices: list[Choice]
) -> Table | None:
    """The table, or None if anything in it needs a closer look."""
    width, first_line = len(header.names), header.data[0][0]
    is_regular = all(len(cells) == width for _, cells in header.data) and delimiter.isascii()
    if source.size not in BULK_BYTES or not is_regular or not _EXTENDS_ASCII.match(encoding):
        return None
    sample = [[str(cell) for cell in own] for own in zip(*(cells for _, cells in header.data), strict=True)]
    mark = decimal or _proven_mark(sample, delimiter)
    as_text = {choice.position for choice in choices if choice.is_text or choice.answers}
    numeric = [i for i, cells in enumerate(sample) if i not in as_text and _are_plain_numbers(cells, mark)]
    options = {
        "sep": delimiter,
        "decimal": mark or _NO_MARK,
        "encoding": encoding,
        "skiprows": first_line - 1,
    }
    frame = _parse(source, options, sample, numeric) if numeric else None
    if frame is None:
        return None
    limits.check_shape(len(frame), len(choices))
    lines = range(first_line, first_line + len(frame))
    wanted = [Choice(0, ""), *choices] if choices[0].position else choices
    with ThreadPoolExecutor(1) as beside:
        adds_up = beside.submit(_adds_up, source, delimiter, first_line, width, frame.drop(columns=numeric))
        stored = [Stored(choice, frame[choice.position], lines) for choice in wanted]
        columns = [
            one if one.choice.position in numeric or one.are_identifiers else one.cells() for one in stored
        ]
    has_totals = isinstance(columns[0], Column) and any(
        TOTAL.fullmatch(str(cell)) for cell in columns[0].levels
    )
    if not adds_up.result() or has_totals or not _are_all_rows_filled(frame, numeric, header):
        return None
    shown = mark if any(mark in cell for i in numeric for cell in sample[i] if mark) else None
    return Table(columns[-len(choices) :], mark=shown)


def _parse(
    source: Source, options: dict[str, Any], sample: list[list[str]], numeric: list[int]
) -> pd.DataFrame | None:
    """Numbers in the `numeric` columns, and the rest as written.

    pandas is three times as fast when told little, so the first try tells it only what the sample calls for.
    """
    texts = [i for i in range(len(sample)) if i not in numeric]
    seen = {"", "NA"} | (_GAPS & {cell for i in numeric for cell in sample[i]})
    for declared, gaps in (([i for i in texts if not any(map(_is_word, sample[i]))], seen), (texts, _GAPS)):
        told = {"dtype": dict.fromkeys(declared, str) or None, "na_values": dict.fromkeys(numeric, gaps)}
        given = source.path if source.content is None else source.open()
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(given, **_OPTIONS, **options, **told)
        except (ValueError, OverflowError):
            return None
        if frame.shape[1] != len(sample):
            return None
        are_texts = all(pd.api.types.infer_dtype(frame[i]) == "string" for i in texts)
        if are_texts and all(_is_exact(frame[i]) for i in numeric):
            return frame
    return None


def _is_word(cell: str) -> bool:
    return not readings(cell.strip()) and cell.lower() not in ("true", "false")


def _proven_mark(sample: list[list[str]], delimiter: str) -> str | None:
    marks = {
        mark for cells in sample for cell in set(cells) if len(found := readings(cell)) == 1 for mark in found
    }
    return marks.pop() if len(marks) == 1 else "." if delimiter == "," and not marks else None


def _are_plain_numbers(cells: Sequence[Cell], mark: str | None) -> bool:
    present = [str(cell) for cell in cells if cell not in _GAPS]
    number = re.compile(rf"-?(?:0|[1-9]\d*)(?:{re.escape(mark or _NO_MARK)}\d+)?(?:[eE][-+]\d+)?")
    return all(map(number.fullmatch, present)) and not (present and all(map(MAY_BE_DATE.fullmatch, present)))


def _is_exact(values: "pd.Series[Any]") -> bool:
    numbers = values.to_numpy()
    return values.dtype.kind in "if" and not (
        np.fmax.reduce(numbers) >= EXACT_INTEGERS or np.fmin.reduce(numbers) <= -EXACT_INTEGERS
    )


def _adds_up(source: Source, delimiter: str, first_line: int, width: int, texts: pd.DataFrame) -> bool:
    """Whether each line is one full row, and no number has lost a leading zero.

    pandas refuses a long row, so the right total of delimiters rules out a short one.
    """
    n_lines = n_delimiters = n_zeros = 0
    block = b""
    for block in source.blocks(first_line - 1):
        raw = np.frombuffer(b"\n" + block, np.uint8)
        is_delimiter = raw == ord(delimiter)
        n_lines += int(np.count_nonzero(raw == ord("\n"))) - 1
        n_delimiters += int(np.count_nonzero(is_delimiter))
        starts_field = (is_delimiter | (raw <= ord('"')))[:-2]
        n_zeros += int(np.count_nonzero(starts_field & (raw[1:-1] == ord("0")) & (raw[2:] - ord("0") < 10)))
    n_lines += 1 - block.count(b"\n", len(block.rstrip(b"\r\n")))
    mark = re.escape(delimiter)
    in_texts = {mark: n_delimiters - len(texts) * (width - 1), rf'(?:^|[\x00-"]|{mark})0[0-9]': n_zeros}
    return n_lines == len(texts) and all(
        n == 0 or _count(texts, pattern) == n for pattern, n in in_texts.items()
    )


def _count(texts: pd.DataFrame, pattern: str) -> int:
    counts = (column.value_counts(sort=False) for _, column in texts.items())
    return sum(int(own.index.str.count(pattern).to_numpy() @ own.to_numpy()) for own in counts)


def _are_all_rows_filled(frame: pd.DataFrame, numeric: list[int], header: Header) -> bool:
    """Whether no row is empty or a footnote, and no value stands past the header."""
    bare = np.flatnonzero(frame[numeric[0]].isna())
    for position in numeric[1:]:
        bare = bare[pd.isna(frame[position].to_numpy()[bare])]
    words = frame.iloc[bare].drop(columns=numeric).map(str.strip) != ""
    has_spare_values = frame.iloc[:, header.n_own :].notna().any(axis=None)
    return bool(words.any(axis=1).all()) and len(frame) - 1 not in bare and not has_spare_values
