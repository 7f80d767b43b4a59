"""A large text file goes through pandas. It must give what reading it row by row gives."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklm.exceptions import DataError
from sklm.io.tables import bulk, delimited
from sklm.io.tables.header import HEAD_ROWS
from tests.files.support import values

COLUMNS = {
    "id": lambda i: f"P{i // 3}",
    "n": lambda i: str(i % 7),
    "x": lambda i: "" if i % 11 == 5 else f"{i / 7:.15g}",
    "seen": lambda i: f"2005-04-{i % 28 + 1:02}",
    "falls": lambda i: ["yes", "no", ""][i % 3],
    "home": lambda i: ["Elm", '"Oak, east"', "007"][i % 3],
    "ok": lambda i: ["TRUE", "FALSE"][i % 2],
}
ODD_CELLS = [
    "007",
    "+5",
    " 5",
    "5 ",
    "1,5",
    '"1,5"',
    "1e3",
    "inf",
    "-0",
    "NA",
    "n/a",
    ".",
    "None",
    "",
    "old",
    "Total",
]
ODD_CELLS += [
    "9007199254740993",
    "9" * 25,
    "1e999",
    '"a\nb"',
    '"',
    "p1",
    "12%",
    "True",
    "#DIV/0!",
    "0x1F",
    "1_0",
]
ODD_LINES = ["", ",,,,,,", "P1,2", "Total,9,9,,,,", "Source: a register", ",".join(COLUMNS), "P1,2,3,,,,,9"]
N_ROWS = HEAD_ROWS + 70
pytestmark = pytest.mark.filterwarnings("ignore::sklm.exceptions.DataWarning")


def rows(names=COLUMNS):
    return [list(names), *([COLUMNS[name](i) for name in names] for i in range(N_ROWS))]


def both_ways(read, lines, **options):
    """What each way gives, and whether pandas' table was taken."""
    found, tables = [], []
    for sizes in (range(10**9), range(0)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(bulk, "BULK_BYTES", sizes)
            patch.setattr(
                delimited, "read_in_bulk", lambda *a: tables.append(bulk.read_in_bulk(*a)) or tables[-1]
            )
            try:
                frame = read("".join(",".join(line) + "\n" for line in lines), **options)
                found.append((values(frame), frame.dtypes.astype(str).to_dict()))
            except DataError as error:
                found.append(str(error))
    return *found, bool(tables) and tables[0] is not None


@pytest.mark.parametrize("options", [{}, {"columns": ["x", "id"], "text_columns": ["id"], "missing": [1]}])
def test_an_ordinary_file_takes_the_quick_way(read, options):
    quick, slow, was_quick = both_ways(read, rows(), **options)
    assert was_quick
    assert quick == slow


@pytest.mark.parametrize("cell", ODD_CELLS)
def test_an_odd_cell_far_down(read, cell):
    for position in range(len(COLUMNS)):
        lines = rows()
        lines[-60][position] = cell
        quick, slow, _ = both_ways(read, lines)
        assert quick == slow, position


@settings(max_examples=80)
@given(
    names=st.permutations(list(COLUMNS)),
    line=st.sampled_from(ODD_LINES),
    place=st.sampled_from([N_ROWS - 60, N_ROWS, N_ROWS + 1]),
    columns=st.sampled_from([None, ["n", "falls"]]),
)
def test_an_odd_line_far_down(read, names, line, place, columns):
    lines = rows(names)
    lines.insert(place, [line])
    quick, slow, _ = both_ways(read, lines, columns=columns)
    assert quick == slow


def test_text_that_pandas_would_take_for_numbers_in_later_pieces(read):
    """pandas types a long file piece by piece."""
    frame = read("code,n\n" + "A,1\nB,1\n" * 200_000 + "1.10,1\n" * 300_000)
    assert set(frame["code"]) == {"A", "B", "1.10"}
    assert pd.api.types.is_integer_dtype(frame["n"])
