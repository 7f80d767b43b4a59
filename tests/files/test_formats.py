"""One table gives the same values from every format."""

import bz2
import gzip
import io
import lzma
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import rdata
import xlwt
from odf import opendocument, table, text

from tests.files.support import notes, rewritten, values, workbook, zipped

NAMES = ["id", "home", "share", "seen", "falls"]
ROWS = [[1, "San Rocco", 0.07, datetime(2005, 4, 23), "yes"], [2, "Città", 0.125, datetime(2005, 5, 3), "no"]]
EXPECTED = dict(zip(NAMES, map(list, zip(*ROWS, strict=True)), strict=True)) | {
    "share": [7, 12.5],
    "falls": [1, 0],
}
CSV = "id,home,share,seen,falls\n1,San Rocco,7%,2005-04-23,yes\n2,Città,12.5%,2005-05-03,no\n".encode()
SPACED = (
    '"id" "home" "share" "seen" "falls"\n1 "San Rocco" 7 2005-04-23 "yes"\n2 "Città" 12.5 2005-05-03 "no"\n'
)


def xlsx():
    def show_percent(book):
        for cell in book["Data"]["C"]:
            cell.number_format = "0.0%"

    return workbook(show_percent, Data=[NAMES, *ROWS])


def strict_xlsx():
    content = xlsx()
    for part in (b"spreadsheetml", b"officeDocument"):
        usual = b"http://schemas.openxmlformats.org/%s/2006/" % part
        content = rewritten(content, usual, b"http://purl.oclc.org/ooxml/%s/" % part)
    return content


def xls():
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for i, row in enumerate([NAMES, *ROWS]):
        for j, (value, form) in enumerate(zip(row, ["0", "@", "0.0%", "DD.MM.YYYY", "@"], strict=True)):
            sheet.write(i, j, value, xlwt.easyxf(num_format_str=form))
    book.save(buffer)
    return buffer.getvalue()


def ods():
    book, sheet, buffer = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data"), io.BytesIO()
    kinds = {int: "float", float: "percentage", datetime: "date", str: "string"}
    for row in [NAMES, *ROWS]:
        sheet.addElement(line := table.TableRow())
        for value in row:
            kind = kinds[type(value)]
            stored = {"date": {"datevalue": str(value)[:10]}, "string": {}}.get(kind, {"value": value})
            line.addElement(cell := table.TableCell(valuetype=kind, **stored))
            cell.addElement(text.P(text=str(value)))
        line.addElement(table.TableCell(numbercolumnsrepeated=16_000))
    sheet.addElement(rest := table.TableRow(numberrowsrepeated=1_000_000))
    rest.addElement(table.TableCell(numbercolumnsrepeated=16_384))
    book.spreadsheet.addElement(sheet)
    book.write(buffer)
    return buffer.getvalue()


FORMATS = {
    "csv": lambda: CSV,
    "gzip": lambda: gzip.compress(CSV),
    "bzip2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "zip": lambda: zipped({"README.txt": "About", "__MACOSX/._a.csv": "x", "a.csv": CSV}),
    "zipped xlsx": lambda: zipped({"a.xlsx": xlsx()}),
    "spaces": lambda: SPACED,
    "xlsx": xlsx,
    "strict xlsx": strict_xlsx,
    "xls": xls,
    "ods": ods,
}


@pytest.mark.parametrize("kind", FORMATS)
def test_same_values(read, kind):
    assert values(read(FORMATS[kind](), name="data")) == EXPECTED


def test_sas_percent_format(read, saved):
    content = saved("xport", {"share": [0.07, 0.125]}, variable_format={"share": "PERCENT8.1"})
    assert values(read(content, name="data")) == {"share": [7, 12.5]}


def test_several_files_in_an_archive(read, refusal):
    content = zipped({"a.csv": "x,y\n1,2\n", "b.csv": CSV})
    assert "'a.csv', 'b.csv'. Choose one with sheet=" in refusal(content)
    assert values(read(content, sheet="b.csv")) == EXPECTED


def test_r_data_frame(read, refusal, tmp_path):
    frame = pd.DataFrame({"id": [1, 2], "sex": pd.Categorical(["m", "f"]), "x": [0.5, np.nan]})
    expected = {"id": [1, 2], "sex": ["m", "f"], "x": [0.5, None]}
    rdata.write_rds(tmp_path / "a.rds", frame)
    assert values(read((tmp_path / "a.rds").read_bytes(), name="data.rds")) == expected
    rdata.write_rds(tmp_path / "a.rds", frame, file_format="ascii", compression=None)
    assert values(read((tmp_path / "a.rds").read_bytes(), name="data.rds")) == expected
    rdata.write_rda(tmp_path / "a.rda", {"first": frame[["x"]], "second": frame})
    assert "'first', 'second'" in refusal((tmp_path / "a.rda").read_bytes())
    assert values(read((tmp_path / "a.rda").read_bytes(), sheet="second")) == expected


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
def test_row_names_of_write_table(read, mark):
    content = '"id" "x"\n"1" 7 0.5\n"2" 8 NA\n"3" 9 2\n'.replace(" ", mark)
    assert values(read(content, columns=["id", "x"])) == {"id": [7, 8, 9], "x": [0.5, None, 2]}


def test_row_names_or_a_spare_delimiter_is_a_question(refusal):
    assert "names=['row', 'id', 'died']" in refusal("id,died\n1,7,\n2,8,\n3,9,\n")


@pytest.mark.parametrize("content", ["  1   0  2.5\n  2   1   .\n", "1\t0\t2.5\n2\t1\t\n"])
def test_names_for_a_file_without_a_header(read, refusal, content):
    assert values(read(content, names=["id", "y", "x"])) == {"id": [1, 2], "y": [0, 1], "x": [2.5, None]}
    assert "has 2 names, but the rows have 3 fields" in refusal(content, names=["id", "y"])


DAY = datetime(2020, 3, 26)
DAYS, SPSS_SECONDS = (DAY - datetime(1960, 1, 1)).days, (DAY - datetime(1582, 10, 14)).total_seconds()


@pytest.mark.parametrize(
    ("kind", "form", "stored", "expected"),
    [
        *(("dta", form, DAYS, DAY) for form in ("%td", "%tdnn/dd/CCYY", "%tdDDmonCCYY", "%d", "%-td")),
        ("dta", "%tcCCYY-NN-DD_HH:MM", DAYS * 86_400_000, DAY),
        ("dta", "%tC", (DAYS * 86_400 + 27) * 1000, DAY),
        ("dta", "%tw", 60 * 52 + 1, datetime(2020, 1, 8)),
        ("dta", "%tm", 60 * 12 + 2, datetime(2020, 3, 1)),
        ("dta", "%tq", 60 * 4 + 1, datetime(2020, 4, 1)),
        ("dta", "%th", 60 * 2 + 1, datetime(2020, 7, 1)),
        ("dta", "%ty", 2020, 2020),
        *(("sav", form, SPSS_SECONDS, DAY) for form in ("EDATE10", "SDATE10", "MOYR8", "QYR8", "DATETIME20")),
        ("sav", "TIME8", 3600, 3600),
        *(("xport", form, DAYS, DAY) for form in ("DATE9.", "DDMMYYP10.", "MONYY7.", "YYQ6.", "E8601DA10.")),
        ("xport", "DATETIME20.", DAYS * 86_400, DAY),
        ("xport", "DOLLAR8.", DAYS, DAYS),
    ],
)
def test_stored_dates(read, saved, kind, form, stored, expected):
    content = saved(kind, {"v": [float(stored), np.nan], "n": [1.0, 2]}, variable_format={"v": form})
    assert values(read(content, name="data"))["v"] == [expected, None]


def test_a_stata_date_may_be_declared_missing(read, saved):
    options = {"variable_format": {"v": "%td"}, "missing_user_values": {"v": ["a"]}}
    assert values(read(saved("dta", {"v": [float(DAYS), "a"]}, **options))) == {"v": [DAY, None]}


def test_month_dot_year_stored_as_a_number(read):
    content = workbook(Data=[["id", "month"], [1, 10.202], [1, 1.2021]])
    assert values(read(content))["month"] == [datetime(2020, 10, 1), datetime(2021, 1, 1)]


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_labelled_yes_and_no_go_by_their_words(read, saved, kind):
    content = saved(kind, {"a": [1.0, 2]}, variable_value_labels={"a": {1: "Yes", 2: "No"}})
    assert values(read(content)) == {"a": [1, 0]}


@pytest.mark.parametrize("label", ["Refused", "Don't know", "9. No answer"])
def test_no_answer_is_no_step_of_a_scale(read, saved, label):
    labels = {1: "none", 2: "mild", 3: "severe", 4: label}
    frame = read(saved("sav", {"pain": [1.0, 2, 3, 4]}, variable_value_labels={"pain": labels}))
    assert not frame["pain"].cat.ordered
    assert f"'{label}' may be no step" in notes(frame)


def test_results_that_a_program_left_at_zero(refusal):
    content = rewritten(workbook(Data=[["a", "b"], [1, "=A2*2"]]), b"</f><v", b"</f><v>0</v><x")
    assert "a formula with no saved result" in refusal(content)


def test_escaped_carriage_return(read):
    assert values(read(workbook(Data=[["id", "home"], [1, "Elm_x000D_"]])))["home"] == ["Elm"]


def test_no_header_though_a_value_is_a_wanted_name(refusal):
    assert "No header was found" in refusal("y p 0 X01\ny p 2 X01\nn a 0 X02\n", columns=["id", "week", "y"])
