"""Classes, the random intercept and outcomes against LMest, depmixS4, Mplus and StepMix."""

import numpy as np
import pytest
from scipy import special

import sklm
from benchmarks import peer_cases
from tests.panels import quietly


def fitted(data_dir, name, **params):
    case = peer_cases.case(data_dir, name)
    model = quietly(case.estimator(**{"random_state": 0, "n_init": 1} | params).fit, case.frame)
    assert case.is_met_by(model)
    return case, model


@pytest.mark.parametrize("name", ["mood-lta", "mood-mover-stayer", "lsay-faq-invariant"])
def test_the_maximum_is_met(data_dir, name):
    fitted(data_dir, name, covariance=None)


def test_classes_and_their_errors_equal_lmests(data_dir):
    case, model = fitted(data_dir, "criminal-mixed")
    theirs = case.reference["estimates"]
    np.testing.assert_allclose(model.class_shares_, theirs["class_weight"][::-1], atol=1e-4)
    np.testing.assert_allclose(model.class_transition_, np.vstack(theirs["transition"][::-1]), atol=1e-4)
    errors = model.emission_table()["std_error"].unstack(sort=False).T
    np.testing.assert_allclose(errors, theirs["item_probability_se"], rtol=0.02)


def test_the_mood_panel_has_the_fine_grids_maximum(data_dir):
    case, model = fitted(data_dir, "mood-ri-lta")
    theirs = case.reference["own_maximum"]
    assert model.log_likelihood_ == pytest.approx(theirs["log_likelihood"], abs=1e-4)
    np.testing.assert_allclose(model.loadings_, theirs["estimates"]["loadings"], atol=0.01)


def test_entropy_and_adjusted_bic_equal_those_of_mplus(data_dir):
    """Mplus printed 0.560 and 29077.999 for this model."""
    theirs = peer_cases.case(data_dir, "lsay-ri-lta").reference["estimates"]
    start = special.expit(-np.array(theirs["thresholds"]))
    model = fitted(data_dir, "lsay-ri-lta", init=start, covariance=None)[1]
    assert (model.entropy_, model.sabic_) == pytest.approx((0.560, 29077.999), abs=0.002)
    np.testing.assert_allclose(model.loadings_, np.negative(theirs["loadings"]), atol=0.01)


@pytest.mark.parametrize("assignment", ["modal", "soft"])
def test_outcomes_equal_stepmixs(data_dir, assignment):
    case, model = fitted(data_dir, "lsay-distal")
    table = quietly(sklm.distal_outcomes, model, "math_score", case.frame, assignment=assignment).table[::-1]
    theirs = case.reference["estimates"]["distal"][f"bch-{assignment}"]
    np.testing.assert_allclose(table["estimate"], theirs["mean"], atol=1e-3)
    np.testing.assert_allclose(table["sd"] ** 2, theirs["variance"], atol=1e-2)
