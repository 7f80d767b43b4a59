"""Transitions on the probability scale, with delta-method intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from sklm._numbers import TINY
from sklm._typing import Floats, Ints, Table
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.settings import check_level
from sklm.estimator.tables import wald_columns
from sklm.exceptions import DataError, nearest
from sklm.messages import Message
from sklm.model.chunks import CHUNK_ROWS
from sklm.model.design import build_design
from sklm.model.variables import Numeric
from sklm.panel.inputs import Inputs
from sklm.panel.record import Column, Panel
from sklm.panel.tables import as_list
from sklm.prediction.scenarios import one_row, with_values
from sklm.selection.selector import winner_of

# In standard deviations, for a numerical derivative.
_SMALL_STEP = 1e-4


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
) -> pd.DataFrame:
    """Transition probabilities at chosen covariate values.

    Parameters
    ----------
    model : LMEstimator or BICSelector
    X, y, groups, time, sample_weight : optional
        With data, the covariates not in `at` are as observed, and the result is averaged over the rows that
        a transition leads into. Without, numeric ones are at their mean in `fit`, a random effect is zero,
        and every other categorical one must be in `at`.
    at : dict, optional
        Such as `{"age": 85, "home": "H03"}`.
    level : float, default=0.95
        The intervals are symmetric in the logit.

    Returns
    -------
    DataFrame indexed by (from, to) for each allowed move and for staying
        Columns estimate, std_error, ci_low, ci_high. `result["estimate"].unstack()` is the matrix.
    """
    check_level(level)
    estimator = winner_of(model)
    fitted = fitted_of(estimator)
    at = {fitted.column_name(key): value for key, value in (at or {}).items()}
    rows: Ints
    if X is None and groups is None:
        panel, rows = _typical_row(fitted, at), np.zeros(1, dtype=np.intp)
    else:
        panel, rows = _later_rows(estimator, Inputs.gather(X, y, groups, time, sample_weight))
    values, gradients = _average(fitted, with_values(fitted, panel, at, "at"), rows)
    slope = np.maximum(values * (1 - values), TINY)
    errors = _errors(fitted, gradients / slope[:, None])
    margin, logits = stats.norm.ppf((1 + level) / 2) * errors, special.logit(values)
    columns = {"estimate": values, "std_error": errors * slope}
    columns |= {"ci_low": special.expit(logits - margin), "ci_high": special.expit(logits + margin)}
    return pd.DataFrame(columns, pd.MultiIndex.from_tuples(_cells(fitted), names=["from", "to"]))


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
) -> pd.DataFrame:
    """Average marginal effects of the covariates on each transition probability.

    A numeric covariate's is the derivative for one unit. That of one with two values in `fit`, and of a
    level against the first, is the change in probability. Each is averaged over the rows that a transition
    leads into, and includes the covariate's interactions.

    Parameters
    ----------
    covariates : list of str, optional
        None takes all the transition covariates.

    Returns
    -------
    DataFrame indexed by (term, from, to), with the columns of `coef_table`.
    """
    check_level(level)
    estimator = winner_of(model)
    fitted = fitted_of(estimator)
    known = [name for name in fitted.fit.spec.transition_terms.names if name != fitted.fit.spec.random]
    names = known if covariates is None else [fitted.column_name(key) for key in as_list(covariates)]
    for name in names:
        if name not in known:
            raise DataError(Message("no_transition_covariate", name=name, hint=nearest(name, known)))
    if not names:
        raise DataError(Message("no_transition_covariates"))
    panel, rows = _later_rows(estimator, Inputs.gather(X, y, groups, time, sample_weight))
    tables = {}
    for name in names:
        scenarios = _scenarios(fitted, panel, rows, name)
        base, base_gradients = _average(fitted, next(scenarios)[1], rows)
        for term, changed, step in scenarios:
            values, gradients = _average(fitted, changed, rows)
            errors = _errors(fitted, (gradients - base_gradients) / step)
            errors[np.isnan(values)] = np.nan
            if "[" in term[len(name) :]:
                # A level at infinity has a probability of zero, whose uncertainty the derivative cannot see.
                errors[(np.minimum(values, base) < 1e-7) | (np.maximum(values, base) > 1 - 1e-7)] = np.nan
            cells = pd.MultiIndex.from_tuples(_cells(fitted))
            tables[term] = pd.DataFrame(wald_columns((values - base) / step, errors, level), cells)
    return pd.concat(tables, names=["term", "from", "to"])


def _scenarios(fitted: Fitted, panel: Panel, rows: Ints, name: str) -> Iterator[tuple[str, Panel, float]]:
    """The baseline, and then each term with its panel and the size of its change."""
    variable, values = fitted.fit.spec.transition_terms.variable(name), panel.covariates[name].values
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


def _later_rows(estimator: LMEstimator, inputs: Inputs) -> tuple[Panel, Ints]:
    panel = panel_of(estimator, inputs, "design")
    if panel.n_rows == panel.n_subjects:
        raise DataError(Message("no_later_rows"))
    return panel, panel.later_rows


def _typical_row(fitted: Fitted, at: Mapping[str, Any]) -> Panel:
    """The levels in `at` are put in later."""
    terms, row = fitted.fit.spec.transition_terms, {}
    for variable in terms.inputs:
        if isinstance(variable, Numeric):
            row[variable.name] = variable.centre
        elif variable.name in at or variable.name == terms.random:
            # A code past the last is that of a new facility, which gets the average effect.
            row[variable.name] = max(variable.codes) + 1
        else:
            raise DataError(
                Message("level_needed", column=variable.name, at={variable.name: variable.levels[0]})
            )
    return one_row(fitted, row)


def _cells(fitted: Fitted) -> list[tuple[int, int]]:
    part = fitted.fit.model.transitions
    return sorted([*part.moves, *((c, c) for c in range(part.n_states))])


def _average(fitted: Fitted, panel: Panel, rows: Ints) -> tuple[Floats, Floats]:
    """Each cell's mean probability and its gradient.

    The gradient of a probability is that of its log times itself, which is the score of a count equal to it.
    """
    model, cells = fitted.fit.model, _cells(fitted)
    part, params = model.transitions, fitted.fit.params[model.slices[model.transitions]]
    if not part.size or not part.terms.estimable:
        raise DataError(Message("no_transitions"))
    weights = panel.weights[panel.subject[rows]]
    values, statistics = np.zeros(len(cells)), np.zeros((len(cells), part.n_statistics))
    for piece in np.array_split(np.arange(len(rows)), len(rows) // CHUNK_ROWS + 1):
        design = build_design(part.terms, panel, rows[piece])
        table, shares = (
            part.probabilities(params, design),
            np.bincount(design.index, weights[piece]) / weights.sum(),
        )
        for i, (c, d) in enumerate(cells):
            counts, slot = np.zeros_like(table), part.slot(c, d)
            counts[:, c, slot] = shares * table[:, c, slot]
            values[i] += counts[:, c, slot].sum()
            part.add_derivatives(params, design, table, counts, statistics[i], False)
    gradients = np.zeros((len(cells), model.size))
    gradients[:, model.slices[part]] = statistics[:, : part.size]
    values[[origin in fitted.fit.unseen_origins for origin, _ in cells]] = np.nan
    return values.clip(0, 1), gradients


def _errors(fitted: Fitted, gradients: Floats) -> Floats:
    """NaN where an infinite effect has a real say."""
    if fitted.uncertainty is None:
        return np.full(len(gradients), np.nan)
    errors = fitted.uncertainty.covariance.standard_errors(sparse.csr_array(gradients))
    infinite = np.abs(gradients) @ np.abs(fitted.fit.infinite_signs) > 1e-3 * np.abs(gradients).max(axis=1)
    return np.where(infinite, np.nan, errors)
