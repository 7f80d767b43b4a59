"""Numbers, dates, answers, ids and missing values."""

from datetime import datetime

import pytest

from tests.files.support import notes, values

DAY = datetime(2005, 4, 23)


def table(cells, name="x"):
    return f"row;{name}\n" + "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,5", "1.234,5", "1 000", "−2"], {}, [1.5, 1234.5, 1000, -2]),
        (["1,234.5", "1e-3", ".5", "+2", "1'000"], {}, [1234.5, 0.001, 0.5, 2, 1000]),
        (["1.234", "0.123"], {}, [1.234, 0.123]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1.234"], {"decimal": "."}, [1.234]),
        (["12%", "7,5 %"], {}, [12, 7.5]),
        (["Yes", "NO", " y ", "", "Unknown"], {}, [1, 0, 1, None, None]),
        (["TRUE", "false", "1"], {}, [1, 0, 1]),
        (["F", "N"], {}, ["F", "N"]),
        (["yes", "01"], {}, ["yes", "01"]),
        (["Y", "F"], {}, ["Y", "F"]),
        (["Yes", "No", "TRUE"], {}, ["Yes", "No", "TRUE"]),
        (["1E3", "1000"], {}, ["1E3", "1000"]),
        (["K", "1", "2"] * 10, {}, ["K", "1", "2"] * 10),
        (["11.2015", "01.2016"], {}, [datetime(2015, 11, 1), datetime(2016, 1, 1)]),
        (["11.2015", "12.2015"], {"decimal": "."}, [11.2015, 12.2015]),
        (["WAHR", "FALSCH"], {}, [1, 0]),
        (["F", "F"], {}, ["F", "F"]),
        (["007", "7", "12"], {}, ["007", "7", "12"]),
        (['="007"', '="12"'], {}, ["007", "12"]),
        (["9007199254740993", "1"], {}, [9007199254740993, 1]),
        (["9007199254740993", ""], {}, ["9007199254740993", None]),
        (["12345678901234567890123", "1"], {}, ["12345678901234567890123", "1"]),
        (["1", "NA", "n/a", ".", "-", "NULL", "#N/A", "None", "?"], {}, [1] + [None] * 8),
        (["None", "Mild", "NA"], {}, ["None", "Mild", None]),
        (["+", "-"], {}, ["+", "-"]),
        (["San\u00a0Rocco", "San Rocco"], {}, ["San Rocco", "San Rocco"]),
        (["1,5", "-99", "-99,0", "Refused"], {"missing": [-99, "refused"]}, [1.5, None, None, None]),
        (["1", "9"], {"missing": {"X ": "9"}}, [1, None]),
        (["1", "9"], {"missing": {"row": [9]}}, [1, 9]),
        (["1", "#DIV/0!"], {"missing": "#DIV/0!"}, [1, None]),
        (["7", "9"], {"missing": [9], "text_columns": ["x"]}, ["7", "9"]),
        (["7", "9"], {"missing": {"x": [9]}, "text_columns": ["x"]}, ["7", None]),
        (["MI", "NA", "None", ""], {"text_columns": ["x"]}, ["MI", "NA", "None", None]),
        (["H01", "NA"], {"text_columns": ["x"]}, ["H01", None]),
        (["23/04/2005", "03/04/2005"], {}, [DAY, datetime(2005, 4, 3)]),
        (["4/23/2005", "3/4/2005"], {}, [DAY, datetime(2005, 3, 4)]),
        (["03/04/2005"], {"date_order": "mdy"}, [datetime(2005, 3, 4)]),
        (["05/04/23"], {"date_order": "ymd"}, [DAY]),
        (["20050423", ""], {"date_order": "ymd"}, [DAY, None]),
        (["20050423"], {}, [20050423]),
        (["2005-04-23", "1900-01-01"], {"missing": ["1900-01-01"]}, [DAY, None]),
        (["4/23/2005 1:30 PM", "4/23/2005 12:00 AM"], {}, [datetime(2005, 4, 23, 13, 30), DAY]),
        (["2005-04-23T02:00:00+02:00", "2005-04-23T00:00:00Z"], {}, [DAY, DAY]),
        (["2005/4/23", "23.04.2005", "23-Apr-05", "23APR2005:00:00:00", "23 aprile 2005"], {}, [DAY] * 5),
        (["April 23rd, 2005", "Sat, 23 Apr 2005", "2005-Apr-23"], {}, [DAY] * 3),
    ],
)
def test_read_as(read, cells, options, expected):
    assert values(read(table(cells), **options))["x"] == expected


@pytest.mark.parametrize(
    ("cells", "options", "causes"),
    [
        (["1.234", "12"], {}, ["'1.234' (line 2)", "decimal=','"]),
        (["1.5", "1,5"], {}, ["mixes decimal commas"]),
        (["1.5"], {"decimal": ","}, ["not a number with a decimal comma"]),
        (["1", "2", "3", "<5", "old"], {}, ["'<5' (line 5)", "'old'", "missing="]),
        (["T", "1", "0"], {}, ["'T' (line 2)"]),
        (["1", "#DIV/0!"], {}, ["a spreadsheet's error"]),
        (["03/04/2005"], {}, ["2005-04-03 with date_order='dmy'", "2005-03-04"]),
        (["23/04/05"], {}, ["date_order='ymd'"]),
        (["23/04/2005", "04/23/2005"], {}, ["different orders"]),
        (["23/04/2005"], {"date_order": "mdy"}, ["no date in the order month, day, year"]),
        (["2005-04-23", "2005-04-24", "2005-02-30"], {}, ["'2005-02-30' (line 4)", "not a valid date"]),
        (["2005-04-23 10:00Z", "2005-04-23 10:00"], {}, ["time zone"]),
        (["1.23457E+15"], {"text_columns": ["x"]}, ["lost its last digits"]),
        (["1E+11", "2E+11"], {"text_columns": ["x"]}, ["lost its last digits"]),
        (["1"], {"missing": {"roww": [1]}}, ["Did you mean 'row'?"]),
    ],
)
def test_refused(refusal, cells, options, causes):
    message = refusal(table(cells), **options)
    assert all(cause in message for cause in causes), message


@pytest.mark.parametrize("cell", ["20050423", "38465"])
def test_numbers_in_a_column_named_as_a_date(read, cell):
    assert values(read(table([cell, ""], "visit_date")))["visit_date"] == [DAY, None]
    assert values(read(table([cell], "candidate")))["candidate"] == [int(cell)]
    assert values(read(table([cell], "cost_to_date")))["cost_to_date"] == [int(cell)]


def test_one_column_settles_another(read):
    frame = read("a;b;c;d\n1.234;0,5;03/04/2005;23/04/2005\n")
    assert values(frame) == {"a": [1234], "b": [0.5], "c": [datetime(2005, 4, 3)], "d": [DAY]}


def test_commas_as_delimiter_imply_a_point_but_not_thousands(read, refusal):
    assert values(read("a,b\n1.234,1\n"))["a"] == [1.234]
    assert "decimal=" in refusal('a,b\n"1,234",1\n')


def test_dtypes(read):
    frame = read("a,b,c,d,e\n1,1,yes,2005-04-23,\n2,,no,,\n")
    assert [dtype.kind for dtype in frame.dtypes] == list("ifiMf")


def test_doubtful_text_is_noted(read):
    told = notes(read(table(["f", "F", "m", "1", "none"])))
    assert all(fact in told for fact in ("letter case", "numbers or dates in 1 row", "kept as a value"))


def test_a_declared_answer_is_never_missing(read):
    text = "falls,pain\nNone,None\n1-2 times,NA\n"
    with pytest.warns(UserWarning, match="If it is an answer, set answers="):
        assert values(read(text)) == {"falls": [None, "1-2 times"], "pain": [None, None]}
    kept = read(text, answers={"FALLS": ["none"], "pain": "none"})
    assert values(kept) == {"falls": ["None", "1-2 times"], "pain": ["None", None]}
