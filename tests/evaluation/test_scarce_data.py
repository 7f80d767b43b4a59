"""Where the data say little, the results must not say more."""

import numpy as np
import pandas as pd
import pytest

import sklm
from sklm.exceptions import IdentificationWarning
from tests.panels import ITEMS, estimator, quietly


def panel(n, k=2, *, visits=5, seed=0, noise=0.01, homes=6, start=None, improve=None, worsen=None):
    """`start(home, rng)` gives the first state, and `improve(home, state)` and `worsen` the chance of a move."""
    rng, rows = np.random.default_rng(seed), []
    for subject in range(n):
        home = subject % homes
        state = start(home, rng) if start else rng.integers(k)
        for t in range(visits):
            rows.append((subject, t, f"H{home}", state))
            down, up = (f(home, state) if f else 0.2 for f in (improve, worsen))
            chance = rng.random()
            state += int(chance > 1 - up and state < k - 1) - int(chance < down and state > 0)
    frame = pd.DataFrame(rows, columns=["id", "t", "home", "state"])
    right = frame[["state"]].to_numpy() > np.arange(4) % (k - 1)
    return frame.assign(
        **dict(zip(ITEMS, (right ^ (rng.random(right.shape) < noise)).T.astype(int), strict=True))
    )


def fit(frame, k=2, weights=None, **params):
    settings = {"initial_covariates": [], "transition_covariates": ["home"], "transitions": "M2"} | params
    return quietly(estimator(k, **settings).fit, frame, sample_weight=weights)


@pytest.mark.parametrize(("k", "starts"), [(3, [0, 2]), (3, [0, 0, 0, 2]), (4, [0, 3]), (4, [1, 2])])
def test_states_that_nobody_starts_in(k, starts):
    """Without covariates the two kinds of initial part are one model, however the cutpoints close up."""
    frame = panel(600, k, visits=3, noise=0.0001, start=lambda home, rng: rng.choice(starts))
    ordinal, free = (
        fit(frame, k, initial=kind, transition_covariates=[], n_init=4) for kind in ("ordinal", "multinomial")
    )
    assert ordinal.converged_
    assert ordinal.log_likelihood_ == pytest.approx(free.log_likelihood_, abs=1e-3)
    np.testing.assert_allclose(ordinal.average_initial_, free.average_initial_, atol=1e-3)


def test_sandwich_errors_of_a_tiny_facility_are_no_smaller_than_the_models():
    frame = panel(300, visits=12, improve=lambda *_: 0.35, worsen=lambda *_: 0.35)
    frame.loc[frame["id"] == 1, "home"] = "solo"
    usual, robust = (
        sklm.facility_scores(fit(frame, covariance=kind), "home").table for kind in ("observed", "sandwich")
    )
    for name in ("improvement_se", "worsening_se", "overall_se"):
        assert 0.95 < robust.loc["solo", name] / usual.loc["solo", name] < 1.2


def test_sandwich_bounds_ignore_the_scale_of_the_weights():
    frame = panel(240, noise=0.001, improve=lambda home, state: 0.2 * (home > 0))
    models = (fit(frame, weights=np.full(len(frame), weight), covariance="sandwich") for weight in (1, 100))
    one, hundred = (
        sklm.facility_scores(model, "home").table.loc["H0", ["overall_high", "overall_z"]] for model in models
    )
    np.testing.assert_allclose(one.to_numpy(float), hundred.to_numpy(float), atol=0.01)


def test_a_facility_where_nobody_could_improve_is_not_ranked_last():
    frame = panel(900, visits=2, noise=0.0, start=lambda home, rng: rng.integers(2) * (home > 0))
    row = sklm.facility_scores(fit(frame), "home").table.loc["H0"]
    assert row[["improvement", "overall", "rank", "quadrant"]].isna().all()
    assert np.isfinite(row[["worsening", "worsening_se"]].to_numpy(float)).all()


def test_no_events_among_a_handful_give_a_bound_and_no_rank():
    frame = panel(600, noise=0.0)
    tiny = pd.DataFrame({"id": np.repeat([-1, -2, -3], 2), "t": [0, 1] * 3, "home": "tiny"})
    frame = pd.concat([frame, tiny.assign(**dict.fromkeys(ITEMS, (1, 1, 0, 1, 0, 0)))])
    scores = sklm.facility_scores(fit(frame), "home")
    assert scores.table.loc["tiny", "overall"] == -np.inf
    assert 0 < scores.table.loc["tiny", "overall_high"] < 5
    assert pd.isna(scores.table.loc["tiny", "rank"])
    assert scores.table["rank_high"].max() == 7


def test_a_nearly_infinite_facility_stays_out_of_the_average():
    """H0's only sign of improvement is one answer, which is almost as likely to be a slip."""
    frame = panel(600, noise=0.03, improve=lambda home, state: 0.2 * (home > 0))
    frame.loc[frame["home"] == "H0", ITEMS] = frame.loc[frame["home"] == "H0", ["state"] * 4].to_numpy()
    doubtful = pd.DataFrame({"id": -1, "t": [0, 1], "home": "H0", **dict.fromkeys(ITEMS, (1, 0))}).assign(d=1)
    frame = pd.concat([frame, doubtful], ignore_index=True)
    for weight in np.arange(0.05, 1, 0.05):
        model = fit(frame, weights=np.where(frame["id"] < 0, weight, 1.0))
        if np.isfinite(model.coef_table()["estimate"]).all():
            break
    with pytest.warns(IdentificationWarning, match="next to nothing about an effect of 'H0'"):
        table = sklm.facility_scores(model, "home").table
    assert 3 < table.loc["H0", "overall_se"] < 100
    assert list(table["finite"]) == list(table["rank"].notna()) == [False] + [True] * 5
    assert table["overall_se"][1:].max() < 0.3


def test_bootstrap_leaves_an_absent_level_open():
    frame = panel(120, visits=15, improve=lambda *_: 0.4, worsen=lambda *_: 0.4)
    frame.loc[frame["id"] == 1, "home"] = "solo"
    with pytest.warns(IdentificationWarning, match="fewer than 10 subjects"):
        row = (
            sklm.bootstrap(fit(frame), frame, n_replicates=20, random_state=0)
            .coef_table()
            .loc[("worsen", "home[solo]")]
        )
    assert (row["ci_low"], row["ci_high"]) == (-np.inf, np.inf)


@pytest.mark.parametrize("origin", [1, 2])
def test_a_move_that_never_happens_has_an_infinite_intercept(origin):
    frame = panel(300, 3, noise=0.0, improve=lambda home, state: 0.2 * (state != origin))
    table = fit(frame, 3, transitions="parallel").coef_table()
    assert list(table.index[table["std_error"].isna()]) == [(f"{origin}->{origin - 1}", "intercept")]
    assert table["estimate"].min() == -np.inf


def test_a_bound_allows_for_an_infinite_intercept():
    """Nobody in the best state dies, except in a facility where everyone does."""
    frame, rng = panel(360, 3, noise=0.0), np.random.default_rng(1)
    frame["died"] = (rng.random(len(frame)) < 0.1 * frame["state"]) | (frame["home"] == "H5")
    frame = frame[frame.groupby("id")["died"].cumsum() - frame["died"] == 0]
    model = fit(frame, 3, exit_col="died")
    assert model.coef_table().loc[("exit", "intercept[0]"), "estimate"] == -np.inf
    assert 5 < sklm.facility_scores(model, "home").table.loc["H5", "exit_low"] < 12


def test_columns_by_position_and_boolean_facilities():
    frame = panel(200, homes=2)
    X = np.column_stack([np.sin(frame["id"]), frame["home"] == "H1"])
    model = sklm.LMEstimator(categorical=[1], n_init=1).fit(X, frame[ITEMS], groups=frame["id"])
    assert sklm.wald_test(model, np.int64(1)) == sklm.wald_test(model, "x1")
    assert len(sklm.transition_probabilities(model, at={0: 0.5, 1: 1})) == 4
    assert len(sklm.marginal_effects(model, X, groups=frame["id"], covariates=[0])) == 4
    scores = sklm.facility_scores(fit(frame.assign(home=frame["home"] == "H1"), categorical=["home"]), "home")
    assert scores.beats(True) == list(scores.table.index[scores.dominance.iloc[1]])
