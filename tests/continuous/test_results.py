"""What a model in continuous time gives, against SciPy's matrix exponential and the simulated truth."""

from copy import copy

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import sklm
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, DataWarning
from tests.continuous.support import TimedOracle, estimator, simulate
from tests.panels import ITEMS, quietly, structure, with_parameters
from tests.reporting.page import Page

AT = {"x": 0.7, "home": "H1"}


@pytest.fixture(scope="module")
def frame():
    table = simulate(600)
    return table.assign(died=np.where(table["died"], np.where(table["id"] % 3, "death", "moved"), None))


@pytest.fixture(scope="module")
def model(frame):
    return estimator(transition_covariates=["x", "home"]).fit(frame)


def times(oracle, horizon):
    by_state = integrate.quad_vec(lambda span: oracle.chances(AT, span)[:, :3], 0, horizon, epsrel=1e-11)[0]
    return np.column_stack([by_state, by_state.sum(axis=1)]).ravel()


def off_diagonal(matrix):
    return matrix[matrix > 0]


QUANTITIES = {
    "rates": (sklm.transition_rates, {}, lambda o: off_diagonal(o.rates(AT))),
    "next": (sklm.next_states, {}, lambda o: off_diagonal(o.rates(AT) / -o.rates(AT).diagonal()[:, None])),
    "stays": (sklm.sojourn_times, {}, lambda o: -1 / o.rates(AT).diagonal()),
    "matrix": (sklm.transition_probabilities, {"span": 2.5}, lambda o: o.chances(AT, 2.5).ravel()),
    "times": (sklm.expected_times, {"horizon": 3}, lambda o: times(o, 3)),
    "lifetimes": (sklm.expected_times, {}, lambda o: times(o, 200)),
}


@pytest.mark.parametrize("name", QUANTITIES)
def test_estimates_and_errors_at_chosen_covariates(model, name):
    function, keywords, expected = QUANTITIES[name]
    table, fitted = function(model, at=AT, **keywords), fitted_of(model)
    np.testing.assert_allclose(table["estimate"], expected(TimedOracle(model)), rtol=1e-8)
    assert (table["ci_low"] < table["estimate"]).all() and (table["estimate"] < table["ci_high"]).all()
    if name != "lifetimes":
        moved = copy(model)
        slopes = [
            expected(TimedOracle(with_parameters(moved, fitted.fit.params + 1e-6 * axis))) - table["estimate"]
            for axis in fitted.uncertainty.covariance.factor.T
        ]
        np.testing.assert_allclose(table["std_error"], np.linalg.norm(slopes, axis=0) / 1e-6, rtol=1e-3)


def test_rate_ratios_are_the_slopes(model):
    ratios = sklm.rate_ratios(model)
    rates = [sklm.transition_rates(model, at=AT | {"x": x})["estimate"] for x in (0, 1)]
    assert ratios.loc[("worsen", "x"), "estimate"] == pytest.approx((rates[1] / rates[0])[0, 1])
    assert ratios.loc[("exit[death]", "x"), "estimate"] == pytest.approx(
        (rates[1] / rates[0])[2, "exit[death]"]
    )
    assert not any("intercept" in term for _, term in ratios.index) and len(ratios) == 16


def test_averages_over_data_and_marginal_effects(frame, model):
    few, oracle = frame[frame["id"] < 12], TimedOracle(model)
    rows = few.to_dict("records")
    found = sklm.transition_probabilities(model, few, span=2)["estimate"]
    np.testing.assert_allclose(
        found, np.mean([oracle.chances(row, 2) for row in rows], axis=0).ravel(), rtol=1e-9
    )
    slopes = [
        (oracle.chances(row | {"x": row["x"] + 1e-6}, 2) - oracle.chances(row, 2)) / 1e-6 for row in rows
    ]
    effects = sklm.marginal_effects(model, few, span=2).loc["x", "estimate"]
    np.testing.assert_allclose(effects, np.mean(slopes, axis=0).ravel(), atol=1e-6)


def test_time_is_infinite_only_where_there_is_no_way_out(frame):
    rising = frame.assign(state=frame.groupby("id")["state"].cummax())
    known = {
        "item_cols": [],
        "state_col": "state",
        "exit_col": None,
        "end_col": None,
        "transition_covariates": [],
    }
    model = estimator(**known, transitions=structure("progressive", 3)).fit(rising)
    stays, table = sklm.sojourn_times(model)["estimate"], sklm.expected_times(model)["estimate"].unstack()
    np.testing.assert_allclose(table, np.triu(np.tile(stays, (3, 1))))
    assert np.isinf(stays[2]) and np.isfinite(stays[:2]).all()


@pytest.mark.parametrize("subject", range(6))
def test_the_state_on_any_date(frame, model, subject):
    own, oracle = frame[frame["id"] == subject][-3:], TimedOracle(model)
    rows, end, has_left = own.to_dict("records"), own["end"].max(), own["died"].notna().any()
    dates = [rows[0]["t"] - 0.1, rows[0]["t"] + 0.05, (rows[-1]["t"] + end) / 2, end + 1.5]
    found = sklm.states_at(model, own, when=dates, n_draws=0).loc[subject]

    def posterior(date):
        before = [row for row in rows if row["t"] <= date]
        blank = before[-1] | dict.fromkeys(ITEMS, np.nan) | {"t": date}
        paths, joint = oracle.paths([*before, blank, *rows[len(before) :]])
        return np.bincount(paths[:, len(before)], joint) / joint.sum()

    assert found.iloc[0].isna().all()
    for i in (1, 2):
        np.testing.assert_allclose(found.iloc[i], [*posterior(dates[i]), 1, 0, 0], atol=1e-10)
    later = posterior(end) @ oracle.chances(rows[-1], 1.5)
    expected = [*later[:3] / later[:3].sum(), later[:3].sum(), *later[3:]]
    gone = [np.nan] * 3 + [0, *(own["died"].iloc[-1] == reason for reason in ("death", "moved"))]
    np.testing.assert_allclose(found.iloc[3], gone if has_left else expected, atol=1e-10)


def test_intervals_of_states_and_ways_to_ask(frame, model):
    stayers = frame[(frame["end"] == 4) & (frame["id"] < 30)]
    table = sklm.states_at(model, stayers, when=6.0)
    assert ((table["present_low"] < table["present"]) & (table["present"] < table["present_high"])).all()
    first = stayers["id"].iloc[0]
    asked = sklm.states_at(model, stayers, when={first: [5, 6.0]})
    pd.testing.assert_series_equal(asked.loc[first, 6.0], table.loc[first, 6.0])
    for when, words in (({-1: 5.0}, "not in the data"), ([np.nan], "missing"), ("2020-01-01", "holds dates")):
        with pytest.raises(DataError, match=words):
            sklm.states_at(model, stayers, when=when)


def test_a_forecast_for_dates(frame, model):
    few, columns = frame[frame["id"] < 40], ["state_0", "state_1", "state_2", "present", "exit[death]"]
    news = few.groupby("id")["end"].max()
    expected = sklm.states_at(
        model, few, when=pd.concat([news + 1, news + 2]).sort_index(kind="stable"), n_draws=0
    )
    found = sklm.forecast(model, few, steps=2)
    np.testing.assert_allclose(found[columns], expected[columns], atol=1e-12)
    np.testing.assert_allclose(found["t"], expected.index.get_level_values("t"))
    subject, oracle = news.index[news == 4][0], TimedOracle(model)
    last = few[few["id"] == subject].iloc[-1].to_dict()
    future = pd.DataFrame({"id": subject, "t": [6.5, 5.0], "x": [0.0, 2.0]})
    now = sklm.states_at(model, few, when={subject: 4.0}, n_draws=0).iloc[0, :3].to_numpy()
    later = now @ oracle.chances(last, 1)[:, :3] @ oracle.chances(last | {"x": 2.0}, 1.5)[:, :3]
    found = sklm.forecast(model, few, future=future).iloc[-1]
    np.testing.assert_allclose(found[columns[:4]], [*later / later.sum(), later.sum()], atol=1e-12)
    with pytest.raises(DataError, match="states_at"):
        sklm.forecast(model, few, future=future.assign(t=[1.0, 5.0]))


def test_prevalence(frame, model):
    table, oracle = sklm.prevalence(model, frame, times=[0, 1, 2.5]), TimedOracle(model)
    people = frame.groupby("id").agg({"t": "min", "end": "max", "died": "last", "x": "last", "home": "last"})
    followed = stats.CensoredData.right_censored(people["end"] - people["t"], people["died"].isna())
    present = table.xs("present", level="state")
    np.testing.assert_allclose(present["observed"], stats.ecdf(followed).sf.evaluate([0, 1, 2.5]))
    expected = np.mean(
        [oracle.initial(row) @ oracle.chances(row, 2.5) for row in people.to_dict("records")], axis=0
    )
    np.testing.assert_allclose(table.loc[2.5, "expected"], [*expected[:3], expected[:3].sum()], rtol=1e-9)
    assert (table["observed"] - table["expected"]).abs().max() < 0.03
    assert (table["observed_low"] <= table["expected_high"]).all() and (
        table["expected_low"] <= table["expected"]
    ).all()
    assert len(sklm.plots.plot_prevalence(table).child_axes) == 4


def test_prevalence_shows_a_rate_that_changes_with_time(frame):
    entry = frame.groupby("id")["t"].transform("min")
    early = frame.assign(died=frame["died"].where(frame["end"] - entry < 1))
    row = sklm.prevalence(quietly(estimator().fit, early), early, times=[1]).loc[1.0, "present"]
    assert row["observed_high"] < row["expected_low"]


def test_the_ranking_follows_the_intake_for_a_time(frame, model):
    few, oracle = frame[frame["id"] < 20], TimedOracle(model)
    ranking = sklm.rank_facilities(model, "home", few, horizon=1.5, bad_exits=["death"])
    first = few.groupby("id").head(1).to_dict("records")
    for home, found in ranking.table.iterrows():
        total = 0
        for row in first:
            start = oracle.paths([row], has_end=False)[1]
            total += (start / start.sum())[:, None] * oracle.chances(row | {"home": home}, 1.5) / len(first)
        assert found["better"] == pytest.approx(np.tril(total, -1).sum())
        assert found["worse"] == pytest.approx(np.triu(total[:, :4], 1).sum())
    assert "after 1.5 units of 't'" in str(ranking.summary())
    outcomes = sklm.standardized_outcomes(model, "home", few, horizon=1.5, n_draws=300)
    np.testing.assert_allclose(outcomes["better"], ranking.table["better"])
    assert "log rate ratios" in str(sklm.facility_scores(model, "home").summary())


@pytest.mark.parametrize("standardize", ["direct", "indirect"])
def test_the_ranking_has_the_errors_of_the_delta_method(frame, model, standardize):
    fitted, moved = fitted_of(model), copy(model)
    # Without answers, the intake does not depend on the rates.
    first = frame.groupby("id").head(1).assign(**dict.fromkeys(ITEMS, np.nan), died=None)

    def table(own):
        options = {"horizon": 2, "bad_exits": ["death"], "standardize": standardize}
        return quietly(sklm.rank_facilities, own, "home", first, **options).table

    found, axes = table(model), fitted.uncertainty.covariance.factor.copy()
    axes[: fitted.fit.model.slices[fitted.fit.model.transitions].start] = 0
    slopes = [table(with_parameters(moved, fitted.fit.params + 1e-5 * axis))["difference"] for axis in axes.T]
    errors = np.linalg.norm(np.array(slopes) - found["difference"].to_numpy(), axis=0) / 1e-5
    assert (found["difference_se"] > 0.98 * errors).all() and (found["difference_se"] < 1.1 * errors).all()


def test_a_schedule_alone_moves_the_death_score_only_in_discrete_time():
    homes = sklm.datasets.make_real_homes(3000, 6, ["plain"] * 5 + ["schedule"], care_sd=0, random_state=0)
    roles = {"group_col": "patient", "time_col": "day", "item_cols": homes.item_cols, "end_col": "end_day"}
    model = estimator(7, 365.25, **roles, transition_covariates=["age", "home"])
    assert (
        abs(quietly(sklm.facility_scores, quietly(model.fit, homes.frame), "home").table["exit_z"].iloc[-1])
        < 2
    )
    quietly(model.set_params(clock=None).fit, homes.frame)
    assert quietly(sklm.facility_scores, model, "home").table["exit_z"].iloc[-1] > 5
    with pytest.warns(DataWarning, match="other intervals.*ContinuousTime"):
        sklm.rank_facilities(model, "home", homes.frame)


def test_uneven_gaps_suggest_continuous_time(frame):
    discrete = quietly(estimator(clock=None, transition_covariates=["home"]).fit, frame)
    with pytest.warns(DataWarning, match="vary widely.*ContinuousTime"):
        sklm.rank_facilities(discrete, "home", frame, bad_exits=[])
    with pytest.raises(DataError, match="needs a model in continuous time"):
        sklm.sojourn_times(discrete)
    with pytest.raises(DataError, match="length of continuous time"):
        sklm.transition_probabilities(discrete, at={"home": "H1"}, span=2)


def test_random_effects_find_the_homes():
    homes = sklm.datasets.make_real_homes(3200, 16, "plain", care_sd=0.4, random_state=0)
    roles = {"group_col": "patient", "time_col": "day", "item_cols": homes.item_cols, "end_col": "end_day"}
    model = estimator(7, 365.25, **roles, transition_covariates=["age"], random_effects="home")
    table = sklm.rank_facilities(quietly(model.fit, homes.frame), "home", homes.frame, horizon=1).table
    truth = homes.truth["net"] - homes.truth["net"].mean()
    assert (
        table["net"].corr(truth) > 0.9
        and truth.between(table["difference_low"], table["difference_high"]).mean() > 0.8
    )
    assert np.sqrt(np.diag(model.random_covariance_))[1:] == pytest.approx([0.4] * 3, abs=0.15)


def test_the_report_speaks_of_time_and_rates(frame, model):
    page = Page(sklm.report(model, None, frame, facility="home", horizon=2, bad_exits=["death"]))
    text = " ".join(page.text.values())
    assert "follow them for 2 units of 't'" in text and "at any moment" in text
    assert "next occasion" not in text and "Odds ratio" not in text
    assert "Still there" in page.figure_text and "rates, per unit of 't'" in page.figure_text
    stays = sklm.sojourn_times(model, frame)["estimate"]
    assert [row[1].split()[0] for row in page.rows["states"][-3:]] == [f"{stay:.3g}" for stay in stays]


def test_without_covariates_the_average_rates_are_the_rates_even_if_shared(frame):
    model = estimator(transition_covariates=[]).fit(frame)
    rates = sklm.transition_rates(model)["estimate"]
    np.testing.assert_allclose([model.average_rates_.loc[cell] for cell in rates.index], rates)


def test_the_band_of_prevalence_is_the_interval_of_the_same_chance(frame):
    fit = frame[frame.groupby("id")["state"].transform("first") == 0]
    model = estimator(item_cols=[], state_col="state", transition_covariates=[], transitions="M1").fit(fit)
    band = (
        sklm.prevalence(model, fit, times=[2])
        .loc[2.0]
        .loc[[0, 1, 2], ["expected", "expected_low", "expected_high"]]
    )
    chances = (
        sklm.transition_probabilities(model, span=2).loc[0].loc[[0, 1, 2], ["estimate", "ci_low", "ci_high"]]
    )
    np.testing.assert_allclose(band, chances, rtol=1e-4)


def test_lengths_in_the_wrong_unit_are_warned_of(frame, model):
    with pytest.warns(DataWarning, match="nobody was followed for more than"):
        sklm.rank_facilities(model, "home", frame, horizon=10, bad_exits=[])
    with pytest.warns(DataWarning, match="scale of the table's own times"):
        sklm.states_at(model, frame, when=-5)
    assert not np.isinf(sklm.transition_probabilities(model, at=AT, span=1825)).any(axis=None)
