"""The reference fits of R's msm."""

import numpy as np
import pytest

import sklm
from benchmarks.peer_cases import MSM, case
from tests.panels import quietly


@pytest.mark.parametrize("name", MSM)
def test_the_maximum_the_estimates_and_the_errors(data_dir, name):
    own = case(data_dir, name)
    model = quietly(own.estimator(random_state=0).fit, own.frame)
    table = own.beside(model)
    assert own.is_met_by(model) and model.log_likelihood_ == pytest.approx(
        own.reference["log_likelihood"], abs=1e-3
    )
    np.testing.assert_allclose(table["estimate"], table["its_estimate"], atol=2e-3)
    np.testing.assert_allclose(table["std_error"], table["its_error"], rtol=0.01)
    if "item_probability" in own.reference["estimates"]:
        items, found = model.emission_table(), own.reference["estimates"]
        np.testing.assert_allclose(model.emissions_, found["item_probability"], atol=1e-4)
        in_logits = items["std_error"] / items["estimate"] / (1 - items["estimate"])
        np.testing.assert_allclose(in_logits, np.transpose(found["item_logit_se"]).ravel(), rtol=0.01)


def test_the_derived_figures(data_dir):
    own = case(data_dir, "cav-death")
    model, derived = quietly(own.estimator().fit, own.frame), own.reference["estimates"]["derived"]
    stays = [[row[key] for key in ("estimates", "SE", "L", "U")] for row in derived["mean_sojourn"]]
    np.testing.assert_allclose(sklm.sojourn_times(model), stays, rtol=1e-3)
    matrix = sklm.transition_probabilities(model, span=10)["estimate"]
    np.testing.assert_allclose(matrix, np.ravel(derived["pmatrix_t10"][:3]), rtol=1e-3)
    ways = np.ravel(derived["next_state_probabilities"])
    np.testing.assert_allclose(sklm.next_states(model)["estimate"], ways[ways > 0], rtol=1e-3)
    lifetime, in_ten = (sklm.expected_times(model, horizon=h).loc[0, "estimate"] for h in (np.inf, 10))
    np.testing.assert_allclose(lifetime.iloc[:3], derived["total_length_of_stay_from_state1"], rtol=1e-3)
    alive = [*in_ten.iloc[:3], 10 - in_ten["present"]]
    np.testing.assert_allclose(alive, derived["total_length_of_stay_from_state1_to_t10"], rtol=1e-3)


def test_load_pbc_gives_the_same_follow_up(data_dir):
    pbc, own = sklm.datasets.load_pbc(follow_up=True), case(data_dir, "pbc-ct-death")
    model = own.estimator(clock=sklm.ContinuousTime(365.25, "end_day"), time_col="day", n_init=1).fit(
        pbc.frame
    )
    assert model.log_likelihood_ == pytest.approx(own.reference["log_likelihood"], abs=1e-3)
    assert pbc.end.equals(pbc.frame["end_day"]) and "end_day" not in sklm.datasets.load_pbc().frame
