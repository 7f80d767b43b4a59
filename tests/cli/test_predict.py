import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sklm
from tests.cli.conftest import ROLES
from tests.saving import cases

pytestmark = pytest.mark.filterwarnings("ignore::sklm.exceptions.SklmWarning")


def probabilities(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out)).filter(like="prob_").to_numpy()


@pytest.mark.parametrize("name", [name for name in cases.VERSION_1 if name != "arrays"])
def test_every_saved_model_with_names(run, frame, name):
    path = cases.FOLDER / f"{name}.json"
    expected = sklm.load(path).predict_proba(*cases.data(name, frame)[0])
    np.testing.assert_allclose(probabilities(run(f"predict '{path}' panel.csv")), expected, atol=1e-12)


def test_a_model_without_names_is_refused(refusal):
    assert "without column names" in refusal(f"predict '{cases.FOLDER / 'arrays.json'}' panel.csv")


@pytest.mark.parametrize("covariates", [[], ["region", "old", "gap"]])
def test_a_model_fitted_with_groups_needs_the_id(run, refusal, frame, covariates):
    frame = frame.assign(old=frame["age"] > 80)[::-1]
    frame.assign(region=frame["region"].map("{:02d}".format), old=frame["old"] * 1).to_csv(
        "new.csv", index=False
    )
    X = sklm.TimeGap("patient", "day").fit_transform(frame)[covariates] if covariates else None
    data = {"X": X, "y": frame[list("abcd")], "groups": frame["patient"], "time": frame["day"]}
    model = sklm.LMEstimator(n_init=1, categorical=covariates[:2]).fit(**data)
    sklm.save(model, "model.json")
    assert "Give --id" in refusal("predict model.json new.csv", status=2)
    found = probabilities(run("predict model.json new.csv --id patient --time day --gap"))
    np.testing.assert_allclose(found, model.predict_proba(**data), atol=1e-12)


def test_renamed_keys(fit, run, frame):
    fit("--gap")
    frame.rename(columns={"patient": "who", "day": "when"}).to_csv("new.csv", index=False)
    found = probabilities(run("predict out/model.json new.csv --id who --time when"))
    np.testing.assert_array_equal(found, probabilities(run("predict out/model.json panel.csv")))


def test_the_files_layout_travels_but_yields_to_a_different_file(fit, run, frame):
    dates = pd.to_datetime({"year": 2005, "month": 1 + frame["day"] // 30, "day": 1 + frame["day"] % 12})
    frame = frame.assign(day=dates, home=frame["home"].replace("A", "Łódź"))
    frame.to_csv("old.csv", index=False, sep=";", date_format="%d/%m/%Y", encoding="cp1250")
    frame.to_csv("utf8.csv", index=False, sep=";", date_format="%d/%m/%Y")
    frame.to_csv("plain.csv", index=False)
    fit("--gap --facility home --date-order dmy --encoding cp1250 --delimiter semicolon", "old.csv")
    for file in ("old.csv", "utf8.csv", "plain.csv"):
        assert run(f"predict out/model.json {file}").out == Path("out/states.csv").read_text("utf-8-sig")
    assert "--date-order dmy, as in fit" in run("predict out/model.json old.csv").err


def test_gaps_in_other_units_are_refused(fit, refusal, frame):
    fit("--gap")
    frame.assign(day=pd.to_datetime(frame["day"], unit="D")).to_csv("dates.csv", index=False)
    assert "held numbers in fit and holds dates now" in refusal("predict out/model.json dates.csv")


def test_yes_is_not_taken_for_the_code_1(fit, refusal, frame):
    frame.assign(a=frame["a"] + 1).to_csv("codes.csv", index=False)
    fit(file="codes.csv")
    frame.assign(a="yes").to_csv("new.csv", index=False)
    assert "answers in fit were 1, 2" in refusal("predict out/model.json new.csv")


def test_a_new_facility(fit, run, refusal, frame):
    frame.replace({"home": {"A": "Z"}}).to_csv("new.csv", index=False)
    fit("--facility home")
    assert "level 'Z'" in refusal("predict out/model.json new.csv")
    fit("--facility home --random-effects")
    assert "warning: 'Z' in 'home' did not occur in fit" in run("predict out/model.json new.csv").err


def test_inputs_are_never_overwritten(fit, refusal):
    fit()
    for name in ("panel.csv", "out/../out/model.json"):
        before = Path(name).read_bytes()
        assert "would replace an input" in refusal(f"predict out/model.json panel.csv --out {name}")
        assert Path(name).read_bytes() == before
    assert "would replace an input" in refusal(f"fit out/states.csv {ROLES} --out out")


def test_names_survive_an_ascii_locale(fit, run, frame, monkeypatch):
    frame.replace({"patient": {"P0000": "Zoë"}, "home": {"A": "Città"}}).to_csv("panel.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", output := io.TextIOWrapper(io.BytesIO(), "ascii"))
        fit("--facility home")
        assert run("predict out/model.json panel.csv").status == 0
    assert rb"Citt\xe0" in output.buffer.getvalue()
    assert "Zoë,".encode() in output.buffer.getvalue()


def test_swapped_arguments(fit, refusal):
    fit()
    assert "'panel.csv' is not a saved sklm model" in refusal("predict panel.csv out/model.json")
