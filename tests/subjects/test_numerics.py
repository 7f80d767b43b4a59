"""Classes and random intercepts against sums over paths, finite differences and their own samples."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import sklm
from sklm.estimator.fitted import fitted_of
from sklm.fitting.fit_statistics import describe
from sklm.model import decoding, mixture_logs, mixture_recursions
from tests.continuous.support import at_random_rates, timed_noise
from tests.measurement.support import MeasuredOracle, random_model
from tests.panels import (
    assert_score_is_right,
    at_random_parameters,
    likelihood_of,
    noise,
    quietly,
    with_parameters,
)
from tests.subjects.support import MixedOracle, estimator, simulate

LOADED = ["binary", "ordinal", "gaussian"]
INTERCEPT = {"measurement": sklm.Measurement(random_intercept=True)}
CASES = {
    "classes": (
        ["binary", "poisson"],
        3,
        {"classes": sklm.Classes(3, ["x", "sex"]), "transitions": "parallel"},
    ),
    "stayers": (
        ["binary", "nominal"],
        3,
        {"classes": sklm.Classes(2, stayers=True), "initial": "multinomial"},
    ),
    "intercept": ([*LOADED, "poisson"], 2, INTERCEPT),
    "both, with exits": (
        LOADED,
        3,
        {"classes": sklm.Classes(3, ["home"], True), "transitions": "full", **INTERCEPT},
    ),
    "timed classes, with exits": (
        ["binary"],
        3,
        {"classes": sklm.Classes(3, ["sex"], True), "transitions": "M2"},
    ),
    "timed intercept, with exits": (LOADED, 2, INTERCEPT),
    "timed both": (["ordinal"], 2, {"classes": sklm.Classes(2), **INTERCEPT}),
}


def with_loadings(model, rng):
    fit = fitted_of(model).fit
    values = fit.params.copy()
    if fit.spec.has_random_intercept:
        values[fit.model.slices[fit.model.answers.loadings]] = rng.normal(
            0.5, 1, fit.model.answers.loadings.size
        )
    return with_parameters(model, values)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    name = request.param
    (kinds, k, params), rng = CASES[name], np.random.default_rng(len(name))
    if "timed" in name:
        frame = timed_noise(rng, kinds, 40, "exits" in name, 2).sort_values(["id", "t"], ignore_index=True)
        return frame, with_loadings(at_random_rates(frame, kinds, k, rng, **params), rng)
    frame = noise(rng, kinds, 40, 4, "exits" in name).sort_values(["id", "t"], ignore_index=True)
    return frame, with_loadings(at_random_parameters(frame, kinds, k, rng, **params), rng)


def test_every_posterior_equals_the_sum_over_paths(case):
    frame, model = case
    few, oracle = frame[frame["id"] < 8], MixedOracle(model)
    smoothed, scores = model.predict_proba(few), model.score_samples(few)
    filtered, likeliest = model.predict_proba(few, kind="filtered"), model.predict(few, method="viterbi")
    flows, entropy = np.zeros((4, model.n_states, model.n_states)), 0.0
    for subject, own in few.groupby("id"):
        rows = own.to_dict("records")
        paths, joint = oracle.paths(rows)
        assert scores[own.index].sum() == pytest.approx(np.log(joint.sum()), abs=1e-8)
        joint /= joint.sum()
        by_path = joint.sum(axis=(1, 2))
        np.testing.assert_allclose(
            smoothed[own.index], [np.bincount(states, by_path) for states in paths.T], atol=1e-9
        )
        assert by_path[(paths == likeliest[own.index]).all(axis=1)] == pytest.approx(by_path.max())
        if model.classes:
            np.testing.assert_allclose(
                model.class_probabilities(own).loc[subject], joint.sum(axis=(0, 2)), atol=1e-9
            )
        if model.measurement:
            mean = joint.sum(axis=(0, 1)) @ oracle.intercepts
            sd = np.sqrt(joint.sum(axis=(0, 1)) @ (oracle.intercepts - mean) ** 2)
            np.testing.assert_allclose(model.random_intercepts(own).loc[subject], [mean, sd], atol=1e-7)
        if len(rows) > 2 and not model.exit_col:
            begun, so_far = oracle.paths(rows[:2])
            expected = np.bincount(begun[:, 1], so_far.sum(axis=(1, 2))) / so_far.sum()
            np.testing.assert_allclose(filtered[own.index[1]], expected, atol=1e-9)
        if own.filter(like="y").notna().any(axis=None) or model.exit_col:
            entropy += special.entr(joint.sum(axis=2)).sum()
            for t in range(len(rows)):
                np.add.at(flows[t], (paths[:, max(t - 1, 0)], paths[:, t]), by_path)
    fit, (likelihood, panel) = fitted_of(model).fit, likelihood_of(model, few)
    np.testing.assert_allclose(decoding.flows(fit.model, fit.params, panel), flows, atol=1e-8)
    assert describe(likelihood, likelihood.evaluate(fit.params)).entropy == pytest.approx(entropy, abs=1e-6)


def test_the_score_equals_finite_differences_and_the_step_leads_uphill(case):
    assert_score_is_right(*case)


def test_logarithms_give_the_same_statistics(case, monkeypatch):
    frame, model = case
    likelihood, params = likelihood_of(model, frame, 1 + frame["id"] % 3)[0], fitted_of(model).fit.params
    scaled = likelihood.evaluate(params)
    monkeypatch.setattr(mixture_logs, "_MOST_CELLS", 20_000)
    monkeypatch.setattr(mixture_recursions, "forward_backward", lambda *_: False)
    in_logs = likelihood.evaluate(params)
    assert in_logs.log_likelihood == pytest.approx(scaled.log_likelihood, abs=1e-9)
    np.testing.assert_allclose(in_logs.statistics, scaled.statistics, atol=1e-8)


def test_samples_have_a_score_of_zero_and_pass_the_check_of_fit(case):
    frame, model = case
    many = pd.concat([frame.assign(id=frame["id"] + 100 * i) for i in range(40)], ignore_index=True)
    items, states = model.sample(many, random_state=0)
    drawn = many.assign(**items)[states >= 0]
    fit, likelihood = fitted_of(model).fit, likelihood_of(model, drawn)[0]
    point, basis = likelihood.evaluate(fit.params), fit.model.free_directions(fit.params)
    assert np.abs(point.gradient @ basis / np.sqrt(point.curvature @ basis**2 + 1)).max() < 4
    check = sklm.check_fit(model, drawn)
    assert check.by_occasion["z"].abs().max() < 4.5 and (check.item_pairs["z"].abs() < 4).all()


def test_a_forecast_equals_the_sum_over_longer_paths(case):
    frame, model = case
    oracle, stays = (
        MixedOracle(model),
        frame.get("left", frame["id"] * np.nan).isna().groupby(frame["id"]).transform("all"),
    )
    own = frame[frame["id"] == frame.loc[stays & frame.duplicated("id"), "id"].iloc[1]].head(3)
    rows, found = own.to_dict("records"), sklm.forecast(model, own).iloc[0]
    blank = (
        rows[-1]
        | dict.fromkeys(model.item_cols, np.nan)
        | ({"t": found["t"], "end": found["t"]} if model.clock else {})
    )
    paths, joint = oracle.paths([*rows, blank])
    if model.exit_col and not model.clock:
        joint /= oracle.chains[0].leaving(blank)[paths[:, -1], 0, None, None]
    cells = np.array([joint[paths[:, -1] == state].sum(axis=(0, 1)) for state in range(model.n_states)])
    np.testing.assert_allclose(found.filter(like="state_"), cells.sum(axis=1) / cells.sum(), atol=1e-9)
    assert found.get("present", 1) == pytest.approx(cells.sum() / oracle.paths(rows)[1].sum())
    if model.measurement:
        assert found.filter(like="y0").iloc[-1] == pytest.approx(
            (oracle.chances("y0")[-1] * cells).sum() / cells.sum()
        )
    if model.clock:
        later = sklm.states_at(model, own, when=found["t"], n_draws=0).iloc[0]
        np.testing.assert_allclose(later, found[later.index], atol=1e-9)


def test_a_saved_model_is_the_same(case, tmp_path):
    frame, model = case
    sklm.save(model, tmp_path / "model.json")
    restored = sklm.load(tmp_path / "model.json")
    assert restored.get_params() == model.get_params() and restored.summary() == model.summary()
    np.testing.assert_array_equal(restored.score_samples(frame), model.score_samples(frame))


class LoadedOracle(MeasuredOracle):
    intercept = 0.0

    def slope(self, name, row, state):
        return super().slope(name, row, state) + self.model.loadings_.get(name, 0) * self.intercept


@pytest.mark.parametrize(
    ("kinds", "options"),
    [
        (["binary", "ordinal", "nominal"], {"assessors": "rater", "covariates": ["x"], "slopes": "by_state"}),
        (["gaussian", "binary", "gaussian"], {"covariance": "full", "by": "wave", "covariates": ["sex"]}),
    ],
)
def test_a_random_intercept_goes_with_the_other_measurement_models(kinds, options):
    frame, model = random_model(3, kinds, 2, random_intercept=True, **options)
    assert_score_is_right(frame, model)
    oracle, own, total = LoadedOracle(model, frame), frame[frame["id"] == 1].head(2), 0.0
    for oracle.intercept, weight in zip(*np.polynomial.hermite_e.hermegauss(24), strict=True):
        total += weight * oracle.paths(own.to_dict("records"))[1].sum() / np.sqrt(2 * np.pi)
    assert model.score_samples(own).sum() == pytest.approx(np.log(total), abs=1e-5)


def test_one_state_with_measurements_is_a_multivariate_normal_even_for_an_outlier():
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(80, 1, 1)) * [5, -3] + rng.normal(size=(80, 12, 2))).reshape(-1, 2)
    frame = pd.DataFrame(values, columns=["u", "v"]).assign(
        id=np.arange(80).repeat(12), t=np.tile(np.arange(12), 80)
    )
    model = estimator(
        1, item_cols=["u", "v"], item_types="gaussian", transition_covariates=[], **INTERCEPT
    ).fit(frame)
    mean, sd, loadings = (
        np.tile(own, 12) for own in (*model.emissions_.to_numpy().reshape(2, 2).T, model.loadings_)
    )
    normal = stats.multivariate_normal(mean, np.diag(sd**2) + np.outer(loadings, loadings))
    assert model.converged_ and model.log_likelihood_ == pytest.approx(
        normal.logpdf(values.reshape(80, -1)).sum(), abs=1e-6
    )
    far = frame.head(12).assign(u=frame["u"] + 100, v=frame["v"] - 60)
    assert quietly(model.score_samples, far).sum() == pytest.approx(
        normal.logpdf(far[["u", "v"]].to_numpy().ravel()), abs=1e-6
    )


def test_a_long_history_loses_no_class_to_underflow():
    model = estimator(classes=sklm.Classes(2, stayers=True), transition_covariates=[]).fit(
        simulate(200, stayers=0.4)
    )
    answers = np.append(np.zeros(4000, dtype=int), np.ones(200, dtype=int))
    long = pd.DataFrame({"id": 0, "t": np.arange(len(answers)), **dict.fromkeys("abcd", answers)})
    evidence = np.log(np.where(answers[:, None, None], model.emissions_, 1 - model.emissions_)).sum(axis=2)
    with np.errstate(divide="ignore"):
        forward, moves = (
            np.log(model.class_initial_.to_numpy()) + evidence[0],
            np.log(model.class_transition_.to_numpy()),
        )
    for own in evidence[1:]:
        forward = np.logaddexp.reduce(forward[:, :, None] + moves.reshape(2, 2, 2), axis=1) + own
    expected = special.logsumexp(forward, b=model.class_shares_.to_numpy()[:, None])
    assert model.score(long) * len(long) == pytest.approx(expected, abs=1e-3)
    assert model.score_samples(long).sum() == pytest.approx(expected, abs=1e-3)


def test_a_sample_of_paths_gives_the_entropy_of_long_histories():
    frame = simulate(20, n_waves=10, loading=1.0).assign(c=np.nan, d=np.nan)
    model = quietly(
        estimator(
            item_cols=["a", "b"], transition_covariates=[], max_iter=5, covariance=None, **INTERCEPT
        ).fit,
        frame,
    )
    oracle = MixedOracle(model)
    exact = 0.0
    for _, own in frame.groupby("id"):
        joint = oracle.paths(own.to_dict("records"))[1].sum(axis=2)
        exact += special.entr(joint / joint.sum()).sum()
    assert model.entropy_ == pytest.approx(1 - exact / (len(frame) * np.log(2)), abs=0.002)


@pytest.mark.parametrize("loading", [3, 8, 14])
def test_a_single_answer_is_integrated_exactly_under_a_large_loading(loading):
    frame = simulate(50)
    fixed = sklm.Constraints({"loading": loading})
    model = quietly(
        estimator(item_cols=["a"], constraints=fixed, max_iter=1, covariance=None, **INTERCEPT).fit, frame
    )
    logits = special.logit(model.emissions_["a"].to_numpy())
    exact = integrate.quad(
        lambda f: model.average_initial_ @ special.expit(logits + loading * f) * stats.norm.pdf(f), -9, 9
    )
    assert model.score(frame.head(1).assign(a=1)) == pytest.approx(np.log(exact[0]), abs=1e-8)
