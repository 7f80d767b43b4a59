"""Each option for taking a table, against the same table prepared by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import sklm
from sklm.exceptions import DataError, DataWarning
from tests.oracle import Oracle
from tests.panels import ITEMS, assert_same_fit, estimator, quietly, simulate, standard

PLAIN = {"transition_covariates": ["x", "home"]}


def warned(function, *args, **kwargs):
    """The facts of each warning about the data, by kind."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args, **kwargs)
    messages = [one.message.args[0] for one in caught if one.category is DataWarning]
    return {message.kind: message.facts for message in messages}


def with_every_type():
    frame, rng = simulate(), np.random.default_rng(1)
    state = frame.pop("state")
    return frame.assign(
        b=rng.binomial(3, 0.2 + 0.6 * state), c=rng.normal(state * 2.0), d=rng.poisson(4 - 3 * state)
    )


@pytest.mark.parametrize(("item", "top"), [("a", 1), ("b", 3), ("c", 0)])
def test_higher_is_better_is_the_item_turned_over(item, top):
    frame, settings = (
        with_every_type(),
        {"item_cols": list("abc"), "item_types": ["binary", "ordinal", "gaussian"]},
    )
    turned = frame.assign(**{item: top - frame[item]})
    usual = estimator(tol=1e-12, **settings).fit(frame)
    model = estimator(tol=1e-12, higher_is_better=[item], **settings).fit(turned)
    assert model.log_likelihood_ == pytest.approx(usual.log_likelihood_, abs=1e-6)
    np.testing.assert_allclose(model.predict_proba(turned), usual.predict_proba(frame), atol=1e-4)
    np.testing.assert_allclose(model.coef_table(), usual.coef_table(), atol=1e-3)
    drawn = model.sample(turned, random_state=0)
    assert drawn[0][item].mean() == pytest.approx(turned[item].mean(), abs=0.12)


def test_the_best_state_has_the_most_of_a_good_count():
    model = estimator(item_cols=["a", "d"], item_types={"d": "poisson"}, higher_is_better=["d"])
    model.fit(with_every_type())
    np.testing.assert_allclose(model.emissions_["d"], [4, 1], atol=0.3)
    assert "In 'd', higher is better." in str(model.summary())
    assert "'a' are binary, from best to worst: 0, 1 (no, yes)" in str(model.summary())


def test_all_items_reversed_reverse_the_ranking():
    frame = standard()
    usual, turned = (
        sklm.facility_scores(estimator(transitions="M2", higher_is_better=way).fit(frame), "home").table
        for way in (False, True)
    )
    np.testing.assert_allclose(turned["overall"], -usual["overall"][turned.index], atol=1e-3)


def test_a_nominal_item_has_no_direction():
    with pytest.raises(DataError, match="'a' is nominal"):
        estimator(item_types={"a": "nominal"}, higher_is_better=["a"]).fit(standard())


def with_skipped_waves():
    """The table with those waves blank, and without their rows."""
    frame = standard()
    is_inner = (frame["t"] > 0) & (frame["t"] < frame.groupby("id")["t"].transform("max"))
    skipped = is_inner & (np.random.default_rng(0).random(len(frame)) < 0.4)
    return frame.assign(**{item: frame[item].mask(skipped) for item in ITEMS}), frame[~skipped]


@pytest.mark.parametrize("dated", [False, True])
def test_an_absent_wave_is_a_blank_row(dated):
    blank, absent = with_skipped_waves()
    absent = absent.sample(frac=1, random_state=0)
    if dated:
        absent["t"] = [pd.Timestamp("2020-01-01") + pd.DateOffset(months=3 * t) for t in absent["t"]]
    usual, model = estimator(**PLAIN).fit(blank), estimator(time_step=91 if dated else 1, **PLAIN).fit(absent)
    assert_same_fit(model, usual)
    np.testing.assert_allclose(
        model.predict_proba(absent), usual.predict_proba(blank)[absent.index], atol=1e-6
    )
    assert model.score_samples(absent).sum() == pytest.approx(usual.log_likelihood_)


def test_skipped_waves_get_a_warning_unless_allowed_for():
    blank, absent = with_skipped_waves()
    assert warned(estimator(**PLAIN).fit, absent)["skipped_waves"]["step"] == 1
    assert not warned(estimator(**PLAIN).fit, blank)
    assert not warned(estimator(time_step=1, **PLAIN).fit, absent)
    assert not warned(estimator().fit, absent.assign(gap=absent.groupby("id")["t"].diff()))


def test_times_off_the_grid():
    with pytest.raises(DataError, match="no whole number of steps of 2"):
        estimator(time_step=2).fit(standard())


def incomplete():
    frame = standard()
    return frame.assign(
        x=frame["x"].mask(frame["id"] % 10 == 3), home=frame["home"].mask(frame["id"] % 15 == 7)
    )


def test_dropping_is_fitting_to_the_complete_subjects():
    frame, model = incomplete(), estimator(missing_covariates="drop")
    is_complete = frame[["x", "home"]].notna().all(axis=1)
    assert warned(model.fit, frame)["subjects_dropped"]["n"] == frame.loc[~is_complete, "id"].nunique()
    assert_same_fit(model, estimator().fit(frame[is_complete]))
    assert model.bic(frame) == pytest.approx(model.bic_)
    states = quietly(model.predict, frame)
    np.testing.assert_array_equal(states[is_complete], model.predict(frame[is_complete]))
    assert set(states[~is_complete]) == {-1}


def test_a_search_drops_the_same_subjects_from_every_candidate():
    frame = incomplete().assign(noise=lambda f: np.where(f["id"] % 4 == 0, np.nan, f["id"] % 7))
    lists = {"initial_covariates": ["x", "noise"], "transition_covariates": ["x"]}
    search = sklm.BICSelector(estimator(missing_covariates="drop", **lists), {"n_states": [2]})
    quietly(search.fit, frame)
    assert "noise" not in search.initial_covariates_
    assert search.n_subjects_ == frame.dropna(subset=["x", "noise"])["id"].nunique()
    assert search.bic(frame) == pytest.approx(search.bic_)


def test_filling_takes_the_nearest_value_and_then_a_mark():
    frame = incomplete().assign(x=lambda f: f["x"] + f["t"] / 10)
    lost = (frame["t"] == 1) & (frame["id"] % 2 == 0)
    by_hand = frame.assign(x=frame["x"].mask(lost, frame["x"].shift()), home=frame["home"].fillna("missing"))
    by_hand = by_hand.assign(no_x=by_hand["x"].isna() * 1, x=by_hand["x"].fillna(0))
    lists = {
        "initial_covariates": ["x", "no_x", "home"],
        "transition_covariates": ["x", "no_x", "gap", "home"],
    }
    usual, model = estimator(tol=1e-12, **lists).fit(by_hand), estimator(tol=1e-12, missing_covariates="fill")
    frame["x"] = frame["x"].mask(lost)
    assert "covariate_filled" in warned(model.fit, frame)
    assert (model.n_parameters_, model.n_subjects_) == (usual.n_parameters_, 300)
    assert model.log_likelihood_ == pytest.approx(usual.log_likelihood_, abs=1e-5)
    np.testing.assert_allclose(model.predict_proba(frame), usual.predict_proba(by_hand), atol=1e-3)


def test_every_missing_covariate_is_named():
    with pytest.raises(DataError, match=r"'x' is missing.*'home' is missing.*missing_covariates='fill'"):
        estimator().fit(incomplete())


def with_deaths():
    frame = standard()
    is_last = frame["t"] == frame.groupby("id")["t"].transform("max")
    return frame.assign(died=(is_last & (frame["id"] % 3 < 1 + frame["a"])) * 1)


@pytest.mark.parametrize("time_step", [None, 1])
def test_an_exit_on_its_own_row_follows_the_last_visit(time_step):
    frame = with_deaths()
    own_rows = frame.loc[frame["died"] == 1, ["id", "t", "died"]].assign(t=lambda f: f["t"] + 0.4)
    apart = pd.concat([frame.assign(died=0), own_rows], ignore_index=True)
    usual, model = (estimator(exit_col="died", time_step=time_step).fit(table) for table in (frame, apart))
    assert_same_fit(model, usual)
    expected = usual.predict_proba(frame)[[*frame.index, *own_rows.index]]
    np.testing.assert_allclose(model.predict_proba(apart), expected, atol=1e-6)


def test_death_as_an_answer_gets_a_pointer():
    frame = with_deaths()
    model = estimator(item_types={"a": "ordinal"})
    assert warned(model.fit, frame.assign(a=frame["a"].mask(frame["died"] == 1, 2)))["final_answer"][
        "answer"
    ] == (2,)
    assert any("exit_col" in note for note in model.notes_)


@pytest.mark.parametrize("code", [9999, -99, 999])
def test_codes_for_missing_among_numbers(code):
    frame = with_every_type()
    for name in ("x", "c"):
        coded = frame.assign(**{name: frame[name].mask(frame["id"] % 20 == 0, code)})
        facts = warned(estimator(item_cols=["a", "c"], item_types={"c": "gaussian"}).fit, coded)
        assert (facts["code_among_numbers"]["column"], facts["code_among_numbers"]["codes"]) == (
            name,
            (code,),
        )


def test_an_age_of_99_is_no_code():
    assert not warned(estimator().fit, standard().assign(x=lambda f: 60 + f["id"] % 40))


@pytest.mark.parametrize("label", ["Refused", "don't know"])
def test_no_answer_is_missing(label):
    frame = standard()
    withheld = frame["id"] % 9 == 0
    model = estimator()
    worded = frame.assign(a=frame["a"].map({0: "no", 1: "yes"}).mask(withheld, label))
    assert warned(model.fit, worded)["no_answer_as_missing"]["n"] == withheld.sum()
    assert_same_fit(model, estimator().fit(frame.assign(a=frame["a"].mask(withheld))))


def test_covariates_far_outside_the_fitted_range():
    frame = standard()
    model = estimator(transitions="M2").fit(frame)
    raw = frame.assign(x=50 + 10 * frame["x"])
    assert "outside_fitted_range" in warned(model.predict, raw)
    assert "outside_fitted_range" in warned(sklm.standardized_outcomes, model, "home", raw)
    assert not warned(model.predict, frame.assign(x=1.2 * frame["x"]))


def test_the_scale_of_sampling_weights_changes_nothing():
    frame = standard()
    weights = 1 + frame["id"] % 4 / 3
    small, large = (estimator(covariance="sandwich").fit(frame, sample_weight=weights * n) for n in (1, 5000))
    assert_same_fit(small, large)
    assert small.bic_ == pytest.approx(large.bic_) == large.bic(frame, sample_weight=weights * 5000)
    assert "population_weights" in warned(estimator().fit, frame, sample_weight=weights * 5000)


def test_subjects_without_answers_do_not_count():
    frame = standard()
    both = pd.concat([frame, frame.drop(columns=ITEMS).assign(id=frame["id"] + 1000)], ignore_index=True)
    usual, model = estimator().fit(frame), estimator().fit(both)
    assert (model.n_subjects_, model.bic_) == (300, pytest.approx(usual.bic_))
    silent = both[len(frame) :]
    np.testing.assert_allclose(
        model.predict_proba(both)[len(frame) :], model.predict_proba(silent, kind="prior")
    )


def test_ids_reused_across_facilities():
    frame = standard()
    reused = frame.assign(id=frame["id"] // 4)
    with pytest.raises(DataError, match=r"group_col=\['home', 'id'\]"):
        estimator().fit(reused)
    assert_same_fit(
        estimator(group_col=["home", "id"], tol=1e-12).fit(reused), estimator(tol=1e-12).fit(frame), 1e-4
    )


def test_features_use_no_later_row_and_no_exit():
    frame = with_deaths()
    model = estimator(exit_col="died").fit(frame)
    features = model.transform(frame)
    np.testing.assert_allclose(model.transform(frame.assign(died=0)), features)
    np.testing.assert_allclose(model.transform(frame[frame["t"] < 2]), features[frame["t"] < 2])
    plain = estimator().fit(frame)
    own = frame[frame["id"] == frame["id"][frame["t"].idxmax()]]
    for t in range(len(own)):
        paths, mass = Oracle(plain).paths(own[: t + 1].to_dict("records"))
        np.testing.assert_allclose(plain.transform(own)[t], np.bincount(paths[:, t], mass) / mass.sum())


def test_a_filled_feature_does_not_look_ahead():
    frame = incomplete().assign(x=lambda f: f["x"].mask((f["t"] == 0) & (f["id"] % 10 == 5)))
    model = quietly(estimator(missing_covariates="fill").fit, frame)
    first = frame["t"] == 0
    np.testing.assert_allclose(model.transform(frame)[first], model.transform(frame[first]))


def test_states_feed_a_later_step():
    frame = simulate().set_axis(np.arange(len(standard())) + 7)
    state = frame.pop("state")
    pipeline = make_pipeline(estimator(), LogisticRegression()).set_output(transform="pandas")
    assert pipeline.fit(frame, state).score(frame, state) > 0.95
    features = pipeline[0].transform(frame)
    assert list(features) == ["state_0", "state_1"]
    assert features.index.equals(frame.index)


def test_those_who_dropped_out_need_no_covariates_afterwards():
    frame = standard()
    after = frame.drop_duplicates("id", keep="last")[["id", "t"]].assign(t=lambda f: f["t"] + 1)
    model = estimator(tol=1e-12, missing_covariates="drop", **PLAIN).fit(pd.concat([frame, after]))
    assert model.n_subjects_ == 300
    assert_same_fit(model, estimator(tol=1e-12, **PLAIN).fit(frame), 1e-4)
