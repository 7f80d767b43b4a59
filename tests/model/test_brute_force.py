"""The recursions against a sum over every path."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sklm
from sklm.estimator.fitted import fitted_of
from sklm.model import estep
from tests.oracle import Oracle, forward_log_likelihood
from tests.panels import (
    ITEM_TYPES,
    STRUCTURES,
    at_random_parameters,
    likelihood_of,
    noise,
    quietly,
    structure,
)


@pytest.mark.parametrize("kind", ITEM_TYPES)
@pytest.mark.parametrize("name", STRUCTURES)
@settings(max_examples=4, phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    k=st.sampled_from([3, 1, 2, 4]),
    other=st.sampled_from(ITEM_TYPES),
    initial=st.sampled_from(["ordinal", "multinomial"]),
    monotone=st.booleans(),
    exits=st.booleans(),
)
def test_everything_equals_the_sum_over_paths(name, kind, seed, k, other, initial, monotone, exits):
    rng, kinds = np.random.default_rng(seed), [kind, other]
    frame = noise(rng, kinds, 24, 4, exits)
    model = at_random_parameters(
        frame, kinds, k, rng, transitions=structure(name, k), initial=initial, monotone=monotone
    )
    frame, oracle = frame[frame["id"] < 5].reset_index(drop=True), Oracle(model)
    smoothed, filtered = (model.predict_proba(frame, kind=kind) for kind in ("smoothed", "filtered"))
    prior = model.predict_proba(frame.drop(columns=model.item_cols), kind="prior")
    viterbi, increments, total = model.predict(frame, method="viterbi"), model.score_samples(frame), 0.0
    for _, own in frame.sort_values("t").groupby("id"):
        rows, at = own.to_dict("records"), own.index
        paths, joint = oracle.paths(rows)
        total += np.log(joint.sum())
        assert joint[(paths == viterbi[at]).all(axis=1)][0] == pytest.approx(joint.max(), rel=1e-10)
        expected = oracle.initial(rows[0])
        for t in range(len(rows)):
            expected = expected @ oracle.transition(rows[t]) if t else expected
            early, mass = oracle.paths(rows[: t + 1])
            np.testing.assert_allclose(prior[at[t]], expected, atol=1e-12)
            np.testing.assert_allclose(
                smoothed[at[t]], np.bincount(paths[:, t], joint) / joint.sum(), atol=1e-12
            )
            np.testing.assert_allclose(
                filtered[at[t]], np.bincount(early[:, t], mass) / mass.sum(), atol=1e-12
            )
            assert increments[at[: t + 1]].sum() == pytest.approx(np.log(mass.sum()), abs=1e-10)
    assert model.score(frame) * len(frame) == pytest.approx(total, abs=1e-10)
    n = 5 if exits else frame.dropna(subset=model.item_cols, how="all")["id"].nunique()
    assert model.bic(frame) == pytest.approx(model.n_parameters_ * np.log(n) - 2 * total, abs=1e-9)
    assert model.aic(frame) == pytest.approx(2 * model.n_parameters_ - 2 * total, abs=1e-9)
    np.testing.assert_array_equal(model.predict(frame), smoothed.argmax(axis=1))


def test_indices_follow_their_definitions():
    rng, kinds = np.random.default_rng(0), ["binary", "ordinal", "poisson", "gaussian"]
    frame = noise(rng, kinds, 40, 3)
    frame = frame[frame["id"].isin(frame.dropna(subset=["y0", "y1", "y2", "y3"], how="all")["id"])]
    settings = at_random_parameters(frame, kinds, 3, rng, prior_scale=1.0).get_params() | {"max_iter": 30}
    model, null = (quietly(sklm.LMEstimator(**settings | {"n_states": k}).fit, frame) for k in (3, 1))
    entropy = 0.0
    for _, own in frame.sort_values("t").groupby("id"):
        joint = Oracle(model).paths(own.to_dict("records"))[1]
        chances = joint[joint > 0] / joint.sum()
        entropy -= chances @ np.log(chances)
    assert model.icl_ == pytest.approx(model.bic_ + 2 * entropy)
    assert model.bic_ == pytest.approx(model.bic(frame))
    assert model.r2_ == pytest.approx(
        1 - np.exp(2 * (null.log_likelihood_ - model.log_likelihood_) / (frame["id"].nunique() * 4))
    )
    assert model.classification_index_ == pytest.approx(
        (model.predict_proba(frame).max(axis=1).mean() - 1 / 3) * 1.5
    )
    first = frame["t"] == 0
    np.testing.assert_allclose(model.average_initial_, model.initial_probabilities(frame[first]).mean(axis=0))
    np.testing.assert_allclose(
        model.average_transition_, model.transition_matrices(frame[~first]).mean(axis=0)
    )


@pytest.mark.parametrize("name", ["M1", "full"])
def test_log_space_fallback_gives_the_same_statistics(name, monkeypatch):
    rng = np.random.default_rng(1)
    frame = noise(rng, ["binary", "gaussian"], 30, 5, exits=True)
    model = at_random_parameters(frame, ["binary", "gaussian"], 4, rng, transitions=name)
    likelihood, params = likelihood_of(model, frame)[0], fitted_of(model).fit.params
    value, statistics = likelihood.statistics(params, second=True)
    monkeypatch.setattr(estep, "forward_backward", lambda *_: False)
    assert likelihood.statistics(params, second=True)[0] == pytest.approx(value, abs=1e-10)
    np.testing.assert_allclose(likelihood.statistics(params, second=True)[1], statistics, atol=1e-10)


def test_ten_thousand_occasions():
    rng = np.random.default_rng(0)
    states = np.cumsum(rng.random(10_000) < 0.02) % 2
    frame = pd.DataFrame(rng.random((10_000, 3)) < np.where(states, 0.9, 0.1)[:, None], columns=list("abc"))
    frame = frame.assign(id=0, t=np.arange(10_000))
    model = quietly(
        sklm.LMEstimator(group_col="id", time_col="t", item_cols=list("abc"), n_init=2).fit, frame
    )
    assert model.log_likelihood_ == pytest.approx(forward_log_likelihood(model, frame), abs=1e-6)
    assert model.average_transition_.loc[0, 1] == pytest.approx(0.02, abs=0.006)
    assert (model.predict(frame, method="viterbi") == states).mean() > 0.99


def test_two_thousand_items_and_a_jump_that_the_chain_forbids():
    rng, items = np.random.default_rng(0), [f"y{j}" for j in range(2000)]

    def panel(states):
        answers = rng.random((states.size, 2000)) < np.array([0.02, 0.5, 0.98])[states.ravel(), None]
        subject, t = np.divmod(np.arange(states.size), states.shape[1])
        return pd.concat(
            [pd.DataFrame({"id": subject, "t": t}), pd.DataFrame(answers.astype(int), columns=items)], axis=1
        )

    states = np.array([[0, 0, 1], [1, 1, 2], [2, 2, 1], [1, 0, 0]] * 5)
    model = sklm.LMEstimator(3, group_col="id", time_col="t", item_cols=items, n_init=1, covariance=None)
    np.testing.assert_array_equal(model.fit_predict(panel(states)), states.ravel())
    jumps = panel(np.array([[0, 2, 0], [2, 0, 2]]))
    expected = forward_log_likelihood(model, jumps)
    assert model.score(jumps) * 6 == pytest.approx(expected, rel=1e-9)
    assert model.score_samples(jumps).sum() == pytest.approx(expected, rel=1e-9)
    np.testing.assert_allclose(model.predict_proba(jumps).sum(axis=1), 1)
    assert np.abs(np.diff(model.predict(jumps, method="viterbi").reshape(2, 3))).max() == 1


def test_a_state_lost_to_underflow_comes_back():
    """Under an absorbing chain, long evidence for the last state is outweighed by longer evidence against."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(200), 5), "t": np.tile(np.arange(5), 200)})
    ill = frame["t"] >= np.repeat(rng.integers(0, 8, 200), 5)
    frame[["a", "b"]] = (rng.random((1000, 2)) < np.where(ill, 0.9, 0.1)[:, None]).astype(int)
    roles = {"group_col": "id", "time_col": "t", "item_cols": ["a", "b"]}
    model = sklm.LMEstimator(transitions=structure("progressive", 2), n_init=1, **roles).fit(frame)
    answers = np.repeat([1, 0], [300, 900])
    series = pd.DataFrame({"id": 0, "t": np.arange(1200), "a": answers, "b": answers})
    assert model.score(series) * 1200 == pytest.approx(forward_log_likelihood(model, series))
    assert not model.predict(series).any()
