"""Interactions against the same columns made by hand."""

import numpy as np
import pandas as pd
import pytest

import sklm
from sklm.exceptions import DataError
from tests.panels import estimator, quietly, simulate

NUMBERS = ["estimate", "std_error"]


@pytest.fixture(scope="module")
def frame():
    frame = simulate(900, 2, n_homes=3).drop(columns="state")
    rng = np.random.default_rng(0)
    sex, z = rng.choice(["f", "m"], 900), rng.normal(50, 10, 900)
    return frame.assign(sex=sex[frame["id"]], z=z[frame["id"]], x=frame["x"] + 3)


def column(frame, term):
    """The column that a term of `coef_table` stands for."""
    parts = [part.removesuffix("]").partition("[") for part in term.split(":")]
    return np.prod([frame[name] == level if level else frame[name] for name, _, level in parts], axis=0) * 1.0


@pytest.mark.parametrize(
    ("terms", "crossed"),
    [
        (["x", "z", "x:z"], ["x:z"]),
        (["x:z"], ["x:z"]),
        (["x", "x:z"], ["x:z"]),
        (["sex", "x", "sex:x"], ["sex[m]:x"]),
        (["sex", "sex:x"], ["sex[f]:x", "sex[m]:x"]),
        (["x", "x:home"], ["x:home[H1]", "x:home[H2]"]),
        (["sex", "home", "sex:home"], ["sex[m]:home[H1]", "sex[m]:home[H2]"]),
        (["home", "home:sex"], ["home[H0]:sex[m]", "home[H1]:sex[m]", "home[H2]:sex[m]"]),
        (
            ["x", "z", "sex", "x:z", "x:sex", "z:sex", "x:z:sex"],
            ["x:z", "x:sex[m]", "z:sex[m]", "x:z:sex[m]"],
        ),
    ],
    ids=lambda terms: " ".join(terms),
)
def test_an_interaction_equals_its_columns(frame, terms, crossed):
    model = estimator(initial_covariates=terms, transition_covariates=terms, tol=1e-14).fit(frame)
    by_hand = frame.assign(**{term: column(frame, term) for term in crossed})
    plain = [*(term for term in terms if ":" not in term), *crossed]
    same = estimator(initial_covariates=plain, transition_covariates=plain, tol=1e-14).fit(by_hand)
    assert model.transition_covariates_ == terms
    assert model.log_likelihood_ == pytest.approx(same.log_likelihood_, abs=1e-6)
    assert model.n_parameters_ == same.n_parameters_
    pd.testing.assert_frame_equal(
        model.coef_table()[NUMBERS], same.coef_table()[NUMBERS], rtol=1e-3, atol=1e-5
    )
    np.testing.assert_allclose(model.predict_proba(frame), same.predict_proba(by_hand), atol=1e-5)


def test_effects_forecasts_and_tests_include_the_interaction(frame):
    model = estimator(transition_covariates=["x", "sex", "x:sex"]).fit(frame)
    later, step = frame[frame["t"] > 0], 1e-5
    moved = (
        model.transition_matrices(later.assign(x=later["x"] + step)) - model.transition_matrices(later)
    ) / step
    effects = sklm.marginal_effects(model, frame)["estimate"]
    np.testing.assert_allclose(effects["x"], moved.mean(axis=0).ravel(), atol=1e-6)
    at = {"x": 4.0, "sex": "m"}
    matrix = model.transition_matrices(later.head(1).assign(**at))[0]
    np.testing.assert_allclose(sklm.transition_probabilities(model, at=at)["estimate"], matrix.ravel())
    own = frame[frame["id"] == 0]
    ahead = sklm.forecast(model, own, future=at).filter(like="state_")
    np.testing.assert_allclose(ahead.iloc[0], model.predict_proba(own)[-1] @ matrix)
    assert [sklm.wald_test(model, name, "transition").df for name in ("x", "x:sex", "sex:x")] == [4, 2, 2]
    assert sklm.likelihood_ratio_test(estimator(transition_covariates=["x", "sex"]).fit(frame), model).df == 2


def test_a_ranking_with_an_interaction_equals_following_each_subject(frame):
    model = estimator(transition_covariates=["home", "x", "z", "x:z"]).fit(frame)
    first = frame[frame["t"] == 0]
    starts = model.predict_proba(first)
    for home, net in sklm.rank_facilities(model, "home", frame, horizon=1).table["net"].items():
        moves = model.transition_matrices(first.assign(home=home))
        assert net == pytest.approx(np.mean(starts[:, 1] * moves[:, 1, 0] - starts[:, 0] * moves[:, 0, 1]))
    crossed = estimator(transition_covariates=["home", "x", "x:home"]).fit(frame)
    with pytest.raises(DataError, match="'home' is in the interaction 'x:home'"):
        sklm.rank_facilities(crossed, "home", frame)


def test_the_search_drops_an_interaction_before_its_parts(frame):
    model = estimator(initial_covariates=[], transition_covariates=["gap", "z", "sex", "z:sex"])
    selector = sklm.BICSelector(model, {}).fit(frame)
    assert list(selector.results_["step"][1:3]) == ["drop gap (transition)", "drop z:sex (transition)"]
    assert not {"z", "sex", "z:sex"} & set(selector.transition_covariates_)
    kept = sklm.BICSelector(model, {}, keep=["sex:z"]).fit(frame)
    assert kept.best_params_["transition_covariates"][-3:] == ["z", "sex", "z:sex"]


def test_a_fixed_interaction_and_exits(frame):
    is_last = ~frame["id"].duplicated(keep="last")
    frame = frame.assign(left=(is_last & (frame["id"] % 3 == 0)) * 1)
    held = sklm.Constraints({(block, "x:sex"): 0 for block in ("0->1", "1->0", "exit")})
    lists = {"initial_covariates": [], "exit_col": "left"}
    model = estimator(transition_covariates=["x", "sex", "x:sex"], constraints=held, **lists).fit(frame)
    assert model.exit_covariates_ == ["x", "sex", "x:sex"]
    without = estimator(transition_covariates=["x", "sex"], **lists).fit(frame)
    np.testing.assert_allclose(
        model.coef_table().loc[without.coef_table().index, NUMBERS], without.coef_table()[NUMBERS], atol=1e-4
    )


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (["x:nope"], "'nope'"),
        (["x:x"], "names a column twice"),
        (["x:z", "z:x"], "x:z"),
        (["x", "z", "sex", "x:z:sex"], "lacks 'x:z'"),
        (["sex", "rare", "sex:rare"], "nobody has the combination sex 'm', rare 'yes'"),
        (["x", "a", "x:a"], "'a'"),
    ],
)
def test_a_wrong_interaction_is_a_clear_error(frame, terms, words):
    frame = frame.assign(rare=np.where((frame["sex"] == "f") & (frame["z"] > 55), "yes", "no"))
    with pytest.raises(DataError, match=words):
        estimator(transition_covariates=terms).fit(frame)


def test_the_report_holds_back_an_interaction_with_a_small_cell(frame):
    men = frame.query("sex == 'm' and t == 5")["id"].head(3)
    frame = frame.assign(
        ward=np.where(((frame["sex"] == "f") & (frame["z"] > 50)) | frame["id"].isin(men), "B", "A")
    )
    model = quietly(estimator(transition_covariates=["sex", "ward", "sex:ward", "x", "x:sex"]).fit, frame)
    page = sklm.report(model, None, frame)
    assert "x:sex[m]" in page and "sex[m]:ward[B]" not in page
    assert "sex[m]:ward[B]" in sklm.report(model, None, frame, min_cell=0)
