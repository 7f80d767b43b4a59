"""Fixed and equal values, against the models that they amount to and a general optimiser."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold

import sklm
from sklm import Constraints
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, DataWarning, IdentificationWarning
from tests.oracle import forward_log_likelihood
from tests.panels import ITEMS, estimator, likelihood_of, noise, quietly, simulate, standard

AS_M2 = [["0->1", "1->2"], ["1->0", "2->1"]]
NUMBERS = ["estimate", "std_error"]


def constrained(k=3, frame=None, params=None, **constraints):
    model = estimator(k, constraints=Constraints(**constraints), **params or {})
    return model.fit(standard(k) if frame is None else frame)


def assert_same_maximum(first, second):
    assert first.n_parameters_ == second.n_parameters_
    assert first.log_likelihood_ == pytest.approx(second.log_likelihood_, abs=1e-6)
    np.testing.assert_allclose(*(m.emission_table()[NUMBERS] for m in (first, second)), atol=2e-5)


@pytest.mark.parametrize("params", [{}, {"prior_scale": 1.0, "tol": 1e-14}, {"covariance": "sandwich"}])
def test_m1_with_its_moves_tied_is_m2(params):
    tied, shared = (
        constrained(tied=AS_M2, params=params),
        estimator(3, transitions="M2", **params).fit(standard(3)),
    )
    assert_same_maximum(tied, shared)
    for block, moves in zip(("worsen", "improve"), AS_M2, strict=True):
        for move in moves:
            np.testing.assert_allclose(
                tied.coef_table().loc[move, NUMBERS], shared.coef_table().loc[block, NUMBERS], atol=1e-4
            )
            assert set(tied.coef_table().loc[move, "constraint"]) == {"tied"}
    for name in ("x", "home"):
        tests = [sklm.wald_test(model, name, "transition") for model in (tied, shared)]
        assert (tests[0].df, tests[0].statistic) == (tests[1].df, pytest.approx(tests[1].statistic, rel=1e-3))


def test_m1_with_its_slopes_tied_is_parallel():
    tied = constrained(
        tied=[[(move, term) for move in moves] for moves in AS_M2 for term in ("x", "gap", "home")]
    )
    assert_same_maximum(tied, estimator(3, transitions="parallel").fit(standard(3)))


@pytest.mark.parametrize("name", ["x", "home"])
@pytest.mark.parametrize("params", [{}, {"prior_scale": 2.0, "tol": 1e-14}])
def test_a_slope_fixed_at_zero_is_left_out(name, params):
    params = params | {"transitions": "M2"}
    fixed = constrained(fixed={("improve", name): 0, ("worsen", name): 0}, params=params)
    others = [other for other in ("x", "gap", "home") if other != name]
    without = estimator(3, transition_covariates=others, **params).fit(standard(3))
    assert_same_maximum(fixed, without)
    table = fixed.coef_table()
    np.testing.assert_allclose(
        table.loc[without.coef_table().index, NUMBERS], without.coef_table()[NUMBERS], atol=1e-4
    )
    held = table.drop(without.coef_table().index)
    assert (
        (held["estimate"] == 0).all()
        and held["std_error"].isna().all()
        and set(held["constraint"]) == {"fixed"}
    )


def test_a_slope_fixed_at_zero_beside_random_effects():
    frame, params = simulate(600, 2, n_homes=20), {"transitions": "M2", "random_effects": "home"}
    fixed = constrained(2, frame, params, fixed={("improve", "x"): 0, ("worsen", "x"): 0})
    without = estimator(2, transition_covariates=["gap"], **params).fit(frame)
    assert fixed.log_likelihood_ == pytest.approx(without.log_likelihood_, abs=1e-4)
    ranked = [sklm.rank_facilities(model, "home", frame).table for model in (fixed, without)]
    np.testing.assert_allclose(*(table[["difference", "difference_low"]] for table in ranked), atol=1e-3)


def test_values_are_in_the_users_units_and_the_rest_is_at_its_maximum():
    frame = standard().assign(x=lambda f: 70 + 10 * f["x"])
    values = {("0->1", "intercept"): -1.25, ("1->0", "x"): -0.02, ("initial", "home[H2]"): 0.4}
    model = constrained(2, frame, fixed=values, tied=[[("initial", "x"), ("0->1", "gap")]])
    table = model.coef_table()["estimate"]
    assert {name: table[name] for name in values} == values
    assert table["initial", "x"] == pytest.approx(table["0->1", "gap"], abs=1e-12)
    assert model.n_parameters_ == estimator().fit(frame).n_parameters_ - 4
    row = frame.iloc[[1]].assign(x=0.0, gap=0.0, home="H0")
    stay, move = quietly(model.transition_matrices, row)[0, 0]
    assert np.log(move / stay) == pytest.approx(-1.25)
    assert model.log_likelihood_ == pytest.approx(forward_log_likelihood(model, frame))
    fit, likelihood = fitted_of(model).fit, likelihood_of(model, frame)[0]
    basis = fit.model.free_directions(fit.params).toarray()
    assert basis.shape[1] == model.n_parameters_
    assert np.abs(likelihood.score(fit.params)[1] @ basis).max() < 1e-2


def test_fixing_a_slope_at_its_estimate_changes_nothing_and_the_ratio_test_agrees_with_wald():
    free = estimator().fit(standard())
    estimate, error = free.coef_table().loc[("0->1", "gap"), NUMBERS]
    assert constrained(2, fixed={("0->1", "gap"): estimate}).log_likelihood_ == pytest.approx(
        free.log_likelihood_
    )
    test = sklm.likelihood_ratio_test(constrained(2, fixed={("0->1", "gap"): estimate + 0.1 * error}), free)
    assert (test.df, test.statistic) == (1, pytest.approx(0.01, rel=0.03))


def test_nesting_follows_the_constraints():
    frame = standard(3)
    tied, slope = constrained(tied=AS_M2), constrained(tied=[[("0->1", "x"), ("1->2", "x")]])
    other, shared = (
        constrained(fixed={("0->1", "x"): 0, ("1->0", "x"): 0}),
        estimator(3, transitions="M2").fit(frame),
    )
    assert sklm.likelihood_ratio_test(tied, slope).df == 11
    assert sklm.likelihood_ratio_test(shared, slope).df == 11
    assert sklm.likelihood_ratio_test(other, estimator(3).fit(frame)).df == 2
    assert sklm.likelihood_ratio_test(estimator(3, transition_covariates=["gap"]).fit(frame), other).df == 14
    for pair in ((other, slope), (shared, other), (tied, shared)):
        with pytest.raises(DataError, match="Neither model is nested"):
            sklm.likelihood_ratio_test(*pair)


@pytest.mark.parametrize("monotone", [True, False])
def test_fixed_item_probabilities_stay_fixed(monotone):
    free = estimator(3, monotone=monotone).fit(standard(3))
    given = free.emissions_ * np.nan
    given.loc[0, "a"], given.loc[1, "b"], given.loc[2, "a"] = 0.2, 0.05, 0.85
    model = constrained(emissions=given, params={"monotone": monotone})
    assert model.emissions_.where(given.notna()).equals(given)
    table = model.emission_table()
    assert list(table.index[table["constraint"] == "fixed"]) == [("a", 0), ("a", 2), ("b", 1)]
    assert table.loc[table["constraint"] == "fixed", "std_error"].isna().all()
    assert model.log_likelihood_ == pytest.approx(forward_log_likelihood(model, standard(3)))
    assert sklm.likelihood_ratio_test(model, free).df == 3
    assert not monotone or (model.emissions_.diff().dropna() > -1e-12).all(axis=None)
    assert "0.200*" in model.summary()
    spellings = [{"emissions": given.to_numpy()}, {"fixed": {("a", 0): 0.2, ("b", 1): 0.05, ("a", 2): 0.85}}]
    for same in spellings:
        assert constrained(**same, params={"monotone": monotone}).log_likelihood_ == pytest.approx(
            model.log_likelihood_
        )


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        ("ordinal", {"y0[0]": {0: 0.5}, "y0[2]": {1: 0.3}}),
        ("nominal", {"y0[0]": {0: 0.5, 1: 0.1}}),
        ("gaussian", {"y0[mean]": {0: 9.0}, "y0[sd]": {1: 2.5}}),
        ("poisson", {"y0": {0: 0.9, 1: 1.25}}),
        ("negative_binomial", {"y0[mean]": {0: 0.75}, "y0[dispersion]": {1: 0.5}}),
    ],
)
def test_every_type_keeps_its_fixed_values_and_maximises_the_rest(kind, given):
    frame = noise(np.random.default_rng(3), [kind, "gaussian"], 150, 5)
    frame["y1"] += 9 * (frame["id"] % 2)
    lists = {"initial_covariates": [], "transition_covariates": []}
    params = {"item_cols": ["y0", "y1"], "item_types": {"y0": kind, "y1": "gaussian"}, **lists}
    model = quietly(constrained, 2, frame, params, emissions=given)
    assert all(
        model.emissions_.loc[s, name] == value for name, own in given.items() for s, value in own.items()
    )
    assert model.n_parameters_ == quietly(estimator(**params).fit, frame).n_parameters_ - 2
    assert model.log_likelihood_ == pytest.approx(forward_log_likelihood(model, frame))
    fit, likelihood = fitted_of(model).fit, likelihood_of(model, frame)[0]
    basis = fit.model.free_directions(fit.params).toarray()
    found = optimize.minimize(
        lambda x: -likelihood.score(fit.model.project(fit.params + 1e-3 * basis @ x, fit.params))[0],
        np.zeros(basis.shape[1]),
    )
    assert -found.fun < model.log_likelihood_ + 1e-5


def test_all_items_fixed_is_the_second_of_two_steps():
    first = estimator(3, initial_covariates=[], transition_covariates=[]).fit(standard(3))
    second = constrained(emissions=first.emissions_)
    assert second.emissions_.equals(first.emissions_)
    assert second.n_parameters_ == estimator(3).fit(standard(3)).n_parameters_ - 12


def test_answers_that_a_fixed_zero_rules_out_are_warned_of():
    with pytest.warns(DataWarning, match="impossible under the values fixed for 'a', 'b'"):
        constrained(2, emissions={"a": [0, 1], "b": [0, 1]})
    model = constrained(2, emissions={"a": {0: 0}})
    assert not model.notes_
    with pytest.warns(IdentificationWarning, match="edge of its range"):
        sklm.likelihood_ratio_test(model, estimator().fit(standard()))


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ({"fixed": {("0->2", "x"): 0}}, "block '0->2'.*'0->1'"),
        ({"fixed": {("0->1", "age"): 0}}, "'age' in the block '0->1'.*'gap'"),
        ({"fixed": {("0->1", "home[H0]"): 0}}, "the first level"),
        (
            {"fixed": {("0->1", "x"): 0, ("1->2", "x"): 1}, "tied": [[("0->1", "x"), ("1->2", "x")]]},
            "contradicts",
        ),
        ({"fixed": {("0->1", "home"): 0, ("0->1", "home[H1]"): 1}}, "contradicts"),
        ({"fixed": {("a", 0): 0.1}, "emissions": {"a": [0.2]}}, "contradicts"),
        ({"fixed": {("0->1", "intercept"): -np.inf}}, "give transitions a mask"),
        ({"fixed": {("0->1", "x"): "0"}}, "needs a number"),
        ({"fixed": [("0->1", "x")]}, "values by name"),
        ({"fixed": {("0->1", "x", "y"): 0}}, "a coefficient's name"),
        ({"fixed": {("initial", "shift[2]"): 1}}, "shifts must fall"),
        ({"tied": [("0->1", "x"), ("1->2", "x")]}, "list of lists"),
        ({"tied": [[("0->1", "x")]]}, "only one coefficient"),
        ({"tied": [["0->1", "initial"]]}, "same terms"),
        ({"tied": [[("a", 0), ("b", 0)]]}, "only the coefficients"),
        ({"emissions": {"aa": [0.1]}}, "Did you mean 'a'"),
        ({"emissions": {"a": {3: 0.1}}}, "state 3"),
        ({"emissions": {"a": 0.1}}, "a value for each state"),
        ({"emissions": {"a": [1.5]}}, "type binary cannot have"),
        ({"emissions": {"a": [0.9, np.nan, 0.1]}}, "monotone=False"),
        ({"emissions": np.zeros((4, 3))}, "a row for each state"),
    ],
)
def test_a_wrong_constraint_is_a_clear_error(constraints, words):
    with pytest.raises(DataError, match=words):
        constrained(**constraints)


def test_probabilities_that_cannot_sum_to_one_and_a_plain_dict_are_refused():
    with pytest.raises(DataError, match="cannot sum to 1 in state 0"):
        constrained(emissions={"a[0]": [0.7], "a[1]": [0.7]}, params={"item_types": "nominal"})
    with pytest.raises(ValueError, match=r"None or a sklm\.Constraints"):
        estimator(constraints={("0->1", "x"): 0}).fit(standard())


def test_the_object_clones_compares_prints_and_nests():
    given = Constraints({("0->1", "x"): 0}, emissions=pd.DataFrame({"a": [0.1, np.nan]}))
    model = estimator(constraints=given)
    assert clone(model).constraints == given == pickle.loads(pickle.dumps(given))
    assert clone(model).constraints is not given
    assert given != Constraints({("0->1", "x"): 0}) != Constraints({("0->1", "x"): 1})
    assert "Constraints(fixed={('0->1', 'x'): 0})" in repr(
        estimator(constraints=Constraints({("0->1", "x"): 0}))
    )
    assert model.get_params()["constraints__fixed"] == {("0->1", "x"): 0}
    assert model.set_params(constraints__tied=AS_M2).constraints.tied == AS_M2
    assert given.tied is None
    assert estimator().set_params(constraints__tied=AS_M2).constraints == Constraints(tied=AS_M2)


def test_constraints_can_be_searched():
    frame, grid = standard(3), {"constraints__tied": [None, AS_M2]}
    selector = sklm.BICSelector(estimator(3), grid).fit(frame)
    assert selector.best_params_["constraints__tied"] == AS_M2
    assert selector.results_["n_parameters"][0] - selector.results_["n_parameters"][1] == 12
    search = GridSearchCV(estimator(3, prior_scale=2.5, covariance=None), grid, cv=GroupKFold(2))
    assert np.isfinite(quietly(search.fit, frame, groups=frame["id"]).cv_results_["mean_test_score"]).all()


def test_the_search_keeps_what_a_constraint_names():
    frame = standard().assign(z=np.random.default_rng(0).normal(size=len(standard())))
    model = estimator(
        transition_covariates=["z", "gap"], constraints=Constraints(tied=[[("0->1", "z"), ("1->0", "z")]])
    )
    selector = sklm.BICSelector(model).fit(frame)
    assert "z" in selector.transition_covariates_
    assert set(selector.results_["n_states"]) == {2}
    with pytest.raises(DataError, match="block '0->3'"):
        sklm.BICSelector(model.set_params(constraints__fixed={"0->3": 0})).fit(frame)


def test_the_bootstrap_and_the_report_know_the_constraints():
    frame = standard()
    model = constrained(
        2, fixed={("0->1", "x"): 0.25, ("a", 0): 0.1}, tied=[[("0->1", "gap"), ("1->0", "gap")]]
    )
    result = sklm.bootstrap(model, frame, n_replicates=5, random_state=0)
    assert (result.coefficients["0->1", "x"] == 0.25).all() and (result.emissions["a", 0] == 0.1).all()
    np.testing.assert_allclose(result.coefficients["0->1", "gap"], result.coefficients["1->0", "gap"])
    page = sklm.report(model, None, frame, facility="home")
    assert "1 fixed item parameter, 1 fixed coefficient and 1 tie" in page and "1.28, fixed" in page
    assert page.count(", tied") == 2
    with pytest.raises(DataError, match="written for this number of states"):
        sklm.bootstrap_lrt(model, frame)
    assert list(model.emissions_.columns) == ITEMS


def test_a_ranking_says_when_facility_effects_were_imposed():
    model = constrained(2, fixed={("0->1", "home[H1]"): 0})
    with pytest.warns(IdentificationWarning, match="imposed"):
        sklm.rank_facilities(model, "home", standard())
    with pytest.warns(IdentificationWarning, match="imposed"):
        sklm.facility_scores(model, "home")
    tied, shared = constrained(tied=AS_M2), estimator(3, transitions="M2").fit(standard(3))
    tables = [sklm.rank_facilities(model, "home", standard(3)).table for model in (tied, shared)]
    np.testing.assert_allclose(*(table["difference"] for table in tables), atol=1e-5)
    np.testing.assert_allclose(*(table["difference_low"] for table in tables), atol=0.01)
