"""--assessors, --item-covariates, --items-by and --item-covariance."""

import numpy as np
import pandas as pd
import pytest

import sklm
from tests.measurement.support import rated
from tests.panels import quietly

ROLES = "--id id --time t --items a b c d e f"


@pytest.fixture
def table(run):
    frame = rated(200).assign(rater=lambda own: own["rater"].str[1].astype(int), x=lambda own: own["id"] % 7)
    frame.to_csv("rated.csv", index=False)
    return frame


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--item-types ordinal --assessors RATER", {"assessors": "RATER"}),
        ("--item-types ordinal --facility home --assessors", {"assessors": "home"}),
        ("--item-types gaussian --items-by t --item-covariance tied", {"by": "t", "covariance": "tied"}),
        (
            "--item-types poisson --item-covariates x --item-slopes by_state",
            {"covariates": ["x"], "slopes": "by_state"},
        ),
        (
            "--item-types ordinal --item-covariates a=x,home",
            {"covariates": {item: ["x", "home"] * (item == "a") for item in "abcdef"}},
        ),
    ],
)
def test_the_flags_make_the_model_and_it_predicts_again(table, fit, run, flags, options):
    found, _ = fit(flags, "rated.csv", ROLES)
    kept = found.best_estimator_.measurement
    if isinstance(kept.covariates, dict):
        kept.covariates["a"].sort(reverse=True)
    assert kept == sklm.Measurement(**options) and set(found.transition_covariates_) <= {"home"} & set(
        flags.split()
    )
    if "assessors" in options:
        np.testing.assert_allclose(
            pd.read_csv("out/assessors.csv")["severity"],
            quietly(sklm.assessor_scores, found).table["severity"],
            atol=1e-6,
        )
    assert run("predict out/model.json rated.csv --out again.csv").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("out/states.csv"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--assessors", "there is none"),
        ("--assessors home --sandwich", "--sandwich"),
        ("--item-slopes by_state", "needs --item-covariates"),
        ("--items-by a", "in both --items and --items-by"),
    ],
)
def test_wrong_flags(table, run, flags, words):
    outcome = run(f"fit rated.csv {ROLES} {flags} --out out")
    assert outcome.status == 2 and words in outcome.err
