"""What the data do not support is not claimed."""

import numpy as np
import pandas as pd
import pytest

import sklm
from sklm.exceptions import DataError, IdentificationWarning, MisfitWarning
from tests.panels import ITEMS, estimator, quietly, simulate, standard
from tests.saving import cases


def notes(model, kind):
    return [note.facts for note in model.notes_ if note.kind == kind]


def chain(rng, k, n=600, waves=4, stay=0.6):
    """States that move anywhere."""
    states = np.zeros((n, waves), int)
    for t in range(waves):
        states[:, t] = np.where((t > 0) & (rng.random(n) < stay), states[:, t - 1], rng.integers(k, size=n))
    return states.ravel(), np.arange(n * waves) // waves


def test_states_that_differ_in_kind():
    rng = np.random.default_rng(0)
    states, groups = chain(rng, 4)
    y = rng.random((len(states), 6)) < np.where(states[:, None] & [1, 1, 1, 2, 2, 2], 0.9, 0.1)
    with pytest.warns(MisfitWarning, match="monotone=False, transitions='full'"):
        model = sklm.LMEstimator(4, n_init=4, random_state=0).fit(None, y, groups=groups)
    free = sklm.LMEstimator(4, transitions="full", monotone=False, n_init=8, random_state=0).fit(
        None, y, groups=groups
    )
    assert notes(model, "wrong_shape")[0]["gain"] == pytest.approx(model.bic_ - free.bic_, abs=1)
    assert not notes(free, "wrong_shape")


def test_ordered_states_with_long_moves_name_only_the_moves():
    rng = np.random.default_rng(0)
    states, groups = chain(rng, 3)
    y = rng.random((len(states), 6)) < np.where(states[:, None] > [0, 0, 0, 1, 1, 1], 0.9, 0.1)
    search = quietly(
        sklm.BICSelector(param_grid={"n_states": [2, 3]}, random_state=0).fit, None, y, groups=groups
    )
    assert [(s.name, s.value) for s in notes(search, "wrong_shape")[0]["settings"]] == [
        ("transitions", "full")
    ]


@pytest.mark.parametrize("seed", range(3))
def test_the_right_shape_gets_no_warning(seed):
    assert not notes(
        quietly(estimator(3, transitions="M2", n_init=4).fit, simulate(k=3, seed=seed)), "wrong_shape"
    )


def test_a_lower_bic_that_was_passed_over_is_explained():
    rng = np.random.default_rng(1)
    states, groups = chain(rng, 2, stay=0.8)
    y = np.clip(
        np.round(rng.normal(np.where(states, 4.5, 2.8)[:, None], 0.8, (len(states), 4)) * 3) / 3, 1, 5
    )
    base = sklm.LMEstimator(item_types="gaussian", transitions="full", monotone=False)
    search = quietly(sklm.BICSelector(base, {"n_states": [2, 3]}, random_state=0).fit, None, y, groups=groups)
    assert (
        search.results_["bic"].idxmin()
        == notes(search, "candidate_on_a_floor")[0]["number"]
        != search.best_index_
    )
    assert "It passed over 3 states" in sklm.report(search)


@pytest.mark.parametrize("transitions", ["full", "parallel", "M2"])
def test_moves_from_a_state_after_which_nobody_was_seen(transitions):
    rng = np.random.default_rng(0)
    states, groups = chain(rng, 2)
    states[3::12] = np.where(states[2::12] == 1, 2, states[3::12])
    y = rng.normal(10 * states[:, None], 1, (len(states), 2))
    model = sklm.LMEstimator(3, transitions=transitions, item_types="gaussian", n_init=6, random_state=0)
    quietly(model.fit, None, y, groups=groups)
    # M2 learns that move from the others in its direction.
    unknown = [False, False, transitions != "M2"]
    assert list(model.average_transition_.isna().any(axis=1)) == unknown
    assert list(np.isnan(model.transition_matrices(None, y, groups=groups)[1]).any(axis=1)) == unknown
    assert list(sklm.transition_probabilities(model)["estimate"].isna().groupby("from").all()) == unknown
    if transitions != "M2":
        assert model.coef_table().loc["2->1", "estimate"].isna().all()
        assert notes(model, "nobody_seen_after")[0]["states"] == (2,)
        assert "2->1" not in " ".join(model.notes_)


def test_the_likelihood_ratio_stands_in_for_wald():
    frame = standard().assign(treated=lambda f: f["id"] % 2)
    frame.loc[frame["treated"] == 0, ITEMS] = frame[frame["treated"] == 0].groupby("id")[ITEMS].cummax()
    full, without = (
        quietly(estimator(transition_covariates=names, initial_covariates=[]).fit, frame)
        for names in (["treated"], [])
    )
    (found,), expected = notes(full, "ratio_test"), sklm.likelihood_ratio_test(without, full)
    assert (found["statistic"], found["df"]) == (pytest.approx(expected.statistic, abs=1e-3), expected.df)
    assert "&lt;0.001\u00a0‡" in sklm.report(full)
    with pytest.warns(IdentificationWarning) as caught:
        sklm.wald_test(full, "treated")
    assert "ratio_test" in [one.message.args[0].kind for one in caught]
    assert not notes(estimator().fit(standard()), "ratio_test")


def test_levels_are_not_nested_in_a_slope():
    frame = standard().assign(grade=lambda f: f["id"] % 3, z=lambda f: np.sin(f["id"]))

    def fit(names, categorical):
        return estimator(initial_covariates=[], transition_covariates=names, categorical=categorical).fit(
            frame
        )

    levels = fit(["grade"], ["grade"])
    with pytest.raises(DataError, match="nested"):
        sklm.likelihood_ratio_test(levels, fit(["grade", "x", "z"], None))
    assert sklm.likelihood_ratio_test(fit(["grade"], None), levels).df == 2


def test_the_unit_of_a_marginal_effect_comes_from_fit():
    frame = standard().assign(dose=lambda f: 5 * (f["id"] % 2))
    model = estimator(transition_covariates=["x", "dose"]).fit(frame)

    def chance(rows, **at):
        return sklm.transition_probabilities(model, rows, at=at).loc[(0, 1), "estimate"]

    rows = frame.assign(x=2.0 * (frame["id"] % 2), dose=0)
    found = sklm.marginal_effects(model, rows)["estimate"]
    assert found["dose", 0, 1] == pytest.approx(chance(rows, dose=5) - chance(rows, dose=0))
    up, down = (chance(rows.assign(x=rows["x"] + step)) for step in (1e-4, -1e-4))
    assert found["x", 0, 1] == pytest.approx((up - down) / 2e-4, rel=1e-5)


def test_a_version_1_model_has_its_units_too():
    model, frame = sklm.load(cases.FOLDER / "m1.json"), cases.panel()
    two, three = (
        sklm.marginal_effects(model, frame.assign(age=np.resize(ages, len(frame))))["estimate"]
        for ages in ([65, 90], [65, 90, 65, 90.001])
    )
    np.testing.assert_allclose(two, three, atol=1e-6)


def test_the_correlation_left_within_states_is_one():
    frame, rng = simulate(), np.random.default_rng(0)
    frailty = rng.gamma(1, 1, len(frame))
    counts = pd.DataFrame({name: rng.poisson(frailty * (3 + 20 * frame["state"])) for name in "uv"})
    frame = frame.drop(columns="state").join(counts)
    model = quietly(estimator(item_cols=["u", "v"], item_types="poisson").fit, frame)
    chances, residuals = model.predict_proba(frame), counts.to_numpy()[:, None] - model.emissions_.to_numpy()
    moments = np.einsum("rs,rsi,rsj->ij", chances, residuals, residuals)
    found = sklm.check_fit(model, frame).item_pairs["correlation"].iloc[0]
    assert found == pytest.approx(moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1]))


def test_the_gain_is_that_of_the_model_with_its_covariates():
    rng = np.random.default_rng(0)
    states, groups = chain(rng, 3)
    y = rng.random((len(states), 6)) < np.where(states[:, None] > [0, 0, 0, 1, 1, 1], 0.9, 0.1)
    X = rng.normal(size=(len(states), 2))
    model, free = (
        quietly(sklm.LMEstimator(3, transitions=name, n_init=4, random_state=0).fit, X, y, groups=groups)
        for name in ("M1", "full")
    )
    assert notes(model, "wrong_shape")[0]["gain"] == pytest.approx(model.bic_ - free.bic_, abs=1)
