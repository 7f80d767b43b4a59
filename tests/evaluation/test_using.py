"""Forecasts, effects on the probability scale, and the check of fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sklm
from sklm.estimator.attributes import install
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, DataWarning
from tests.panels import (
    ITEM_TYPES,
    ITEMS,
    STRUCTURES,
    at_random_parameters,
    estimator,
    noise,
    simulate,
    structure,
    with_parameters,
)


@pytest.fixture(scope="module")
def frame():
    return simulate(900, k=3).assign(female=lambda f: f["id"] // 4 % 2)


@pytest.fixture(scope="module")
def model(frame):
    return estimator(3, transitions="M2", transition_covariates=["x", "gap", "home", "female"]).fit(frame)


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_forecast_is_filtering_over_empty_rows(name):
    rng = np.random.default_rng(0)
    frame = noise(rng, ITEM_TYPES, 30, 4)
    model = at_random_parameters(frame, ITEM_TYPES, 3, rng, transitions=structure(name, 3))
    last = frame.sort_values("t").groupby("id").tail(1).assign(**dict.fromkeys(model.item_cols, np.nan))
    ahead = pd.concat([last.assign(t=last["t"] + step) for step in (1, 2, 3)]).sort_values(["id", "t"])
    varied = ahead[ahead["t"] < 5].assign(gap=lambda f: rng.uniform(1, 3, len(f)), home="H1")
    for rows, arguments in [
        (ahead.assign(gap=2.5), {"steps": 3, "future": {"gap": 2.5}}),
        (varied, {"future": varied[["id", "t", "gap", "home"]].sample(frac=1, random_state=0)}),
    ]:
        expected = model.predict_proba(pd.concat([frame, rows]), kind="filtered")[len(frame) :]
        found = sklm.forecast(model, frame, **arguments)
        assert list(found.index.get_level_values("id")) == list(rows["id"])
        np.testing.assert_allclose(found.filter(like="state_"), expected, atol=1e-12)
        mixed = model.emissions_.drop(columns=["y3[sd]", "y5[dispersion]"])
        np.testing.assert_allclose(found[mixed.columns], expected @ mixed, atol=1e-12)
        second_moments = expected @ (model.emissions_[["y3[mean]", "y3[sd]"]] ** 2).sum(axis=1)
        np.testing.assert_allclose(found["y3[sd]"] ** 2 + found["y3[mean]"] ** 2, second_moments)


def test_the_last_covariates_are_carried_forward_where_they_exist(model, frame):
    last = frame.groupby("id").tail(1)
    with pytest.warns(
        DataWarning, match=f"'gap' has no future value for {last['gap'].isna().sum()} subjects"
    ):
        found = sklm.forecast(model, frame)
    now = model.predict_proba(frame, kind="filtered")[last.index]
    np.testing.assert_allclose(
        found.iloc[:, :3], np.einsum("ic,icd->id", now, model.transition_matrices(last))
    )
    for future, message in [
        ({"gab": 1}, "Did you mean 'gap'"),
        ({"home": "H9"}, "unseen"),
        (last.assign(id=-5)[:1], "subject -5"),
    ]:
        with pytest.raises(DataError, match=message):
            sklm.forecast(model, frame, future=future)


def test_probabilities_at_chosen_values(model, frame):
    at = {"x": 0.0, "gap": 0.0, "home": "H0", "female": 0}
    found = sklm.transition_probabilities(model, at=at)
    np.testing.assert_allclose(
        found["estimate"].unstack(fill_value=0), model.transition_matrices(pd.DataFrame([at]))[0]
    )
    intercept = model.coef_table().loc[("worsen", "intercept"), ["estimate", "ci_low", "ci_high"]]
    np.testing.assert_allclose(found.loc[(0, 1), intercept.index], special.expit(intercept))
    averaged = sklm.transition_probabilities(model, frame)["estimate"].unstack(fill_value=0)
    np.testing.assert_allclose(averaged, model.average_transition_)
    with pytest.raises(DataError, match="Give a level of 'home'"):
        sklm.transition_probabilities(model)


def test_marginal_effects_and_their_errors_by_finite_differences(model, frame):
    later = frame[frame["t"] > 0]
    scenarios = {
        "gap": (later.assign(gap=later["gap"] + 1e-4), later.assign(gap=later["gap"] - 1e-4), 2e-4),
        "female": (later.assign(female=1), later.assign(female=0), 1),
        "home[H2]": (later.assign(home="H2"), later.assign(home="H0"), 1),
    }

    def effects(params):
        moved = with_parameters(install(estimator(3), fitted_of(model)), params)
        return np.array(
            [
                (moved.transition_matrices(a) - moved.transition_matrices(b))[:, 1, 2].mean() / step
                for a, b, step in scenarios.values()
            ]
        )

    params, factor = fitted_of(model).fit.params, fitted_of(model).uncertainty.covariance.factor
    slopes = np.array(
        [(effects(params + 1e-3 * axis) - effects(params - 1e-3 * axis)) / 2e-3 for axis in factor.T]
    )
    found = sklm.marginal_effects(model, frame).xs((1, 2), level=["from", "to"]).loc[list(scenarios)]
    np.testing.assert_allclose(found["estimate"], effects(params), rtol=1e-6)
    np.testing.assert_allclose(found["std_error"], np.linalg.norm(slopes, axis=0), rtol=1e-4)


def test_a_right_model_passes_the_check(model, frame):
    check = sklm.check_fit(model, frame)
    np.testing.assert_allclose(check.by_occasion.loc["b", "observed"], frame.groupby("t")["b"].mean())
    expected = (
        pd.Series(model.predict_proba(frame, kind="prior") @ model.emissions_["b"]).groupby(frame["t"]).mean()
    )
    np.testing.assert_allclose(check.by_occasion.loc["b", "expected"], expected)
    assert len(check.item_pairs) == 6
    assert max(check.by_occasion["z"].abs().max(), check.item_pairs["z"].abs().max()) < 3


def test_the_check_finds_a_drift_and_a_dependent_pair(frame):
    rng = np.random.default_rng(0)
    shared = rng.random(len(frame)) < 0.4
    frame = frame.assign(
        drifting=rng.binomial(2, 0.3 + 0.08 * frame["t"]),
        e=np.where(shared ^ (rng.random(len(frame)) < 0.2), "left", "right"),
        f=shared + rng.normal(size=len(frame)),
    )
    types = {"drifting": "ordinal", "e": "nominal", "f": "gaussian"}
    check = sklm.check_fit(
        estimator(3, transitions="M2", item_cols=[*ITEMS, *types], item_types=types).fit(frame), frame
    )
    assert check.by_occasion["z"].abs().idxmax()[0].startswith("drifting")
    assert check.by_occasion["z"].abs().max() > 5
    assert {pair[1] for pair in check.item_pairs.index[:2]} == {"f"}
    assert check.item_pairs.loc[("e[left]", "f"), "correlation"] == pytest.approx(
        np.corrcoef(frame["e"] == "left", frame["f"])[0, 1], abs=0.01
    )
    assert "drifting" in repr(check)
