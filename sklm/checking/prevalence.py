"""Observed against expected prevalence and survival, in continuous time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from sklm._numbers import TINY
from sklm._typing import Floats, Table
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.settings import check_count, check_level, invalid
from sklm.fitting.fit import Fit
from sklm.messages import Message
from sklm.model import decoding
from sklm.model.assembly import Model
from sklm.model.chunks import split
from sklm.model.passage import has_rates
from sklm.panel.inputs import Inputs
from sklm.panel.insertion import last_news, with_rows_at
from sklm.panel.missing import carried_forward
from sklm.panel.record import Panel
from sklm.prediction.dates import error_axes, with_intervals
from sklm.prediction.rates import PRESENT, continuous_winner, grid_index

# By default, this many times, up to that for which this share of the subjects were followed.
_N_TIMES, _LAST_SHARE = 21, 0.1
# A larger panel is sampled: for the states' shares, and for the derivatives behind the intervals.
_MOST_SUBJECTS, _SUBJECTS_FOR_ERRORS = 20_000, 400


def prevalence(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    times: Any = None,
    level: float = 0.95,
    n_draws: int = 200,
    random_state: Any = 0,
) -> pd.DataFrame:
    """The share of all subjects in each state over time, as observed and as the model expects.

    Observed survival is Kaplan and Meier's, and needs no model. It is shared out among the states by the smoothed
    probabilities of those under observation. The expected shares follow from the covariates alone, which keep their
    last values when a record ends.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted with a `clock`.
    X, y, groups, time, sample_weight
        As for `LMEstimator.fit`.
    times : list of float, optional
        Since each subject's first visit, in the clock's unit. By default 21, up to the follow-up of the last tenth.
    level, n_draws, random_state
        For the intervals of the expected shares, as in `states_at`.

    Returns
    -------
    DataFrame indexed by (time, state)
        The `n` subjects under observation, and `observed` and `expected`, each with `_low` and `_high`. With exits,
        the state "present" is survival.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc(follow_up=True)
    >>> model = sklm.LMEstimator(
    ...     2, clock=sklm.ContinuousTime(unit=365.25, end_col="end_day"), exit_col="died", group_col="id",
    ...     time_col="day", item_cols=pbc.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(pbc.frame)
    >>> table = sklm.prevalence(model, pbc.frame, times=[5])  # after five years
    >>> table[["observed", "expected"]].round(2)
                  observed  expected
    time state
    5.0  0            0.40      0.39
         1            0.31      0.31
         present      0.71      0.70
    """
    check_level(level)
    check_count("n_draws", n_draws, 0)
    estimator = continuous_winner(model, "prevalence")
    fitted = fitted_of(estimator)
    fit, panel = (
        fitted.fit,
        carried_forward(panel_of(estimator, Inputs.gather(X, y, groups, time, sample_weight))),
    )
    assert fit.spec.clock is not None and panel.times is not None
    unit, follow_up = fit.spec.clock.unit, last_news(panel) - panel.times[panel.first_rows]
    grid = _default_times(follow_up / unit, panel.weights) if times is None else _checked(times)
    sample = panel.sample(_MOST_SUBJECTS)
    survival, greenwood, n = _kaplan_meier(panel, follow_up, grid * unit)
    observed = _observed(fit, sample, grid * unit, survival, greenwood, level)
    rough = _expected(fit.model, sample.sample(_SUBJECTS_FOR_ERRORS), grid * unit)
    expected = with_intervals(rough, fit.params, error_axes(fitted, n_draws, random_state), level)
    expected = (expected - expected[0] + _expected(fit.model, sample, grid * unit)(fit.params)).clip(0, 1)
    states = [*range(fit.spec.n_states), *([PRESENT] if fit.spec.exit_reasons else [])]
    columns = {"n": np.repeat(n, len(states))}
    for name, values in (("observed", observed), ("expected", expected)):
        columns |= {
            name + end: values[i, :, : len(states)].ravel() for i, end in enumerate(("", "_low", "_high"))
        }
    return pd.DataFrame(columns, grid_index(grid.tolist(), states, ["time", "state"]))


def _default_times(follow_up: Floats, weights: Floats) -> Floats:
    last = np.quantile(follow_up, 1 - _LAST_SHARE, weights=weights, method="inverted_cdf") or follow_up.max()
    # Rounded down to two digits, which are nobody's own.
    digit = 10.0 ** (np.floor(np.log10(last + TINY)) - 1)
    return np.unique(np.linspace(0, np.floor(last / digit) * digit, _N_TIMES))


def _checked(times: Any) -> Floats:
    grid = pd.to_numeric(pd.Series(np.ravel(times), dtype=object), errors="coerce").to_numpy(dtype=float)
    if not len(grid) or not (np.isfinite(grid) & (grid >= 0)).all():
        raise invalid("times", Message("times_since_entry"), times)
    return np.unique(grid)


def _kaplan_meier(panel: Panel, follow_up: Floats, grid: Floats) -> tuple[Floats, Floats, Floats]:
    """At each time: survival, the variance of its log by Greenwood's formula, and those still under observation."""
    moments, position = np.unique(follow_up, return_inverse=True)
    leaves = np.zeros(panel.n_subjects, dtype=bool) if panel.exits is None else panel.exits > 0
    at_risk = np.cumsum(np.bincount(position, panel.weights)[::-1])[::-1]
    exits = np.bincount(position[leaves], panel.weights[leaves], len(moments))
    stays = np.maximum(at_risk - exits, 0) / at_risk
    passed = np.searchsorted(moments, grid, side="right")
    survival = np.append(1.0, np.cumprod(stays))[passed]
    greenwood = np.append(0.0, np.cumsum(exits / at_risk**2 / np.maximum(stays, TINY**0.5)))[passed]
    n = np.array([panel.weights @ np.where(leaves, follow_up > time, follow_up >= time) for time in grid])
    return survival, greenwood, n


def _observed(
    fit: Fit, panel: Panel, grid: Floats, survival: Floats, greenwood: Floats, level: float
) -> Floats:
    """(estimate and its two ends, times, states and then all of them)."""
    assert panel.times is not None
    entry = panel.times[panel.first_rows, None]
    news = last_news(panel)[:, None]
    stays = np.ones(panel.n_subjects, dtype=bool) if panel.exits is None else panel.exits == 0
    subjects, moment = np.nonzero((grid < news - entry) | ((grid == news - entry) & stays[:, None]))
    grown, rows = with_rows_at(panel, subjects, np.minimum(entry + grid, news)[subjects, moment])
    weights, chances = panel.weights[subjects], decoding.smoothed(fit.model, fit.params, grown)[rows]
    n = np.bincount(moment, weights, len(grid))[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        totals = np.column_stack([np.bincount(moment, weights * own, len(grid)) for own in chances.T])
        shares = np.hstack([totals, n]) / n
        values = (survival[:, None] * shares).clip(0, 1)
        variances = greenwood[:, None] + (1 - shares).clip(0) / (n * shares)
        margins = np.nan_to_num(
            stats.norm.ppf((1 + level) / 2) * np.sqrt(variances) / (1 - values), posinf=0.0
        )
        values[survival == 0] = 0
        return np.array(
            [values, *(special.expit(special.logit(values) + side * margins) for side in (-1, 1))]
        )


def _expected(model: Model, panel: Panel, grid: Floats) -> Callable[[Floats], Floats]:
    """From the parameters to the mean of (times, states and then all of them)."""
    panel = panel.take(np.flatnonzero(has_rates(model, panel, panel.last_rows)))
    panel = replace(panel.without_answers(model.spec.first_states is not None), exits=None)
    assert panel.times is not None
    subjects, moment = np.indices((panel.n_subjects, len(grid))).reshape(2, -1)
    grown, rows = with_rows_at(panel, subjects, panel.times[panel.first_rows[subjects]] + grid[moment])
    chunks = list(split(model, grown))

    def shares(params: Floats) -> Floats:
        states, logs = decoding.filtered(model, params, grown, chunks)
        so_far = np.cumsum(logs)
        present = np.exp(so_far[rows] - so_far[grown.first_rows[subjects]])[:, None]
        by_subject = np.hstack([present * states[rows], present]).reshape(panel.n_subjects, len(grid), -1)
        return np.asarray(np.average(by_subject, axis=0, weights=panel.weights))

    return shares
