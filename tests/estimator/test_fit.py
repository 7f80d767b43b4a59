"""How a fit behaves: convergence, starts, weights, priors and what it warns about."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import sklm
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, DataWarning, FitError, IdentificationWarning
from sklm.fitting import starts, workspace
from sklm.model import chunks
from tests.oracle import forward_log_likelihood
from tests.panels import (
    ITEMS,
    ROLES,
    STRUCTURES,
    assert_same_fit,
    estimates,
    estimator,
    likelihood_of,
    quietly,
    simulate,
    standard,
    structure,
)


@pytest.mark.parametrize("name", STRUCTURES)
def test_no_general_optimiser_can_improve_the_maximum(name):
    frame = standard(3)
    model = quietly(
        estimator(3, transitions=structure(name, 3), transition_covariates=["gap"], monotone=False).fit, frame
    )
    likelihood, params = likelihood_of(model, frame)[0], fitted_of(model).fit.params
    bounds = [(1e-12, 1 - 1e-12)] * 12 + [(value - 1, value + 1) for value in params[12:]]
    bounds[likelihood.model.slices[likelihood.model.initial].stop - 1] = (None, -1e-9)
    found = optimize.minimize(
        lambda p: [-v for v in likelihood.score(p)], params, jac=True, bounds=bounds, tol=1e-14
    )
    assert -found.fun < model.log_likelihood_ + 1e-5
    assert np.diff(model.history_).min() > -1e-9
    assert model.history_[-1] == model.log_likelihood_


def test_one_state_is_independence():
    frame = standard()
    model, shares = estimator(1).fit(frame), frame[ITEMS].mean()
    np.testing.assert_allclose(model.emissions_.loc[0], shares)
    assert model.log_likelihood_ == pytest.approx(
        len(frame) * (shares * np.log(shares) + (1 - shares) * np.log1p(-shares)).sum()
    )
    np.testing.assert_allclose(
        model.emission_table()["std_error"], np.sqrt(shares * (1 - shares) / len(frame)), rtol=1e-5
    )
    assert (model.n_parameters_, model.r2_, len(model.coef_table())) == (4, pytest.approx(0, abs=1e-12), 0)
    assert (model.transition_matrices(frame) == 1).all()
    assert "1 state" in model.summary()


def test_more_states_than_the_data_support():
    frame = simulate(200)
    frame[ITEMS] = frame[["state"] * 4].to_numpy()
    with pytest.warns(IdentificationWarning) as caught:
        model = estimator(5, initial_covariates=[], transition_covariates=[], n_init=4).fit(frame)
    assert any("empty" in str(warning.message) for warning in caught)
    for probabilities in (
        model.predict_proba(frame),
        model.transition_matrices(frame),
        model.initial_probabilities(frame),
    ):
        assert probabilities.min() >= 0
        np.testing.assert_allclose(probabilities.sum(axis=-1), 1)


@pytest.mark.parametrize("max_iter", [1, 3, 12])
def test_max_iter_gives_one_warning(max_iter):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = estimator(4, n_init=6, max_iter=max_iter, covariance=None).fit(standard(3))
    assert [warning.category for warning in caught].count(ConvergenceWarning) == 1
    assert {warning.filename for warning in caught} == {__file__}
    assert (model.converged_, model.n_iter_) == (False, max_iter)
    assert model.log_likelihood_ == pytest.approx(model.score(standard(3)) * len(standard(3)))


def test_a_failed_start_is_recorded_and_all_failing_raises(monkeypatch):
    def broken(self, workspace, model):
        return model.default() * np.nan

    monkeypatch.setattr(starts.Quantiles, "__call__", broken)
    model = estimator(n_init=4).fit(standard())
    assert "not finite" in model.starts_["error"][0]
    assert model.converged_
    assert model.starts_.loc[model.starts_["best"], "log_likelihood"].item() == model.log_likelihood_
    with pytest.raises(FitError, match="Every start failed"):
        model.set_params(n_init=1).fit(standard())


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_result_depends_on_random_state_alone(backend):
    first = quietly(estimator(3, n_init=6, transitions="M2").fit, standard(3))
    np.random.seed(5)  # noqa: NPY002
    with joblib.parallel_config(backend=backend):
        second = quietly(estimator(3, n_init=6, transitions="M2", n_jobs=2).fit, standard(3))
    pd.testing.assert_frame_equal(first.coef_table(), second.coef_table(), check_exact=True)
    pd.testing.assert_frame_equal(first.starts_, second.starts_, check_exact=True)


def test_a_large_panel_uses_chunks_threads_and_a_sample(monkeypatch):
    frame = simulate(2500, k=3)
    plain = estimator(3, n_init=4, transitions="M2").fit(frame)
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 300)
    monkeypatch.setattr(workspace, "LARGE_PANEL", 5000)
    monkeypatch.setattr(workspace, "_SAMPLE_ROWS", 2000)
    one, two = (estimator(3, n_init=4, transitions="M2", n_jobs=n_jobs).fit(frame) for n_jobs in (1, 2))
    assert one.starts_["on_sample"].any()
    pd.testing.assert_frame_equal(one.coef_table(), two.coef_table(), check_exact=True)
    assert_same_fit(one, plain, tolerance=1e-3)
    np.testing.assert_allclose(one.predict_proba(frame), plain.predict_proba(frame), atol=1e-3)


@pytest.mark.parametrize(
    "params",
    [{"transitions": "M2"}, {"transitions": "M1"}, {"transitions": "full", "initial": "multinomial"}],
)
def test_two_seeds_number_unordered_states_alike(params, monkeypatch):
    frame = simulate(600, k=3, seed=1)
    settings = {"monotone": False, "n_init": 5, "transition_covariates": [], "covariance": None} | params
    first = quietly(estimator(3, **settings).fit, frame)
    assert first.emissions_.mean(axis=1).is_monotonic_increasing
    for recipe in (starts.Quantiles, starts.Random):
        monkeypatch.setattr(
            recipe, "__call__", lambda s, w, m, f=recipe.__call__: m.permute(f(s, w, m), np.arange(3)[::-1])
        )
    assert_same_fit(quietly(estimator(3, **settings, random_state=1).fit, frame), first, tolerance=2e-3)


def test_unidentified_parameters_are_named_and_get_no_error():
    frame = standard()
    with pytest.warns(IdentificationWarning, match="not identified.*intercept.*item 'a'"):
        model = estimator(item_cols=["a"], initial_covariates=[], transition_covariates=[]).fit(
            frame[frame["t"] < 2]
        )
    assert model.coef_table()["std_error"].isna().all()


@pytest.mark.parametrize(
    "params", [{}, {"prior_scale": 1.0}, {"transitions": "M2", "random_effects": "home"}]
)
def test_weight_two_is_a_duplicated_subject(params):
    frame = standard()
    twice = frame["id"] % 3 == 0
    weighted = estimator(**params).fit(frame, sample_weight=1 + twice)
    doubled = pd.concat([frame, frame[twice].assign(id=lambda f: -1 - f["id"])])
    copied = estimator(**params).fit(doubled)
    assert_same_fit(weighted, copied, tolerance=1e-4)
    pd.testing.assert_frame_equal(weighted.coef_table(), copied.coef_table(), atol=1e-3)
    for name in ("bic_", "icl_", "n_subjects_", "r2_", "classification_index_"):
        assert getattr(weighted, name) == pytest.approx(getattr(copied, name), rel=1e-6)
    assert weighted.bic(frame, sample_weight=1 + twice) == pytest.approx(copied.bic_)
    assert weighted.score(frame, sample_weight=1 + twice) == pytest.approx(copied.score(doubled), rel=1e-5)
    pd.testing.assert_frame_equal(
        *(sklm.facility_scores(m, "home").table.iloc[:, :7] for m in (weighted, copied)), atol=1e-3
    )


def test_large_counts_leave_a_small_group_its_errors():
    frame = standard().assign(group=lambda f: np.where(f["id"] < 25, "rare", "common"))
    settings = {"initial_covariates": [], "transition_covariates": ["group"]}
    errors = [
        quietly(estimator(**settings).fit, frame, sample_weight=np.where(frame["id"] < 25, 1, count))
        .coef_table()
        .xs("group[rare]", level="term")["std_error"]
        for count in (1_000, 1_000_000)
    ]
    np.testing.assert_allclose(*errors, rtol=0.01, equal_nan=False)


def test_counts_get_the_warnings_that_copies_get():
    rows = [(0, 0, 0), (0, 1, 1), (1, 0, 0), (1, 1, 0), (1, 2, 0), (1, 3, 0), (2, 0, 0), (2, 2, 0)]
    frame, model = (
        pd.DataFrame(rows, columns=["id", "t", "a"]),
        sklm.LMEstimator(**ROLES, item_cols=["a"], n_init=1),
    )
    copies = pd.concat([frame.assign(id=frame["id"] + 3 * copy) for copy in range(40)])
    weighted = quietly(model.fit, frame, sample_weight=np.full(len(frame), 40)).notes_
    assert {"final_answer", "skipped_waves"} <= {note.kind for note in weighted}
    assert weighted == quietly(model.fit, copies).notes_


def test_weight_zero_leaves_no_trace():
    frame = standard()
    kept = frame["home"] != "H0"
    assert_same_fit(estimator().fit(frame, sample_weight=kept * 1.0), estimator().fit(frame[kept]))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda f: f["t"] + 1, "changes within subject"),
        (lambda f: -f["id"], "negative"),
        (lambda f: 0 * f["id"], "zero"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(DataError, match=f"sample_weight.*{message}"):
        estimator().fit(standard(), sample_weight=weights(standard()))


def test_fractional_weights_point_to_the_sandwich():
    with pytest.warns(DataWarning, match="covariance='sandwich'"):
        estimator().fit(standard(), sample_weight=np.full(len(standard()), 0.5))


def test_units_of_a_covariate_do_not_matter():
    frame = standard()
    base = estimator().fit(frame).coef_table()
    moved = estimator().fit(frame.assign(x=frame["x"] * 1e-4 + 2011, gap=frame["gap"] * 1e12)).coef_table()
    for term, factor in (("x", 1e-4), ("gap", 1e12)):
        ours, theirs = (table.xs(term, level="term")[["estimate", "std_error"]] for table in (moved, base))
        np.testing.assert_allclose(ours * factor, theirs, rtol=1e-5)


def test_prior_shrinks_slopes_but_not_the_reported_likelihood():
    frame = standard()
    free, weak, strong = (estimator(prior_scale=scale).fit(frame) for scale in (None, 1e3, 1e-3))
    np.testing.assert_allclose(estimates(weak), estimates(free), atol=1e-3)
    np.testing.assert_allclose(weak.coef_table()["std_error"], free.coef_table()["std_error"], rtol=1e-3)
    assert strong.coef_table()["estimate"].drop("intercept", level="term").abs().max() < 1e-3
    assert strong.log_likelihood_ == pytest.approx(forward_log_likelihood(strong, frame))
    assert strong.bic_ == pytest.approx(-2 * strong.log_likelihood_ + free.n_parameters_ * np.log(300))


def test_prior_does_not_depend_on_the_reference_level():
    frame = standard()
    relabelled = frame.assign(home=pd.Categorical(frame["home"], ["H2", "H0", "H3", "H1"]))
    first, second = (
        sklm.facility_scores(estimator(prior_scale=0.3).fit(f), "home").table for f in (frame, relabelled)
    )
    pd.testing.assert_frame_equal(first.iloc[:, :19], second.loc[first.index].iloc[:, :19], atol=1e-4)


def test_filtered_probabilities_use_no_later_visit():
    frame = standard()
    model, early = estimator().fit(frame), frame["t"] < 2
    np.testing.assert_allclose(
        model.predict_proba(frame, kind="filtered")[early], model.predict_proba(frame[early], kind="filtered")
    )
    assert np.abs(model.predict_proba(frame)[early] - model.predict_proba(frame[early])).max() > 0.1


def test_samples_follow_the_chain():
    frame = simulate(4000, k=3).sample(frac=1, random_state=0)
    model = estimator(3, transitions="M2").fit(frame)
    items, states = model.sample(frame.drop(columns=ITEMS), random_state=0)
    assert items.index.equals(frame.index)
    np.testing.assert_allclose(items.groupby(states).mean(), model.emissions_, atol=0.03)
    drawn = frame.assign(state=states).sort_values(["id", "t"])
    moves = pd.crosstab(drawn.groupby("id")["state"].shift(), drawn["state"], normalize="index")
    np.testing.assert_allclose(moves, model.average_transition_, atol=0.03)
    assert moves.loc[0, 2] == moves.loc[2, 0] == 0
    np.testing.assert_allclose(np.bincount(states[frame["t"] == 0]) / 4000, model.average_initial_, atol=0.03)
    np.testing.assert_array_equal(model.sample(frame, random_state=0)[1], states)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_states": 0}, "n_states must be a whole number from 1 to 50"),
        ({"n_states": 2.5}, "n_states"),
        ({"n_states": 51}, "n_states"),
        ({"transitions": "M3"}, "transitions must be one of"),
        ({"transitions": np.ones((3, 3))}, "2 × 2 boolean mask"),
        ({"transitions": [[0.9, 0.1], [0.1, 0.9]]}, "boolean mask"),
        ({"transitions": [[False, True], [True, True]]}, "allow staying"),
        ({"initial": "flat"}, "initial must be one of"),
        ({"item_types": "normal"}, "item_types gives 'normal'"),
        ({"covariance": "robust"}, "covariance must be one of"),
        ({"prior_scale": 0}, "prior_scale"),
        ({"monotone": "no"}, "monotone"),
        ({"n_init": 0}, "n_init"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"cluster_col": "home"}, "needs covariance='sandwich'"),
        ({"exit_covariates": []}, "needs exit_col"),
        ({"random_effects": "home"}, "transitions='M2' or 'parallel'"),
        ({"random_effects": "home", "transitions": "M2", "initial": "multinomial"}, "initial='ordinal'"),
        ({"random_effects": "home", "transitions": "M2", "covariance": "sandwich"}, "covariance='observed'"),
    ],
)
def test_invalid_settings(params, message):
    with pytest.raises(ValueError, match=message):
        estimator().set_params(**params).fit(standard())


def test_invalid_options_and_an_unfitted_model():
    with pytest.raises(NotFittedError):
        estimator().predict(standard())
    model = estimator().fit(standard())
    with pytest.raises(ValueError, match="method must be one of"):
        model.predict(standard(), method="map")
    with pytest.raises(ValueError, match="kind must be one of"):
        model.predict_proba(standard(), kind="forward")


def test_one_effect_per_level_as_the_paper_prints_them():
    model = estimator(3, transitions="M2").fit(standard(3))
    usual, paper = model.coef_table(), model.coef_table(per_level="home")
    assert len(usual) == len(paper) == model.n_parameters_ - 12
    for block in ("initial", "improve", "worsen"):
        assert list(paper.loc[(block, "home[H0]")]) == pytest.approx(list(usual.loc[(block, "intercept")]))
        assert paper["estimate"][block, "home[H2]"] == pytest.approx(
            usual["estimate"][block][["intercept", "home[H2]"]].sum()
        )
    pd.testing.assert_frame_equal(model.coef_table(per_level=True), paper)


def test_summary_reads_in_a_terminal_and_a_notebook():
    model = estimator().fit(standard().replace("H1", "H1<b>"))
    summary = model.summary()
    assert repr(summary) == str(summary)
    assert f"{model.log_likelihood_:,.3f}" in summary
    assert "home[H1<b>]" in summary
    assert max(map(len, summary.splitlines())) <= 120
    assert "home[H1&lt;b&gt;]" in summary._repr_html_()
