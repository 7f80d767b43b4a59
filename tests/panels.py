"""Simulated panels and models for the tests."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sklm
from sklm.estimator.attributes import install
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.fitting.ascent import gain
from sklm.fitting.workspace import Workspace
from sklm.model.regression import Regression
from sklm.panel.inputs import Inputs

ITEMS = ["a", "b", "c", "d"]
ITEM_TYPES = ("binary", "ordinal", "nominal", "gaussian", "poisson", "negative_binomial")
STRUCTURES = ("M1", "M2", "parallel", "full", "progressive", "skipping")
ROLES = {"group_col": "id", "time_col": "t"}


def structure(name, k):
    """A named structure, or one of two masks: worsening by one step, and worsening by any number."""
    if name == "progressive":
        return np.eye(k, dtype=bool) | np.eye(k, k=1, dtype=bool)
    return np.triu(np.ones((k, k), dtype=bool)) if name == "skipping" else name


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*args, **kwargs)


def simulate(n=300, k=2, seed=0, n_homes=4, most_visits=6, home_sd=0.5):
    """Binary items a-d over an M2 chain, with covariates x (constant), gap (varying) and home."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(0, home_sd, (n_homes, 3))
    rows = []
    for subject in range(n):
        home, x = subject % n_homes, rng.normal()
        state = (
            rng.random() < special.expit(0.5 * x + effects[home, 0] - np.linspace(-1, 1, k + 1)[1:-1] * 2)
        ).sum()
        for t in range(rng.integers(1, most_visits + 1)):
            gap = rng.uniform(1, 3) if t else np.nan
            if t:
                improve = np.exp(-1.5 + effects[home, 1] - 0.3 * x) * (state > 0)
                worsen = np.exp(-2 + effects[home, 2] + 0.4 * gap) * (state < k - 1)
                state += rng.choice([-1, 0, 1], p=np.array([improve, 1, worsen]) / (1 + improve + worsen))
            rows.append((subject, t, f"H{home}", x, gap, state))
    frame = pd.DataFrame(rows, columns=["id", "t", "home", "x", "gap", "state"])
    for j, item in enumerate(ITEMS):
        frame[item] = (
            rng.random(len(frame)) < np.where(frame["state"] > j % max(k - 1, 1), 0.9, 0.1)
        ).astype(int)
    return frame


@cache
def _standard(k):
    return simulate(k=k)


def standard(k=2):
    """A fresh copy of the usual test panel."""
    return _standard(k).drop(columns="state")


def estimator(k=2, **params):
    """An estimator for `simulate`'s table, quick by default."""
    covariates = {"initial_covariates": ["x", "home"], "transition_covariates": ["x", "gap", "home"]}
    return sklm.LMEstimator(
        k, **{**ROLES, "item_cols": ITEMS, **covariates, "n_init": 1, "random_state": 0} | params
    )


def noise(rng, kinds, n_subjects, most_visits, exits=False, n_homes=3, moving=0.2):
    """A shuffled ragged panel of pure noise, with missing answers, blank rows and subjects seen once."""
    visits = np.append([1, most_visits], rng.integers(1, most_visits + 1, n_subjects - 2))
    subject = np.repeat(np.arange(n_subjects), visits)
    n, t = len(subject), np.concatenate([np.arange(v) for v in visits])
    home = np.where(rng.random(n) < moving, rng.integers(n_homes, size=n), subject % n_homes)
    frame = pd.DataFrame({"id": subject, "t": t, "x": rng.normal(50, 10, n), "home": [f"H{h}" for h in home]})
    frame["sex"] = rng.choice(["f", "m"], n)
    frame["gap"] = np.where(t == 0, np.nan, rng.uniform(1, 3, n))
    blank = rng.random(n) < 0.1
    for j, kind in enumerate(kinds):
        values = (
            rng.normal(10, 3, n)
            if kind == "gaussian"
            else rng.integers(2 if kind == "binary" else 3 + j, size=n)
        )
        frame[f"y{j}"] = np.where(blank | (rng.random(n) < 0.15), np.nan, values)
    if exits:
        last = np.append(np.diff(subject) != 0, True)
        # An exit on a row without answers would belong to the row before.
        leaves = last & (frame.filter(like="y").notna().any(axis=1) | (t == 0))
        frame["left"] = np.where(leaves, np.array([None, "death", "home"])[subject % 3], None)
    return frame.sample(frac=1, random_state=rng).reset_index(drop=True)


def at_random_parameters(frame, kinds, k, rng, **params):
    """A model of `noise`'s table, at parameters drawn at random."""
    names = [f"y{j}" for j in range(len(kinds))]
    settings = {
        **ROLES,
        "item_cols": names,
        "item_types": dict(zip(names, kinds, strict=True)),
        "initial_covariates": ["x", "home"],
        "transition_covariates": ["gap", "home", "sex"],
        "exit_col": "left" if "left" in frame else None,
    }
    model = sklm.LMEstimator(k, n_init=1, max_iter=1, covariance=None, **settings | params)
    fit = fitted_of(quietly(model.fit, frame)).fit
    values = fit.model.default()
    for family in fit.model.families:
        own = family.grid(values[fit.model.slices[family]])
        own *= rng.uniform(0.3, 1.7, own.shape)
        own += rng.normal(0, 0.5, own.shape) * (family.items[0].kind == "gaussian")
    values[fit.model.is_logit] += rng.normal(0, 0.4, fit.model.is_logit.sum())
    return with_parameters(model, fit.model.project(values, fit.model.default()))


def with_parameters(model, values):
    fit = fitted_of(model).fit
    # Enough events, in each block and in its offsets, that no coefficient counts as infinite.
    events = np.ones(len(values))
    for regression in (part for part in fit.model.components if isinstance(part, Regression)):
        events[regression.coefficients(fit.model.positions_of(regression))] = 100
    description = replace(fit.statistics, events=events)
    return install(
        model,
        replace(
            fitted_of(model), fit=replace(fit, run=replace(fit.run, params=values), statistics=description)
        ),
    )


def likelihood_of(model, frame, weights=None):
    panel = panel_of(model, Inputs.gather(frame, None, None, None, weights))
    return Workspace(panel).likelihood(fitted_of(model).fit.model), panel


def estimates(model):
    """Every estimate in one vector, for comparing two fits."""
    return np.concatenate([model.emissions_.to_numpy().ravel(), model.coef_table()["estimate"]])


def assert_same_fit(first, second, tolerance=1e-6):
    assert first.n_parameters_ == second.n_parameters_
    np.testing.assert_allclose(first.log_likelihood_, second.log_likelihood_, rtol=0, atol=1e-6)
    np.testing.assert_allclose(estimates(first), estimates(second), rtol=0, atol=tolerance)


def assert_score_is_right(frame, model):
    """Against finite differences, for each component. The step must lead uphill too."""
    fit, likelihood = fitted_of(model).fit, likelihood_of(model, frame)[0]
    rng, point, basis = (
        np.random.default_rng(0),
        likelihood.evaluate(fit.params),
        fit.model.free_directions(fit.params),
    )
    for _, at, _ in fit.model.spans:
        direction, whole = np.zeros(fit.model.size), basis @ rng.normal(size=basis.shape[1])
        for own in fit.model.shrunk:
            whole[own.positions] = rng.normal(size=len(own.positions))
        direction[at] = 1e-6 * whole[at]
        up, down = (likelihood.evaluate(fit.params + side * direction).objective for side in (1, -1))
        assert point.gradient @ direction == pytest.approx((up - down) / 2, rel=1e-5, abs=1e-10)
    assert gain(point) > 0 and likelihood.evaluate(fit.params + point.step / 4).objective > point.objective
