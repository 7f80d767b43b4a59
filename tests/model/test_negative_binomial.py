"""The negative binomial against exact sums, a general optimiser and simulated truth."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sklm
from sklm.exceptions import MisfitWarning
from sklm.model.items.negative_binomial import _log_probability, _slope
from tests.oracle import forward_log_likelihood
from tests.panels import ROLES, quietly

MEANS, DISPERSIONS = np.array([2.0, 15.0]), np.array([0.8, 0.4])


def counts(n=400, dispersions=DISPERSIONS, seed=0):
    rng = np.random.default_rng(seed)
    states = (rng.integers(2, size=(n, 1)) + np.cumsum(rng.random((n, 8)) < 0.1, axis=1)).ravel() % 2
    rates = rng.gamma(1 / dispersions[states], dispersions[states] * MEANS[states])
    return pd.DataFrame(
        {"id": np.repeat(np.arange(n), 8), "t": np.tile(np.arange(8), n), "y": rng.poisson(rates)}
    )


def model(k=2, kind="negative_binomial", **params):
    return sklm.LMEstimator(
        k, **ROLES, item_cols=["y"], item_types=kind, **{"n_init": 4, "random_state": 0} | params
    )


@pytest.mark.parametrize("alpha", [1e-12, 1e-7, 1e-3, 0.049, 0.051, 1.0, 300.0])
@pytest.mark.parametrize(("y", "mean"), [(0, 0.01), (1, 2.5), (7, 2.5), (900, 1000.0)])
def test_probability_and_slope_equal_their_finite_sums(y, mean, alpha):
    x = alpha * mean
    value = (
        math.fsum(math.log1p(j * alpha) for j in range(y))
        + y * math.log(mean)
        - (y + 1 / alpha) * math.log1p(x)
    )
    series = math.fsum((-x) ** n * (n + 1) / (n + 2) for n in range(40)) if x < 0.1 else None
    rest = mean**2 * series if series else (math.log1p(x) - x / (1 + x)) / alpha**2
    slope = math.fsum(j / (1 + j * alpha) for j in range(y)) - y * mean / (1 + x) + rest
    arguments = np.array([float(y)]), np.array([mean]), np.array([alpha])
    assert _log_probability(*arguments)[0] == pytest.approx(value, rel=1e-12, abs=1e-13)
    assert _slope(*arguments)[0] == pytest.approx(slope, rel=1e-9, abs=1e-12)


def test_one_state_equals_a_general_optimiser():
    frame = counts()

    def loss(logs):
        mean, size = np.exp(logs[0]), np.exp(-logs[1])
        return -stats.nbinom.logpmf(frame["y"], size, size / (size + mean)).sum()

    best = optimize.minimize(loss, [1.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-11})
    fitted = model(1).fit(frame)
    np.testing.assert_allclose(fitted.emissions_.loc[0], np.exp(best.x), rtol=1e-5)
    assert fitted.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)
    assert fitted.r2_ == pytest.approx(0, abs=1e-9)


def test_the_truth_is_recovered_and_sampled():
    frame = counts(1500)
    fitted = model().fit(frame)
    table = fitted.emission_table()
    assert (np.abs(table["estimate"] - np.append(MEANS, DISPERSIONS)) < 3 * table["std_error"]).all()
    assert fitted.log_likelihood_ == pytest.approx(forward_log_likelihood(fitted, frame), abs=1e-7)
    drawn, states = fitted.sample(frame)
    moments = drawn["y"].groupby(states).agg(["mean", "var"])
    np.testing.assert_allclose(moments["mean"], MEANS, rtol=0.08)
    np.testing.assert_allclose(moments["var"], MEANS + DISPERSIONS * MEANS**2, rtol=0.15)
    ahead = sklm.forecast(fitted, frame).iloc[0]
    shares, (mean, alpha) = ahead.iloc[:2].to_numpy(), fitted.emissions_.to_numpy().T
    variance = shares @ (mean + (1 + alpha) * mean**2) - (shares @ mean) ** 2
    assert ahead["y[mean]"] * (1 + ahead["y[dispersion]"] * ahead["y[mean]"]) == pytest.approx(variance)


def test_the_search_finds_two_states_where_the_poisson_finds_more_and_says_why():
    frame, grid = counts(), {"n_states": range(1, 9)}
    assert sklm.BICSelector(model(), grid).fit(frame).best_params_["n_states"] == 2
    with pytest.warns(MisfitWarning, match="'y' varies far more.*negative_binomial"):
        assert sklm.BICSelector(model(kind="poisson"), grid).fit(frame).best_params_["n_states"] > 3


def test_no_dispersion_is_the_poisson():
    frame = counts(dispersions=np.full(2, 1e-9))
    poisson = model(kind="poisson").fit(frame)
    assert not poisson.notes_
    held = model(constraints=sklm.Constraints(emissions={"y[dispersion]": [0, 0]})).fit(frame)
    assert held.log_likelihood_ == pytest.approx(poisson.log_likelihood_, abs=1e-6)
    assert held.n_parameters_ == poisson.n_parameters_
    frame["y"] = np.random.default_rng(0).binomial(np.where(frame["y"] > 7, 20, 4), 0.5)
    fitted = model().fit(frame)
    assert fitted.converged_
    assert list(fitted.emission_table().loc["y[dispersion]", "constraint"]) == ["boundary"] * 2
    assert fitted.log_likelihood_ == pytest.approx(
        quietly(model(kind="poisson").fit, frame).log_likelihood_, abs=1e-6
    )


@pytest.mark.parametrize("kind", ["negative_binomial", "poisson"])
def test_huge_counts_keep_their_errors(kind):
    rng = np.random.default_rng(0)
    counts = rng.poisson(1e8 * (rng.exponential(size=1000) if kind == "negative_binomial" else np.ones(1000)))
    model = sklm.LMEstimator(1, item_types=kind).fit(None, counts[:, None], groups=np.arange(1000))
    assert model.emission_table()["std_error"].iloc[0] == pytest.approx(counts.std() / 1000**0.5, rel=0.1)
