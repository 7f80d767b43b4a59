"""A fitted model's estimates as DataFrames."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy import stats

from sklm._typing import Floats
from sklm.estimator.fitted import Fitted
from sklm.exceptions import nearest
from sklm.fitting.fit import Fit
from sklm.inference.coefficients import Coefficients, Limits
from sklm.inference.levels import selection
from sklm.inference.scores import scores_of
from sklm.inference.uncertainty import Uncertainty
from sklm.messages import Message
from sklm.model.assembly import Model


def state_index(n_states: int, name: str = "state") -> pd.Index:
    return pd.RangeIndex(n_states, name=name)


def wald_columns(estimates: Floats, errors: Floats, level: float) -> dict[str, Floats]:
    z, margin = estimates / errors, stats.norm.ppf((1 + level) / 2) * errors
    return {
        "estimate": estimates,
        "std_error": errors,
        "z": z,
        "p_value": 2 * stats.norm.sf(np.abs(z)),
        "ci_low": estimates - margin,
        "ci_high": estimates + margin,
    }


def coefficient_index(coefficients: Coefficients) -> pd.MultiIndex:
    blocks, terms = [row.block for row in coefficients.rows], [row.term for row in coefficients.rows]
    # Levels in order of appearance keep the index sorted, so that lookups by block raise no warning.
    codes, levels = zip(
        *(pd.factorize(np.array(names, dtype=object)) for names in (blocks, terms)), strict=True
    )
    return pd.MultiIndex(levels=[list(level) for level in levels], codes=codes, names=["block", "term"])


def coefficient_table(fitted: Fitted, per_level: str | bool | None, level: float) -> pd.DataFrame:
    covariance = fitted.uncertainty.covariance if fitted.uncertainty else None
    coefficients = Coefficients.of(fitted.fit, covariance, _absorbing_factor(fitted.fit, per_level))
    return pd.DataFrame(coefficient_columns(fitted, coefficients, level), coefficient_index(coefficients))


def coefficient_columns(fitted: Fitted, coefficients: Coefficients, level: float) -> dict[str, Floats]:
    fit, uncertainty = fitted.fit, fitted.uncertainty
    covariance = uncertainty.covariance if uncertainty else None
    estimates = coefficients.estimates(Limits.of(fit))
    errors = (
        covariance.standard_errors(coefficients.contrasts) if covariance else np.full(len(estimates), np.nan)
    )
    columns = wald_columns(estimates, np.where(np.isfinite(estimates), errors, np.nan), level)
    if uncertainty is not None and uncertainty.bounds:
        _add_bounds(columns, fit, uncertainty, coefficients, level)
    return columns


def _absorbing_factor(fit: Fit, per_level: str | bool | None) -> str | None:
    factors = {
        f.name: len(f.levels) for terms in fit.spec.terms for f in terms.factors if f.name != terms.random
    }
    if not isinstance(per_level, str):
        return max(factors, key=factors.__getitem__, default=None) if per_level else None
    if per_level not in factors:
        raise ValueError(Message("no_such_factor", name=per_level, hint=nearest(per_level, factors)))
    return per_level


def _add_bounds(
    columns: dict[str, Floats], fit: Fit, uncertainty: Uncertainty, coefficients: Coefficients, level: float
) -> None:
    """An infinite effect's profile is against the average, so allow for the gap to the row's own reference."""
    covariance, transitions = uncertainty.covariance, fit.model.transitions
    blocks = [transitions.blocks[b] for b in transitions.direction_blocks() or ()]
    titles = dict(zip(blocks, ("improvement", "worsening"), strict=False))
    scores = {
        name: scores_of(fit, covariance, name) for name in {bound.factor for bound in uncertainty.bounds}
    }
    profiles = {(bound.factor, bound.score, bound.level): bound.profile for bound in uncertainty.bounds}
    for i, row in enumerate(coefficients.rows):
        title = titles.get(row.block, row.block)
        profile = profiles.get((str(row.covariate), title, -1 if row.level is None else row.level))
        if profile is not None and np.isinf(columns["estimate"][i]):
            score = scores[str(row.covariate)][title]
            own = score.contrasts(fit.model.size)
            weights = score.unweighted - (np.arange(own.shape[0]) == row.level)
            rest = coefficients.contrasts[[i]] + type(own)(weights[None]) @ own
            shift, variance = float((rest @ fit.params)[0]), float(covariance.variances(rest)[0])
            bound = profile.bound(level, variance) + shift
            columns["ci_low"][i], columns["ci_high"][i] = sorted([profile.sign * np.inf, bound])
            columns["z"][i] = profile.z(-shift, variance)
            columns["p_value"][i] = 2 * stats.norm.sf(abs(columns["z"][i]))


def by_state(model: Model, values: Floats) -> pd.DataFrame:
    """One value for each item parameter, as a row for each state with the items in the user's order."""
    rows = [pair for family in model.families for pair in family.row_names()]
    place = {item.name: i for i, item in enumerate(model.spec.items)}
    order = np.argsort([place[item.name] for item, _ in rows], kind="stable")
    grid = values.reshape(-1, model.n_states)[order].T
    return pd.DataFrame(grid, index=state_index(model.n_states), columns=[rows[i][1] for i in order])


def reported_items(model: Model, params: Floats) -> tuple[Floats, Floats]:
    """The item parameters in the user's units, and their derivatives."""
    values, slopes = zip(
        *(family.report(params[model.slices[family]]) for family in model.families), strict=True
    )
    return np.concatenate(values), np.concatenate(slopes)


def emission_table(fitted: Fitted) -> pd.DataFrame:
    model, params = fitted.fit.model, fitted.fit.params
    values, slopes = reported_items(model, params)
    n = model.n_item_parameters
    errors = np.full(n, np.nan)
    if fitted.uncertainty is not None:
        errors = fitted.uncertainty.covariance.standard_errors(selection(np.arange(n), model.size)) * slopes
    basis = model.free_directions(params)[:n].tocoo()
    status = np.full(n, "boundary", dtype=object)
    status[basis.row] = "free"
    states = np.zeros((basis.shape[1], model.n_states), dtype=bool)
    states[basis.col, basis.row % model.n_states] = True
    status[basis.row[states.sum(axis=1)[basis.col] > 1]] = "tied"
    columns = {"estimate": values, "std_error": errors, "constraint": status}
    table = pd.DataFrame({name: by_state(model, column).unstack() for name, column in columns.items()})
    return table.rename_axis(["item", "state"])


def starts_table(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame([asdict(start) for start in fit.starts]).rename_axis("start")


def random_tables(fit: Fit) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The covariance of the random effects, and their posterior means."""
    factor, blocks = fit.spec.bulk, fit.model.random_blocks
    if fit.random is None or factor is None:
        return None, None
    means = pd.DataFrame(
        fit.params[fit.model.random_positions], pd.Index(factor.levels, name=factor.name), blocks
    )
    return pd.DataFrame(fit.random.covariance, blocks, blocks), means
