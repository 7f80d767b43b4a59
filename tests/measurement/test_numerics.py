"""Every measurement model against sums over paths, finite differences and its own samples."""

import numpy as np
import pandas as pd
import pytest

import sklm
from sklm.estimator.fitted import fitted_of
from tests.measurement.support import MeasuredOracle, random_model
from tests.panels import ITEM_TYPES, assert_score_is_right, likelihood_of

DISCRETE = [kind for kind in ITEM_TYPES if kind != "gaussian"]
NORMAL = ["gaussian", "binary", "gaussian", "gaussian"]
CASES = {
    "covariates": (ITEM_TYPES, {"covariates": ["x", "sex", "home"]}),
    "by state": (
        ITEM_TYPES,
        {"covariates": {f"y{j}": ["x", "sex"][: j % 2 + 1] for j in range(1, 6)}, "slopes": "by_state"},
    ),
    "by wave": (ITEM_TYPES, {"by": "wave"}),
    "partly by group": (
        ["binary", "binary", "ordinal"],
        {"by": {"sex": ["y1"]}, "covariates": {"y1": ["x"]}},
    ),
    "tied": (NORMAL, {"covariance": "tied"}),
    "full": (NORMAL, {"covariance": "full", "covariates": ["x"], "slopes": "by_state"}),
    "full by wave": (NORMAL, {"covariance": "full", "by": "wave", "assessors": "rater"}),
    "raters": (DISCRETE, {"assessors": "rater"}),
    "copies": (
        ["binary", "ordinal"],
        {"assessors": "home", "covariates": ["x"], "slopes": "by_state", "by": "wave"},
    ),
    "measured": (["gaussian", "ordinal"], {"assessors": "home", "covariates": ["sex"]}),
}


@pytest.fixture(scope="module", params=[(name, k) for name in CASES for k in (1, 3)], ids=str)
def case(request):
    name, k = request.param
    kinds, options = CASES[name]
    return random_model(len(name) + k, kinds, k, **options)


def test_the_likelihood_and_the_posteriors_equal_the_sum_over_paths(case):
    frame, model = case
    few, oracle = frame[frame["id"] < 6], MeasuredOracle(model, frame)
    smoothed, scores = model.predict_proba(few), model.score_samples(few)
    for _, own in few.groupby("id"):
        paths, joint = oracle.paths(own.to_dict("records"))
        assert scores[own.index].sum() == pytest.approx(np.log(joint.sum()), abs=1e-8)
        expected = [np.bincount(states, joint) / joint.sum() for states in paths.T]
        np.testing.assert_allclose(smoothed[own.index], expected, atol=1e-9)


def test_the_score_equals_finite_differences_and_the_step_leads_uphill(case):
    assert_score_is_right(*case)


def test_samples_have_a_score_of_zero_and_pass_the_check_of_fit(case):
    frame, model = case
    many = pd.concat([frame.assign(id=frame["id"] + 100 * i) for i in range(40)], ignore_index=True)
    drawn = many.assign(**model.sample(many, random_state=0)[0])
    fit, likelihood = fitted_of(model).fit, likelihood_of(model, drawn)[0]
    point, basis = likelihood.evaluate(fit.params), fit.model.free_directions(fit.params)
    score = fit.model.score(fit.params, point.statistics)
    assert np.abs(score @ basis / np.sqrt(point.curvature @ basis**2 + 1)).max() < 4.5
    for own in fit.model.shrunk:
        assert np.abs(score / np.sqrt(point.curvature + 1))[own.positions].max() < 4.5
    if "copying" not in [own.name for own in fit.model.shrunk]:
        check = sklm.check_fit(model, drawn)
        assert check.by_occasion["z"].abs().max() < 4.5 and (check.item_pairs["z"].abs() < 4.5).all()


def test_a_saved_model_is_the_same(case, tmp_path):
    frame, model = case
    sklm.save(model, tmp_path / "model.json")
    restored = sklm.load(tmp_path / "model.json")
    assert restored.measurement == model.measurement and restored.emissions_.equals(model.emissions_)
    np.testing.assert_array_equal(restored.score_samples(frame), model.score_samples(frame))


@pytest.mark.parametrize("name", ["covariates", "by state", "full"])
def test_a_forecast_has_the_answers_at_the_future_covariates(name):
    frame, model = random_model(0, CASES[name][0], 2, **CASES[name][1])
    future = {"x": 70.0, "sex": "m", "home": "H1", "gap": 2.0}
    one, n = frame[frame["id"] == 1], 20_000
    found = sklm.forecast(model, one, future=future).iloc[0]
    rows = pd.DataFrame({"id": np.arange(n), "t": 0, **future, "wave": 0, "rater": "p"})
    answers, states = model.sample(rows, random_state=0)
    weights = (found[["state_0", "state_1"]].to_numpy() / np.bincount(states))[states]
    for label in found.index[2:]:
        item, _, detail = label.removesuffix("]").partition("[")
        if detail.startswith("corr"):
            moments = np.cov(answers[[item, detail[5:]]].T, aweights=weights)
            assert found[label] == pytest.approx(moments[0, 1] / np.sqrt(moments.diagonal().prod()), abs=0.03)
        elif detail not in ("sd", "dispersion"):
            values = answers[item] == int(detail) if detail.isdigit() else answers[item]
            assert found[label] == pytest.approx(weights @ values, abs=0.05 * values.std() + 0.002)
