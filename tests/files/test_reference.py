"""The reference panels, saved as people save them, give one frame."""

import pandas as pd
import pyreadstat
import pytest

from sklm.io.tables import read_table

ITEMS = {"pbc": ["ascites", "hepato", "spiders"], "umbria_like": ["CC1", "ADL1", "SC2"]}


@pytest.fixture(scope="module", params=list(ITEMS))
def panel(request, data_dir):
    clean = pd.read_csv(data_dir / f"{request.param}.csv")
    if "date" in clean:
        clean["date"] = pd.to_datetime(clean["date"]).astype("datetime64[us]")
    return clean, ITEMS[request.param]


def as_csv(encoding="utf-8", edit=str, **options):
    def save(frame, items, path):
        path.write_bytes(edit(frame.to_csv(index=False, lineterminator="\n", **options)).encode(encoding))

    return save


def with_words(frame, items, path):
    spelled = {item: frame[item].map(words) for item, words in zip(items, WORDS, strict=True)}
    frame.assign(**spelled).rename(columns=str.swapcase).to_csv(path, index=False)


def with_codes(frame, items, path):
    codes = {name: [-9] for name in frame.select_dtypes("number")}
    pyreadstat.write_sav(frame.fillna(dict.fromkeys(codes, -9)), str(path), missing_ranges=codes)


WORDS = [{0: "no", 1: "YES"}, {0: "False", 1: "true"}, {0: "N", 1: "y"}]
WAYS = {
    "clean": as_csv(),
    "byte-order mark": as_csv("utf-8-sig"),
    "utf-16 with tabs": as_csv("utf-16", sep="\t"),
    "code page and title": as_csv("cp1252", "Qualità, 2005\n\n{}".format),
    "european": as_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "american": as_csv(date_format="%m/%d/%Y", na_rep="N/A"),
    "month names": as_csv(date_format="%d-%b-%y", na_rep="."),
    "empty rows": as_csv(edit=lambda text: text.replace("\n", "\r\n\r\n")),
    "spaces": as_csv(edit=lambda text: text.replace(",", " , "), na_rep="NA"),
    "words and letter case": with_words,
    "xlsx": lambda frame, items, path: frame.to_excel(path, index=False, startrow=2),
    "parquet": lambda frame, items, path: frame.to_parquet(path),
    "spss": with_codes,
    "stata": lambda frame, items, path: pyreadstat.write_dta(frame, str(path)),
    "sas": lambda frame, items, path: pyreadstat.write_xport(frame, str(path)),
}


@pytest.mark.parametrize("way", WAYS)
def test_same_frame(panel, way, tmp_path):
    clean, items = panel
    path = tmp_path / ("panel.xlsx" if way == "xlsx" else "panel")
    WAYS[way](clean, items, path)
    pd.testing.assert_frame_equal(read_table(path, columns=list(clean)), clean, rtol=1e-14, atol=0)


def test_ids_with_leading_zeros(panel, tmp_path):
    clean, _ = panel
    padded = clean.assign(**{clean.columns[0]: clean.iloc[:, 0].map("{:05d}".format)})
    padded.to_csv(tmp_path / "panel.csv", index=False)
    pd.testing.assert_frame_equal(read_table(tmp_path / "panel.csv"), padded)
