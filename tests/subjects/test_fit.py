"""Fitting classes, a random intercept and two steps, and what follows from the fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.base import clone

import sklm
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, DataWarning, IdentificationWarning, InfiniteEffectWarning
from sklm.model import quadrature
from tests.continuous import support as continuous
from tests.panels import ITEMS, likelihood_of, quietly, standard
from tests.subjects.support import estimator, movers_and_stayers, simulate, with_intercept

INTERCEPT = sklm.Measurement(random_intercept=True)


def assert_near_truth(model, truth):
    table = model.coef_table().loc[list(truth)]
    assert ((table["estimate"] - list(truth.values())).abs() < 3 * table["std_error"]).all()
    assert (table["std_error"] < 0.3).all()


def test_movers_and_stayers_are_recovered():
    frame, model = movers_and_stayers()
    truth = {("class[1]", "intercept"): special.logit(0.4), ("class[1]", "z"): 1, ("0->1|class=0", "x"): 0.8}
    assert_near_truth(model, truth | {("1->0|class=0", "intercept"): special.logit(0.3)})
    assert model.n_parameters_ == 8 + 2 + 2 + 4 and not model.notes_
    np.testing.assert_array_equal(model.class_transition_.loc[1], np.eye(2))
    chances, stays = model.class_probabilities(frame), frame.groupby("id")["stays"].first()
    np.testing.assert_allclose(chances.mean(), model.class_shares_)
    assert ((chances["class_1"] > 0.5) == stays).mean() > 0.8
    assert sklm.wald_test(model, "z", "class").p_value < 1e-6


def test_a_random_intercept_removes_the_bias_in_the_moves():
    frame, model = with_intercept()
    truth = {("1->0", "intercept"): special.logit(0.3), ("0->1", "x"): 0.8}
    assert_near_truth(model, truth | {("loading", item): 1.5 for item in ITEMS})
    plain = estimator().fit(frame).coef_table().loc["1->0", "intercept"]
    assert plain["estimate"] < special.logit(0.3) - 3 * plain["std_error"]
    assert model.random_intercepts(frame)["intercept"].corr(frame.groupby("id")["intercept"].first()) > 0.65
    assert fitted_of(model).fit.statistics.integration_error < 1e-6


@pytest.mark.parametrize("fitted", [movers_and_stayers, with_intercept])
def test_errors_equal_the_likelihoods_curvature(fitted):
    frame, model = fitted()
    likelihood, record = likelihood_of(model, frame)[0], fitted_of(model)
    axes = record.uncertainty.covariance.factor
    direction = axes @ np.random.default_rng(0).normal(size=axes.shape[1]) / 100
    values = [likelihood.statistics(record.fit.params + side * direction)[0] for side in (-1, 0, 1)]
    expected = (np.linalg.lstsq(axes, direction)[0] ** 2).sum()
    assert 2 * values[1] - values[0] - values[2] == pytest.approx(expected, rel=1e-3)


def test_observed_movers_and_stayers_are_conditional_on_the_first_state():
    frame = simulate(600, stayers=0.3)
    settings = {"item_cols": None, "state_col": "state", "transition_covariates": []}
    model = estimator(classes=sklm.Classes(2, stayers=True), **settings).fit(frame)
    stays = special.expit(model.coef_table()["estimate"]["class[1]"].to_numpy())
    paths, moves = frame["state"].to_numpy().reshape(600, -1), model.class_transition_.loc[0].to_numpy()
    chances = (1 - stays[paths[:, 0]]) * moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chances += stays[paths[:, 0]] * (np.ptp(paths, axis=1) == 0)
    assert model.n_parameters_ == 4 and model.log_likelihood_ == pytest.approx(np.log(chances).sum())


def test_the_tables_of_the_chain_are_by_class():
    frame, model = movers_and_stayers()
    row, coefficients = frame.head(1), model.coef_table()
    table = sklm.transition_probabilities(model, at={"x": 0.0})
    logit, error = coefficients.loc[("0->1|class=0", "intercept"), ["estimate", "std_error"]]
    chance = special.expit(logit)
    assert list(table.loc[(0, 0, 1), ["estimate", "std_error"]]) == pytest.approx(
        [chance, error * chance * (1 - chance)]
    )
    assert sklm.marginal_effects(model, frame).index.names == ["class", "term", "from", "to"]
    assert model.transition_matrices(row.assign(x=0.0), latent_class=0)[0, 0, 1] == pytest.approx(chance)
    stayer = special.expit(coefficients["estimate"]["class[1]"] @ [1, row["z"].item()])
    expected = np.array([1 - stayer, stayer]) @ model.class_initial_
    np.testing.assert_allclose(model.initial_probabilities(row)[0], expected)
    with pytest.raises(DataError, match="latent_class=, from 0 to 1"):
        model.transition_matrices(row)


def test_stayers_in_continuous_time_keep_their_rates_of_exit():
    frame = continuous.simulate(150)
    model = quietly(continuous.estimator(classes=sklm.Classes(2, stayers=True)).fit, frame)
    rates = sklm.transition_rates(model, at={"x": 0.0})["estimate"]
    assert list(rates[1].index) == [(state, "exit") for state in range(3)]
    np.testing.assert_allclose(rates[1], rates[0][rates[1].index])
    np.testing.assert_allclose(sklm.sojourn_times(model, at={"x": 0.0})["estimate"][1], 1 / rates[1])
    assert list(sklm.rate_ratios(model).index.get_level_values(0)) == [
        "improve|class=0",
        "worsen|class=0",
        "exit",
    ]


def test_labels_are_the_usual_ones_whatever_the_start():
    frame = simulate(400, stayers=0.3, loading=1.0)
    starts = [
        {("class[1]", "intercept"): side, ("loading", "a"): side, ("loading", "b"): side} for side in (2, -2)
    ]
    for init in starts:
        model = quietly(
            estimator(
                classes=sklm.Classes(2), measurement=INTERCEPT, init=init, covariance=None, tol=1e-7
            ).fit,
            frame,
        )
        assert model.class_shares_[0] > 0.5 and (model.loadings_ > 0).all()


def test_states_are_numbered_by_their_answers_under_any_measurement():
    frame = simulate(200)
    start = pd.DataFrame([[0.9] * 4, [0.1] * 4], columns=ITEMS)
    model = estimator(
        monotone=False, measurement=sklm.Measurement(["z"]), init=start, higher_is_better=True
    ).fit(frame)
    assert len(set(model.starts_["log_likelihood"].round(3))) == 1
    for seed in range(4):
        found = quietly(
            clone(model).set_params(init=None, n_init=6, random_state=seed, covariance=None).fit, frame
        )
        assert (found.emissions_.diff().iloc[1] < 0).all()


def test_constraints_name_classes_and_loadings():
    frame, free = with_intercept()
    tied = sklm.Constraints(tied=[[("loading", item) for item in ITEMS]])
    model = estimator(measurement=INTERCEPT, constraints=tied).fit(frame)
    assert np.ptp(model.loadings_) < 1e-9 and sklm.likelihood_ratio_test(model, free).df == 3
    none = sklm.Constraints({"loading": 0})
    without = estimator(measurement=INTERCEPT, constraints=none).fit(frame)
    assert without.log_likelihood_ == pytest.approx(estimator().fit(frame).log_likelihood_, abs=1e-6)
    frame, free = movers_and_stayers()
    alike = sklm.Constraints(tied=[["initial|class=0", "initial|class=1"]])
    model = clone(free).set_params(constraints=alike).fit(frame)
    np.testing.assert_allclose(*model.class_initial_.to_numpy())


def test_the_search_finds_the_classes_and_drops_their_idle_covariate(tmp_path):
    frame = movers_and_stayers()[0]
    base = estimator(classes=sklm.Classes(covariates=["z", "x"], stayers=True), n_init=2)
    grid = {"n_states": [1, 2], "classes__n": [1, 2], "measurement__random_intercept": [False, True]}
    search = sklm.BICSelector(base, grid).fit(frame)
    assert search.best_estimator_.classes == sklm.Classes(2, ["z"], True) and search.loadings_ is None
    assert search.log_likelihood_ == pytest.approx(movers_and_stayers()[1].log_likelihood_, abs=1e-5)
    row = search.results_.iloc[search.best_index_]
    assert list(row[["sabic", "entropy", "n_found"]]) == [search.sabic_, search.entropy_, search.n_found_]
    assert list(row[["smallest_share", "smallest_class_share"]]) == [
        search.state_shares_.min(),
        search.class_shares_.min(),
    ]
    sklm.save(search, tmp_path / "search.json")
    pd.testing.assert_frame_equal(sklm.load(tmp_path / "search.json").results_, search.results_)


def test_the_bootstrap_keeps_the_labels():
    frame = simulate(400, stayers=0.5)
    model = quietly(estimator(classes=sklm.Classes(2, ["z"]), transition_covariates=[]).fit, frame)
    slopes = quietly(sklm.bootstrap, model, frame, n_replicates=12, random_state=0).coefficients[
        "class[1]", "z"
    ]
    assert abs(np.sign(slopes).sum()) == 12


def test_what_a_referee_asks_for():
    frame = standard()
    model = estimator(n_init=3).fit(frame)
    chances = pd.DataFrame(model.predict_proba(frame))
    np.testing.assert_allclose(model.classification_table_, chances.groupby(model.predict(frame)).mean())
    assert model.sabic_ == pytest.approx(model.n_parameters_ * np.log(302 / 24) - 2 * model.log_likelihood_)
    assert f"Entropy {model.entropy_:.3f}" in model.summary() and model.n_found_ == 3
    once = frame[frame["t"] == 0]
    classes = quietly(estimator(transition_covariates=[]).fit, once)
    assert classes.entropy_ == pytest.approx(
        1 - special.entr(classes.predict_proba(once)).sum() / (300 * np.log(2))
    )


def test_two_steps_hold_the_items_and_add_their_uncertainty():
    frame = simulate(300, n_waves=2).assign(d=lambda own: own["d"].mask(own["x"] > 0.8, 1))
    model = estimator(measurement=sklm.Measurement(two_step=True), initial_covariates=["x"]).fit(frame)
    first = estimator(transition_covariates=[]).fit(frame)
    pd.testing.assert_frame_equal(model.emission_table(), first.emission_table())

    def second_step(emissions):
        return (
            estimator(constraints=sklm.Constraints(emissions=emissions), initial_covariates=["x"])
            .fit(frame)
            .coef_table()
        )

    held, record = second_step(first.emissions_), fitted_of(first)
    np.testing.assert_allclose(model.coef_table()["estimate"], held["estimate"], atol=1e-4)
    axes = np.linalg.cholesky(
        (record.uncertainty.covariance.factor @ record.uncertainty.covariance.factor.T)[:8, :8]
    )
    moved = [
        second_step(first.emissions_ + axis.reshape(4, 2).T / 20)["estimate"] - held["estimate"]
        for axis in axes.T
    ]
    added = model.coef_table()["std_error"] ** 2 - held["std_error"] ** 2
    np.testing.assert_allclose(added, 400 * np.square(moved).sum(axis=0), rtol=0.1)
    assert model.log_likelihood_ < clone(model).set_params(measurement=None).fit(frame).log_likelihood_


def test_two_steps_hold_the_loadings_and_go_through_the_search():
    frame = simulate(200, loading=1.0)
    measurement = sklm.Measurement(random_intercept=True, two_step=True)
    search = sklm.BICSelector(estimator(measurement=measurement, transition_covariates=["x", "z"]), {}).fit(
        frame
    )
    first = estimator(measurement=INTERCEPT, transition_covariates=[]).fit(frame)
    assert search.transition_covariates_ == ["x"]
    np.testing.assert_allclose(search.loadings_, first.loadings_, atol=1e-3)


def test_the_integration_checks_itself(monkeypatch):
    monkeypatch.setattr(quadrature, "_MOST_ON_A_SIDE", 5)
    with pytest.warns(IdentificationWarning, match="could not be integrated out exactly"):
        estimator(measurement=INTERCEPT).fit(with_intercept()[0])


def test_an_item_that_never_changes_has_no_finite_loading():
    frame = simulate(150, loading=1.5).assign(d=lambda own: (own["intercept"] > 0).astype(int))
    with pytest.warns(InfiniteEffectWarning, match="loading of 'd' has no finite estimate"):
        estimator(measurement=INTERCEPT).fit(frame)


def test_facilities_are_ranked_under_a_random_intercept_and_not_under_classes():
    frame = with_intercept()[0].assign(
        home=lambda own: pd.qcut(own["x"], 5, labels=list("ABCDE")).astype(str)
    )
    settings = {"transitions": "M2", "transition_covariates": ["home"]}
    for random in (None, "home"):
        model = quietly(estimator(measurement=INTERCEPT, random_effects=random, **settings).fit, frame)
        ranks = quietly(sklm.rank_facilities, model, "home", frame).table["rank"]
        assert ranks[["A", "B"]].max() < ranks[["D", "E"]].min()
    model = quietly(estimator(classes=sklm.Classes(), covariance=None, max_iter=3, **settings).fit, frame)
    for compare in (sklm.rank_facilities, sklm.standardized_outcomes):
        with pytest.raises(DataError, match="cannot be compared under a model with classes"):
            compare(model, "home", frame)
    with pytest.raises(DataError, match="cannot be compared under a model with classes"):
        sklm.facility_scores(model, "home")


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"classes": 2}, "classes must be"),
        ({"classes": sklm.Classes(0)}, "classes__n must be"),
        ({"classes": sklm.Classes(2, ["a"])}, "classes__covariates"),
        ({"classes": sklm.Classes(2, ["gap"])}, "'gap' is missing"),
        ({"classes": sklm.Classes(), "random_effects": "home", "transitions": "M2"}, "cannot be combined"),
        ({"measurement": sklm.Measurement(two_step=True, assessors="home")}, "cannot be combined"),
        (
            {
                "measurement": sklm.Measurement(["x"], two_step=True),
                "constraints": sklm.Constraints(tied=[[("0->1", "x"), ("item[a]", "x")]]),
            },
            "fits the items before the rest",
        ),
        ({"measurement": sklm.Measurement(random_intercept="id")}, "True or False"),
        (
            {"measurement": INTERCEPT, "item_types": "poisson"},
            "binary, ordinal and Gaussian items, and there are none",
        ),
    ],
)
def test_refusals(params, words):
    with pytest.raises(ValueError, match=words):
        estimator(**params).fit(standard())


def test_what_cannot_be_had_is_said():
    frame, model = with_intercept()
    plain = estimator().fit(frame)
    with pytest.raises(DataError, match="not chi-squared"):
        sklm.likelihood_ratio_test(plain, model)
    with pytest.raises(DataError, match="has no classes"):
        model.class_probabilities(frame)
    with pytest.raises(DataError, match="has no random intercept"):
        plain.random_intercepts(frame)
    with pytest.raises(DataError, match="nobody was seen twice"):
        estimator(classes=sklm.Classes(), transition_covariates=[]).fit(frame[frame["t"] == 0])
    with pytest.warns(DataWarning, match="counts the stayers"):
        estimator(classes=sklm.Classes(1, stayers=True)).fit(frame)
    with pytest.warns(IdentificationWarning, match="not identified"):
        estimator(classes=sklm.Classes(), transition_covariates=[]).fit(frame[frame["t"] < 2])


def test_under_a_prior_the_renumbered_classes_are_at_its_maximum():
    frame = simulate(400, stayers=0.6)
    model = quietly(
        estimator(classes=sklm.Classes(3, ["z"]), prior_scale=0.3, transition_covariates=[]).fit, frame
    )
    point = likelihood_of(model, frame)[0].evaluate(fitted_of(model).fit.params)
    assert (
        point.objective == pytest.approx(fitted_of(model).fit.run.objective)
        and point.gradient @ point.step < 1e-3
    )


def test_a_second_step_searches_for_its_classes_anew():
    frame = simulate(200, stayers=0.4)
    settings = {"classes": sklm.Classes(2, ["z"]), "n_init": 6, "covariance": None}
    model = quietly(estimator(measurement=sklm.Measurement(two_step=True), **settings).fit, frame)
    held = quietly(estimator(constraints=sklm.Constraints(emissions=model.emissions_), **settings).fit, frame)
    first = quietly(estimator(transition_covariates=[], **settings | {"classes": sklm.Classes()}).fit, frame)
    np.testing.assert_array_equal(model.emissions_, first.emissions_)
    assert model.log_likelihood_ > held.log_likelihood_ - 1e-3
