"""The quicker ways through a pass give what the plain way does."""

import numpy as np
import pandas as pd
import pytest

from sklm.estimator.fitted import fitted_of
from sklm.fitting.likelihood import Likelihood
from sklm.model import decoding, recursions, transitions
from sklm.model.vector_exp import exponentiate
from sklm.panel import twins
from tests.oracle import forward_log_likelihood
from tests.panels import at_random_parameters, likelihood_of, noise


def test_the_exponential_is_as_exact_as_its_argument():
    values = np.append(np.random.default_rng(0).uniform(-700, 700, 10_000), np.linspace(-2, 2, 10_001))
    found = values.copy()
    exponentiate(found)
    assert (np.abs(found / np.exp(values) - 1) <= 4e-16 * np.maximum(np.abs(values), 1)).all()
    special = np.array([0, -np.inf, -1e4, np.nan])
    exponentiate(special)
    np.testing.assert_array_equal(special, [1, 0, 0, np.nan])


@pytest.mark.parametrize(("k", "is_unrolled", "most_visits"), [(3, False, 5), (4, True, 5), (5, False, 150)])
@pytest.mark.parametrize("exits", [False, True])
def test_m2s_own_recursions_equal_the_tables(monkeypatch, k, is_unrolled, most_visits, exits):
    rng = np.random.default_rng(k)
    frame = noise(rng, ["binary", "gaussian"], 30, most_visits, exits)
    model = at_random_parameters(frame, ["binary", "gaussian"], k, rng, transitions="M2")
    weights = 1.0 + frame["id"] % 3
    likelihood, params = likelihood_of(model, frame, weights)[0], fitted_of(model).fit.params
    by_tables = [np.append(*likelihood.statistics(params, second)) for second in (False, True)]
    monkeypatch.setattr(transitions, "_ROWS_FOR_OWN_KERNEL", 0)
    monkeypatch.setattr(transitions.Transitions, "table", None)
    monkeypatch.setattr(recursions, "_ROWS_TO_UNROLL", 0 if is_unrolled else np.inf)
    found = [np.append(*likelihood.statistics(params, second)) for second in (False, True)]
    monkeypatch.undo()
    np.testing.assert_allclose(found, by_tables, rtol=1e-10, atol=1e-10)
    if not exits:
        assert found[0][0] == pytest.approx(forward_log_likelihood(model, frame, weights), rel=1e-12)


def with_twins(frame):
    """Every subject thrice, and copies that differ in one answer, one covariate or the exit."""
    is_last = frame["t"] == frame.groupby("id")["t"].transform("max")
    copies = [frame, frame, frame, frame[~is_last], frame.assign(gap=frame["gap"] + is_last)]
    copies += [
        frame.assign(y0=frame["y0"].where(~is_last)),
        frame.assign(left=frame["left"].replace("home", "death")),
    ]
    return pd.concat([own.assign(id=own["id"] + 100 * i) for i, own in enumerate(copies)], ignore_index=True)


@pytest.mark.parametrize("hashes_collide", [False, True])
def test_merged_subjects_give_the_same_totals(monkeypatch, hashes_collide):
    rng = np.random.default_rng(0)
    frame = noise(rng, ["binary", "binary"], 40, 4, exits=True)
    model = at_random_parameters(frame, ["binary", "binary"], 3, rng)
    frame, fit = with_twins(frame), fitted_of(model).fit
    if hashes_collide:
        monkeypatch.setattr(twins, "hash_rows", lambda columns, n_rows: np.ones(n_rows, dtype=np.uint64))
    merged, panel = likelihood_of(model, frame, 0.3 + frame["id"] % 4)
    whole = Likelihood.of(fit.model, panel)
    n_kept = sum(len(chunk.subjects) for chunk in merged.chunks)
    assert n_kept == panel.n_subjects if hashes_collide else n_kept <= panel.n_subjects - 80
    assert merged.unit == whole.unit
    own, expected = merged.evaluate(fit.params), whole.evaluate(fit.params)
    for name in ("log_likelihood", "gradient", "curvature", "step"):
        np.testing.assert_allclose(getattr(own, name), getattr(expected, name), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("structure", ["M1", "full"])
def test_flows_lead_from_one_occasions_states_to_the_next(structure):
    rng = np.random.default_rng(0)
    frame = noise(rng, ["binary", "gaussian"], 40, 4, exits=True)
    model = at_random_parameters(frame, ["binary", "gaussian"], 4, rng, transitions=structure)
    fit, panel = fitted_of(model).fit, likelihood_of(model, frame, 1.0 + frame["id"] % 3)[1]
    flows = decoding.flows(fit.model, fit.params, panel)
    states = decoding.smoothed(fit.model, fit.params, panel) * panel.row_weights[:, None]
    later = panel.later_rows
    for occasion, own in enumerate(flows):
        np.testing.assert_allclose(own.sum(axis=0), states[panel.occasion == occasion].sum(axis=0))
        if occasion:
            np.testing.assert_allclose(
                own.sum(axis=1), states[later[panel.occasion[later] == occasion] - 1].sum(axis=0)
            )
