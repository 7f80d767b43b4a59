"""Constraints, starts, interactions, known states and counts, as flags."""

import numpy as np
import pandas as pd
import pytest

import sklm
from tests.cli.conftest import ROLES

KNOWN = "fit panel.csv --id patient --time day --state stage --out out"


def test_fix_and_tie(fit):
    flags = "--states 3 --covariates age --gap --fix 1-0 AGE 0 --fix A 0 0.05 --fix '2->1' gap -0.01 --tie age 0-1 1-2"
    model, _ = fit(flags)
    table = model.coef_table()["estimate"]
    assert (table["1->0", "age"], table["2->1", "gap"], model.emissions_.loc[0, "a"]) == (0, -0.01, 0.05)
    assert table["0->1", "age"] == pytest.approx(table["1->2", "age"])
    assert model.n_parameters_ == fit("--states 3 --covariates age --gap")[0].n_parameters_ - 4


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--fix 0-1 age 0", 2, "as in --states 3"),
        ("--states 2 --fix 0-1 age none", 2, "ends in a number"),
        ("--states 2 --fix 0-1 age 0 --fix 0-1 age 1", 2, "two values"),
        ("--state home --higher-is-better", 2, "States go from best to worst"),
        ("--states 2 --tie age 0-1", 2, "two or more blocks"),
        ("--states 2 --fix 1-2 age 0", 1, "--fix or --tie names the block '1->2'"),
        ("--states 2 --facility home --covariates age:home", 2, "is in the interaction 'age:home'"),
        ("--states 2 --covariates age:nope", 1, "'nope'"),
    ],
)
def test_wrong_flags(refusal, flags, status, words):
    assert words in refusal(f"fit panel.csv {ROLES} --covariates age --out out {flags}", status)


def test_init(fit):
    first, _ = fit()
    again, _ = fit("--covariates age --init out/model.json")
    assert again.starts_["kind"].iloc[-1] == "init"
    assert again.estimator.init.log_likelihood_ == first.log_likelihood_


def test_an_interaction_brings_its_covariates_and_a_column_may_have_a_colon(fit, run, frame):
    model, _ = fit("--covariates AGE:count age:gap --categorical count --gap")
    assert model.initial_covariates_ == ["AGE", "count", "AGE:count"]
    assert model.transition_covariates_ == ["AGE", "count", "gap", "AGE:count", "AGE:gap"]
    assert run("predict out/model.json panel.csv --out again.csv").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("out/states.csv"))
    frame.rename(columns={"age": "age:years"}).to_csv("colon.csv", index=False)
    assert fit("--covariates age:years", "colon.csv")[0].transition_covariates_ == ["age:years"]


def test_negative_binomial_items(fit):
    model, _ = fit("--item-types falls=negative-binomial", roles=f"{ROLES} falls")
    assert list(model.emissions_.columns[-2:]) == ["falls[mean]", "falls[dispersion]"]


@pytest.fixture
def staged(run, frame):
    frame = frame.assign(stage=(frame["b"] + frame["b"] * frame["d"]).where(frame.index % 5 > 0))
    frame.to_csv("panel.csv", index=False)
    return frame


@pytest.mark.parametrize("names", [None, ["1", "2", "3"], ["well", "ill", "frail"]])
def test_known_states_without_items(run, staged, names):
    order = ""
    if names:
        staged.assign(stage=staged["stage"].map(dict(enumerate(names)))).to_csv("panel.csv", index=False)
        order = f"--order stage={','.join(names)}"
    outcome = run(f"{KNOWN} --transitions full {order}")
    assert outcome.status == 0, outcome.err
    roles = {"group_col": "patient", "time_col": "day", "state_col": "stage"}
    expected = sklm.LMEstimator(3, transitions="full", **roles).fit(staged[list(roles.values())])
    assert sklm.load("out/model.json").log_likelihood_ == pytest.approx(expected.log_likelihood_)
    assert run("predict out/model.json panel.csv --out again.csv").status == 0
    states, is_known = pd.read_csv("again.csv"), staged["stage"].notna()
    pd.testing.assert_frame_equal(states, pd.read_csv("out/states.csv"))
    np.testing.assert_array_equal(states["state"][is_known], staged["stage"][is_known])


def test_known_states_beside_items_are_optional_later(run, reports, staged):
    assert run(f"{KNOWN} --items a c --transitions full --starts 2").status == 0
    staged.drop(columns="stage").to_csv("later.csv", index=False)
    assert run("predict out/model.json later.csv --out later_states.csv").status == 0
    expected = sklm.load("out/model.json").predict(staged.drop(columns="stage"))
    np.testing.assert_array_equal(pd.read_csv("later_states.csv")["state"], expected)


def test_known_states_in_a_wide_file(run, reports, staged):
    wide = staged.assign(wave=staged["day"] // 30).pivot(index="patient", columns="wave", values="stage")
    wide.add_prefix("stage_").to_csv("wide.csv")
    assert run(f"{KNOWN} --transitions full").status == 0
    assert run("fit wide.csv --wide --id patient --state stage --transitions full --out wide").status == 0
    long, from_wide = (sklm.load(f"{out}/model.json").log_likelihood_ for out in ("out", "wide"))
    assert from_wide == pytest.approx(long)


def test_known_states_that_need_a_word(refusal, staged):
    assert "--transitions full" in refusal(KNOWN)
    assert "--items" in refusal("fit panel.csv --id patient --out out", 2)
    staged.assign(stage=staged["stage"] + 1).to_csv("panel.csv", index=False)
    assert "--order stage=1,2,3" in refusal(KNOWN)
    staged.assign(stage=staged["place"]).to_csv("panel.csv", index=False)
    assert "--order stage=" in refusal(KNOWN)
