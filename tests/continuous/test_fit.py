"""Fitting in continuous time: the truth, the table's forms, and all that works with a fit."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import sklm
from sklm.exceptions import DataError, DataWarning, IdentificationWarning
from tests.continuous.support import DIE, IMPROVE, SLOPES, WORSEN, estimator, simulate
from tests.panels import ITEMS, ROLES, assert_same_fit, quietly, structure

START = pd.Timestamp("2020-01-01")


@pytest.fixture(scope="module")
def frame():
    return simulate()


@pytest.fixture(scope="module")
def model(frame):
    return estimator().fit(frame)


def with_closing_rows(frame):
    closing = frame.groupby("id").tail(1).assign(t=lambda own: own["end"], x=np.nan, **dict.fromkeys(ITEMS))
    return pd.concat([frame.assign(died=0), closing], ignore_index=True).drop(columns="end")


def test_the_true_rates_are_recovered():
    table = estimator().fit(simulate(3000, seed=1, home_sd=0)).coef_table()
    truth = {("improve", "intercept"): np.log(IMPROVE), ("worsen", "intercept"): np.log(WORSEN)}
    truth |= {("exit", f"intercept[{state}]"): np.log(rate) for state, rate in enumerate(DIE)}
    truth |= {(block, "x"): slope for block, slope in SLOPES.items()}
    z = (table.loc[list(truth), "estimate"] - list(truth.values())) / table.loc[list(truth), "std_error"]
    assert z.abs().max() < 3 and table.loc[list(truth), "std_error"].max() < 0.15


def test_one_state_is_the_exponential_model_of_survival(frame):
    model = estimator(1, exit_covariates=[]).fit(frame)
    deaths, time = (
        frame["died"].sum(),
        (frame.groupby("id")["end"].max() - frame.groupby("id")["t"].min()).sum(),
    )
    row = model.coef_table().loc["exit", "intercept[0]"]
    assert (row["estimate"], row["std_error"]) == pytest.approx(
        (np.log(deaths / time), deaths**-0.5), rel=1e-5
    )
    assert model.r2_ == pytest.approx(0, abs=1e-9)
    assert model.average_rates_.loc[0, "exit"] == pytest.approx(deaths / time)


@pytest.mark.parametrize("per_year", [1e-3, 365.25, 3.15e10])
def test_the_unit_of_time_changes_only_the_intercepts(frame, model, per_year):
    scaled = frame.assign(t=frame["t"] * per_year, end=frame["end"] * per_year)
    assert_same_fit(estimator(unit=per_year).fit(scaled), model, 1e-4)
    own = estimator().fit(scaled)
    assert own.log_likelihood_ == pytest.approx(
        model.log_likelihood_ - frame["died"].sum() * np.log(per_year)
    )
    np.testing.assert_allclose(own.average_rates_ * per_year, model.average_rates_, rtol=1e-3)
    np.testing.assert_allclose(own.coef_table()["std_error"], model.coef_table()["std_error"], rtol=1e-3)
    assert own.notes_ == []


def test_every_way_of_giving_the_end_is_the_same(frame, model):
    is_last = ~frame.duplicated("id", keep="last")
    dates = frame.assign(
        **{name: START + pd.to_timedelta(frame[name] * 365.25, "D") for name in ("t", "end")}
    )
    for other in (
        estimator(end_col=None).fit(with_closing_rows(frame).sample(frac=1, random_state=0)),
        estimator().fit(frame.assign(end=frame["end"].where(is_last))),
        estimator().fit(frame.assign(died=frame.groupby("id")["died"].transform("max"))),
        estimator(unit=365.25).fit(dates),
        estimator(unit=365.25).fit(
            dates.assign(end=dates["end"].astype(str), t=dates["t"].dt.tz_localize("UTC"))
        ),
    ):
        assert_same_fit(other, model, 1e-5)
        np.testing.assert_allclose(other.state_shares_, model.state_shares_, atol=1e-6)


def test_a_closing_row_gets_the_state_at_its_own_time(frame, model):
    closed, own = with_closing_rows(frame), estimator(end_col=None).fit(with_closing_rows(frame))
    last = closed[len(frame) :]
    expected = sklm.states_at(model, frame, when=last.set_index("id")["t"] - 1e-10, n_draws=0)
    np.testing.assert_allclose(
        own.predict_proba(closed)[len(frame) :], expected.filter(like="state_"), atol=1e-5
    )
    assert own.score_samples(closed).sum() == pytest.approx(model.log_likelihood_)


def test_an_exit_may_fall_on_the_day_of_a_visit(frame):
    same_day = frame.assign(
        end=frame["end"].mask(frame["id"] % 2 == 0, frame.groupby("id")["t"].transform("max"))
    )
    rows = with_closing_rows(same_day)[::-1]
    assert_same_fit(estimator(end_col=None).fit(rows), estimator().fit(same_day), 1e-5)


def test_someone_with_one_visit_counts_and_so_does_time_after_the_last(frame, model):
    once = frame[~frame.duplicated("id", keep=False)]
    assert len(once) > 10 and model.n_subjects_ == 400
    unanswered = once.assign(**dict.fromkeys(ITEMS, np.nan), died=0)
    assert (model.score_samples(unanswered) < 0).all()


def test_an_interval_has_the_covariates_of_the_row_that_it_leaves(frame):
    visits = frame.assign(x=frame["x"] + frame["t"]).drop(columns=["died", "end"])
    without_last = visits.assign(x=visits["x"].where(visits.duplicated("id", keep="last")))
    plain = estimator(end_col=None, exit_col=None)
    assert_same_fit(clone(plain).fit(without_last), plain.fit(visits))


def test_a_gap_is_no_covariate_by_default(frame):
    table = sklm.TimeGap("id", "t").fit_transform(frame[["id", "t", "x", "died", "end", *ITEMS]])
    model = estimator(transition_covariates=None).fit(table)
    assert "gap_not_needed" in [note.kind for note in model.notes_]
    assert model.transition_covariates_ == model.exit_covariates_ == ["x"]


def test_weights_equal_duplicates(frame):
    weights = 1 + frame["id"] % 3
    copies = pd.concat([frame[weights > i].assign(id=frame["id"] + 1000 * i) for i in range(3)])
    assert_same_fit(estimator().fit(frame, sample_weight=weights), estimator().fit(copies), 1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda f: f.assign(end=f["end"].mask(f["id"] == 1, 0.0)),
            r"before the last row of subject 1 \(row \d",
        ),
        (
            lambda f: f.assign(end=f["end"].mask(f["died"].groupby(f["id"]).transform("max") == 1)),
            "fill in 'end'",
        ),
        (
            lambda f: f.assign(end=f["end"] + (f.index == 1)),
            r"one finite time for each subject.*subject 0 \(row 0",
        ),
        (lambda f: f.assign(end=START), "'t' holds numbers, but column 'end' holds dates"),
        (lambda f: f.assign(t=pd.Categorical(f["t"].rank(), ordered=True)), "holds ordered labels"),
        (lambda f: f.assign(t=f["t"].mask(f.index == 1, f["t"][0])), "two rows for time"),
        (lambda f: f.groupby("id").tail(1).assign(end=lambda g: g["t"]), "No time passes"),
    ],
)
def test_faults_in_the_table_are_named(frame, change, words):
    with pytest.raises(DataError, match=f"(?i){words}"):
        estimator().fit(change(frame))


def test_an_exit_without_a_time_names_its_row(frame):
    row = frame.index[frame["died"] == 1][0]
    with pytest.raises(DataError, match=rf"no time for subject {frame['id'][row]} \(row {row},.*end_col"):
        estimator(end_col=None).fit(frame)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"time_step": 1}, "takes no steps"),
        ({"exit_col": None}, "has no exits"),
        ({"unit": 0}, "unit must be a positive number"),
        ({"clock": "continuous"}, "None or a sklm.ContinuousTime"),
        ({"time_col": None}, "needs the time of each row"),
        ({"transition_covariates": ["end"]}, "end_col"),
    ],
)
def test_wrong_settings(frame, params, words):
    with pytest.raises(ValueError, match=words):
        estimator(**params).fit(frame)


def test_stayers_without_time_after_their_last_visit_are_warned_of(frame):
    cut = with_closing_rows(frame)
    with pytest.warns(DataWarning, match="rates of leaving are too high"):
        estimator(end_col=None).fit(cut[(cut["died"] == 1) | cut["a"].notna()])


def test_known_states_may_skip_but_not_go_where_no_path_leads(frame):
    known = {"item_cols": [], "state_col": "state"}
    assert (frame.groupby("id")["state"].diff().abs() == 2).any()
    assert estimator(**known).fit(frame).converged_
    row = frame.index[frame.groupby("id")["state"].diff() < 0][0]
    with pytest.raises(DataError, match=rf"row {row},.*do not allow"):
        estimator(**known, transitions=structure("progressive", 3)).fit(frame)


def test_states_that_change_faster_than_the_visits_end_in_a_warning():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(200), 6)
    flips = np.cumsum(rng.random(1200) < 0.7) % 2
    table = pd.DataFrame({"id": subject, "t": np.tile(np.arange(6), 200), "state": flips})
    with pytest.warns(IdentificationWarning) as caught:
        model = sklm.LMEstimator(2, **ROLES, state_col="state", clock=sklm.ContinuousTime()).fit(table)
    assert "rates_too_fast" in [warning.message.args[0].kind for warning in caught]
    assert model.converged_ and model.log_likelihood_ == pytest.approx(1000 * np.log(0.5), abs=1)


def test_exits_share_their_slopes_only_where_the_moves_do(frame, model):
    free = estimator(transitions="M1").fit(frame)
    assert [block for block in free.coef_table().index.unique(0) if "exit" in block] == [
        "0->exit",
        "1->exit",
        "2->exit",
    ]
    exits = [(f"{state}->exit", "x") for state in range(3)]
    tied = sklm.Constraints(tied=[["0->1", "1->2"], ["1->0", "2->1"], exits])
    same = estimator(transitions="M1", constraints=tied).fit(frame)
    assert (same.n_parameters_, same.log_likelihood_) == (
        model.n_parameters_,
        pytest.approx(model.log_likelihood_),
    )
    assert sklm.likelihood_ratio_test(model, free).df == 6


def test_several_reasons_add_up(frame, model):
    reasons = frame.assign(died=np.where(frame["died"], np.where(frame["id"] % 3, "death", "moved"), None))
    split = estimator().fit(reasons)
    total = split.average_rates_[["exit[death]", "exit[moved]"]].sum(axis=1)
    np.testing.assert_allclose(total, model.average_rates_["exit"], rtol=0.05)


def test_a_sample_comes_from_the_model(frame, model):
    many = pd.concat(
        [frame[frame["end"] == 4].assign(id=frame["id"] + 1000 * i) for i in range(15)], ignore_index=True
    )
    items, states = model.sample(many.drop(columns=[*ITEMS, "died"]), random_state=0)
    drawn = many[["id", "t", "x"]].join(items)[states >= 0]
    assert (drawn["end"] >= drawn["t"]).all() and (drawn.query("died == 1")["end"] < 4).all()
    again = estimator().fit(drawn).coef_table()
    assert ((again["estimate"] - model.coef_table()["estimate"]) / again["std_error"]).abs().max() < 3.2


def test_the_search_chooses_a_clock_only_without_exits(frame):
    grid = {"clock": [None, sklm.ContinuousTime()], "n_states": [2, 3]}
    plain = estimator(end_col=None, exit_col=None)
    search = quietly(sklm.BICSelector(plain, grid, strategy="exhaustive").fit, frame)
    assert (search.best_params_["clock"], search.best_params_["n_states"]) == (sklm.ContinuousTime(), 3)
    for grid in ({"clock": [None, sklm.ContinuousTime(1, "end")]}, {"clock__unit": [1, 2]}):
        with pytest.raises(ValueError, match="different data"):
            sklm.BICSelector(estimator(), grid).fit(frame)


def test_the_search_finds_the_states_and_the_covariates(frame):
    table = frame.assign(noise=np.random.default_rng(0).normal(size=400)[frame["id"]])
    base = estimator(transition_covariates=["x", "noise"], n_init=2)
    search = quietly(sklm.BICSelector(base, {"n_states": range(1, 5)}).fit, table)
    assert (search.best_params_["n_states"], search.transition_covariates_, search.exit_covariates_) == (
        3,
        ["x"],
        ["x"],
    )


def test_the_three_kinds_of_error_agree(frame, model):
    errors = model.coef_table()["std_error"]
    np.testing.assert_allclose(
        estimator(covariance="sandwich").fit(frame).coef_table()["std_error"], errors, rtol=0.25
    )
    resampled = sklm.bootstrap(model, frame, n_replicates=60, random_state=0).coef_table()["std_error"]
    assert np.median(resampled / errors) == pytest.approx(1, abs=0.15)
    plain = estimator(end_col=None, exit_col=None).fit(frame)
    simulated = sklm.bootstrap(plain, frame, n_replicates=60, kind="parametric", random_state=0).coef_table()
    assert np.median(simulated["std_error"] / plain.coef_table()["std_error"]) == pytest.approx(1, abs=0.15)


def test_a_start_from_either_clock_and_any_unit(frame, model):
    yearly = estimator(unit=12, init=model).fit(frame)
    assert yearly.starts_.iloc[-1][["kind", "n_iter"]].tolist() in (["init", 0], ["init", 1])
    discrete = quietly(estimator(clock=None).fit, frame)
    assert_same_fit(estimator(init=discrete).fit(frame), model, 1e-4)


def test_the_summary_gives_rates(model):
    text = str(model.summary())
    assert "in continuous time" in text and "average rates per unit of 't'" in text
    assert f"{model.average_rates_.loc[2, 'exit']:.3g}" in text
    np.testing.assert_allclose(model.average_transition_.sum(axis=1), 1)


def kinds_of(model):
    return [note.kind for note in model.notes_]


def test_death_as_a_known_state_is_warned_of_unless_nobody_can_leave_it(frame):
    dead = frame[frame["died"] != 0].dropna(subset="died").assign(t=lambda f: f["end"], state=3)
    table, mask = pd.concat([frame, dead]), np.abs(np.subtract.outer(range(4), range(4))) <= 1
    known = {"item_cols": [], "state_col": "state", "exit_col": None, "end_col": None}
    assert "final_state" in kinds_of(quietly(estimator(4, **known).fit, table))
    mask[:, 3], mask[3, :3] = True, False
    assert "final_state" not in kinds_of(quietly(estimator(4, **known, transitions=mask).fit, table))


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda f: f["end"] * 7, "ends_far_off"),
        (lambda f: f["end"].mask(f["id"] == f["id"].iloc[0], 99), "ends_far_off"),
        (lambda f: f["end"].mask((f["end"] == 4) & (f["home"] == "H0")), "stayers_without_ends"),
    ],
)
def test_doubtful_ends_are_warned_of(frame, model, change, kind):
    assert kind in kinds_of(quietly(estimator().fit, frame.assign(end=change)))
    assert kind not in kinds_of(model)


def test_a_copy_of_the_end_is_no_covariate(frame):
    copied = frame.assign(days=(365 * frame["end"]).round())
    assert "end_as_covariate" in kinds_of(quietly(estimator(transition_covariates=["days"]).fit, copied))


def test_an_end_on_the_day_of_a_visit_needs_no_hour(frame):
    def dated(years):
        return pd.Timestamp("2020-01-01") + pd.to_timedelta((365 * years).round(), "D")

    table = frame.assign(t=dated(frame["t"]), end=dated(frame["end"]))
    assert (table["t"] == table["end"]).any()
    plain = estimator(unit=365).fit(table)
    timed = estimator(unit=365).fit(table.assign(t=table["t"] + pd.Timedelta(minutes=1)))
    assert timed.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=0.01)


def test_spare_columns_are_no_news_when_first_states_are_known(frame):
    known = estimator(item_cols=[], state_col="state", initial_covariates=None, transition_covariates=[])
    assert "covariates_left_out" not in kinds_of(known.fit(frame))


def test_the_rate_of_a_move_that_never_happens_is_zero():
    states = [0, 0, 1, 1, 0, 1, 1, 1, 0, 0, 0, 0]
    table = pd.DataFrame({"id": np.repeat(range(3), 4), "t": np.tile(range(4), 3), "state": states})
    model = sklm.LMEstimator(2, state_col="state", group_col="id", time_col="t", clock=sklm.ContinuousTime())
    rates = quietly(model.fit, table).average_rates_
    assert rates.loc[1, 0] == 0
    assert rates.loc[0, 1] == pytest.approx(-np.log(1 - 2 / 6), rel=1e-4)
