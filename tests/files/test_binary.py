"""Workbooks, Parquet, SPSS, Stata and SAS."""

import io
import sys
import zipfile
from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from sklm.io.tables import limits, read_table
from tests.files.support import notes, rewritten, values, workbook

ROWS = [["id", "age"], [1, 70.5], [2, 81]]
EXPECTED = {"id": [1, 2], "age": [70.5, 81]}


def test_table_away_from_the_corner(read):
    rows = [["Residents"], [], *([None, *row] for row in ROWS), [], [None, "Total", "=SUM(C4:C5)"]]
    assert values(read(workbook(Data=rows), columns=["id", "age"])) == EXPECTED
    assert values(read(workbook(Data=rows))) == EXPECTED


def test_choice_of_sheet(read, refusal):
    content = workbook(Empty=[], About=[["Read me"]], Data=ROWS)
    assert "'About', 'Data'. Choose one with sheet=" in refusal(content)
    assert "Did you mean 'Data'?" in refusal(content, sheet="Dta")
    for options in ({"columns": ["id", "age"]}, {"sheet": "data"}, {"sheet": 3}, {"sheet": "3"}):
        frame = read(content, **options)
        assert values(frame) == EXPECTED
        assert "sheet 'Data'" in notes(frame)
    assert "Several sheets" in refusal(workbook(A=ROWS, B=ROWS), columns=["id"])


def test_formulas_and_errors(read, refusal):
    content = workbook(Data=[*ROWS, [3, "=1+1"]])
    assert "(row 4), a formula with no saved result" in refusal(content)
    assert len(read(content, columns=["id"])) == 3
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        result = archive.read("xl/worksheets/sheet1.xml").split(b"</f>")[1].split(b"</c>")[0]
    assert read(rewritten(content, b"</f>" + result, b"</f><v>2</v>"))["age"][2] == 2
    assert pd.isna(read(rewritten(content, b'r="B4"', b'r="B4" t="str"'))["age"][2])
    assert "'#REF!' (row 4)" in refusal(workbook(Data=[*ROWS, [3, "#REF!"]]))


def test_cells_are_read_as_shown(read):
    def edit(book):
        book["Data"].merge_cells("B2:B3")
        book["Data"]["A2"].number_format = "000"

    content = workbook(edit, Data=[["id", "home", "ok", "n"], [7, "Rosa", True, "2"], [7, None, False, 3]])
    assert values(read(content)) == {"id": ["007", "7"], "home": ["Rosa"] * 2, "ok": [1, 0], "n": [2, 3]}


def test_wrongly_stated_size_loses_no_rows(read):
    assert values(read(rewritten(workbook(Data=ROWS), b'ref="A1:B3"', b'ref="A1:A2"'))) == EXPECTED


def test_value_far_down_and_right_of_the_table(read, refusal):
    content = workbook(Data=[*ROWS, *[[3, 4]] * 300, [5, 6, "check"]])
    assert "Row 304 has a value in column 3" in refusal(content)
    assert len(read(content, columns=["age"])) == 303


def test_dates_that_a_spreadsheet_half_converted(refusal):
    rows = [["id", "seen"], [1, datetime(2005, 3, 4)], [2, "23/04/2005"]]
    assert "swapped their day and month" in refusal(workbook(Data=rows))


def test_unpacked_size_is_limited(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_WORKBOOK_BYTES", 1000)
    assert "bytes unpacked" in refusal(workbook(Data=ROWS))


def test_parquet_types(read, refusal, tmp_path):
    columns = {
        "id": [2**60 + 1, None],
        "single": pa.array([56.2, None], pa.float32()),
        "cost": [Decimal("1.50"), None],
        "day": [date(2005, 4, 23), None],
        "ok": [True, None],
    }
    pq.write_table(pa.table({**columns, "list": [[1], [2]]}), tmp_path / "a.parquet")
    frame = read_table(tmp_path / "a.parquet", columns=list(columns))
    assert frame.iloc[0].tolist() == [str(2**60 + 1), 56.2, 1.5, datetime(2005, 4, 23), 1]
    assert frame.iloc[1].isna().all()
    assert "'list' holds lists" in refusal((tmp_path / "a.parquet").read_bytes())


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 3, name="id"), pd.Index([5, 1], name="id")])
def test_parquet_keeps_a_named_index_and_an_order(read, index):
    pain = pd.Categorical(["severe", "none"], ["none", "severe"], ordered=True)
    frame = read(pd.DataFrame({"pain": pain}, index=index).to_parquet())
    assert values(frame) == {"pain": ["severe", "none"], "id": list(index)}
    assert list(frame["pain"].cat.categories) == ["none", "severe"]


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels(read, saved, kind):
    columns = {"id": [7.0, 8, 9], "home": [1.0, 2, 3], "pain": [3.0, 1, None], "scale": [1.0, 3, 5]}
    labels = {
        "home": {1: "Rosa", 2: "Rosa", 3: "NA"},
        "pain": {3: "Bad", 2: "Mild", 1: "None"},
        "scale": {1: "Low", 5: "High"},
    }
    frame = read(saved(kind, columns, variable_value_labels=labels), text_columns=["id", "home"])
    assert values(frame) == {
        "id": ["7", "8", "9"],
        "home": ["Rosa (1)", "Rosa (2)", "NA"],
        "pain": ["Bad", "None", None],
        "scale": [1, 3, 5],
    }
    assert frame["pain"].cat.ordered
    assert list(frame["pain"].cat.categories) == ["None", "Bad"]
    assert "labels for only some" in notes(frame)


@pytest.mark.parametrize(("code", "label"), [(99, "Refused"), (999, "Verweigert")])
def test_labelled_refusal_among_measurements(read, refusal, saved, code, label):
    content = saved("sav", {"age": [70.0, code]}, variable_value_labels={"age": {code: label}})
    assert f"labelled '{label}'" in refusal(content)
    for given in (code, str(code), label):
        assert values(read(content, missing=[given])) == {"age": [70, None]}


def test_declared_missing_values(read, saved):
    spss = saved("sav", {"x": [1.0, -1, 97, None]}, missing_ranges={"x": [-1, {"lo": 90, "hi": 99}]})
    stata = saved("dta", {"x": [1.0, "a", "b", None]}, missing_user_values={"x": ["a", "b"]})
    for content in (spss, stata):
        frame = read(content)
        assert values(frame) == {"x": [1, None, None, None]}
        assert "2 values that the file declares missing" in notes(frame)


def test_sas_catalog_beside_the_file(read, refusal, saved, tmp_path, monkeypatch):
    content = saved("xport", {"sex": [2.0, 1]}, variable_format={"sex": "SEXF8."})
    (tmp_path / "formats.sas7bcat").write_bytes(b"rubbish")
    assert "SAS catalog file is damaged" in refusal(content)
    # No free library writes catalogs.
    catalog = SimpleNamespace(value_labels={"SEXF.": {1.0: "Male", 2.0: "Female"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path: (None, catalog))
    assert values(read(content)) == {"sex": ["Female", "Male"]}


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "sav", "dta", "xport"])
def test_file_cut_short(refusal, saved, kind):
    columns = {"x": [number / 7 for number in range(900)]}
    own = {"xlsx": workbook(Data=ROWS), "parquet": pd.DataFrame(columns).to_parquet()}
    content = own.get(kind) or saved(kind, columns)
    assert "damaged" in refusal(content[: len(content) * 2 // 3 | 1])


def test_csv_needs_no_extra(read, monkeypatch):
    content = workbook(Data=ROWS)
    for package in ("openpyxl", "pyreadstat", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, package, None)
    assert values(read("id,age\n1,70.5\n2,81\n")) == EXPECTED
    with pytest.raises(ImportError, match=r"\.\[files\]"):
        read(content)
