"""A fitted model's estimates as DataFrames."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from sklm._typing import Floats, Ints
from sklm.estimator.fitted import Fitted
from sklm.exceptions import nearest
from sklm.fitting.fit import Fit
from sklm.inference.coefficients import Coefficients, Limits
from sklm.inference.levels import selection
from sklm.inference.scores import scores_of
from sklm.inference.uncertainty import Uncertainty
from sklm.messages import Message
from sklm.model.assembly import Model
from sklm.model.passage import Passage

# A rate that gives fewer events than this in a usual gap is on its way to 0.
_NEVER = 1e-9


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
    table = pd.DataFrame(coefficient_columns(fitted, coefficients, level), coefficient_index(coefficients))
    if fitted.fit.model.subspace.rank:
        is_tied = table.index.isin(fitted.fit.model.constraints.tied)
        table["constraint"] = np.select([coefficients.is_fixed, is_tied], ["fixed", "tied"], "free")
    return table


def coefficient_columns(fitted: Fitted, coefficients: Coefficients, level: float) -> dict[str, Floats]:
    fit, uncertainty = fitted.fit, fitted.uncertainty
    covariance = uncertainty.covariance if uncertainty else None
    estimates = coefficients.estimates(Limits.of(fit))
    for i in np.flatnonzero(coefficients.is_fixed):
        # The way to standardised covariates and back costs the last digits.
        given = fit.model.constraints.fixed.get(
            (coefficients.rows[i].block, coefficients.rows[i].term), np.nan
        )
        estimates[i] = given if np.isclose(given, estimates[i]) else estimates[i]
    errors = coefficients.standard_errors(covariance)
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
    covariance = uncertainty.covariance
    titles = {effects.block: effects.score for effects in fit.model.effects if effects.score}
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


def item_positions(model: Model) -> tuple[list[str], Ints]:
    """The columns of `emissions_`, and (columns, states) where their parameters are."""
    place = {item.name: i for i, item in enumerate(model.spec.items)}
    places = [place[item.name] for family in model.families for item, _ in family.row_names()]
    names = [name for family in model.families for name in family.columns()]
    positions = [position for family in model.families for position in model.positions_of(family)]
    order = np.argsort(places, kind="stable")
    return [names[i] for i in order], np.array(positions, dtype=np.intp).reshape(-1, model.n_states)[order]


def by_state(model: Model, values: Floats) -> pd.DataFrame:
    """From a value for each parameter, those of the items, laid out as `emissions_`."""
    names, positions = item_positions(model)
    return pd.DataFrame(values[positions.T], state_index(model.n_states), names)


def emissions(model: Model, params: Floats) -> pd.DataFrame:
    values = params.copy()
    for family in model.families:
        values[model.slices[family]] = family.reported(params[model.slices[family]])
    return by_state(model, values)


def emission_table(fitted: Fitted) -> pd.DataFrame:
    model, params = fitted.fit.model, fitted.fit.params
    errors, status = np.full(model.size, np.nan), np.full(model.size, "boundary", dtype=object)
    basis = model.free_directions(params)
    for family in model.families:
        at = model.positions_of(family)
        if fitted.uncertainty is not None:
            slopes = family.report(params[at])[1]
            errors[at] = fitted.uncertainty.covariance.standard_errors(selection(at, model.size)) * slopes
        moves = basis[at].tocoo()
        states = np.zeros((basis.shape[1], model.n_states), dtype=bool)
        states[moves.col, moves.row % model.n_states] = True
        status[at[moves.row]] = "free"
        status[at[moves.row[states.sum(axis=1)[moves.col] > 1]]] = "tied"
        status[at[~np.isnan(family.fixed)]] = "fixed"
    names, positions = item_positions(model)
    columns = {
        "estimate": emissions(model, params).to_numpy().T.ravel(),
        "std_error": errors[positions.ravel()],
        "constraint": status[positions.ravel()],
    }
    return pd.DataFrame(columns, item_index(names, model.n_states))


def item_index(names: list[str], n_states: int) -> pd.MultiIndex:
    codes, levels = pd.factorize(np.array(names, dtype=object))
    cells = [np.repeat(codes, n_states), np.tile(np.arange(n_states), len(names))]
    return pd.MultiIndex([list(levels), range(n_states)], cells, names=["item", "state"])


def average_rates(fit: Fit) -> pd.DataFrame | None:
    """(from, to and then each exit), in continuous time."""
    if fit.spec.clock is None:
        return None
    rates = fit.statistics.transition
    rates = np.where(rates * fit.spec.clock.gap < _NEVER, 0.0, rates)
    return pd.DataFrame(rates, state_index(fit.spec.n_states, "from"), destinations(fit))


def destinations(fit: Fit) -> pd.Index:
    """The states, and then the exits."""
    return pd.Index(
        [*range(fit.spec.n_states), *(fit.model.exits.reasons if fit.model.exits else ())], name="to"
    )


def average_chances(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Of each move and exit, if everyone were in the state."""
    return _chances(fit, fit.statistics.averages)


def shares_moving(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Of those in each state, who make each move and exit. A file without them has only `average_chances`."""
    return _chances(fit, fit.statistics.shares or fit.statistics.averages)


def whose_chances(fit: Fit) -> str:
    """What `shares_moving` gives, in words."""
    return (
        "among those in each state" if fit.statistics.shares else "averaged over everyone, in whatever state"
    )


def _chances(fit: Fit, averages: Mapping[str, Floats]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Of each move among those who stay, and of each exit: for an occasion, or over the usual gap."""
    moves, exits, k = averages["transition"].copy(), averages.get("exit"), fit.spec.n_states
    if fit.spec.clock is not None:
        is_unseen = np.isnan(moves).any(axis=1)
        rates = np.nan_to_num(moves)
        chances = Passage.of_matrix(rates).chances(np.array([fit.spec.clock.gap]))[0]
        chances[is_unseen] = np.nan
        moves, exits = chances[:, :k] / chances[:, :k].sum(axis=1, keepdims=True), chances[:, k:]
    moves[fit.unseen_origins] = np.nan
    leaving = pd.DataFrame(exits, state_index(k), fit.model.exits.reasons) if fit.model.exits else None
    return pd.DataFrame(moves, state_index(k, "from"), state_index(k, "to")), leaving


def starts_table(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame([vars(start) for start in fit.starts], pd.RangeIndex(len(fit.starts), name="start"))


def random_tables(fit: Fit) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The covariance of the random effects, and their posterior means."""
    factor, blocks = fit.spec.bulk, [effects.block for effects in fit.model.random]
    if fit.random is None or factor is None:
        return None, None
    means = pd.DataFrame(
        fit.params[fit.model.random_positions], pd.Index(factor.levels, name=factor.name), blocks
    )
    return pd.DataFrame(fit.random.covariance, blocks, blocks), means


def class_tables(
    fit: Fit,
) -> tuple[pd.Series | None, pd.DataFrame | None, pd.DataFrame | None, pd.DataFrame | None]:
    """The classes' shares, initial probabilities, chances of moves, and in continuous time rates."""
    if fit.statistics.classes is None:
        return None, None, None, None
    index, own = (
        state_index(fit.spec.classes.n, "class"),
        [fit.of_class(c) for c in range(fit.spec.classes.n)],
    )
    return (
        pd.Series(fit.statistics.classes.shares, index, name="share"),
        pd.DataFrame([one.statistics.initial for one in own], index, state_index(fit.spec.n_states)),
        pd.concat([shares_moving(one)[0] for one in own], keys=index),
        None if fit.spec.clock is None else pd.concat([average_rates(one) for one in own], keys=index),
    )


def classification_table(classified: Floats | None, name: str) -> pd.DataFrame | None:
    """The mean probability of each state or class, among those for whom each is likeliest."""
    if classified is None:
        return None
    sizes = classified.sum(axis=1, keepdims=True)
    index, columns = (state_index(len(classified), title) for title in ("likeliest", name))
    return pd.DataFrame(classified / np.where(sizes > 0, sizes, np.nan), index, columns)


def loadings(fit: Fit) -> pd.Series | None:
    if fit.model.answers is None or (own := fit.model.answers.loadings) is None:
        return None
    index = pd.Index([item.name for item in own.items], name="item")
    return pd.Series(own.reported(fit.params[fit.model.slices[own]]), index, name="loading")
