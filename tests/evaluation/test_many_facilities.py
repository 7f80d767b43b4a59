"""The covariance of fixed facility effects by blocks, against the dense one."""

import numpy as np
import pandas as pd
import pytest

import sklm
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, IdentificationWarning
from sklm.inference import covariance, uncertainty
from sklm.scoring import ranks
from tests.panels import estimator, quietly, simulate

N_HOMES = 30


@pytest.fixture(scope="module")
def frame():
    return simulate(1800, 3, n_homes=N_HOMES)


def with_movers(frame):
    return frame.assign(home=frame["home"].mask((frame["id"] < 4) & (frame["t"] > 0), "H7"))


def with_a_home_seen_once(frame):
    return frame[(frame["home"] != "H3") | (frame["t"] == 0)]


@pytest.mark.parametrize(
    ("change", "prior_scale"), [(with_movers, 2.5), (with_a_home_seen_once, 2.5), (lambda frame: frame, None)]
)
def test_blocks_give_the_dense_errors_scores_and_ranks(frame, change, prior_scale, monkeypatch, tmp_path):
    frame, settings = change(frame), {"transitions": "M2", "prior_scale": prior_scale, "n_init": 1}
    dense = quietly(estimator(3, **settings).fit, frame)
    expected = quietly(sklm.facility_scores, dense, "home").table
    monkeypatch.setattr(uncertainty, "_MOST_DENSE", 0)
    monkeypatch.setattr(ranks, "_PAIRS_AT_A_TIME", 100)
    sklm.save(quietly(estimator(3, **settings).fit, frame), tmp_path / "model.json")
    model = sklm.load(tmp_path / "model.json")
    assert N_HOMES / 2 < len(fitted_of(model).uncertainty.covariance.blocks) <= N_HOMES
    pd.testing.assert_series_equal(*(own.coef_table()["std_error"] for own in (model, dense)), rtol=1e-4)
    scores = quietly(sklm.facility_scores, model, "home").table
    is_finite = np.isfinite(expected["overall"])
    columns = ["overall", "overall_low", "overall_high"]
    pd.testing.assert_frame_equal(scores.loc[is_finite, columns], expected.loc[is_finite, columns], atol=1e-4)
    pd.testing.assert_frame_equal(scores.filter(like="rank"), expected.filter(like="rank"))
    tests = [quietly(sklm.wald_test, own, "home").statistic for own in (model, dense)]
    assert tests[0] == pytest.approx(tests[1], rel=1e-4)


def test_only_facilities_that_need_the_dense_matrix_count_towards_its_limit(frame, monkeypatch):
    monkeypatch.setattr(uncertainty, "_MOST_DENSE", 0)
    for module in ("inference.uncertainty", "inference.covariance", "checking.hypotheses"):
        monkeypatch.setattr(f"sklm.{module}.MAX_PARAMETERS_WITH_ERRORS", 60)
    model = estimator(3, transitions="M2", prior_scale=2.5, n_init=1)
    assert model.fit(frame).coef_table()["std_error"].notna().all()
    assert model.n_parameters_ > covariance.MAX_PARAMETERS_WITH_ERRORS
    with pytest.raises(DataError, match=r"'home' has 87 effects.*likelihood_ratio_test"):
        sklm.wald_test(model, "home")
    moving = frame.assign(home=frame["home"].mask((frame["id"] < N_HOMES) & (frame["t"] > 0), "H7"))
    with pytest.warns(IdentificationWarning, match="No standard errors.*random_effects"):
        model.fit(moving)


@pytest.mark.parametrize("standardize", ["direct", "indirect"])
def test_the_levels_of_another_column_share_the_blocks(frame, standardize, monkeypatch):
    frame = frame.assign(ward=(frame["id"] // N_HOMES % 3).astype(str))
    model, errors = (
        estimator(3, transitions="M2", transition_covariates=["home", "ward"], prior_scale=2.5),
        [],
    )
    for most_dense in (np.inf, 0):
        monkeypatch.setattr(uncertainty, "_MOST_DENSE", most_dense)
        ranking = quietly(sklm.rank_facilities, model.fit(frame), "ward", frame, standardize=standardize)
        errors.append(ranking.table["difference_se"])
    pd.testing.assert_series_equal(*errors, rtol=1e-4)


def test_blocks_find_a_flat_direction_that_runs_through_every_facility(monkeypatch):
    """Three effects fit a home's answers to one item at two visits exactly, whatever the item's chances."""
    rng, rows = np.random.default_rng(0), []
    for home in range(200):
        for pattern, n in enumerate(rng.multinomial(100, [0.3, 0.2, 0.2, 0.3])):
            rows += [(4 * home + pattern, t, f"H{home}", a, n) for t, a in enumerate(divmod(pattern, 2))]
    table, has_errors = pd.DataFrame(rows, columns=["id", "t", "home", "a", "n"]), []
    model = estimator(item_cols=["a"], initial_covariates=["home"], transition_covariates=["home"])
    for most_dense in (np.inf, 0):
        monkeypatch.setattr(uncertainty, "_MOST_DENSE", most_dense)
        quietly(model.fit, table, sample_weight=table["n"])
        assert model.emission_table()["std_error"].isna().all()
        has_errors.append(model.coef_table()["std_error"].notna())
    pd.testing.assert_series_equal(*has_errors)
