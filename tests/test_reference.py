"""Against LMest, depmixS4 and an independent maximisation."""

import numpy as np
import pandas as pd
import pytest

import sklm
from tests.oracle import forward_log_likelihood
from tests.reference import CASES, allowance, fitted, table

pytestmark = pytest.mark.usefixtures("data_dir")


@pytest.mark.parametrize("name", list(CASES) or ["none"])
def test_case_is_met_and_confirmed_by_recomputation(name):
    model = fitted(name)
    assert model.n_parameters_ == CASES[name]["n_parameters"]
    assert model.log_likelihood_ >= CASES[name]["log_likelihood"] - allowance(name)
    assert model.converged_
    assert forward_log_likelihood(model, *table(name)) == pytest.approx(model.log_likelihood_, abs=1e-6)


def test_psid_coefficients_and_errors_match_lmest(data_dir):
    expected = pd.read_csv(data_dir / "psid_coefficients.csv", index_col=["block", "term"])
    found = fitted("psid-k2-covariates").coef_table()
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found["estimate"], expected["estimate"], atol=1e-3)
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=1e-3)


def test_facility_scores_match(data_dir):
    expected = pd.read_csv(data_dir / "umbria_like_scores.csv", index_col="home")
    found = sklm.facility_scores(fitted("umbria-M10"), "home").table
    np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected, atol=0.005)
    assert found["finite"].all()


def test_separated_home_is_flagged_once_and_the_rest_stay_sound():
    model = sklm.LMEstimator(**CASES["umbria-separated-M10"]["params"], random_state=0)
    with pytest.warns(sklm.exceptions.InfiniteEffectWarning, match=r"home\[H02\] \(improve\)") as caught:
        scores = sklm.facility_scores(model.fit(table("umbria-separated-M10")[0]), "home").table
    assert len(caught) == 1
    assert list(scores.index[~scores["finite"]]) == ["H02"]
    separated, others = scores.loc["H02"], scores.drop("H02")
    assert separated["improvement"] == separated["overall_low"] == -np.inf
    assert -3 < separated["overall_high"] < 0
    assert others["overall"].abs().max() < 2
    assert others["overall_se"].between(0.1, 1).all()
    assert others["overall"].sum() == pytest.approx(0, abs=1e-9)


def test_prior_keeps_all_eleven_finite():
    model = fitted("umbria-separated-M10", prior_scale=2.5)
    scores = sklm.facility_scores(model, "home").table
    assert scores["finite"].all()
    assert scores["overall"].abs().max() < 4
    assert model.log_likelihood_ < fitted("umbria-separated-M10").log_likelihood_


def test_search_takes_the_papers_path():
    frame, _ = table("umbria-M10")
    X, y = frame[["female", "age", "gap", "home"]], frame[CASES["umbria-M10"]["params"]["item_cols"]]
    search = sklm.BICSelector(random_state=0).fit(X, y, groups=frame["patient"])
    table_4 = [9, 59, 97, 135, 173, 211, 249, 287, 109, 108, 108, 99, 107, 107, 107, 89, 104]
    assert list(search.results_["n_parameters"][:17]) == table_4
    assert search.best_index_ == 16
    assert search.best_bic_ == pytest.approx(30_322.3, abs=0.1)
    assert search.best_params_["transition_covariates"] == ["gap", "home"]
    assert (search.predict(X, y, groups=frame["patient"]) == frame["true_state"]).mean() > 0.9


def test_bootstrap_errors_are_near_the_observed_ones():
    model, (frame, _) = fitted("psid-k2-covariates"), table("psid-k2-covariates")
    with pytest.warns(
        sklm.exceptions.IdentificationWarning, match="extreme replicates.*'initial X7Child6_13'"
    ):
        errors = sklm.bootstrap(model, frame, n_replicates=200, random_state=0).coef_table()["std_error"]
    assert (errors / model.coef_table()["std_error"] - 1).abs().median() < 0.15


def test_risk_of_death_rises_with_the_state():
    risk = fitted("pbc-M2-k3", exit_col="died").average_exit_["exit"]
    assert risk[0] < risk[1] < risk[2]


def test_load_pbc_is_the_reference_panel():
    pd.testing.assert_frame_equal(sklm.datasets.load_pbc().frame, table("pbc-M1-k2")[0], check_dtype=False)
