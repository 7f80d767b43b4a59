"""Files that users have saved must open in every later release, and give what they gave."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sklm
from sklm.cli import main
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError
from sklm.io.saving import envelope
from sklm.io.saving.codecs import array
from sklm.io.saving.models import MODEL
from tests.files.support import workbook
from tests.saving import cases


@pytest.mark.filterwarnings("ignore::sklm.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("version", "name"), [(n, name) for n in range(1, envelope.VERSION + 1) for name in cases.NAMES[n]]
)
def test_a_saved_file_gives_its_results(version, name, frame):
    path = cases.folder(version) / f"{name}.json"
    assert json.loads(path.read_text())["version"] == version
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    found = cases.results(name, sklm.load(path), frame)
    assert found.keys() == expected.keys()
    for title, table in expected.items():
        assert found[title]["rows"] == table["rows"], title
        values = (np.array(one["values"], dtype=float) for one in (found[title], table))
        np.testing.assert_allclose(*values, rtol=1e-7, atol=1e-10, err_msg=title)


def test_infinite_effect_keeps_its_bound():
    home = sklm.facility_scores(sklm.load(cases.FOLDER / "m2_infinite.json"), "home").table.loc["E"]
    assert home["improvement"] == -np.inf
    assert np.isfinite(home["improvement_high"])


def test_every_older_version_has_a_migration():
    assert sorted(envelope.MIGRATIONS) == list(range(1, envelope.VERSION))


def test_migrations_run_in_order(monkeypatch):
    content = envelope.seal([])
    start = envelope.VERSION
    monkeypatch.setattr(envelope, "VERSION", start + 2)
    monkeypatch.setattr(envelope, "MIGRATIONS", {start + 1: lambda m: [*m, "b"], start: lambda m: [*m, "a"]})
    assert envelope.unseal(content) == ["a", "b"]


def assert_predicts_as_from(frame, path, tmp_path):
    """In Python and in the command, a version 1 model takes the file for this frame."""
    saved, out = cases.FOLDER / "m1.json", tmp_path / "states.csv"
    expected = sklm.load(saved).predict_proba(frame)
    np.testing.assert_allclose(sklm.load(saved).predict_proba(sklm.read_table(path)), expected)
    assert main(["predict", str(saved), str(path), "--out", str(out)]) == 0
    np.testing.assert_allclose(pd.read_csv(out).filter(like="prob"), expected, atol=1e-4)


def test_version_1_takes_a_percent_cell_as_its_fraction(frame, tmp_path):
    def show_percent(book):
        for cell in book["Data"]["C"]:
            cell.number_format = "0%"

    table = frame[["patient", "day", "age", *"abcd"]]
    (tmp_path / "p.xlsx").write_bytes(workbook(show_percent, Data=[list(table), *table.to_numpy().tolist()]))
    assert sklm.read_table(tmp_path / "p.xlsx")["age"][0] == 100 * frame["age"][0]
    assert_predicts_as_from(frame, tmp_path / "p.xlsx", tmp_path)


def test_version_1_takes_a_stored_month_as_its_count(frame, tmp_path):
    pyreadstat.write_dta(
        frame.astype({"age": float}), str(tmp_path / "p.dta"), variable_format={"age": "%tm"}
    )
    assert sklm.read_table(tmp_path / "p.dta")["age"].dtype.kind == "M"
    assert_predicts_as_from(frame, tmp_path / "p.dta", tmp_path)


def test_version_1_takes_month_dot_year_as_a_decimal(frame, tmp_path):
    months = (frame["day"] // 30).map(
        dict(enumerate(["11.2015", "12.2015", "01.2016", "02.2016", "03.2016"]))
    )
    frame.assign(day=months).to_csv(tmp_path / "p.csv", index=False)
    with pytest.warns(UserWarning, match="Refit"):
        assert_predicts_as_from(frame.assign(day=months.astype(float)), tmp_path / "p.csv", tmp_path)


@pytest.mark.parametrize("name", ["random_effects", "exits", "constraints"])
def test_parameters_are_matched_by_name(name, frame, resealed):
    """A file from a release that lays its parameters out in the opposite order gives the same model."""
    document = json.loads((cases.folder(3) / f"{name}.json").read_text())
    fitted = document["model"]["estimator"]["fitted"]
    fit, covariance = fitted["fit"], fitted["uncertainty"]["covariance"]

    def change(owner, key, function, dtype="<f8"):
        codec = array(dtype, len(owner[key]["shape"]))
        owner[key] = codec.write(function(codec.read(owner[key])))

    fitted["names"].reverse()
    for owner, key in (
        (fit["run"], "params"),
        (fit["statistics"], "events"),
        (covariance, "factor"),
        (covariance, "flat"),
    ):
        change(owner, key, lambda values: values[::-1])
    change(covariance, "positions", lambda at: len(fitted["names"]) - 1 - at[:, ::-1], "<i8")
    change(covariance, "blocks", lambda values: values[:, ::-1, ::-1])
    if fit["random"]:
        change(fit["random"], "covariance", lambda values: values[::-1, ::-1])
        change(fit["random"], "information", lambda values: values[:, ::-1, ::-1])
        for key in ("modes", "slopes"):
            change(fit["random"], key, lambda values: values[:, ::-1])
    assert MODEL.write(resealed(document)) == MODEL.write(sklm.load(cases.folder(3) / f"{name}.json"))
    fitted["names"][0][1] = "another"
    with pytest.raises(DataError, match="names do not fit"):
        resealed(document)


@pytest.mark.parametrize("name", cases.VERSION_1)
def test_the_migration_names_the_parameters_as_the_model_does(name):
    path = cases.FOLDER / f"{name}.json"
    migrated = envelope.unseal(path.read_bytes())
    estimator = migrated.get("estimator") or migrated["selector"]["winner"]
    assert set(map(tuple, estimator["fitted"]["names"])) == set(fitted_of(sklm.load(path)).fit.model.keys)
