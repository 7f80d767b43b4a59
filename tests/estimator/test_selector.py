"""The model search."""

import pickle
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import sklm
from sklm.estimator import training
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import FitError, IdentificationWarning
from sklm.fitting.starts import Quantiles
from sklm.fitting.warm_start import transfer
from sklm.model.assembly import Model
from sklm.model.nesting import contains
from sklm.selection import candidates
from tests.panels import (
    ITEMS,
    at_random_parameters,
    estimator,
    likelihood_of,
    noise,
    quietly,
    simulate,
    standard,
)


@pytest.fixture(scope="module")
def frame():
    return simulate(1500, k=3, seed=3, home_sd=0.0).assign(noise=lambda f: np.sin(f.index))


@pytest.fixture(scope="module")
def search(frame):
    base = estimator(n_init=3, transition_covariates=["gap", "home", "noise"])
    return sklm.BICSelector(base, random_state=0).fit(frame)


def test_backward_search_finds_the_simulated_model(search):
    results = search.results_
    assert list(results["n_states"][:5]) == [1, 2, 3, 4, 3]
    assert list(results["step"][:5]) == ["states"] * 4 + ["structure"]
    expected = {
        "n_states": 3,
        "transitions": "M2",
        "initial_covariates": ["x"],
        "transition_covariates": ["gap"],
    }
    assert search.best_params_ == expected
    assert search.best_index_ == results["bic"].idxmin()
    assert search.best_bic_ == search.bic_ == results["bic"].min()
    assert "drop home (initial), home (transition), noise (transition)" in set(results["step"])
    np.testing.assert_allclose(
        results["bic"], results["n_parameters"] * np.log(1500) - 2 * results["log_likelihood"]
    )


def test_the_winner_is_an_ordinary_estimator(search, frame):
    refitted = clone(search.best_estimator_).fit(frame)
    pd.testing.assert_frame_equal(refitted.coef_table(), search.coef_table(), atol=1e-3)
    restored = pickle.loads(pickle.dumps(search))
    needed = frame[["id", "t", "x", "gap", *ITEMS]]
    np.testing.assert_array_equal(
        restored.predict(needed, method="viterbi"), refitted.predict(frame, method="viterbi")
    )
    assert restored.bic(frame) == pytest.approx(search.best_bic_)
    assert not hasattr(search, "classes_")
    with pytest.raises(NotFittedError):
        clone(search).predict(frame)


def test_exhaustive_search_and_kept_covariates(frame):
    grid = {"n_states": [3, 2], "transitions": ["M2", "parallel", "full"]}
    search = quietly(sklm.BICSelector(estimator(), grid, strategy="exhaustive", keep=["home"]).fit, frame)
    assert list(zip(search.results_["n_states"], search.results_["transitions"], strict=True))[:6] == [
        (k, name) for k in (2, 3) for name in grid["transitions"]
    ]
    assert all("home" in names for names in search.results_["transition_covariates"])
    assert "the most that were tried" in search.notes_[-1]


@pytest.mark.parametrize("criterion", ["aic", "icl"])
def test_other_criteria(frame, criterion):
    grid = {"n_states": [2, 3], "transitions": ["M2", "M1"]}
    search = sklm.BICSelector(
        estimator(), grid, strategy="exhaustive", select_covariates=False, criterion=criterion
    )
    results = quietly(search.fit, frame).results_
    assert len(results) == 4
    assert results[criterion][search.best_index_] == pytest.approx(results[criterion].min(), abs=1e-4)


def test_a_nested_models_parameters_carry_over_exactly():
    rng, kinds = np.random.default_rng(0), ["binary", "ordinal", "gaussian"]
    frame = noise(rng, kinds, 40, 4, exits=True)
    variants = [
        {
            "k": k,
            "transitions": name,
            "initial": initial,
            "transition_covariates": covariates,
            "exit_covariates": ["x"],
        }
        for k in (1, 2, 3, 4)
        for name, initial in (
            ("M2", "ordinal"),
            ("parallel", "ordinal"),
            ("M1", "ordinal"),
            ("full", "multinomial"),
        )
        for covariates in (["sex"], ["gap", "home", "sex"])
    ]
    models = [at_random_parameters(frame, kinds, rng=rng, **variant) for variant in variants]
    likelihoods, nested = {id(model): likelihood_of(model, frame)[0] for model in models}, 0
    for inner, outer in permutations(models, 2):
        small, large = fitted_of(inner).fit, fitted_of(outer).fit
        if contains(large.model, small.model):
            value = likelihoods[id(outer)].statistics(transfer(small.model, small.params, large.model))[0]
            assert value == pytest.approx(likelihoods[id(inner)].statistics(small.params)[0], abs=1e-8)
            nested += 1
    assert nested > 300


def test_a_model_never_scores_below_one_nested_in_it(frame, monkeypatch):
    """The first, largest model is stopped after one iteration, as if at a poor local maximum."""
    calls = []

    def hobbled(workers, jobs, report):
        calls.append(len(jobs))
        return original(
            workers, [replace(job, max_iter=1) for job in jobs] if len(calls) == 1 else jobs, report
        )

    original = candidates.fit_models
    monkeypatch.setattr(candidates, "fit_models", hobbled)
    results = quietly(sklm.BICSelector(estimator(3, transitions="M2"), {}).fit, frame).results_
    assert results["log_likelihood"][0] == results["log_likelihood"].max()


def test_only_the_winner_gets_standard_errors(monkeypatch):
    seen, original = [], training.assess
    monkeypatch.setattr(training, "assess", lambda *args: seen.append(1) or original(*args))
    sklm.BICSelector(estimator(), {"n_states": [1, 2, 3]}).fit(standard())
    assert len(seen) == 1


def test_a_failed_candidate_is_recorded_and_all_failing_raises(monkeypatch):
    original = Model.maximise

    def fragile(self, *arguments):
        if self.n_states == 2:
            raise FloatingPointError("out of luck")
        return original(self, *arguments)

    monkeypatch.setattr(Model, "maximise", fragile)
    selector = sklm.BICSelector(estimator(transitions="M2"), {"n_states": [1, 2, 3]}, select_covariates=False)
    with pytest.warns(IdentificationWarning, match="Candidate 1 failed.*out of luck"):
        selector.fit(standard(3))
    assert selector.best_params_["n_states"] == 3
    assert list(selector.results_["converged"]) == [True, False, True]
    with pytest.raises(FitError, match="Every candidate"):
        selector.set_params(param_grid={"n_states": [2]}).fit(standard(3))


def test_the_same_search_on_any_number_of_cores(capsys):
    selector = sklm.BICSelector(estimator(n_init=4), {"n_states": [1, 2, 3]}, random_state=3)
    one = selector.fit(standard()).results_.drop(columns="fit_time")
    assert capsys.readouterr().err == ""
    two = selector.set_params(n_jobs=2, verbose=1).fit(standard()).results_.drop(columns="fit_time")
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert f"{len(two)}/{len(two)}" in capsys.readouterr().err


def test_splitting_a_smaller_model_gives_starts(monkeypatch):
    monkeypatch.setattr(Quantiles, "__call__", lambda self, workspace, model: model.default())
    search = sklm.BICSelector(estimator(transitions="M2"), {"n_states": [1, 2, 3]}, select_covariates=False)
    starts = search.fit(standard(3)).starts_
    assert starts.loc[starts["best"], "kind"].item() == "split"


def test_default_grid_follows_the_estimator():
    params = {key: value for key, value in estimator().get_params().items() if key != "transitions"}
    for base, expected in ((sklm.M2Estimator(**params), {"M2"}), (estimator(transitions="full"), {"full"})):
        assert (
            set(
                quietly(sklm.BICSelector(base, select_covariates=False).fit, standard()).results_[
                    "transitions"
                ]
            )
            == expected
        )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"strategy": "forward"}, "strategy must be one of"),
        ({"criterion": "r2"}, "criterion must be one of"),
        ({"param_grid": {"n_state": [2]}}, "Did you mean 'n_states'"),
        ({"param_grid": {"transitions": "M2"}}, "non-empty list"),
        ({"param_grid": {"n_states": [0, 1]}}, "n_states must be"),
        ({"param_grid": {"item_cols": [ITEMS, ITEMS[:3]]}}, "different data"),
        ({"param_grid": {"item_types": ["binary", "gaussian"]}}, "different data"),
        ({"keep": ["hom"]}, "Did you mean 'home'"),
    ],
)
def test_invalid_settings(params, message):
    with pytest.raises(ValueError, match=message):
        sklm.BICSelector(estimator(), **params).fit(standard())
