"""Transitions on the probability scale, with delta-method intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats, Ints, Table
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.estimator.settings import check_level, check_positive
from sklm.estimator.tables import destinations, wald_columns
from sklm.exceptions import DataError, nearest
from sklm.messages import Message
from sklm.model.variables import Numeric, Variable
from sklm.panel.record import Column, Panel
from sklm.panel.tables import as_list
from sklm.prediction.averages import Scenario
from sklm.prediction.by_class import for_each_class
from sklm.prediction.rates import grid_index
from sklm.prediction.scenarios import with_values
from sklm.selection.selector import winner_of

# In standard deviations, for a numerical derivative.
_SMALL_STEP = 1e-4


@for_each_class
def transition_probabilities(
    model: Any,
    X: Table = None,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    span: float | None = None,
) -> pd.DataFrame:
    """Transition probabilities at chosen covariate values.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    X, y, groups, time, sample_weight : optional
        With data, the covariates not in `at` are as observed, and the result is averaged over the rows that
        a transition leads into, as if everyone were in the state moved from. For those who are in it, see
        the model's `transition_shares_`. Without, numeric ones are at their mean in `fit`, a random effect is zero,
        and every other categorical one must be in `at`.
    at : dict, optional
        Such as `{"age": 85, "home": "H03"}`.
    level : float, default=0.95
        The intervals are symmetric in the logit.
    span : float, optional
        In continuous time, how long after, in the clock's unit; 1 by default.

    Returns
    -------
    DataFrame indexed by (from, to)
        `estimate`, `std_error`, `ci_low` and `ci_high`, for each allowed move and for staying.
        `result["estimate"].unstack()` is the matrix. In continuous time
        every pair of states has a row, and so has each exit, and data are averaged over all their intervals.
        With classes, each has its own rows, under a first level "class".

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> sklm.transition_probabilities(model, at={"age": 60}).round(2)
             estimate  std_error  ci_low  ci_high
    from to
    0    0       0.94       0.01    0.91     0.96
         1       0.06       0.01    0.04     0.09
    1    0       0.01       0.01    0.00     0.04
         1       0.99       0.01    0.96     1.00
    """
    check_level(level)
    scenario = Scenario.of(winner_of(model), (X, y, groups, time, sample_weight), at)
    index = _cells(scenario.fitted).set_names(["from", "to"])
    return scenario.table(*_average(scenario, span), index, level, 1.0)


@for_each_class
def marginal_effects(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    covariates: Sequence[str] | None = None,
    level: float = 0.95,
    span: float | None = None,
) -> pd.DataFrame:
    """Average marginal effects of the covariates on each transition probability.

    A numeric covariate's is the derivative for one unit. That of one with two values in `fit`, and of a
    level against the first, is the change in probability. Each is averaged over the rows that a transition
    leads into, and includes the covariate's interactions.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    X, y, groups, time, sample_weight
        As for `LMEstimator.fit`.
    covariates : list of str, optional
        None takes all the transition covariates, and in continuous time those of the exits too.
    level, span
        As for `transition_probabilities`.

    Returns
    -------
    DataFrame indexed by (term, from, to)
        With the columns of `coef_table`.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> sklm.marginal_effects(model, **data).loc["age", ["estimate", "std_error"]].round(4)
             estimate  std_error
    from to
    0    0     0.0003     0.0010
         1    -0.0003     0.0010
    1    0     0.0005     0.0004
         1    -0.0005     0.0004
    """
    check_level(level)
    estimator = winner_of(model)
    fitted = fitted_of(estimator)
    spec = fitted.fit.spec
    known = {v.name: v for terms in spec.chain_terms[::-1] for v in terms.inputs if v.name != spec.random}
    names = list(known) if covariates is None else [fitted.column_name(key) for key in as_list(covariates)]
    for name in names:
        if name not in known:
            raise DataError(Message("no_transition_covariate", name=name, hint=nearest(name, known)))
    if not names:
        raise DataError(Message("no_transition_covariates"))
    observed = Scenario.of(estimator, (X, y, groups, time, sample_weight))
    tables = {}
    for name in names:
        scenarios = _scenarios(fitted, observed.panel, observed.rows, known[name])
        base, base_gradients = _average(replace(observed, panel=next(scenarios)[1]), span)
        for term, changed, step in scenarios:
            values, gradients = _average(replace(observed, panel=changed), span)
            errors = observed.errors((gradients - base_gradients) / step)
            errors[np.isnan(values)] = np.nan
            if "[" in term[len(name) :]:
                # A level at infinity has a probability of zero, whose uncertainty the derivative cannot see.
                errors[(np.minimum(values, base) < 1e-7) | (np.maximum(values, base) > 1 - 1e-7)] = np.nan
            tables[term] = pd.DataFrame(wald_columns((values - base) / step, errors, level), _cells(fitted))
    return pd.concat(tables, names=["term", "from", "to"])


def _scenarios(
    fitted: Fitted, panel: Panel, rows: Ints, variable: Variable
) -> Iterator[tuple[str, Panel, float]]:
    """The baseline, and then each term with its panel and the size of its change."""
    name, values = variable.name, panel.covariates[variable.name].values
    if not isinstance(variable, Numeric):
        for level in variable.levels:
            yield f"{name}[{level}]", with_values(fitted, panel, {name: level}, "at"), 1.0
        return
    pair, step = _pair_in_fit(fitted, variable, values[rows]), _SMALL_STEP * variable.scale
    for side in (0, 1):
        changed = np.full(len(values), pair[side]) if pair else values + (side - 0.5) * step
        scenario = replace(panel, covariates={**panel.covariates, name: Column(changed)})
        yield name, scenario, 1.0 if pair else step


def _pair_in_fit(fitted: Fitted, variable: Numeric, values: Floats) -> tuple[float, ...] | None:
    """The covariate's two values, if it had only two in `fit`."""
    if not fitted.schema.from_version1:
        return variable.pair
    # Format version 1 has only the moments. Within these ends, nothing but two values has this variance.
    for low, high in ((values.min(), values.max()), (0.0, 1.0)):
        if np.isclose((variable.centre - low) * (high - variable.centre), variable.scale**2, rtol=1e-9):
            return low, high
    return None


def _cells(fitted: Fitted) -> pd.MultiIndex:
    """Each allowed move and staying. In continuous time, every state and every exit."""
    fit, k = fitted.fit, fitted.fit.spec.n_states
    if fit.spec.clock is None:
        return pd.MultiIndex.from_tuples(sorted([*fit.model.transitions.moves, *((c, c) for c in range(k))]))
    return grid_index(list(range(k)), list(destinations(fit)), ["from", "to"])


def _average(scenario: Scenario, span: float | None) -> tuple[Floats, Floats]:
    """Each cell's mean probability and its gradient."""
    if scenario.fitted.fit.spec.clock is None:
        if span is not None:
            raise DataError(Message("span_needs_clock", name="span"))
        return scenario.step_chances(list(_cells(scenario.fitted)))
    span = 1.0 if span is None else span
    check_positive("span", span, Message("positive_span"))
    return scenario.of_rates(lambda passage: passage.chances(np.full(len(passage.flows), float(span))))
