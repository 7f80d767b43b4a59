"""--classes, --random-intercept, --two-step and --outcomes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sklm
from tests.reporting.page import Page
from tests.subjects.support import simulate

ROLES = "--id id --time t --items a b c d"


@pytest.fixture
def table(run):
    frame = simulate(300, stayers=0.4, loading=1.0).assign(
        grade=lambda own: 1 + (own["later"] > 1) + (own["later"] > 2)
    )
    frame["rare"] = np.where(frame["id"] < 4, "seldom", "usual")
    frame.to_csv("people.csv", index=False)
    return frame


def test_the_whole_job_and_its_report(table, run):
    flags = (
        "--stayers --class-covariates z --covariates x --random-intercept --two-step --states 2 --starts 1"
    )
    outcome = run(f"fit people.csv {ROLES} {flags} --outcomes later grade rare --categorical grade --out out")
    assert outcome.status == 0 and "later in each class" in outcome.out
    model = sklm.load("out/model.json").best_estimator_
    assert (model.classes, model.transition_covariates_) == (sklm.Classes(2, ["z"], True), ["x"])
    assert model.measurement == sklm.Measurement(random_intercept=True, two_step=True)

    states, outcomes = pd.read_csv("out/states.csv"), pd.read_csv("out/outcomes.csv")
    expected = pd.concat([model.class_probabilities(table), model.random_intercepts(table)], axis=1)
    np.testing.assert_allclose(states.groupby("id").first().iloc[:, -4:], expected, atol=1e-6)
    shares = sklm.distal_outcomes(model, "grade", table, categorical=True).table["estimate"]
    np.testing.assert_allclose(
        outcomes.query("outcome == 'grade' and by == 'state'")["estimate"], shares, atol=1e-6
    )
    assert run("predict out/model.json people.csv --out again.csv").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), states)

    page = Page(Path("out/report.html").read_text("utf-8"))
    assert page.rows["subjects"][2][:2] == ["1 (never moves)", f"{model.class_shares_[1]:.0%}"]
    assert (
        "being in class 1, not 0" in page.text["effects"]
        and "moving from 0 to 1, in class 0" in page.text["effects"]
    )
    assert f"{shares.iloc[0]:.1%}" in page.text["outcomes"] and "seldom" not in page.html
    assert f"The entropy is {model.entropy_:.2f}" in page.text["states"]


def test_a_range_of_classes_is_searched(table, fit):
    found, outcome = fit("--classes 1-2 --stayers", "people.csv", ROLES)
    assert list(pd.read_csv("out/selection.csv")["classes__n"]) == [1, 2]
    assert len(found.class_shares_) == 2 and "Classes: " in outcome.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--class-covariates z", "needs --classes"),
        ("--classes 1 --stayers", "Set --classes 2"),
        ("--classes 2 --facility rare", "use --random-intercept in place"),
        ("--two-step --facility rare --random-effects", "--two-step cannot be combined"),
        ("--outcomes x --covariates x", "in both --covariates and --outcomes"),
        ("--outcome-occasion 1", "needs --outcomes"),
        ("--outcomes later --outcome-occasion 0", "1 for the first"),
    ],
)
def test_wrong_flags(refusal, flags, words):
    assert words in refusal(f"fit panel.csv {ROLES} {flags} --out out", 2)
