"""Death and discharge, and standardised outcomes."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sklm
from sklm.exceptions import DataError
from sklm.ranking import outcomes
from tests.oracle import Oracle
from tests.panels import assert_same_fit, estimator, quietly, simulate


@pytest.fixture(scope="module")
def frame():
    """Homes alike in their transitions, but in H0 the worst-off die far more often."""
    frame, rng = simulate(2400, k=3, home_sd=0.0, most_visits=8), np.random.default_rng(1)
    death = np.exp(
        np.array([-4.0, -3.0, -2.0])[frame["state"]] + 2 * (frame["home"] == "H0") * (frame["state"] > 0)
    )
    chance = rng.random(len(frame)) * (1 + death + 0.05)
    frame["left"] = np.where(chance < death, "death", np.where(chance < death + 0.05, "discharge", None))
    gone = frame["left"].notna()
    return frame[gone.groupby(frame["id"]).cumsum() - gone == 0].reset_index(drop=True)


@pytest.fixture(scope="module")
def model(frame):
    return estimator(3, transitions="M2", exit_col="left").fit(frame)


def test_exit_risks_are_recovered(model):
    table = model.coef_table()
    assert (model.exit_reasons_, model.exit_covariates_) == (["death", "discharge"], ["x", "home"])
    rows = table.loc["exit[discharge]"]
    truth = np.where(rows.index.str.startswith("intercept"), np.log(0.05), 0)
    assert ((rows["estimate"] - truth).abs() < 3 * rows["std_error"]).all()
    assert model.average_exit_["exit[death]"].is_monotonic_increasing


@pytest.mark.parametrize("random_effects", [None, "home"])
def test_ignoring_exits_flatters_a_home_and_modelling_them_exposes_it(frame, random_effects):
    blind, seeing = (
        quietly(estimator(3, transitions="M2", exit_col=name, random_effects=random_effects).fit, frame)
        for name in (None, "left")
    )
    flattered, exposed = (sklm.standardized_outcomes(m, "home", frame, n_draws=200) for m in (blind, seeing))
    assert flattered.loc["H0", "worse_or_gone_low"] < flattered["worse_or_gone"].drop("H0").mean()
    assert exposed.loc["H0", "worse_or_gone_low"] > exposed["worse_or_gone_high"].drop("H0").max()
    scores = sklm.facility_scores(seeing, "home")
    assert scores.exits == ("exit[death]", "exit[discharge]")
    assert scores.table.loc["H0", "exit[death]_z"] > 8
    assert (scores.table["exit[discharge]_p_adjusted"].fillna(1) > 0.05).all()


def test_standardized_outcomes_equal_a_sum_over_paths(model, frame):
    mix, oracle = frame[frame["id"] < 12], Oracle(model)
    found = sklm.standardized_outcomes(model, "home", mix, n_occasions=2, at={"gap": 1.5}, n_draws=100)
    for home in ("H0", "H3"):
        shares = dict.fromkeys(["better", "same", "worse", "gone[death]", "gone[discharge]"], 0.0)
        for row in mix[mix["t"] == 0].to_dict("records"):
            start = (
                oracle.initial(row)
                * np.exp(oracle.log_evidence(row | {"left": None}))
                / oracle.leaving(row)[:, 0]
            )
            there = row | {"home": home, "gap": 1.5}
            moves, leaving = oracle.transition(there), oracle.leaving(there)
            for a, b, c in product(range(3), repeat=3):
                chance = start[a] / start.sum() * moves[a, b] * moves[b, c] / 12
                shares["better" if c < a else "same" if c == a else "worse"] += (
                    chance * leaving[a, 0] * leaving[b, 0]
                )
                for r, reason in enumerate(["gone[death]", "gone[discharge]"], 1):
                    shares[reason] += chance * (leaving[a, r] + leaving[a, 0] * leaving[b, r])
        np.testing.assert_allclose(found.loc[home, list(shares)], list(shares.values()), atol=1e-6)
    np.testing.assert_allclose(found[["better", "same", "worse", "gone"]].sum(axis=1), 1)


def test_outcome_intervals_match_the_delta_method(frame):
    """After one occasion, with everyone starting in the best state, "worse" is one transition probability."""
    model = estimator(3, transitions="M2", transition_covariates=["home"]).fit(frame)
    best = frame[frame["t"] == 0].assign(a=0, b=0, c=0, d=0, x=-40.0)
    found = sklm.standardized_outcomes(model, "home", best, n_occasions=1, n_draws=4000).loc["H1"]
    expected = sklm.transition_probabilities(model, at={"home": "H1"}).loc[(0, 1)]
    np.testing.assert_allclose(
        special.logit(found[["worse", "worse_low", "worse_high"]]),
        special.logit(expected[["estimate", "ci_low", "ci_high"]]),
        atol=0.015,
    )


def test_a_coarse_case_mix_is_close_to_the_exact_one(model, frame, monkeypatch):
    exact = sklm.standardized_outcomes(model, "home", frame, n_draws=200)
    monkeypatch.setattr(outcomes, "EXACT", 4)
    monkeypatch.setattr(outcomes, "ROUGH", 4)
    np.testing.assert_allclose(
        sklm.standardized_outcomes(model, "home", frame, n_draws=200), exact, atol=0.002
    )


@pytest.mark.parametrize(
    "recode",
    [
        lambda d: d,
        lambda d: d.astype(int),
        lambda d: d.map({True: 1, False: None}),
        lambda d: d.map({True: "Yes", False: "no"}),
    ],
)
def test_forms_of_a_plain_exit(frame, recode):
    small = frame[frame["id"] < 400]
    died = small["left"] == "death"
    expected = quietly(estimator(exit_col="left").fit, small.assign(left=small["left"].where(died)))
    found = quietly(estimator(exit_col="left").fit, small.assign(left=recode(died)))
    assert_same_fit(found, expected)
    assert list(found.average_exit_.columns) == ["exit"]


def test_wrong_exits_are_refused(model, frame):
    early = frame.assign(left=frame.groupby("id")["left"].transform("last"))
    with pytest.raises(
        DataError, match=r"'left' marks 'd\w+' for subject \d+ in row \d+.*not that subject's last"
    ):
        estimator(exit_col="left").fit(early)
    with pytest.raises(DataError, match="marks no exit at all"):
        estimator(exit_col="left").fit(frame.assign(left=0))
    with pytest.raises(DataError, match="'moved', unseen in fit"):
        model.predict(frame.replace("death", "moved"))
    with pytest.raises(DataError, match=r"'gap' is missing.*exit part"):
        estimator(exit_col="left", exit_covariates=["gap"]).fit(frame)


def test_samples_end_at_an_exit(model, frame):
    items, states = model.sample(frame, random_state=0)
    gone = items["left"].notna()
    after = (gone.groupby(frame["id"]).cumsum() - gone > 0).to_numpy()
    np.testing.assert_array_equal(states < 0, after)
    np.testing.assert_array_equal(items["a"].isna(), after)
    chances = model.exit_probabilities(frame)[np.arange(len(frame)), states][~after]
    observed = pd.get_dummies(items["left"][~after])[["death", "discharge"]].sum()
    assert (np.abs(observed - chances.sum(axis=0)) < 3.5 * np.sqrt(chances.sum(axis=0))).all()


def test_forecast_with_exits(model, frame):
    mix = frame[frame["id"] < 30]
    found, oracle = sklm.forecast(model, mix, steps=2, future={"gap": 2.0}), Oracle(model)
    np.testing.assert_allclose(found[["present", "exit[death]", "exit[discharge]"]].sum(axis=1), 1)
    for subject, own in mix.assign(**dict(enumerate_states(model, mix))).groupby("id"):
        row = own.iloc[-1].to_dict() | {"gap": 2.0}
        if pd.notna(row["left"]):
            assert (found.loc[subject, f"exit[{row['left']}]"] == 1).all()
            continue
        staying = (
            np.array([row[f"p{c}"] for c in range(3)]) @ oracle.transition(row) * oracle.leaving(row)[:, 0]
        )
        expected = [*(staying @ oracle.transition(row) / staying.sum()), staying.sum()]
        np.testing.assert_allclose(
            found.loc[(subject, 2), ["state_0", "state_1", "state_2", "present"]], expected
        )


def enumerate_states(model, frame):
    return ((f"p{c}", column) for c, column in enumerate(model.predict_proba(frame, kind="filtered").T))
