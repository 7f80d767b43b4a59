"""The reference fits of msm, depmixS4, LMest, hmmlearn and Mplus."""

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM

import sklm
from benchmarks.peer_cases import MEASUREMENT, case
from tests.panels import quietly


@pytest.fixture(scope="module")
def fits(data_dir):
    cases = {name: case(data_dir, name) for name in MEASUREMENT}
    return {
        name: (own, quietly(own.estimator(random_state=0, n_init=12).fit, own.frame))
        for name, own in cases.items()
    }


@pytest.mark.parametrize("name", [name for name in MEASUREMENT if name != "long-cont-k2"])
def test_the_maximum(fits, name):
    own, model = fits[name]
    assert own.is_met_by(model) and model.log_likelihood_ == pytest.approx(
        own.reference["log_likelihood"], abs=1e-3
    )


def test_states_that_alternate_are_found_beyond_the_reference(data_dir):
    """The reference is a local maximum. hmmlearn gives the same value as we do at the higher one."""
    own = case(data_dir, "long-cont-k2")
    model = quietly(own.estimator(random_state=0).fit, own.frame)
    assert own.is_met_by(model) and model.log_likelihood_ > own.reference["log_likelihood"] + 70
    table, frame = model.emissions_, own.frame.sort_values(["id", "time"])
    correlation = np.eye(3)
    correlation[np.triu_indices(3, 1)] = table.filter(like="corr").iloc[0]
    deviations = table.filter(like="[sd").iloc[0]
    peer = GaussianHMM(2, "tied")
    peer.startprob_, peer.transmat_ = model.average_initial_.to_numpy(), model.average_transition_.to_numpy()
    peer.means_ = table.filter(like="[mean").to_numpy()
    peer.covars_ = np.maximum(correlation, correlation.T) * np.outer(deviations, deviations)
    expected = peer.score(frame[["y1", "y2", "y3"]].to_numpy(), frame.groupby("id").size().to_numpy())
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-6)


def test_slopes_and_their_errors(fits):
    (fev, model), (speed, other) = fits["fev-acute"], fits["speed-item-covariates"]
    found, expected = model.coef_table().loc["item[fev]", "acute"], fev.reference["estimates"]
    np.testing.assert_allclose(
        found[["estimate", "std_error"]], [expected["acute"], expected["acute_se"]], rtol=1e-3
    )
    for item, key in (("rt", "rt_mean"), ("correct", "correct_logit")):
        found = other.coef_table().loc[[f"item[{item}, {state}]" for state in (0, 1)]]
        np.testing.assert_allclose(
            found["estimate"], np.array(speed.reference["estimates"][key])[:, 1], rtol=1e-3
        )
        np.testing.assert_allclose(
            found["std_error"], np.array(speed.reference["estimates"][f"{key}_se"])[:, 1], rtol=0.01
        )


def test_a_tied_covariance_and_its_errors(fits):
    own, model = fits["nlsy-k2"]
    table, expected = model.emission_table(), own.reference["estimates"]
    deviations = table.loc[["anti[sd]", "self[sd]"]].xs(0, level="state")
    np.testing.assert_allclose(deviations["estimate"] ** 2, np.diag(expected["covariance"]), rtol=1e-4)
    np.testing.assert_allclose(
        2 * deviations["estimate"] * deviations["std_error"], np.diag(expected["covariance_se"]), rtol=0.01
    )
    product = table.loc[("anti[corr self]", 1), "estimate"] * deviations["estimate"].prod()
    assert product == pytest.approx(expected["covariance"][0][1], rel=1e-3)


def test_invariance_is_the_difference_of_the_published_fits(fits):
    (same, plain), (free, model) = fits["lsay-invariant"], fits["lsay-noninvariant"]
    expected = 2 * (free.reference["log_likelihood"] - same.reference["log_likelihood"])
    for test in (sklm.invariance_test(model, free.frame), sklm.likelihood_ratio_test(plain, model)):
        assert (test.statistic, test.df) == (pytest.approx(expected, abs=0.005), 20)
