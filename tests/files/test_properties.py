"""On generated input the reader gives the right table or a DataError, and nothing else."""

import csv
import io
from datetime import date, datetime
from itertools import combinations

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklm.exceptions import DataError
from tests.files.support import values, workbook

PIECES = [
    *',;\t"\n\n\r .-=%0179aé\0\ufeff\x1a²',
    *("NA", "yes", "Total", "1,5", "1.234", "03/04/05", "2005-04-23", " 10:00+99", "1e999", "inf", "sep=;"),
    *("9" * 30, "a,b\n", "a;b\n", "\n1,2", "20050431", "date", "1 May 0000", "38465"),
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "columns": st.just(["a"]),
        "text_columns": st.just(["a"]),
        "missing": st.just([9, "a"]),
        "decimal": st.sampled_from(".,"),
        "date_order": st.sampled_from(["dmy", "mdy", "ymd"]),
        "header_row": st.integers(1, 2),
    },
)
TEXT = st.lists(st.sampled_from(PIECES), max_size=20).map("".join)
ROW = st.tuples(
    st.from_regex(r"[0-9]{1,20}", fullmatch=True),
    st.none() | st.text('abé,;"\n ', max_size=5).map("H{}x".format),
    st.none()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.integers(-9999, 9999).map(lambda n: n / 1000),
    st.none() | st.booleans(),
    st.none() | st.dates(date(1900, 1, 1), date(2100, 1, 1)).map(lambda d: datetime(d.year, d.month, d.day)),
)
NAMES = ["id", "home", "score", "frail", "seen"]
DATE_FORMATS = {"%Y-%m-%d": "ymd", "%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d.%m.%Y": "dmy"}


def survives(read, content, **options):
    try:
        frame = read(content, **options)
    except DataError as error:
        assert "\n" not in str(error)
    else:
        assert isinstance(frame.index, pd.RangeIndex)
        assert len(frame) > 0


@settings(max_examples=400)
@given(content=TEXT | st.binary(max_size=40), options=OPTIONS)
def test_any_content(read, content, options):
    survives(read, content, **options)


@pytest.mark.filterwarnings("ignore::sklm.exceptions.DataWarning")
@settings(max_examples=300)
@given(
    cells=st.lists(st.lists(st.sampled_from(PIECES), max_size=2).map("".join), max_size=4), options=OPTIONS
)
def test_any_cells(read, cells, options):
    survives(read, pd.DataFrame({"a": cells, "date": cells}).to_csv(index=False), **options)


@settings(max_examples=60)
@given(is_parquet=st.booleans(), place=st.floats(0, 0.999), byte=st.integers(0, 255))
def test_any_damaged_byte(read, is_parquet, place, byte):
    whole = pd.DataFrame({"a": [1, 2]}).to_parquet() if is_parquet else workbook(Data=[["a"], [1], [2]])
    content = bytearray(whole)
    content[int(place * len(content))] = byte
    survives(read, bytes(content))


@settings(max_examples=250)
@given(
    rows=st.lists(ROW, min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    dates=st.sampled_from(list(DATE_FORMATS)),
    gap=st.sampled_from(["", "NA", "."]),
    title=st.sampled_from(["", "Residents\r\n", "Residents, 2005\r\n\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    columns=st.sampled_from([None, NAMES]),
)
def test_never_misread(read, rows, delimiter, decimal, dates, gap, title, encoding, columns):
    spell = [
        str,
        str,
        lambda x: repr(x).replace(".", decimal),
        ["No", "YES"].__getitem__,
        f"{{:{dates}}}".format,
    ]
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter)
    writer.writerow(NAMES)
    writer.writerows(
        [gap if v is None else how(v) for how, v in zip(spell, row, strict=True)] for row in rows
    )
    content = (title + buffer.getvalue()).encode(encoding)
    options = {"columns": columns, "text_columns": ["id"]}
    try:
        frame = read(content, **options)
    except DataError as error:
        assert "decimal=" in str(error) or "date_order=" in str(error)
        frame = read(content, decimal=decimal, date_order=DATE_FORMATS[dates], **options)
    assert values(frame) == dict(zip(NAMES, map(list, zip(*rows, strict=True)), strict=True))


# The spellings of one value stand together.
CODES = [
    *(["yes", "Yes", "y", "Y"], ["no", "NO", "n", "N"], ["true", "TRUE", "t", "T"], ["false", "f", "F"]),
    *(["ja"], ["nein"], ["oui"], ["non"], ["si"], ["1", "1.0", "+1"], ["0", "0.0"], ["1000"], ["7"], ["12"]),
    *(
        [code]
        for code in ("M", "K", "A", "a", "O", "01", "007", "07", "1E3", "12%", "$12", "H1", "h1", "H01")
    ),
    *([code] for code in ("9007199254740993", "9007199254740992", "2005-04-23", "2005-04-24", "present")),
]
ONE_ANSWER = [{"1", "yes"}, {"0", "no"}, {"1", "true"}, {"0", "false"}, {"1", "ja"}, {"0", "nein"}]
ONE_ANSWER += [{"1", "oui"}, {"0", "non"}, {"1", "si"}]


@settings(max_examples=600)
@given(
    cells=st.lists(st.sampled_from([s for code in CODES for s in code]), min_size=2, max_size=4, unique=True),
    repeats=st.sampled_from([1, 12]),
    name=st.sampled_from(["x", "visit_date"]),
    kind=st.sampled_from(["csv", "parquet", "xlsx"]),
)
def test_values_that_differ_in_the_file_differ_in_the_frame(read, cells, repeats, name, kind):
    table = pd.DataFrame({"row": range(len(cells) * repeats), name: cells * repeats})
    if kind == "xlsx":
        content = workbook(Data=[list(table), *table.to_numpy().tolist()])
    else:
        content = table.to_csv(index=False) if kind == "csv" else table.to_parquet()
    try:
        found = values(read(content, name="data"))[name]
    except DataError:
        return
    assert len(found) == len(table)
    assert None not in found
    code = {spelling: own[0] for own in CODES for spelling in own}
    for i, j in combinations(range(len(cells)), 2):
        pair = {code[cells[i]], code[cells[j]]}
        assert found[i] != found[j] or len(pair) == 1 or pair in ONE_ANSWER
