"""Tests, robust errors and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sklm
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError
from sklm.inference import replicates
from tests.panels import ITEMS, estimator, likelihood_of, quietly, simulate, standard

SMALL = {"initial_covariates": ["x"], "transition_covariates": ["gap"]}


@pytest.fixture(scope="module")
def frame():
    return simulate(1000, home_sd=0.25).assign(region=lambda f: f["id"] // 20)


@pytest.fixture(scope="module")
def model(frame):
    return estimator().fit(frame)


def test_wald_of_one_coefficient_is_its_z_squared(model):
    row = model.coef_table().loc[("initial", "x")]
    test = sklm.wald_test(model, "x", part="initial")
    assert (test.statistic, test.df, test.p_value) == (
        pytest.approx(row["z"] ** 2),
        1,
        pytest.approx(row["p_value"]),
    )


def test_wald_and_likelihood_ratio_tests_nearly_agree(model, frame):
    without = estimator(initial_covariates=["x"], transition_covariates=["x", "gap"]).fit(frame)
    ratio, wald = sklm.likelihood_ratio_test(without, model), sklm.wald_test(model, "home")
    assert ratio == sklm.likelihood_ratio_test(model, without)
    assert ratio.df == wald.df == 9
    assert ratio.statistic == pytest.approx(2 * (model.log_likelihood_ - without.log_likelihood_))
    assert ratio.p_value == pytest.approx(stats.chi2.sf(ratio.statistic, 9))
    assert wald.statistic == pytest.approx(ratio.statistic, rel=0.06)


def test_tests_that_do_not_apply_are_refused(model, frame):
    for other, message in [
        (estimator(1).fit(frame), "different numbers of states"),
        (estimator(**SMALL).fit(frame[5:]), "different data"),
        (estimator(initial_covariates=["region"]).fit(frame), "nested"),
        (model, "nested"),
    ]:
        with pytest.raises(DataError, match=message):
            sklm.likelihood_ratio_test(other, model)
    with pytest.raises(DataError, match="'gap' is no covariate of the initial part"):
        sklm.wald_test(model, "gap", part="initial")


@pytest.mark.parametrize("cluster_col", [None, "region"])
def test_sandwich_equals_its_definition(frame, cluster_col):
    frame = frame[frame["id"] < 300]
    weights = 0.5 + frame["id"] % 3
    robust = estimator(**SMALL, covariance="sandwich", cluster_col=cluster_col).fit(
        frame, sample_weight=weights
    )
    naive = quietly(estimator(**SMALL).fit, frame, sample_weight=weights)
    bread, params = fitted_of(naive).uncertainty.covariance.factor, fitted_of(naive).fit.params
    clusters = [own for _, own in frame.groupby(cluster_col or "id")]
    scores = np.array([likelihood_of(naive, own, weights[own.index])[0].score(params)[1] for own in clusters])
    half = bread @ bread.T @ scores.T * (np.sqrt(15 / 14) if cluster_col else 1)
    found = fitted_of(robust).uncertainty.covariance.factor
    np.testing.assert_allclose(found @ found.T, half @ half.T, rtol=1e-5, atol=1e-9)


def test_sandwich_ignores_the_scale_of_weights_and_copies_within_a_cluster(frame):
    plain = estimator(**SMALL, covariance="sandwich").fit(frame).coef_table()["std_error"]
    np.testing.assert_allclose(plain, estimator(**SMALL).fit(frame).coef_table()["std_error"], rtol=0.1)
    for scale in (1e-4, 1e5):
        scaled = estimator(**SMALL, covariance="sandwich").fit(
            frame, sample_weight=np.full(len(frame), scale)
        )
        np.testing.assert_allclose(scaled.coef_table()["std_error"], plain, rtol=1e-3)
    twins = pd.concat([frame.assign(pair=frame["id"]), frame.assign(pair=frame["id"], id=-1 - frame["id"])])
    clustered = estimator(**SMALL, covariance="sandwich", cluster_col="pair").fit(twins)
    np.testing.assert_allclose(clustered.coef_table()["std_error"], plain, rtol=1e-3)


def test_clustering_by_a_factor_with_its_own_effects_is_refused(frame):
    with pytest.raises(DataError, match="'home' has levels that occur in a single cluster"):
        estimator(covariance="sandwich", cluster_col="home").fit(frame)


@pytest.mark.parametrize("kind", ["subjects", "parametric"])
def test_bootstrap_errors_are_near_the_observed_ones(frame, kind):
    frame = frame[frame["id"] < 500]
    weights = 1 + frame["id"] % 3
    model = estimator(**SMALL).fit(frame, sample_weight=weights)
    result = sklm.bootstrap(model, frame, sample_weight=weights, kind=kind, n_replicates=150, random_state=0)
    assert result.n_failed == 0
    for found, expected in (
        (result.coef_table(), model.coef_table()),
        (result.emission_table(), model.emission_table()),
    ):
        np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.25)
        assert expected["estimate"].between(found["ci_low"], found["ci_high"]).all()


def test_bootstrap_draws_whole_clusters(frame):
    copies = pd.concat(
        [
            frame[frame["id"] < 200].assign(pair=lambda f: f["id"], id=lambda f, i=i: f["id"] + 1000 * i)
            for i in range(4)
        ]
    )
    model = estimator(**SMALL, covariance="sandwich", cluster_col="pair").fit(copies)
    errors = sklm.bootstrap(model, copies, n_replicates=80, random_state=0).emission_table()["std_error"]
    np.testing.assert_allclose(errors, model.emission_table()["std_error"], rtol=0.3)


def test_replicates_keep_the_originals_state_numbers(monkeypatch):
    """The two states have the same mean item level, so numbering by it would flip at random."""
    frame = standard().assign(a=lambda f: 1 - f["a"], b=lambda f: 1 - f["b"])
    frame = pd.concat(
        [frame, frame.assign(id=-1 - frame["id"]).rename(columns=dict(zip("abcd", "cdab", strict=True)))]
    )
    model = estimator(**SMALL, monotone=False, n_init=4).fit(frame)
    aligned = sklm.bootstrap(model, frame, n_replicates=30, random_state=0)
    assert aligned.emission_table()["std_error"].max() < 0.03
    monkeypatch.setattr(replicates, "_aligned", lambda *_: None)
    assert (
        sklm.bootstrap(model, frame, n_replicates=30, random_state=0).emission_table()["std_error"].min()
        > 0.1
    )


def test_bootstrap_is_the_same_in_parallel_and_needs_the_training_data(model, frame):
    one, two = (
        sklm.bootstrap(model, frame, n_replicates=6, random_state=1, n_jobs=n_jobs) for n_jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one.coefficients, two.coefficients, check_exact=True)
    with pytest.raises(DataError, match="not the data that the model was fitted to"):
        sklm.bootstrap(model, frame[100:])


def test_bootstrap_likelihood_ratio_test_finds_two_states():
    frame = standard()
    one, two = (
        sklm.bootstrap_lrt(
            m.fit(None, frame[ITEMS], groups=frame["id"]),
            None,
            frame[ITEMS],
            groups=frame["id"],
            n_replicates=19,
            n_init=2,
            random_state=0,
        )
        for m in (sklm.LMEstimator(k, transitions="M2", n_init=1) for k in (1, 2))
    )
    assert (one.p_value, len(one.replicates)) == (0.05, 19)
    assert one.statistic > 50 * one.replicates.max()
    assert two.p_value > 0.1
