"""Encodings, delimiters, headers, footers and the file itself."""

import gzip

import pytest

from sklm.exceptions import DataError
from sklm.io.tables import limits, match_columns, read_table
from tests.files.support import notes, values

CLEAN = "id,home,age\n1,Città,70.5\n2,Müller,81\n"
EXPECTED = {"id": [1, 2], "home": ["Città", "Müller"], "age": [70.5, 81]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows code page": CLEAN.encode("cp1252"),
    "two marks": "\ufeff\ufeff" + CLEAN,
    "decomposed accents": CLEAN.replace("à", "a\u0300"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end of file": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Residents\n\n" + CLEAN,
    "padded title": "Residents,,\nPrinted:,2020-01-01,\n,,\n" + CLEAN,
    "title as wide as the table": "Residents, all homes, spring\n\n" + CLEAN,
    "title with commas above semicolons": "Residents, all homes, spring\n" + EUROPEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n  \n"),
    "spaces": CLEAN.replace(",", " ,\u00a0 "),
    "spaces around quotes": CLEAN.replace("Città", ' "Città" '),
    "spare delimiter": CLEAN.replace("\n", ",\n"),
    "spare delimiter in rows": CLEAN.replace("5\n", "5,\n").replace("1\n", "1,\n"),
    "spare delimiter in header": CLEAN.replace("age", "age,"),
    "total": CLEAN + "Total,,151.5\n",
    "footnotes": CLEAN + "\nSource: the registry\nAges are in years, at entry\n",
    "row count": CLEAN + "(2 rows affected)\n",
}


@pytest.mark.parametrize("columns", [None, list(EXPECTED)])
@pytest.mark.parametrize("way", SAME)
def test_same_as_clean(read, way, columns):
    assert values(read(SAME[way], columns=columns)) == EXPECTED


REFUSED = {
    "empty": ("", "is empty"),
    "blank": (" \n,,\n", "all its rows are empty"),
    "header only": ("id,age\n", "no rows of data"),
    "no header": ("1,70\n2,81\n", "with names=, or point to the header with header_row="),
    "short row": (CLEAN + "3,Rosa\n4,Rosa,1\n", "Line 4, which starts '3', has 2 fields"),
    "cut off": (CLEAN + "P3", "Line 4, which starts 'P3', has 1 field"),
    "long row": (CLEAN + "3,Rosa,70,\n", "has 4 fields"),
    "value past the header": ("a,b\n1,2,\n3,4,5\n", "'5' (line 3), past the last name"),
    "unclosed quote": (CLEAN + '3,"Rosa,1\n4,Rosa,2\n', "Line 4 has a quoted value"),
    "ditto marks": (CLEAN + '3,",1\n4,",2\n', "takes in other rows"),
    "duplicate names": ("id,age,age\n1,2,3\n", "Columns 2, 3 share a name"),
    "header again": (CLEAN + CLEAN, "The header is repeated on line 4"),
    "subtotal": (CLEAN + "Subtotal,,151.5\n3,Rosa,1\n", "'Subtotal' (line 4)"),
    "two delimiters": ("a,b;c\nx,y;z\n", "delimiter='semicolon'"),
    "cyrillic": ("id,home\n1,Москва\n".encode("cp1251"), "'Москва' with encoding='cp1251'"),
    "polish": ("id,home\n1,Wrocław\n".encode("cp1250"), "'Wrocław' with encoding='cp1250'"),
    "japanese": ("id,home\n1,東京\n".encode("cp932"), "'東京' with encoding='cp932'"),
    "mixed encodings": (CLEAN.encode() + "3,José,1\n".encode("cp1252"), "Line 4 is not valid UTF-8"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], "not valid UTF-16"),
    "zero byte": (CLEAN + "3,\0,1\n", "Line 4 holds a zero byte"),
    "cut gzip": (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "compressed file is damaged"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xls file is damaged"),
    "html": ("<html><table>", "HTML"),
    "json": ('[{"id": 1, "age": 2}]', "JSON"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refused(refusal, fault):
    content, cause = REFUSED[fault]
    assert cause in refusal(content)


def test_settings_settle_it(read):
    assert values(read("a\nМосква\n".encode("cp1251"), encoding="cp1251")) == {"a": ["Москва"]}
    assert values(read("a,b;c\nx,y;z\n", delimiter="semicolon")) == {"a,b": ["x,y"], "c": ["z"]}
    assert values(read("id  age\n1 70\n", delimiter="space")) == {"id": [1], "age": [70]}
    assert values(read('"a,b\n\n2001,2002\n1,2\n', header_row=3)) == {"2001": [1], "2002": [2]}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("encoding", "klingon"),
        ("encoding", "hex"),
        ("encoding", "ascii"),
        ("delimiter", ";;"),
        ("decimal", ";"),
        ("date_order", "dym"),
        ("header_row", 0),
        ("header_row", 10**30),
    ],
)
def test_bad_setting_is_named(refusal, name, value):
    assert f"{name}=" in refusal(CLEAN, **{name: value})


def test_columns_come_in_the_callers_order_and_spelling(read):
    frame = read("ID,x,x, Age  Now,when\n1,2,3,4,03/04/2005\n", columns=["age now", "Id"])
    assert list(values(frame).items()) == [("age now", [4]), ("Id", [1])]


def test_misspelt_column_gets_the_nearest(refusal):
    assert "Did you mean 'home'?" in refusal("Title\n" + CLEAN, columns=["id", "hoem"])


def test_match_columns():
    assert match_columns(["AGE", "a"], [" Age ", "A", "a"]) == [" Age ", "a"]
    with pytest.raises(DataError, match="share a name"):
        match_columns(["age"], ["Age", "AGE"])


def test_unnamed_column_with_values_is_kept(read):
    assert values(read(",a,\n0,x,\n1,y,\n")) == {"column 1": [0, 1], "a": ["x", "y"]}


def test_data_that_resemble_a_footer_are_kept(read):
    assert len(read("help,age\nTotal,1\nPartial,2\nTotal,3\n")) == 3
    assert len(read("name,a,b\nAnn Lee,1,2\nBo Chan,,\n")) == 2


def test_rows_of_words_are_not_taken_for_the_header(read):
    assert values(read("id,age\n\nx,NA\ny,2\n")) == {"id": ["x", "y"], "age": [None, 2]}


def test_line_numbers_hold_in_a_long_file(refusal):
    assert "(line 3005)" in refusal('Title\na,b\n"x\ny",1\n' + "x,1\n\n" * 1500 + "x,oops\n" + "x,1\n" * 99)


def test_notes_tell_what_was_done_and_name_no_one(read):
    text = "Report on Zoë\nid;age\nP0417;70,25\n\nP0418;n/a\nP0419;N/A\nTotal;70,25\n"
    told = notes(read(text.encode("cp1252"), text_columns=["id"]))
    for fact in ("Windows-1252", "semicolon", "header is on line 2", "1 empty line", "totals", "comma"):
        assert fact in told
    assert "'n/a', 'N/A' in 2 rows" in told
    assert not any(private in told for private in ("Zoë", "P04", "70"))


def test_wrong_extension(read, refusal):
    frame = read(CLEAN, name="data.xlsx")
    assert values(frame) == EXPECTED
    assert "holds delimited text" in notes(frame)
    assert "named as SPSS" in refusal("rubbish", name="data.sav")


def test_absent_file_and_folder(tmp_path):
    with pytest.raises(DataError, match="There is no file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="is a folder"):
        read_table(tmp_path)


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(refusal, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    assert "past the limit of 1." in refusal(CLEAN)
