"""Transition matrices, likelihoods, posteriors and scores against SciPy, closed forms and finite differences."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from sklm.estimator.fitted import fitted_of
from sklm.model import lockstep
from sklm.model.intervals import Intervals
from sklm.model.passage import Passage
from tests.continuous.support import TimedOracle, at_random_rates, timed_noise
from tests.panels import ITEM_TYPES, STRUCTURES, likelihood_of, structure, with_parameters

CYCLE = np.roll(np.eye(4, dtype=bool), 1, axis=1)
HARD = {
    "equal eigenvalues": np.eye(5, k=1) * 0.7,
    "nearly equal": np.eye(5, k=1) * (0.7 + 1e-9 * np.arange(5)),
    "complex eigenvalues": 2.0 * CYCLE,
    "rates near zero": np.array([[0, 1e-14, 0], [1e-30, 0, 0.5], [0, 1e-9, 0]]),
    "stiff": np.array([[0, 400.0, 0], [300.0, 0, 0.01], [0, 0.02, 0]]),
    "no moves": np.zeros((2, 2)),
}
SPANS = np.array([0, 1 / 365.25, 0.25, 3, 50])


def generator(rates):
    square = np.vstack([rates, np.zeros((rates.shape[1] - len(rates), rates.shape[1]))])
    return square - np.diag(square.sum(axis=1))


@pytest.mark.parametrize("exits", [0, 2])
@pytest.mark.parametrize("name", HARD)
def test_matrices_and_their_derivatives_in_hard_cases(name, exits):
    rng, k = np.random.default_rng(0), len(HARD[name])
    rates = np.hstack([HARD[name], np.full((k, exits), 0.02)])
    passage = Passage.of_matrix(rates)
    for span in SPANS:
        whole, weights = generator(rates) * span, rng.random(rates.shape)
        np.testing.assert_allclose(passage.chances(np.array([span]))[0], linalg.expm(whole)[:k], atol=2e-12)
        by_entry = span * linalg.expm_frechet(whole.T, np.pad(weights, ((0, exits), (0, 0))))[1][:k]
        by_log = rates * (by_entry - by_entry.diagonal()[:, None])
        by_flow, by_hazard = passage.slopes(np.array([span]), weights[None])
        np.testing.assert_allclose(by_flow[0], by_log[:, :k][HARD[name] > 0], atol=1e-8)
        np.testing.assert_allclose(by_hazard[0], by_log[:, k:].ravel(), atol=1e-8)


@pytest.mark.parametrize("span", SPANS[1:])
def test_the_smallest_chances_keep_their_digits(span):
    chances = Passage.of_matrix(np.eye(9, k=1) * 0.7).chances(np.array([span]))[0, 0]
    np.testing.assert_allclose(chances[:-1], stats.poisson.pmf(range(8), 0.7 * span), rtol=1e-10)
    assert chances[-1] == pytest.approx(stats.poisson.sf(7, 0.7 * span), rel=1e-10, abs=0)


@pytest.fixture(params=[True, False], ids=["matrices", "lockstep"])
def route(request, monkeypatch):
    monkeypatch.setattr(Intervals, "are_few", lambda self, n_states: request.param)


def setting(seed, name, k, kind, exits, case):
    """Random rates; or all alike, which makes eigenvalues equal or complex; or with some all but zero."""
    rng, kinds = np.random.default_rng(seed), [kind, "binary"]
    frame = timed_noise(rng, kinds, 70, exits, 40 if case == "decades" else 1)
    moves = (
        np.roll(np.eye(k, dtype=bool), 1, axis=1) | np.eye(k, dtype=bool)
        if name == "cycle"
        else structure(name, k)
    )
    model = at_random_rates(frame, kinds, k, rng, transitions=moves)
    fit = fitted_of(model).fit
    values, own = fit.params.copy(), fit.model.slices[fit.model.transitions]
    if case == "alike":
        values[own] = fit.model.transitions.from_intercepts(np.full(len(fit.model.transitions.moves), -1.0))
    elif case == "near zero" and k > 1:
        values[own.start] = -18
    return frame, with_parameters(model, values)


CASES = {
    "seed": st.integers(0, 10**6),
    "k": st.sampled_from([3, 4, 1, 2]),
    "kind": st.sampled_from(ITEM_TYPES),
    "exits": st.sampled_from([True, False]),
}
EVERY_CASE = pytest.mark.parametrize("case", ["random", "alike", "near zero", "decades"])
EVERY_STRUCTURE = pytest.mark.parametrize("name", [*STRUCTURES, "cycle"])


@EVERY_CASE
@EVERY_STRUCTURE
@settings(max_examples=3, phases=[Phase.generate])
@given(**CASES)
def test_everything_equals_the_sum_over_paths(name, case, seed, k, kind, exits):
    frame, model = setting(seed, name, k, kind, exits, case)
    frame, oracle = frame[frame["id"] < 5].reset_index(drop=True), TimedOracle(model)
    smoothed, features = model.predict_proba(frame), model.transform(frame)
    viterbi, increments, total = model.predict(frame, method="viterbi"), model.score_samples(frame), 0.0
    matrices = model.transition_matrices(frame)
    for _, own in frame.sort_values("t").groupby("id"):
        rows, at = own.to_dict("records"), own.index
        paths, joint = oracle.paths(rows)
        total += np.log(joint.sum())
        assert joint[(paths == viterbi[at]).all(axis=1)][0] == pytest.approx(joint.max(), rel=1e-8)
        for t in range(len(rows)):
            early, mass = oracle.paths(rows[: t + 1], has_end=False)
            np.testing.assert_allclose(
                smoothed[at[t]], np.bincount(paths[:, t], joint) / joint.sum(), atol=1e-9
            )
            np.testing.assert_allclose(
                features[at[t]], np.bincount(early[:, t], mass) / mass.sum(), atol=1e-9
            )
            expected = oracle.between(rows[t - 1], rows[t]["t"]) if t else np.full((k, k), np.nan)
            np.testing.assert_allclose(matrices[at[t]], expected, atol=1e-11)
    assert increments.sum() == pytest.approx(total, rel=1e-9)
    for are_few in (True, False):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Intervals, "are_few", lambda self, n_states, answer=are_few: answer)
            assert model.score(frame) * len(frame) == pytest.approx(total, rel=1e-9)


@EVERY_CASE
@EVERY_STRUCTURE
@settings(max_examples=2, phases=[Phase.generate])
@given(**CASES)
def test_the_score_equals_finite_differences(route, name, case, seed, k, kind, exits):
    frame, model = setting(seed, name, k, kind, exits, case)
    likelihood, params = likelihood_of(model, frame, 1.0 + frame["id"] % 3)[0], fitted_of(model).fit.params
    basis = likelihood.model.free_directions(params).toarray()
    directions = (basis @ np.random.default_rng(seed).normal(size=(basis.shape[1], 4))).T
    numeric = [
        (likelihood.score(params + 1e-6 * d)[0] - likelihood.score(params - 1e-6 * d)[0]) / 2e-6
        for d in directions
    ]
    np.testing.assert_allclose(directions @ likelihood.score(params)[1], numeric, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize("name", STRUCTURES)
def test_both_routes_give_the_same_statistics(name, monkeypatch):
    frame, model = setting(0, name, 4, "ordinal", True, "random")
    likelihood, params = likelihood_of(model, frame, 1.0 + frame["id"] % 3)[0], fitted_of(model).fit.params
    found, values, kernel = [], [], lockstep.forward_backward
    monkeypatch.setattr(
        lockstep, "forward_backward", lambda *given: values.append(kernel(*given)) or values[-1]
    )
    # Slow enough that no interval is too long for the series alone.
    params = params - 1.5 * np.isin(
        np.arange(len(params)), [e.intercept for e in likelihood.model.effects[1:]]
    )
    for are_few in (True, False):
        monkeypatch.setattr(Intervals, "are_few", lambda self, n_states, answer=are_few: answer)
        found.append(np.append(*likelihood.statistics(params, second=True)))
    assert len(values) == len(likelihood.chunks) and np.isfinite(values).all()
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-9)
