"""The item types: their M-steps against general solvers, and their estimates against the truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import sklm
from sklm.exceptions import IdentificationWarning
from sklm.model.items.isotonic import pool_violators
from sklm.model.items.ordinal import ordered_probabilities
from tests.panels import ROLES, quietly, simulate


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 9))
def test_pooling_equals_scipy(seed, k):
    values, weights = np.random.default_rng(seed).random((2, 5, k))
    expected = [optimize.isotonic_regression(v, weights=w).x for v, w in zip(values, weights, strict=True)]
    pool_violators(values, weights)
    np.testing.assert_allclose(values, expected, atol=1e-13)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(2, 5), st.sampled_from([0.0, 0.3]))
def test_ordered_ordinal_step_equals_a_general_convex_solver(seed, n_levels, k, share_empty):
    rng = np.random.default_rng(seed)
    counts = rng.exponential(20, (n_levels, k)) * (rng.random((n_levels, k)) >= share_empty) + 1e-12

    def rises(p):
        return -np.diff(np.cumsum(p.reshape(n_levels, k), axis=0)[:-1], axis=1).ravel()

    def loss(p):
        return -special.xlogy(counts.ravel(), p).sum() / counts.sum()

    constraints = [
        {"type": "ineq", "fun": rises},
        {"type": "eq", "fun": lambda p: p.reshape(-1, k).sum(axis=0) - 1},
    ]
    general = optimize.minimize(
        loss, np.full(counts.size, 1 / n_levels), jac=lambda p: -counts.ravel() / p / counts.sum(), method="SLSQP",
        bounds=[(1e-10, 1)] * counts.size, constraints=constraints, options={"ftol": 1e-14, "maxiter": 1000},
    )  # fmt: skip
    found = ordered_probabilities(counts).ravel()
    assert found.min() > 0
    assert rises(found).min() > -1e-12
    np.testing.assert_allclose(found.reshape(-1, k).sum(axis=0), 1, atol=1e-12)
    # It is feasible, so it can only be lower where SLSQP has stopped short, as SciPy 1.13's does.
    assert loss(found) < general.fun + 1e-7
    if not share_empty:
        np.testing.assert_allclose(found, general.x, atol=1e-4)


def test_ordered_step_with_two_levels_is_isotonic_regression():
    counts = np.random.default_rng(0).exponential(20, (2, 8))
    expected = optimize.isotonic_regression(counts[1] / counts.sum(axis=0), weights=counts.sum(axis=0)).x
    np.testing.assert_allclose(ordered_probabilities(counts)[1], expected, atol=1e-9)


TRUTH = {
    "binary": {"y": [0.2, 0.5, 0.7]},
    "poisson": {"y": [0.5, 3.0, 40.0]},
    "gaussian": {"y[mean]": [1000.0, 1010.0, 1030.0], "y[sd]": [5.0, 2.0, 10.0]},
    "ordinal": {"y[low]": [0.7, 0.3, 0.1], "y[mid]": [0.2, 0.5, 0.3], "y[high]": [0.1, 0.2, 0.6]},
    "nominal": {"y[high]": [0.1, 0.7, 0.2], "y[low]": [0.6, 0.1, 0.4], "y[mid]": [0.3, 0.2, 0.4]},
}


@pytest.fixture(scope="module")
def chain():
    return simulate(1500, k=3, seed=3)


@pytest.mark.parametrize("kind", TRUTH)
def test_each_type_recovers_its_parameters_and_samples_from_them(kind, chain):
    rng, truth = np.random.default_rng(0), pd.DataFrame(TRUTH[kind])
    per_row = truth.to_numpy()[chain["state"]]
    if kind in ("ordinal", "nominal"):
        codes = (rng.random((len(chain), 1)) > per_row.cumsum(axis=1)).sum(axis=1)
        y = pd.Categorical.from_codes(codes, [name[2:-1] for name in truth], ordered=kind == "ordinal")
    else:
        y = {"binary": lambda p: rng.random(len(p)) < p, "poisson": rng.poisson, "gaussian": rng.normal}[
            kind
        ](*per_row.T)
    frame = chain[["id", "t", "a", "b", "c", "d"]].assign(y=y)
    model = sklm.LMEstimator(
        3, **ROLES, item_cols=[*"abcd", "y"], item_types={"y": kind}, n_init=4, random_state=0
    )
    found = model.fit(frame).emission_table()
    for name in truth:
        assert (np.abs(found.loc[name, "estimate"] - truth[name]) < 3.5 * found.loc[name, "std_error"]).all()
        assert (found.loc[name, "std_error"] < 0.2 * truth[name]).all()
    items, states = model.sample(frame)
    for state, drawn in items["y"].groupby(states):
        fitted = model.emissions_.loc[state]
        if kind in ("ordinal", "nominal"):
            assert (drawn == "mid").mean() == pytest.approx(fitted["y[mid]"], abs=0.05)
        else:
            assert drawn.mean() == pytest.approx(fitted[truth.columns[0]], abs=4 * drawn.sem())


def test_order_binds_every_type_but_nominal(chain):
    rng = np.random.default_rng(0)
    middle = (chain["state"] == 1).to_numpy()
    frame = chain[["id", "t", *"abcd"]].assign(
        grade=rng.binomial(3, 0.3 + 0.2 * middle), count=rng.poisson(2 + middle), size=rng.normal(middle / 2)
    )
    frame["label"] = np.array(list("wxyz"))[rng.binomial(3, 0.3 + 0.2 * middle)]
    types = {"grade": "ordinal", "count": "poisson", "size": "gaussian", "label": "nominal"}
    model = sklm.LMEstimator(3, **ROLES, item_cols=[*"abcd", *types], item_types=types, n_init=1)
    emissions, table = quietly(model.fit, frame).emissions_, model.emission_table()
    tails = emissions.filter(like="grade").iloc[:, ::-1].cumsum(axis=1)
    assert (pd.concat([tails, emissions[["count", "size[mean]"]]], axis=1).diff()[1:] > -1e-9).all(axis=None)
    assert emissions["label[w]"].idxmin() == 1
    for name in ("grade[0]", "count", "size[mean]"):
        assert list(table.loc[name, "constraint"]) == ["free", "tied", "tied"]
        assert table.loc[(name, 1), "std_error"] == pytest.approx(table.loc[(name, 2), "std_error"])
    assert model.converged_
    assert np.diff(model.history_).min() > -1e-9


def test_ordinal_with_two_levels_is_binary(chain):
    frame = chain[["id", "t", *"abcd"]][:1500]
    binary, ordinal = (
        sklm.LMEstimator(3, **ROLES, item_cols=list("abcd"), item_types=kind, n_init=1).fit(frame)
        for kind in ("binary", "ordinal")
    )
    assert ordinal.log_likelihood_ == pytest.approx(binary.log_likelihood_, abs=1e-6)
    assert "tied" in set(binary.emission_table()["constraint"])
    pd.testing.assert_frame_equal(
        ordinal.emission_table().loc["a[1]"], binary.emission_table().loc["a"], atol=1e-4
    )


def test_variance_floor_stops_a_collapse_and_says_so():
    rng = np.random.default_rng(0)
    y = np.where(rng.random(400) < 0.5, 0.0, rng.normal(5, 1, 400))
    with pytest.warns(IdentificationWarning, match="y0.*no variance"):
        model = sklm.LMEstimator(item_types="gaussian", n_init=3, random_state=0).fit(
            None, y, groups=np.arange(400) // 4
        )
    assert model.emissions_["y0[sd]"][0] == pytest.approx(1e-3 * y.std())
    assert np.isfinite(model.log_likelihood_)


@pytest.mark.parametrize("kind", ["gaussian", "nominal", "poisson"])
def test_hmmlearn_finds_the_same_likelihood_and_cannot_raise_it(kind):
    hmm = pytest.importorskip("hmmlearn.hmm")
    rng = np.random.default_rng(0)
    states = np.cumsum(rng.random(1200) < 0.15) % 2
    y = {"gaussian": rng.normal(3.0 * states), "poisson": rng.poisson(1 + 4 * states)}.get(
        kind, rng.binomial(3, 0.2 + 0.6 * states)
    )
    ours = sklm.LMEstimator(item_types=kind, monotone=False, n_init=3, random_state=0)
    quietly(ours.fit, None, y, groups=np.arange(1200) // 10)
    emissions = ours.emissions_.to_numpy()
    options = {"init_params": "", "n_iter": 3} | ({"covars_prior": 0.0} if kind == "gaussian" else {})
    peer = {"gaussian": hmm.GaussianHMM, "poisson": hmm.PoissonHMM, "nominal": hmm.CategoricalHMM}[kind](
        2, **options
    )
    peer.startprob_, peer.transmat_ = ours.average_initial_.to_numpy(), ours.average_transition_.to_numpy()
    if kind == "gaussian":
        peer.means_, peer.covars_ = emissions[:, :1], emissions[:, 1:] ** 2
    else:
        setattr(peer, "lambdas_" if kind == "poisson" else "emissionprob_", emissions)
    data = y[:, None], [10] * 120
    assert peer.score(*data) == pytest.approx(ours.log_likelihood_, abs=1e-8)
    assert peer.fit(*data).score(*data) == pytest.approx(ours.log_likelihood_, abs=1e-6)
