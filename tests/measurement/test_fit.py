"""Covariates on the items, groups and correlations, with all that works with a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.base import clone

import sklm
from sklm import Measurement
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError
from tests.panels import ITEMS, ROLES, estimator, quietly, simulate
from tests.reporting.page import Page


@pytest.fixture(scope="module")
def frame():
    """Item a depends on x, and b is easier for women. u and v are correlated."""
    table, rng = simulate(500), np.random.default_rng(1)
    table["sex"], logits = np.where(table["id"] % 3, "f", "m"), 4 * table["state"] - 2
    table["a"] = (rng.random(len(table)) < special.expit(logits + 0.8 * table["x"])).astype(int)
    table["b"] = (rng.random(len(table)) < special.expit(logits + 1.5 * (table["sex"] == "f"))).astype(int)
    table[["u", "v"]] = (
        rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], len(table)) + 2 * table[["state"]].to_numpy()
    )
    return table


def measured(**options):
    return estimator(
        measurement=Measurement(**options), transition_covariates=["gap"], initial_covariates=["x"]
    )


def normal(covariance, **params):
    return measured(covariance=covariance).set_params(item_cols=["u", "v"], item_types="gaussian", **params)


def test_no_options_is_the_plain_model(frame):
    assert fitted_of(measured().fit(frame)).fit.model.answers is None


def test_one_state_is_a_regression(frame):
    table = (
        measured(covariates=["x", "sex", "x:sex"])
        .set_params(n_states=1, item_cols=["u"], item_types="gaussian", tol=1e-14)
        .fit(frame)
        .coef_table()
    )
    is_man = frame["sex"] == "m"
    design = np.column_stack([np.ones(len(frame)), frame["x"], is_man, frame["x"] * is_man])
    slopes, squares = np.linalg.lstsq(design, frame["u"])[:2]
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / len(frame))
    np.testing.assert_allclose(table[["estimate", "std_error"]].T, [slopes[1:], errors[1:]], atol=1e-5)


def test_slopes_are_recovered_and_can_be_tested_fixed_and_tied(frame):
    model, plain = measured(covariates={"a": ["x"], "b": ["sex"]}).fit(frame), measured().fit(frame)
    table = model.coef_table().loc[["item[a]", "item[b]"]]
    assert (np.abs(table["estimate"] - [0.8, -1.5]) < 3 * table["std_error"]).all()
    assert (
        sklm.likelihood_ratio_test(plain, model).df == 2 and sklm.wald_test(model, "x", "item").p_value < 1e-6
    )
    held = (
        measured(covariates={"a": ["x"]})
        .set_params(constraints=sklm.Constraints({("item[a]", "x"): 0}))
        .fit(frame)
    )
    assert (held.n_parameters_, held.log_likelihood_) == (
        plain.n_parameters_,
        pytest.approx(plain.log_likelihood_),
    )
    tied = sklm.Constraints(tied=[[f"item[{item}, 0]", f"item[{item}, 1]"] for item in "ab"])
    same = clone(model).set_params(measurement__slopes="by_state", constraints=tied).fit(frame)
    assert same.log_likelihood_ == pytest.approx(model.log_likelihood_)


def test_items_by_group_are_a_covariate_by_state(frame):
    by_group, by_state = (
        measured(by="sex").fit(frame),
        measured(covariates=["sex"], slopes="by_state").fit(frame),
    )
    assert (by_group.n_parameters_, by_group.log_likelihood_) == (
        by_state.n_parameters_,
        pytest.approx(by_state.log_likelihood_),
    )
    assert list(by_group.emissions_)[:2] == ["a|sex=f", "a|sex=m"]


def test_the_test_of_invariance_finds_the_item(frame):
    model = measured(by="sex").fit(frame)
    test, partly = sklm.invariance_test(model, frame), measured(by={"sex": ["a", "c", "d"]}).fit(frame)
    assert test.df == 8 and test.p_value < 1e-6 and list(test.items.query("differs").index) == ["b"]
    assert test.items.loc["b", "statistic"] == pytest.approx(
        sklm.likelihood_ratio_test(partly, model).statistic, abs=1e-4
    )
    assert test.items.loc["b", "largest_difference"] == pytest.approx(
        (model.emissions_["b|sex=f"] - model.emissions_["b|sex=m"]).max(), abs=1e-4
    )
    with pytest.raises(DataError, match="Neither model is nested"):
        sklm.likelihood_ratio_test(measured(by={"sex": ["b"]}).fit(frame), partly)


def test_correlations_with_missing_answers_and_what_nests(frame):
    holes = frame.assign(u=frame["u"].mask(frame["v"] > 1.5))
    diag, tied, full = (normal(kind).fit(holes) for kind in ("diag", "tied", "full"))
    found = tied.emission_table().loc["u[corr v]"]
    assert (np.abs(found["estimate"] - 0.6) < 3 * found["std_error"]).all() and (
        found["constraint"] == "tied"
    ).all()
    assert [sklm.likelihood_ratio_test(own, full).df for own in (diag, tied)] == [2, 3]
    with pytest.raises(DataError, match="Neither model is nested"):
        sklm.likelihood_ratio_test(diag, tied)


def test_ordered_means_under_a_covariance_are_the_constrained_maximum(frame):
    table = frame.assign(v=frame["v"] - 2.3 * frame["state"])
    model = quietly(normal("full").fit, table)
    level, fit = model.emissions_["v[mean]"], fitted_of(model).fit
    held = sklm.Constraints({("v[mean]", 0): level[0], ("v[mean]", 1): level[0]})
    assert level[0] == pytest.approx(level[1]) and fit.run.converged
    assert quietly(
        normal("full", monotone=False, constraints=held).fit, table
    ).log_likelihood_ == pytest.approx(model.log_likelihood_)


def test_the_search_chooses_options_and_drops_item_covariates(frame):
    search = sklm.BICSelector(
        normal("diag"),
        {"n_states": [1, 2], "measurement__covariance": ["diag", "tied", "full"]},
        strategy="exhaustive",
    )
    assert quietly(search.fit, frame).best_params_["measurement__covariance"] == "tied"
    search = sklm.BICSelector(measured(covariates={"a": ["x"], "c": ["home"]}), {"n_states": [2]}).fit(frame)
    assert search.item_covariates_ == ["x"]
    assert clone(search.best_estimator_).fit(frame).log_likelihood_ == pytest.approx(search.log_likelihood_)


def test_the_three_kinds_of_error_agree(frame):
    model = measured(covariates={"a": ["x"]}).fit(frame)
    errors = [
        own.coef_table().loc[("item[a]", "x"), "std_error"]
        for own in (model, clone(model).set_params(covariance="sandwich").fit(frame))
    ]
    drawn = sklm.bootstrap(model, frame, n_replicates=40, kind="parametric", random_state=0)
    np.testing.assert_allclose(
        [errors[1], drawn.coef_table().loc[("item[a]", "x"), "std_error"]], errors[0], rtol=0.3
    )


def test_weights_equal_duplicates(frame):
    model, twice = measured(covariates=["x"], by="sex"), frame["id"] % 2 == 0
    doubled = pd.concat([frame, frame[twice].assign(id=lambda own: own["id"] + 1000)])
    assert clone(model).fit(frame, sample_weight=1 + twice).log_likelihood_ == pytest.approx(
        model.fit(doubled).log_likelihood_
    )


def test_a_covariate_is_needed_only_where_there_are_answers(frame):
    holes = frame.assign(w=frame["x"].mask(frame.index % 9 == 4))
    with pytest.raises(DataError, match="'w' is missing"):
        measured(covariates=["w"]).fit(holes)
    assert quietly(measured(covariates=["w"]).set_params(missing_covariates="fill").fit, holes).converged_
    holes.loc[holes["w"].isna(), ITEMS] = np.nan
    model = measured(covariates=["w"]).fit(holes)
    is_inner = holes["id"].duplicated(keep="last")
    assert model.sample(holes, random_state=0)[0]["a"].isna()[is_inner].equals(holes["w"].isna()[is_inner])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": {"z": ["x"]}}, "'z', which is not an item"),
        ({"covariates": ["a"]}, "an item"),
        ({"covariates": ["nowhere"]}, "nowhere"),
        ({"slopes": "own"}, "measurement__slopes"),
        ({"by": "x"}, "from 2 to 50"),
        ({"by": ["sex", "home"]}, "one column"),
        ({"covariance": "full"}, "there are none"),
        ({"assessors": "home", "by": "home"}, "one of the two roles"),
        ({"assessors": "sex"}, "fewer than 3"),
    ],
)
def test_wrong_options(frame, options, words):
    with pytest.raises(ValueError, match=words):
        measured(**options).fit(frame)


def test_what_groups_and_correlations_refuse(frame):
    with pytest.raises(DataError, match="Nobody answered 'a' at 'm'"):
        measured(by="sex").fit(frame.assign(a=frame["a"].where(frame["sex"] == "f")))
    with pytest.raises(DataError, match="new value"):
        measured(by="sex").fit(frame).predict(frame.assign(sex="x"))
    with pytest.raises(DataError, match="all together"):
        normal("tied", measurement__by={"sex": ["u"]}).fit(frame)
    with pytest.raises(DataError, match="only the means"):
        normal("full", constraints=sklm.Constraints({("u[sd]", 0): 1})).fit(frame)
    with pytest.raises(DataError, match="no items"):
        sklm.LMEstimator(2, **ROLES, state_col="state", measurement=Measurement(by="sex")).fit(
            frame[["id", "t", "state", "sex"]]
        )


def test_the_report_has_the_effects_and_the_test(frame):
    model = measured(covariates={"a": ["x"]}, by={"sex": ["b", "c"]}).fit(frame)
    page = Page(sklm.report(model, None, frame))
    slope = model.coef_table().loc[("item[a]", "x"), "estimate"]
    assert any(row[:2] == ["x", "a"] and row[2].startswith(f"{slope:.3g}") for row in page.rows["effects"])
    assert "These clearly differ: b." in page.text["model"]


def test_the_report_holds_back_the_answers_of_a_small_group(frame):
    table = frame.assign(sex=frame["sex"].mask(frame["id"] < 8, "rare"))
    page = Page(sklm.report(quietly(measured(by={"sex": ["b"]}).fit, table), None, table))
    assert "Held back: the answers of 1 group" in page.text["states"] and "rare" not in page.text["states"]
    assert page.rows["model"][-2] == ["Item", "Adjusted p"]


def test_invariance_allows_for_answers_that_the_states_do_not_explain(frame):
    once = frame.groupby("id").head(1)
    repeated = pd.concat([once.assign(t=t) for t in range(4)])
    single = measured(by="sex").set_params(n_states=1, transition_covariates=[], initial_covariates=[])
    first, again = (sklm.invariance_test(quietly(single.fit, own), own) for own in (once, repeated))
    assert again.statistic == pytest.approx(4 * first.statistic) and again.scaling == pytest.approx(
        4, rel=1e-3
    )
    np.testing.assert_allclose(again.items["p_value"], first.items["p_value"], rtol=0.01)
    with pytest.raises(DataError, match="not the data"):
        sklm.invariance_test(single, once)
