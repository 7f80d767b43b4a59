import html
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sklm
from tests.cli.conftest import ROLES

pytestmark = pytest.mark.filterwarnings("ignore::sklm.exceptions.SklmWarning")


def library(frame, k=2, weights=None, **params):
    roles = {"group_col": "patient", "time_col": "day", "item_cols": list("abcd")}
    lists = {"initial_covariates": [], "transition_covariates": []}
    model = sklm.LMEstimator(k, **{**roles, **lists, **params}, n_init=2, random_state=0)
    return model.fit(frame, sample_weight=weights)


def test_the_whole_job_with_a_real_report(run):
    outcome = run(f"fit panel.csv {ROLES} --facility home --exit left --gap --states 3 --starts 2 --out a/b")
    assert outcome.status == 0, outcome.err
    names = {"model.json", "report.html", "states.csv", "selection.csv", "facilities.csv", "ranking.csv"}
    assert {path.name for path in Path("a/b").iterdir()} == names
    page = Path("a/b/report.html").read_text(encoding="utf-8")
    assert "previous occasion" in page
    assert "P0001" not in page + Path("a/b/model.json").read_text() + outcome.out + outcome.err
    assert all(line.startswith(("sklm: note: ", "sklm: warning: ")) for line in outcome.err.splitlines())
    assert "--prior-scale 2.5" in outcome.err
    assert "prior_scale" not in outcome.err


def both(*names):
    return {"initial_covariates": list(names), "transition_covariates": list(names)}


@pytest.mark.parametrize(
    ("flags", "params"),
    [
        ("", {}),
        ("--covariates AGE", both("age")),
        ("--covariates day", both("day")),
        ("--categorical count", both("count") | {"categorical": ["count"]}),
        ("--gap", {"transition_covariates": ["gap"]}),
        ("--exit left", {"exit_col": "left"}),
        ("--states 3 --transitions FULL --no-monotone", {"k": 3, "transitions": "full", "monotone": False}),
        ("--facility home --prior-scale 2", both("home") | {"transitions": "M2", "prior_scale": 2}),
        ("--facility home --random-effects", {"transitions": "M2", "random_effects": "home"}),
        ("--weights count --sandwich", {"covariance": "sandwich"}),
        (
            "--items pain falls --item-types pain=ordinal Falls=poisson",
            {"item_cols": [*"abcd", "pain", "falls"], "item_types": {"pain": "ordinal", "falls": "poisson"}},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_flags_give_the_librarys_model(fit, run, frame, flags, params):
    model, _ = fit(flags)
    timed = sklm.TimeGap("patient", "day").fit_transform(frame)
    expected = library(timed, weights=frame["count"] if "--weights" in flags else None, **params)
    assert model.n_parameters_ == expected.n_parameters_
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=1e-4)
    np.testing.assert_allclose(model.coef_table()["std_error"], expected.coef_table()["std_error"], rtol=0.01)
    assert run("predict out/model.json panel.csv").out == Path("out/states.csv").read_text("utf-8-sig")


def test_states_follow_the_rows_of_the_file(fit, frame):
    shuffled = frame.sample(frac=1, random_state=0).assign(patient=lambda f: f["patient"].str[1:])
    shuffled.to_csv("shuffled.csv", index=False)
    fit(file="shuffled.csv")
    states = pd.read_csv("out/states.csv", dtype={"patient": str})
    assert list(states) == ["patient", "day", "state", "prob_0", "prob_1"]
    assert states[["patient", "day"]].to_numpy().tolist() == shuffled[["patient", "day"]].to_numpy().tolist()
    expected = library(frame).predict_proba(frame)[shuffled.index]
    np.testing.assert_allclose(states[["prob_0", "prob_1"]], expected, atol=1e-5)
    assert states["state"].tolist() == expected.argmax(axis=1).tolist()


def test_an_id_called_state_is_not_lost(fit, frame):
    frame.rename(columns={"patient": "state"}).to_csv("panel.csv", index=False)
    fit(roles="--id state --items a b c d")
    assert list(pd.read_csv("out/states.csv"))[:2] == ["input_state", "state"]


def test_a_search_keeps_the_facility_and_its_scores(fit):
    model, _ = fit("--states 1-3 --facility region --covariates age")
    results = pd.read_csv("out/selection.csv")
    assert set(results["n_states"]) == {2, 3}
    assert set(results["transitions"]) == {"M2", "parallel"}
    assert results["transition_covariates"].str.contains("region").all()
    assert results.loc[results["chosen"], "bic"].item() == pytest.approx(results["bic"].min())
    assert model.transition_covariates_ == ["region"]


@pytest.mark.parametrize("flags", ["--states 3", "--states 2-3 --keep-covariates"])
def test_covariates_can_be_kept(fit, flags):
    assert fit(f"{flags} --covariates age")[0].transition_covariates_ == ["age"]


def test_infinite_scores_are_written_as_bounds(fit, frame):
    model, _ = fit("--states 3 --facility home")
    table = pd.read_csv("out/facilities.csv", index_col="home")
    scores = sklm.facility_scores(model, "home").table
    assert table["rank"].tolist() == [1, 2, 3, 4, 5]
    assert table.loc["E", "improvement_bound"] == f"< {scores.loc['E', 'improvement_high']:.2f}"
    assert table["overall_bound"].notna().tolist() == table["overall"].isna().tolist() == [False] * 4 + [True]
    assert table.loc["A", "overall"] == pytest.approx(scores.loc["A", "overall"])
    outcomes = sklm.standardized_outcomes(model, "home", frame)
    np.testing.assert_allclose(table["worse"], outcomes.loc[table.index, "worse"])


def test_names_are_never_formulas_or_control_codes(fit, frame):
    frame.replace({"home": {"A": "=1+1", "B": "x\x1b[2J"}}).to_csv("panel.csv", index=False)
    _, outcome = fit("--facility home")
    assert "'=1+1" in pd.read_csv("out/facilities.csv")["home"].tolist()
    assert "\x1b" not in outcome.out + outcome.err


def test_reruns_agree(fit):
    for out in ("one", "two"):
        fit("--states 2-3 --facility home", out=out)
    for name in ("states.csv", "selection.csv", "facilities.csv"):
        assert Path("one", name).read_bytes() == Path("two", name).read_bytes()


def test_assumptions_reach_the_terminal_and_the_report(run, frame):
    frame.assign(a=frame["a"] + 1, same=1).to_csv("panel.csv", index=False, sep=";")
    line = "fit panel.csv --id patient --items a b c d --covariates same region --states 2 --starts 2"
    outcome = run(f"{line} --out out")
    page = html.unescape(Path("out/report.html").read_text("utf-8"))
    for text in (
        "order of the file",
        "'a' are binary, from best to worst: 1, 2",
        "apply: 'same'",
        "as numbers",
    ):
        assert text in outcome.err
        assert text in page


def test_a_progress_bar_needs_a_terminal(fit, monkeypatch):
    assert "Models" not in fit()[1].err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert "Models" in fit()[1].err
