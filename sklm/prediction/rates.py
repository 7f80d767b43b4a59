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

    Returns
    -------
    DataFrame indexed by (block, term), with columns estimate, ci_low, ci_high and p_value.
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
    DataFrame indexed by (from, to), with columns estimate, std_error, ci_low and ci_high.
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

    The arguments and the result are those of `transition_rates`, with intervals that are symmetric in the logit.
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

    The arguments and the columns are those of `transition_rates`, with a row for each state.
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
    DataFrame indexed by (from, state), with columns estimate, std_error, ci_low and ci_high
        With exits, the state "present" is the time before any: the life expectancy, if the exit is death.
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
