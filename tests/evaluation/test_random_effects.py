"""The Laplace approximation against numerical integration, and what follows from it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import sklm
from sklm.estimator.fitted import fitted_of
from sklm.fitting.laplace import Marginal, square_root
from sklm.fitting.modes import Posterior
from sklm.inference import variance_uncertainty
from sklm.inference.variance_uncertainty import spread_of
from tests.oracle import Oracle
from tests.panels import ITEMS, estimator, likelihood_of, quietly, simulate


def random_model(k=3, **params):
    return estimator(k, **{"transitions": "M2", "random_effects": "home"} | params)


@pytest.fixture(scope="module")
def frame():
    return simulate(600, k=3, n_homes=12, home_sd=0.7)


@pytest.fixture(scope="module")
def model(frame):
    return random_model().fit(frame)


def integrate(model, frame, n_nodes=7):
    """Adaptive Gauss-Hermite quadrature: the marginal log-likelihood, and each facility's mean and covariance."""
    fit, total, means, covariances = fitted_of(model).fit, 0.0, [], []
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    grid, log_weights = (
        np.array(list(product(nodes, repeat=3))),
        np.log(list(product(weights, repeat=3))).sum(axis=1),
    )
    prior = model.random_covariance_.to_numpy()
    for f, name in enumerate(model.random_effects_.index):
        likelihood, params = likelihood_of(model, frame[frame["home"] == name])[0], fit.params.copy()
        root = np.linalg.cholesky(fit.random.posterior.covariance[f])
        points, logs = fit.random.modes[f] + grid @ root.T, log_weights + (grid**2).sum(axis=1) / 2
        for i, point in enumerate(points):
            params[fit.model.random_positions[f]] = point
            logs[i] += likelihood.statistics(params)[0] - point @ np.linalg.solve(prior, point) / 2
        total += (
            special.logsumexp(logs)
            + np.log(np.diag(root)).sum()
            - np.linalg.slogdet(2 * np.pi * prior)[1] / 2
        )
        means.append(special.softmax(logs) @ points)
        covariances.append(np.cov(points.T, aweights=special.softmax(logs), ddof=0))
    return total, np.array(means), np.array(covariances)


def test_laplace_agrees_with_numerical_integration(model, frame):
    """With about 50 subjects in a facility, the stated error is 0.02 for each facility."""
    total, means, covariances = integrate(model, frame)
    assert model.log_likelihood_ == pytest.approx(total, abs=0.02 * 12)
    np.testing.assert_allclose(model.random_effects_, means, atol=0.01)
    np.testing.assert_allclose(fitted_of(model).fit.random.posterior.covariance, covariances, atol=0.015)


def with_movers(frame):
    moved = (frame["id"] % 10 == 0) & (frame["t"] > 1)
    return frame.assign(home=frame["home"].mask(moved, "H" + (frame["id"] // 10 % 12).astype(str)))


def with_exits(frame):
    last = ~frame["id"].duplicated(keep="last")
    return frame.assign(
        died=last & (np.random.default_rng(0).random(len(frame)) < 0.2 + 0.1 * (frame["id"] % 4))
    )


@pytest.mark.parametrize(
    ("change", "params", "tolerance"),
    [
        (lambda f: f, {"prior_scale": 1.0}, 1e-3),
        (with_exits, {"exit_col": "died", "transitions": "parallel"}, 1e-3),
        (with_movers, {}, 1e-2),
    ],
)
def test_gradient_of_the_marginal_likelihood(frame, change, params, tolerance):
    frame, rng = change(frame), np.random.default_rng(0)
    model = quietly(random_model(**params, covariance=None).fit, frame)
    assert model.converged_
    fit = fitted_of(model).fit
    marginal, d = Marginal(*likelihood_of(model, frame), fit.params), len(model.random_covariance_)
    basis = fit.model.free_directions(fit.params)
    start = np.append(fit.params + basis @ rng.normal(0, 0.005, basis.shape[1]), 0.3 * np.eye(d) + 0.1)
    marginal.evaluate(start)
    point = marginal.evaluate(start)
    for by_model, by_covariance in [(1, 0), (1, 0), (0, 1), (0, 1)]:
        spread = rng.normal(size=(d, d))
        direction = np.append(
            by_model * basis @ rng.normal(0, 0.02, basis.shape[1]), by_covariance * 0.1 * (spread + spread.T)
        )
        up, down = (marginal.evaluate(point.params + step * direction).objective for step in (0.003, -0.003))
        assert point.gradient @ direction == pytest.approx((up - down) / 0.006, abs=tolerance, rel=1e-3)


def test_information_of_a_facility_is_exact_when_patients_move(frame):
    frame = with_movers(frame)
    model = random_model().fit(frame)
    fit, likelihood = fitted_of(model).fit, likelihood_of(model, frame)[0]
    params, positions = fit.params.copy(), fit.model.random_positions
    params[positions] = fit.random.modes
    np.testing.assert_allclose(
        likelihood.score(params)[1][positions] @ fit.random.covariance, fit.random.modes, atol=1e-3
    )
    for f in range(12):
        steps = 1e-5 * np.eye(len(params))[positions[f]]
        numeric = [
            (likelihood.score(params - s)[1] - likelihood.score(params + s)[1])[positions[f]] / 2e-5
            for s in steps
        ]
        np.testing.assert_allclose(fit.random.information[f], numeric, atol=1e-3)
    np.testing.assert_array_equal(
        sklm.facility_scores(model, "home").table["n_subjects"], frame.groupby("home")["id"].nunique()
    )


def test_bic_is_marginal_and_counts_the_covariance(model, frame):
    fixed = quietly(estimator(3, transitions="M2").fit, frame)
    pooled = estimator(3, transitions="M2", initial_covariates=["x"], transition_covariates=["x", "gap"]).fit(
        frame
    )
    assert model.n_parameters_ == pooled.n_parameters_ + 6
    assert pooled.log_likelihood_ < model.log_likelihood_ < fixed.log_likelihood_
    assert model.bic(frame) == pytest.approx(model.bic_, abs=1e-5)
    assert model.bic(frame.assign(home="new " + frame["home"])) == pytest.approx(model.bic_, abs=1e-5)
    search = sklm.BICSelector(random_model(), {"random_effects": [None, "home"]}, select_covariates=False)
    results = quietly(search.fit, frame).results_
    np.testing.assert_allclose(results["bic"], [fixed.bic_, model.bic_], atol=1e-3)


def test_scores_are_shrunken(model, frame):
    shrunken, fixed = (
        sklm.facility_scores(m, "home").table
        for m in (model, quietly(estimator(3, transitions="M2").fit, frame))
    )
    finite = fixed["finite"]
    assert shrunken["finite"].all()
    assert shrunken["overall"][finite].std() < fixed["overall"][finite].std()
    assert (shrunken["overall_se"] / fixed["overall_se"])[finite].mean() < 1
    assert ((shrunken["prob_better"] > 0.975) == (shrunken["overall_low"] > 0)).all()
    assert shrunken["rank"].between(shrunken["rank_low"], shrunken["rank_high"]).all()
    effects = np.random.default_rng(0).normal(0, 0.7, (12, 3))
    truth = pd.Series(effects[:, 1] - effects[:, 2], [f"H{i}" for i in range(12)])
    assert ((shrunken["overall"] - truth + truth.mean()).abs() < 3 * shrunken["overall_se"]).all()


def test_errors_equal_the_dense_inverse(model, frame):
    """The block algebra against one matrix over all parameters and effects."""
    fit, covariance = fitted_of(model).fit, fitted_of(model).uncertainty.covariance
    likelihood, params, positions = (
        likelihood_of(model, frame)[0],
        fit.params.copy(),
        fit.model.random_positions,
    )
    params[positions] = fit.random.modes
    basis = np.vstack([np.eye(len(params))[positions.ravel()], fit.model.free_directions(params).toarray().T])
    information = np.array(
        [
            basis @ (likelihood.score(params - s)[1] - likelihood.score(params + s)[1]) / 2e-6
            for s in 1e-6 * basis
        ]
    )
    information[:36, :36] += np.kron(np.eye(12), np.linalg.inv(spread_of(fit.random).covariance))
    spread = covariance.factor[:, len(basis) - 36 :]
    dense = basis.T @ np.linalg.inv(information) @ basis + spread @ spread.T
    contrasts = np.zeros((12, len(params)))
    contrasts[:, positions[:, 1]], contrasts[:, positions[:, 2]] = np.eye(12) - 1 / 12, 1 / 12 - np.eye(12)
    errors = sklm.facility_scores(model, "home").table["overall_se"]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(contrasts @ dense @ contrasts.T)), rtol=1e-4)


def test_posterior_of_the_covariance_is_that_of_a_normal_meta_analysis():
    rng = np.random.default_rng(0)
    errors = stats.wishart(6, np.eye(3) / 20, seed=rng).rvs(7)
    estimates, information = rng.normal(size=(7, 3)), np.linalg.inv(errors)

    def difference(root):
        joint = (
            np.kron(np.eye(7), root @ root.T)
            + np.kron(np.ones((7, 7)), 100 * np.eye(3))
            + linalg.block_diag(*errors)
        )
        prior = stats.wishart(3, 1.5**2 * np.eye(3)).logpdf(root @ root.T) + np.log(np.abs(np.diag(root))) @ [
            3,
            2,
            1,
        ]
        pulls = np.einsum("fij,fj->fi", information, estimates)
        return (
            stats.multivariate_normal(cov=joint).logpdf(estimates.ravel())
            + prior
            - variance_uncertainty._log_density(root, information, pulls, np.full(3, 1.5**-2))
        )

    assert np.ptp([difference(root) for root in np.tril(rng.normal(size=(5, 3, 3)))]) < 1e-8


def test_both_ways_of_spreading_the_covariance_agree_with_many_facilities(monkeypatch):
    frame = simulate(6000, n_homes=200, home_sd=0.8)
    sampled = sklm.facility_scores(random_model(2).fit(frame), "home").table
    monkeypatch.setattr(variance_uncertainty, "_MOST_SAMPLED", 0)
    normal = sklm.facility_scores(random_model(2).fit(frame), "home").table
    np.testing.assert_allclose(normal["overall_se"], sampled["overall_se"], rtol=0.06)


def test_an_unseen_facility_gets_the_average_effect(model, frame):
    rows = frame[frame["id"] == 3].assign(home="elsewhere")
    _, joint = Oracle(model).paths(rows.to_dict("records"))
    assert model.score_samples(rows).sum() == pytest.approx(np.log(joint.sum()))
    np.testing.assert_allclose(model.initial_probabilities(rows)[0], Oracle(model).initial(rows.iloc[0]))


def test_a_variance_at_zero_is_reported():
    one = simulate(60, k=2, n_homes=1)
    frame = pd.concat([one.assign(id=one["id"] + 100 * i, home=f"H{i}") for i in range(8)])
    model = random_model(2).fit(frame)
    pooled = estimator(2, initial_covariates=["x"], transition_covariates=["x", "gap"]).fit(frame)
    assert model.converged_
    np.testing.assert_allclose(model.random_covariance_, 0, atol=1e-8)
    assert model.log_likelihood_ == pytest.approx(pooled.log_likelihood_, abs=1e-5)
    assert "estimated at zero for 'initial', 'improve', 'worsen'" in model.notes_[0]
    table = sklm.facility_scores(model, "home").table
    assert list(table[["rank", "rank_low", "rank_high"]].drop_duplicates().to_numpy().ravel()) == [1, 1, 8]
    np.testing.assert_allclose(table["prob_better"], 0.5)
    assert (table["overall_se"] > 0.1).all()


def test_covariates_of_the_facility_itself_are_allowed(frame):
    frame, covariates = frame.assign(large=frame["home"] > "H4"), {"transition_covariates": ["gap", "large"]}
    models = random_model(**covariates).fit(frame), estimator(3, transitions="M2", **covariates).fit(frame)
    random, pooled = (model.coef_table().loc[("improve", "large"), "std_error"] for model in models)
    assert random > 1.1 * pooled


def test_parametric_bootstrap_draws_new_facilities(model, frame):
    errors = sklm.bootstrap(model, frame, kind="parametric", n_replicates=25, random_state=0).coef_table()[
        "std_error"
    ]
    assert (errors / model.coef_table()["std_error"]).between(0.55, 1.6).all()
    with pytest.raises(ValueError, match="kind='parametric'"):
        sklm.bootstrap(model, frame[["id", "t", "home", "x", "gap", *ITEMS]])


def test_the_determinant_has_its_slopes_where_the_information_is_negative():
    rng = np.random.default_rng(0)
    root = square_root(np.eye(3) + 0.3)
    axes = np.linalg.inv(root) @ np.linalg.qr(rng.normal(size=(5, 3, 3)))[0]
    information = axes * np.array([[-1.2, -0.7, 4], [-0.9, -0.3, 0], *[[-0.6, 1, 2]] * 3])[:, None] @ axes.mT
    posterior, change = Posterior(root, information), rng.normal(size=(3, 3))
    change = 1e-6 * (change + change.T)
    up, down = (
        Posterior(square_root(root @ root + s * change), information).log_determinant for s in (1, -1)
    )
    assert np.sum(posterior.determinant_slope() * change) == pytest.approx((up - down) / 2, rel=1e-5)
    up, down = (Posterior(root, information + s * change).log_determinant for s in (1, -1))
    assert np.sum(posterior.axes() @ posterior.axes().mT * change) == pytest.approx((up - down) / 2, rel=1e-5)
