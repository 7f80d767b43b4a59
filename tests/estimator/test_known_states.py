"""Known states against counts of moves, logistic regression and a sum over paths."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.linear_model import LogisticRegression

import sklm
from sklm.exceptions import DataError
from tests.oracle import Oracle
from tests.panels import ROLES, estimator, quietly, simulate, structure

NAMES = ["well", "ill", "frail"]


@pytest.fixture(scope="module")
def frame():
    return simulate(400, 3)


def observed(k=3, **params):
    return sklm.LMEstimator(
        k, **ROLES, state_col="state", **{"initial_covariates": [], "transition_covariates": []} | params
    )


def test_an_observed_chain_is_its_table_of_moves(frame):
    model = observed().fit(frame)
    moves = pd.crosstab(frame.groupby("id")["state"].shift(), frame["state"]).to_numpy()
    shares = moves / moves.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(model.average_transition_, shares, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(special.xlogy(moves, shares).sum())
    assert model.coef_table().loc[("1->2", "intercept"), "std_error"] == pytest.approx(
        np.sqrt((1 / moves[1, 1:]).sum()), rel=1e-4
    )
    assert (model.n_parameters_, model.emissions_.shape, len(model.emission_table())) == (4, (3, 0), 0)
    np.testing.assert_allclose(
        model.average_initial_, frame.query("t == 0")["state"].value_counts(True).sort_index()
    )
    np.testing.assert_array_equal(model.predict(frame), frame["state"])
    assert [note.kind for note in model.notes_] == ["first_states_known"]


def test_with_covariates_it_is_a_logistic_regression_for_each_state(frame):
    table = observed(transition_covariates=["x", "gap"], tol=1e-14).fit(frame).coef_table()["estimate"]
    rows = frame[frame.groupby("id")["state"].shift() == 0]
    peer = LogisticRegression(C=np.inf, tol=1e-12).fit(rows[["x", "gap"]], rows["state"])
    np.testing.assert_allclose(table["0->1"], [*peer.intercept_, *peer.coef_[0]], atol=1e-5)


@pytest.mark.parametrize("items", [["a", "b"], []])
@pytest.mark.parametrize("are_first_known", [True, False])
def test_partly_known_states_equal_the_sum_over_paths(frame, items, are_first_known):
    is_known = (np.random.default_rng(0).random(len(frame)) < 0.4) | ((frame["t"] == 0) & are_first_known)
    frame = frame.assign(state=frame["state"].where(is_known))
    model = quietly(estimator(3, item_cols=items, state_col="state", transitions="M2").fit, frame)
    oracle, total = Oracle(model), 0.0
    if are_first_known:
        oracle.initial = lambda row: np.ones(3)
    some = frame[(frame["id"] < 25) & (frame.groupby("id")["state"].transform("count") > 0)]
    posterior = pd.DataFrame(model.predict_proba(some), some.index)
    for _, own in some.groupby("id"):
        paths, joint = oracle.paths(own.to_dict("records"))
        joint = joint * ((paths == own["state"].to_numpy()) | own["state"].isna().to_numpy()).all(axis=1)
        total += np.log(joint.sum())
        np.testing.assert_allclose(
            posterior.loc[own.index[-1]], np.bincount(paths[:, -1], joint) / joint.sum(), atol=1e-12
        )
    assert model.score_samples(some).sum() == pytest.approx(total)
    assert ("initial" in model.coef_table().index) != are_first_known


def test_known_states_decide_which_state_is_which(frame):
    turned = (2 - frame["state"]).where(frame.index % 10 == 0)
    params = {"state_col": "state", "monotone": False, "n_init": "auto", "transitions": "M2"}
    model = quietly(estimator(3, **params).fit, frame.assign(state=turned))
    assert (model.predict(frame.drop(columns="state")) == 2 - frame["state"]).mean() > 0.9
    assert "cannot be compared" in sklm.report(model, None, facility="home")


def test_known_states_may_be_kinds(frame):
    params = {"transitions": "full", "initial": "multinomial", "transition_covariates": ["home"]}
    ordered, kinds = (quietly(observed(monotone=monotone, **params).fit, frame) for monotone in (True, False))
    assert kinds.log_likelihood_ == pytest.approx(ordered.log_likelihood_)
    assert "best to worst" in str(ordered.summary()) and "are kinds" in str(kinds.summary())
    page = sklm.report(kinds, None, frame)
    assert "have changed state" in page and "best" not in page.split('id="data"')[0]
    with pytest.raises(DataError, match="taken as kinds"):
        sklm.rank_facilities(kinds, "home", frame)


def test_named_states_work_throughout(frame, tmp_path):
    named = frame.assign(state=pd.Categorical.from_codes(frame["state"], NAMES, ordered=True))
    model = observed(transitions="M2", transition_covariates=["x", "home"]).fit(named)
    assert (
        model.log_likelihood_
        == observed(transitions="M2", transition_covariates=["x", "home"]).fit(frame).log_likelihood_
    )
    as_text = named.astype({"state": str})
    np.testing.assert_array_equal(model.predict(as_text), frame["state"])
    first = frame["t"] == 0
    np.testing.assert_array_equal(model.sample(named)[1][first], frame["state"][first])
    last = frame[frame["id"] == 0].tail(1)
    np.testing.assert_allclose(
        sklm.forecast(model, named).iloc[0], model.transition_matrices(last)[0, last["state"].item()]
    )
    assert (
        len(sklm.rank_facilities(model, "home", named).ranking)
        == len(sklm.facility_scores(model, "home").table)
        == 4
    )
    assert "'well', 'ill', 'frail'" in model.summary()
    assert "0 is well, 1 is ill and 2 is frail" in sklm.report(model, None, named, facility="home")
    errors = sklm.bootstrap(model, named, n_replicates=40, kind="parametric", random_state=0).coef_table()[
        "std_error"
    ]
    assert np.median(errors / model.coef_table()["std_error"]) == pytest.approx(1, abs=0.15)
    for function in (sklm.plots.plot_states, lambda m: sklm.check_fit(m, named)):
        with pytest.raises(DataError, match="no items"):
            function(model)
    with pytest.raises(DataError, match="'dead', unseen in fit"):
        model.predict(as_text.replace("frail", "dead"))


def test_the_search_keeps_the_number_of_states(frame):
    selector = sklm.BICSelector(observed(transition_covariates=["x", "gap"])).fit(frame)
    assert (selector.best_params_["transitions"], set(selector.results_["n_states"])) == ("M2", {3})


@pytest.mark.parametrize(
    ("change", "params", "words"),
    [
        (lambda s: s + 1, {}, "has state 3 for subject.*counts from 1.*n_states=4"),
        (lambda s: s - 1, {}, "has -1"),
        (lambda s: s / 2, {}, r"has 0\.5"),
        (lambda s: s.map(dict(enumerate(NAMES))), {}, "ordered Categorical"),
        (lambda s: s * np.nan, {}, "has no value"),
        (lambda s: s, {"transitions": structure("skipping", 3)}, r"row \d+.* is in state \d after state \d"),
        (lambda s: s.replace({1: 2, 2: 1}), {}, "transitions='full'"),
        (lambda s: s, {"transition_covariates": ["state"]}, "state_col"),
    ],
)
def test_wrong_states_are_a_clear_error(frame, change, params, words):
    with pytest.raises(DataError, match=words):
        observed(**params).fit(frame.assign(state=change(frame["state"])))


def test_a_later_table_cannot_make_a_forbidden_move(frame):
    model, jump = observed().fit(frame), pd.DataFrame({"id": 0, "t": range(3), "state": [0, np.nan, 2]})
    np.testing.assert_array_equal(model.predict(jump), [0, 1, 2])
    with pytest.raises(DataError, match="state 2 after state 0"):
        model.predict(jump.dropna())


def test_a_chain_without_items_has_one_maximum(frame):
    rare = frame.assign(state=frame["state"].mask((frame["id"] == 3) & (frame["t"] > 0), 2))
    model = quietly(observed(transitions="full", transition_covariates=["x"], random_state=0).fit, rare)
    assert len(model.starts_) > 1 and "found_only_once" not in [note.kind for note in model.notes_]


def test_a_level_that_was_never_at_risk_has_no_effect_that_is_infinite(frame):
    table = frame.assign(state=frame["state"].clip(0, 1).mask(frame["home"] == "H1", 0))
    model = quietly(observed(2, transition_covariates=["home"]).fit, table)
    effects = model.coef_table().xs("home[H1]", level="term")
    assert effects.loc["0->1", "estimate"] == -np.inf and np.isfinite(effects.loc["1->0", "estimate"])
    (lost,) = (note for note in model.notes_ if note.kind == "not_identified")
    assert "1->0" in lost and effects["std_error"].isna().all()


def test_a_search_that_passes_over_a_forbidden_move_is_saved_and_names_nobody(frame, tmp_path):
    jumpy = frame.assign(state=frame["state"].to_numpy()[::-1])
    search = quietly(sklm.BICSelector(observed(), {"transitions": ["M1", "full"]}).fit, jumpy)
    sklm.save(search, tmp_path / "model.json")
    (failed,) = (
        note for note in sklm.load(tmp_path / "model.json").notes_ if note.kind == "candidate_failed"
    )
    assert "a subject is in state" in failed and "a subject is in state" in search.results_["error"][0]


def test_higher_is_better_does_not_pass_for_reversing_the_states(frame):
    with pytest.raises(DataError, match="state 0 is always the best"):
        observed(higher_is_better=True).fit(frame)
