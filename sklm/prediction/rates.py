"""What the rates of a model in continuous time come to, with delta-method intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats, Table
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.estimator.settings import check_level, check_positive
from sklm.estimator.tables import destinations
from sklm.exceptions import DataError
from sklm.inference.coefficients import Coefficients
from sklm.messages import Message
from sklm.model.passage import Passage
from sklm.prediction.averages import Scenario
from sklm.prediction.by_class import for_each_class
from sklm.selection.selector import winner_of

# The row for all the states together: alive, if the exit is death.
PRESENT = "present"


def continuous_winner(model: Any, caller: str) -> LMEstimator:
    estimator = winner_of(model)
    if fitted_of(estimator).fit.spec.clock is None:
        raise DataError(Message("needs_clock", name=caller))
    return estimator


def rate_ratios(model: Any, level: float = 0.95) -> pd.DataFrame:
    """The factor by which each covariate multiplies each rate: the slopes of `coef_table()`, exponentiated.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted with a `clock`.
    level : float, default=0.95
        Of the intervals.

    Returns
    -------
    DataFrame indexed by (block, term)
        `estimate`, `ci_low`, `ci_high` and `p_value`.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, clock=sklm.ContinuousTime(unit=365.25), n_init=1).fit(**data)
    >>> sklm.rate_ratios(model).round(2)  # for each year of age
                estimate  ci_low  ci_high  p_value
    block term
    0->1  age       0.99    0.96     1.02     0.60
    1->0  age       1.13    0.98     1.31     0.09
    """
    estimator = continuous_winner(model, "rate_ratios")
    fitted, table = fitted_of(estimator), estimator.coef_table(level=level)
    rows = Coefficients.of(fitted.fit, fitted.uncertainty.covariance if fitted.uncertainty else None).rows
    table = table.loc[
        np.array(
            [row.part in ("transition", "exit") and row.covariate is not None for row in rows], dtype=bool
        )
    ]
    with np.errstate(over="ignore"):
        return np.exp(table[["estimate", "ci_low", "ci_high"]]).assign(p_value=table["p_value"])


@for_each_class
def transition_rates(
    model: Any,
    X: Table = None,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The rate of each move and exit, in events per unit of the clock.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted with a `clock`.
    X, y, groups, time, sample_weight, at, level
        As for `transition_probabilities`. The intervals are symmetric in the log.

    Returns
    -------
    DataFrame indexed by (from, to)
        `estimate`, `std_error`, `ci_low` and `ci_high`.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc(follow_up=True)
    >>> model = sklm.LMEstimator(
    ...     2, clock=sklm.ContinuousTime(unit=365.25, end_col="end_day"), exit_col="died", group_col="id",
    ...     time_col="day", item_cols=pbc.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(pbc.frame)
    >>> sklm.transition_rates(model).round(3)  # per year
               estimate  std_error  ci_low  ci_high
    from to
    0    1        0.078      0.010   0.060    0.101
         exit     0.003      0.003   0.001    0.015
    1    0        0.007      0.005   0.002    0.027
         exit     0.161      0.015   0.134    0.192
    """
    check_level(level)
    scenario = Scenario.of(
        continuous_winner(model, "transition_rates"), (X, y, groups, time, sample_weight), at
    )
    found = scenario.of_rates(lambda passage: passage.rates)
    return _allowed(scenario, scenario.table(*found, _cells(scenario), level, np.inf))


@for_each_class
def next_states(
    model: Any,
    X: Table = None,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The chance of each move and exit, as the way in which a stay in a state ends.

    Parameters
    ----------
    model, X, y, groups, time, sample_weight, at, level
        As for `transition_rates`.

    Returns
    -------
    DataFrame indexed by (from, to)
        `estimate`, `std_error`, `ci_low` and `ci_high`. The intervals are symmetric in the logit.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc(follow_up=True)
    >>> model = sklm.LMEstimator(
    ...     2, clock=sklm.ContinuousTime(unit=365.25, end_col="end_day"), exit_col="died", group_col="id",
    ...     time_col="day", item_cols=pbc.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(pbc.frame)
    >>> sklm.next_states(model).round(2)
               estimate  std_error  ci_low  ci_high
    from to
    0    1         0.96       0.03    0.83     0.99
         exit      0.04       0.03    0.01     0.17
    1    0         0.04       0.03    0.01     0.15
         exit      0.96       0.03    0.85     0.99
    """
    check_level(level)
    scenario = Scenario.of(continuous_winner(model, "next_states"), (X, y, groups, time, sample_weight), at)

    def shares(passage: Passage) -> Floats:
        return passage.rates / np.where(passage.losses > 0, passage.losses, 1.0)[:, :, None]

    return _allowed(scenario, scenario.table(*scenario.of_rates(shares), _cells(scenario), level, 1.0))


@for_each_class
def sojourn_times(
    model: Any,
    X: Table = None,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The mean length of one stay in each state, in the clock's unit. It is infinite for a state without a way out.

    Parameters
    ----------
    model, X, y, groups, time, sample_weight, at, level
        As for `transition_rates`.

    Returns
    -------
    DataFrame with one row per state
        `estimate`, `std_error`, `ci_low` and `ci_high`.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc(follow_up=True)
    >>> model = sklm.LMEstimator(
    ...     2, clock=sklm.ContinuousTime(unit=365.25, end_col="end_day"), exit_col="died", group_col="id",
    ...     time_col="day", item_cols=pbc.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(pbc.frame)
    >>> sklm.sojourn_times(model).round(1)  # years
           estimate  std_error  ci_low  ci_high
    state
    0          12.4        1.5     9.7     15.8
    1           6.0        0.6     5.0      7.2
    """
    check_level(level)
    scenario = Scenario.of(continuous_winner(model, "sojourn_times"), (X, y, groups, time, sample_weight), at)
    return mean_stays(scenario, level)


def mean_stays(scenario: Scenario, level: float) -> pd.DataFrame:
    with np.errstate(divide="ignore"):
        values, gradients = scenario.of_rates(lambda passage: 1 / passage.losses)
    return scenario.table(values, gradients, pd.RangeIndex(len(values), name="state"), level, np.inf)


@for_each_class
def expected_times(
    model: Any,
    X: Table = None,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    horizon: float = np.inf,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The time that someone can expect to spend in each state, and in all of them, with covariates that stay put.

    Parameters
    ----------
    model, X, y, groups, time, sample_weight, at, level
        As for `transition_rates`.
    horizon : float, default=inf
        In the clock's unit. Without a limit the result rests on the rates holding far beyond the data.

    Returns
    -------
    DataFrame indexed by (from, state)
        `estimate`, `std_error`, `ci_low` and `ci_high`.
        With exits, the state "present" is the time before any: the life expectancy, if the exit is death.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc(follow_up=True)
    >>> model = sklm.LMEstimator(
    ...     2, clock=sklm.ContinuousTime(unit=365.25, end_col="end_day"), exit_col="died", group_col="id",
    ...     time_col="day", item_cols=pbc.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(pbc.frame)
    >>> sklm.expected_times(model, horizon=10).loc[0].round(1)  # years, from state 0
             estimate  std_error  ci_low  ci_high
    state
    0             6.9        0.3     6.3      7.4
    1             1.8        0.2     1.5      2.2
    present       8.7        0.1     8.4      9.0
    """
    check_level(level)
    if horizon != np.inf:
        check_positive("horizon", horizon, Message("positive_span"))
    scenario = Scenario.of(
        continuous_winner(model, "expected_times"), (X, y, groups, time, sample_weight), at
    )
    spec = scenario.fitted.fit.spec

    def times(passage: Passage) -> Floats:
        by_state = passage.times(horizon)
        return np.dstack([by_state, by_state.sum(axis=2)]) if spec.exit_reasons else by_state

    states = [*range(spec.n_states), *([PRESENT] if spec.exit_reasons else [])]
    index = grid_index(list(range(spec.n_states)), states, ["from", "state"])
    return scenario.table(*scenario.of_rates(times), index, level, horizon)


def grid_index(first: list[Any], second: list[Any], names: list[str]) -> pd.MultiIndex:
    """Every pair, in the order given, which need not be one that sorts."""
    codes = np.indices((len(first), len(second))).reshape(2, -1)
    return pd.MultiIndex([first, second], list(codes), names=names)


def _cells(scenario: Scenario) -> pd.MultiIndex:
    fit = scenario.fitted.fit
    return grid_index(list(range(fit.spec.n_states)), list(destinations(fit)), ["from", "to"])


def _allowed(scenario: Scenario, table: pd.DataFrame) -> pd.DataFrame:
    spec = scenario.fitted.fit.spec
    return table[np.pad(spec.allowed, ((0, 0), (0, len(spec.exit_reasons))), constant_values=True).ravel()]
