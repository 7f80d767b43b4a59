import csv
import io
import math

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklm.io.tables import csv_text, write_csv


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_is_never_a_formula(dtype):
    texts = pd.Series(["=1+1", "+A1", "-A1", "@A1", " =A1", "a-b", "-5", None], dtype=dtype)
    lines = csv_text(pd.DataFrame({"=name": texts, "n": 1})).splitlines()
    assert [line[:-2] for line in lines] == [
        "'=name",
        "'=1+1",
        "'+A1",
        "'-A1",
        "'@A1",
        "' =A1",
        "a-b",
        "-5",
        "",
    ]


def test_numbers_stay_numbers():
    frame = pd.DataFrame({"a": [-1.5e-9, -math.inf, math.inf, None], "b": [-2, "x", None, 3]}, index=[0] * 4)
    assert csv_text(frame) == "a,b\n-1.5e-09,-2\n'-inf,x\ninf,\n,3\n"


@given(st.lists(st.text('=+@a ,;"\t\r\n', max_size=6), min_size=1, max_size=4))
def test_no_formula_under_any_delimiter(texts):
    written = csv_text(pd.DataFrame({"n": 1, texts[0]: texts}))
    assert len(list(csv.reader(io.StringIO(written)))) == len(texts) + 1
    for delimiter in ",;\t":
        for row in csv.reader(io.StringIO(written), delimiter=delimiter):
            assert not any(cell.strip().startswith(("=", "+", "@")) for cell in row)


def test_file_has_a_byte_order_mark_and_survives_a_failed_write(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(pd.DataFrame({"home": ["Città"]}), path)
    with pytest.raises(UnicodeError):
        write_csv(pd.DataFrame({"home": pd.Series(["\ud800"], dtype=object)}), path)
    assert path.read_bytes() == "home\nCittà\n".encode("utf-8-sig")
    assert list(tmp_path.iterdir()) == [path]
