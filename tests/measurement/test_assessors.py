"""Assessors' habits: finding them, their share of the errors, and what is said of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, sparse, stats

import sklm
from sklm.assessing.screen import screen
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, DataWarning, IdentificationWarning
from sklm.fitting.local_information import local_information, local_parameters
from sklm.fitting.scale_mixture import fit_mixture
from sklm.inference.information import information_columns
from sklm.inference.levels import selection
from tests.measurement.support import SCALES, rated, rated_estimator
from tests.panels import likelihood_of, quietly
from tests.reporting.page import Page

TRUE_FLAGS = {("R0", "severity"): "harsher", ("R1", "noise"): "more", ("R2", "copying"): "more"}


@pytest.fixture(scope="module")
def frame():
    return rated()


@pytest.fixture(scope="module")
def model(frame):
    return rated_estimator().fit(frame)


@pytest.fixture(scope="module")
def homes():
    habits = ["plain", "harsh", "plain", "drift", "sicker", "copying", "schedule", "noisy"]
    return sklm.datasets.make_real_homes(1200, 8, habits, care_sd=0, random_state=0)


def homes_estimator(homes, **params):
    roles = {"group_col": "patient", "time_col": "day", "item_cols": homes.item_cols, "exit_col": "died"}
    covariates = {"initial_covariates": ["home"], "transition_covariates": ["home"]}
    return sklm.M2Estimator(
        7, **roles, **covariates, clock=sklm.ContinuousTime(365.25, "end_day"), n_init=1, **params
    )


def flags_of(scores):
    flags = scores.table[[f"{habit}_flag" for habit in scores.habits]].set_axis(scores.habits, axis=1).stack()
    return flags[flags != ""].to_dict()


def test_crossed_raters_of_ordinal_items(model):
    scores = sklm.assessor_scores(model)
    assert flags_of(scores) == TRUE_FLAGS
    for rater, habit, truth in (("R1", "noise", 0.3), ("R2", "copying", 0.4), ("R4", "drift", 0)):
        assert (
            scores.table.loc[rater, f"{habit}_low"] - 0.02
            < truth
            < scores.table.loc[rater, f"{habit}_high"] + 0.02
        )
    above = [stats.logistic.sf([-1.5, 0, 1.5], loc=[[-2 + shift], [2 + shift]]).mean() for shift in (0, 1.2)]
    assert scores.table.loc["R0", "severity"] == pytest.approx(above[1] - above[0], abs=0.03)
    assert "3 of 6 clearly differ" in str(scores)


def test_better_answers_that_are_higher_turn_the_severity(frame, model):
    turned = rated_estimator(higher_is_better=True).fit(frame.assign(**(3 - frame[SCALES])))
    pd.testing.assert_frame_equal(
        sklm.assessor_scores(turned).table, sklm.assessor_scores(model).table, atol=2e-3
    )


def test_a_habit_that_nobody_has_costs_next_to_nothing(frame):
    plain = frame[frame["rater"] > "R2"]
    without, having = (quietly(rated_estimator(assessors=name).fit, plain) for name in (None, "rater"))
    assert having.n_parameters_ == without.n_parameters_ + 5 and not flags_of(sklm.assessor_scores(having))
    assert (
        np.abs(having.coef_table()["estimate"] - without.coef_table()["estimate"])
        < 0.2 * without.coef_table()["std_error"]
    ).all()


@pytest.mark.parametrize("effects", [None, "home"])
def test_habits_do_not_pass_for_care_in_continuous_time(homes, effects):
    model = quietly(
        homes_estimator(homes, random_effects=effects, measurement=sklm.Measurement(assessors="home")).fit,
        homes.frame,
    )
    expected = {
        ("H02", "severity"),
        ("H04", "severity"),
        ("H04", "drift"),
        ("H06", "copying"),
        ("H08", "noise"),
    }
    assert set(flags_of(sklm.assessor_scores(model))) == expected
    assert (sklm.rank_facilities(model, "home", homes.frame, horizon=1).table["verdict"] == "unclear").all()


def test_without_assessors_the_report_names_the_homes(homes):
    model = quietly(homes_estimator(homes).fit, homes.frame)
    text = Page(sklm.report(model, None, homes.frame, facility="home")).text["findings"]
    for words in (
        "more problems as time goes on: H04.",
        "previous answers more: H06.",
        "no finding of fault",
        "assessors='home'",
    ):
        assert words in text


def test_the_screen_is_quiet_where_all_assess_alike():
    homes = sklm.datasets.make_real_homes(
        1600, 16, ["plain", "schedule", "sicker", "triggered"], random_state=1
    )
    model = quietly(homes_estimator(homes, covariance=None).fit, homes.frame)
    assert (screen(fitted_of(model).fit, likelihood_of(model, homes.frame)[1], "home", 0.95, 1) == "").all(
        axis=None
    )


@pytest.mark.parametrize(("assessors", "n_homes"), [("rater", 4), ("home", 24), ("rater", 24)])
def test_errors_are_those_of_the_whole_information(assessors, n_homes):
    table = rated(240, n_homes=n_homes, n_raters=4)
    table.loc[(table["id"] < 6) & (table["t"] > 1), "home"] = "H0"
    model = quietly(rated_estimator(assessors=assessors, prior_scale=2.0).fit, table)
    fitted, (likelihood, panel) = fitted_of(model), likelihood_of(model, table)
    fit, precision = fitted.fit, fitted.fit.model.precision.copy()
    habits = np.concatenate([own.positions for own in fit.model.shrunk])
    centre = likelihood.score(fit.params)[1]
    by_habit = np.column_stack(
        [
            (centre - likelihood.score(fit.params + 1e-6 * (np.arange(len(centre)) == i))[1]) / 1e-6
            for i in habits
        ]
    )
    local = np.concatenate([own.positions for own in local_parameters(fit.model)])
    np.testing.assert_allclose(
        local_information(likelihood, panel, fit.params)[local][:, habits].toarray(),
        by_habit[local],
        rtol=0.02,
        atol=0.05,
    )
    precision[habits] = np.concatenate([own.precision_for_errors for own in fit.shrunken])
    basis = fit.model.free_directions(fit.params)
    whole = sparse.hstack([basis, selection(habits, fit.model.size).T]).toarray()
    information = whole.T @ (
        np.hstack([information_columns(likelihood, fit.params, basis), by_habit]) + precision[:, None] * whole
    )
    n = basis.shape[1]
    information[:n, n:] = information[n:, :n].T
    chain = fit.model.positions_of(fit.model.transitions)
    others = np.setdiff1d(np.arange(fit.model.size), habits)
    inverse = whole @ np.linalg.inv(information) @ whole.T
    excess = np.concatenate([own.variances * (1 - 1 / own.inflation) for own in fit.shrunken])
    expected = np.sqrt(np.diag(inverse)[chain] + (inverse[chain][:, others] @ by_habit[others]) ** 2 @ excess)
    np.testing.assert_allclose(
        fitted.uncertainty.covariance.standard_errors(selection(chain, fit.model.size)), expected, rtol=2e-3
    )


def test_a_random_facility_loses_the_information_that_its_habits_take():
    table = rated(360, n_homes=12, crossed=False)
    model = quietly(rated_estimator(assessors="home", random_effects="home").fit, table)
    fit, (likelihood, panel) = fitted_of(model).fit, likelihood_of(model, table)
    information = local_information(likelihood, panel, fit.params).toarray()
    for home in (0, 5):
        care, habits = fit.model.random_positions[home], [own.positions[home] for own in fit.model.shrunk]
        own = information[np.ix_(habits, habits)] + np.diag(
            [own.precision_for_errors[home] for own in fit.shrunken]
        )
        border = information[np.ix_(care, habits)]
        expected = information[np.ix_(care, care)] - border @ np.linalg.solve(own, border.T)
        np.testing.assert_allclose(fit.random.information[home], expected, rtol=0.05, atol=0.2)


def test_the_mixture_has_the_posterior_that_integration_gives():
    rng = np.random.default_rng(0)
    raw, errors = np.append(rng.normal(0.3, 0.1, 30), [0.62, 1.5]), np.full(32, 0.1)
    found, centre = fit_mixture(raw, errors, 1.0, is_centred=True)
    grid = np.linspace(-3, 3, 60_001)
    joint = stats.norm.pdf(found.raw[:, None], grid, 0.1) * (
        stats.norm.pdf(grid[:, None], 0, found.scales) @ found.weights
    )
    masses = integrate.trapezoid(joint, grid)
    assert centre == pytest.approx(0.3, abs=0.04) and found.means[-1] > 1.1 and found.means[:30].std() < 0.03
    np.testing.assert_allclose(found.means, integrate.trapezoid(joint * grid, grid) / masses, atol=1e-6)
    np.testing.assert_allclose(
        integrate.trapezoid(joint * (grid < found.quantiles(0.9)[:, None]), grid) / masses, 0.9, atol=0.005
    )
    assert found.log_occam(found.means) == pytest.approx(
        np.log(masses / stats.norm.pdf(found.raw, found.means, 0.1)).sum()
    )


def test_drift_keeps_its_dates_in_a_table_that_starts_later(frame):
    dated = frame.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(90 * frame["t"] + frame["id"], "D"))
    dated.loc[(dated["rater"] == "R3") & (dated["t"] > "2021-03"), SCALES] = 3
    model, late = quietly(rated_estimator().fit, dated), dated["id"] > 400
    assert sklm.assessor_scores(model).table.loc["R3", "drift_flag"] == "rising"
    np.testing.assert_allclose(model.score_samples(dated[late]), model.score_samples(dated)[late])


def test_a_stranger_has_the_usual_habits_and_nobody_is_an_error(frame, model):
    np.testing.assert_allclose(
        model.predict_proba(frame.assign(rater="new")),
        model.predict_proba(frame.assign(rater="R4")),
        atol=0.15,
    )
    with pytest.raises(DataError, match="'rater' is missing"):
        model.predict(frame.assign(rater=frame["rater"].mask(frame.index == 5)))


@pytest.mark.parametrize(("items", "words"), [(["a"], "only 1 item"), (["a", "c", "e"], "one even shift")])
def test_a_warning_where_nothing_tells_severity_from_the_states(frame, items, words):
    with pytest.warns(IdentificationWarning) as caught:
        model = rated_estimator(
            2, item_cols=items, item_types="gaussian" if len(items) == 1 else "ordinal"
        ).fit(frame)
    assert any(words in str(warning.message) for warning in caught)
    with pytest.warns(IdentificationWarning, match="harsher assessor"):
        sklm.assessor_scores(model)


def test_what_assessors_refuse(frame, model):
    for call in (
        lambda: model.bic(frame),
        lambda: sklm.bootstrap(model, frame),
        lambda: sklm.bootstrap_lrt(model, frame),
    ):
        with pytest.raises(DataError, match="not available for a model with assessors"):
            call()
    with pytest.raises(ValueError, match="sandwich"):
        rated_estimator(covariance="sandwich").fit(frame)
    with pytest.raises(DataError, match="needs a model with assessors"):
        sklm.assessor_scores(rated_estimator(assessors=None).fit(frame))


def test_the_search_prefers_assessors_where_there_are_habits(frame):
    grid = {"n_states": [3], "measurement__assessors": [None, "rater"]}
    search = quietly(sklm.BICSelector(rated_estimator(), grid, select_covariates=False).fit, frame)
    assert flags_of(sklm.assessor_scores(search)) == TRUE_FLAGS


def test_the_plot_and_the_report_hold_back_a_small_rater(frame):
    table = frame.assign(rater=frame["rater"].mask(frame["id"] < 3, "rare"))
    model = rated_estimator().fit(table)
    scores, ax = sklm.assessor_scores(model), sklm.plots.plot_assessors(model)
    drawn = np.concatenate([line.get_xdata() for line in ax.child_axes[0].lines if line.get_gid()])
    np.testing.assert_allclose(np.sort(drawn), np.sort(100 * scores.table["severity"]))
    assert [label.get_text() for label in ax.get_yticklabels()][:3] == ["R0", "R1", "R2"]
    page = Page(sklm.report(model, None, table, facility="home"))
    assert [row[0] for row in page.rows["assessors"][1:]] == [
        "R0",
        "R1",
        "R2",
    ] and "Held back: 1" in page.text["assessors"]


def test_subjects_with_lasting_levels_of_their_own_widen_the_errors_and_flag_nobody():
    rng, n = np.random.default_rng(0), 1200
    subject = np.repeat(np.arange(n), 5)
    state = np.cumsum(rng.random(5 * n) < 0.15) % 2
    answers = (
        4 * np.outer(state, [1, 1, 1, 0, 0, 0])
        + rng.normal(0, 0.6, n)[subject, None]
        + rng.normal(size=(5 * n, 6))
    )
    table = pd.DataFrame(answers, columns=SCALES).assign(
        id=subject, t=np.tile(range(5), n), rater=subject % 40
    )
    with pytest.warns(IdentificationWarning, match="keep differing in all items"):
        model = rated_estimator(2, item_types="gaussian", transition_covariates=[]).fit(table)
    severity = fitted_of(model).fit.shrunken[0]
    assert severity.inflation > 5 and (severity.raw / severity.errors).std() == pytest.approx(1, abs=0.25)
    scores = quietly(sklm.assessor_scores, model)
    assert not scores.table["flagged"].any() and "standard deviation" in scores.meanings[0]


def test_a_change_that_all_assessors_find_is_no_drift(frame):
    rng, table = np.random.default_rng(0), frame[frame["rater"] > "R2"].copy()
    table[SCALES] = np.minimum(table[SCALES] + (rng.random((len(table), 6)) < table[["t"]].to_numpy() / 6), 3)
    model = quietly(rated_estimator().fit, table)
    fit = fitted_of(model).fit
    assert fit.shrunken[1].ignored > 0.3 and np.abs(fit.params[fit.model.shrunk[1].positions]).max() < 0.1


def test_a_verdict_on_a_home_with_habits_comes_with_a_warning():
    table = rated(crossed=False)
    table.loc[(table["home"] == "H2") & (table["t"] > 0), SCALES] = 3
    model = quietly(rated_estimator(assessors="home", prior_scale=2.5).fit, table)
    with pytest.warns(DataWarning, match="The verdict on .*'H2'"):
        sklm.rank_facilities(model, "home", table)


def test_in_doubt_only_an_assessor_who_stands_out_from_the_spread_of_the_others_is_flagged():
    """Severity cannot be told from the states, and 30 raters differ a little while one differs much."""
    rng, n = np.random.default_rng(0), 3100
    rater = np.repeat(np.arange(n), 4) % 31
    severity = np.append(3.0, np.linspace(-0.5, 0.5, 30))
    answers = 8 * (np.cumsum(rng.random(4 * n) < 0.2) % 2) + severity[rater] + rng.normal(size=4 * n)
    table = pd.DataFrame(
        {"id": np.repeat(np.arange(n), 4), "t": np.tile(range(4), n), "rater": rater, "a": answers}
    )
    with pytest.warns(IdentificationWarning, match="only 1 item"):
        model = rated_estimator(2, item_cols=["a"], item_types="gaussian", transition_covariates=[]).fit(
            table
        )
    found = fitted_of(model).fit.shrunken[0]
    assert (np.abs(found.raw / found.errors) > 4).sum() > 10
    assert quietly(sklm.assessor_scores, model).table["flagged"].tolist() == [True] + [False] * 30
