"""The people whose fate is set side by side in every facility: subjects as they were at their first occasion."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklm._typing import Floats, Ints
from sklm.estimator.fitted import Fitted
from sklm.estimator.settings import check_count, check_positive
from sklm.limits import MAX_HORIZON
from sklm.messages import Message
from sklm.model import decoding
from sklm.model.terms import Terms
from sklm.model.variables import Factor, Numeric
from sklm.panel.record import Panel
from sklm.panel.traits import learn_traits
from sklm.prediction.scenarios import as_present, one_row, with_values


@dataclass(frozen=True, eq=False)
class Intake:
    """One row for each subject, with the covariates that stay as they are.

    Attributes
    ----------
    starts : (subjects, states) The share of the intake in each cell.
    traits : The covariates that go with the facility, with their value or code for each of the schema's levels.
    homes : (subjects,) The schema's code of the facility that each one entered.
    """

    facility: str
    entry: Panel
    starts: Floats
    traits: Mapping[str, Floats]
    homes: Ints


def intake_of(fitted: Fitted, facility: str, panel: Panel | None, at: Mapping[str, Any] | None) -> Intake:
    """Without a panel, one typical subject, in each state as often as the subjects of `fit` were at first."""
    fit = fitted.fit
    if panel is None:
        entry, starts = _typical_subject(fitted), fit.statistics.initial[None]
    else:
        entry = panel.take_rows(
            np.arange(panel.n_subjects), panel.first_rows, np.arange(panel.n_subjects + 1)
        )
        starts = decoding.smoothed(fit.model, fit.params, replace(entry, exits=None)) * entry.weights[:, None]
    homes = entry.covariates[facility].values
    held = {fitted.column_name(key): value for key, value in (at or {}).items()}
    traits = {name: own for name, own in _traits(fitted, facility, panel).items() if name not in held}
    entry = replace(entry, covariates=as_present(fitted, entry, traits))
    if panel is not None:
        for terms in fit.spec.later_terms:
            entry = _made_usable(terms, entry, panel)
    return Intake(facility, with_values(fitted, entry, held, "at"), starts / starts.sum(), traits, homes)


def usual_horizon(fitted: Fitted, panel: Panel | None) -> float:
    """The median for which subjects were followed, among those who were at all: in steps, or in time to two digits."""
    sizes, clock = fitted.fit.statistics, fitted.fit.spec.clock
    usual = max(round(sizes.n_rows / sizes.n_subjects) - 1, 1) * (1.0 if clock is None else clock.gap)
    if panel is not None:
        if clock is None:
            followed = panel.lengths - 1.0 + (0 if panel.exits is None else panel.exits > 0)
        else:
            followed = follow_up(panel) / clock.unit
        if followed.any():
            weights = np.where(followed > 0, panel.weights, 0.0)
            usual = float(np.quantile(followed, 0.5, weights=weights, method="inverted_cdf"))
    return int(usual) if clock is None else float(f"{usual:.2g}")


def follow_up(panel: Panel) -> Floats:
    """The length of each record in continuous time, in the time's own units."""
    return np.add.reduceat(panel.time_ahead, panel.first_rows)


def checked_horizon(fitted: Fitted, horizon: Any) -> float:
    if fitted.fit.spec.clock is None:
        check_count("horizon", horizon, 1, MAX_HORIZON)
        return int(horizon)
    check_positive("horizon", horizon, Message("positive_span"))
    return float(horizon)


def _usual_value(variable: Numeric | Factor) -> float:
    return variable.centre if isinstance(variable, Numeric) else variable.codes[variable.commonest]


def _typical_subject(fitted: Fitted) -> Panel:
    # The moves come last, so that their levels are the ones taken.
    return one_row(
        fitted, {v.name: _usual_value(v) for terms in fitted.fit.spec.later_terms[::-1] for v in terms.inputs}
    )


def _traits(fitted: Fitted, facility: str, panel: Panel | None) -> dict[str, Floats]:
    """A model of format version 1 does not know its traits, so there the given data must show them."""
    known = fitted.schema.traits
    if fitted.schema.from_version1 and panel is not None:
        known = learn_traits(panel, [facility])
    variables = {v.name: v for terms in fitted.fit.spec.later_terms for v in terms.inputs}
    return {
        name: np.nan_to_num(values, nan=_usual_value(variables[name]))
        for name, values in known.get(facility, {}).items()
        if name in variables
    }


def _made_usable(terms: Terms, entry: Panel, panel: Panel) -> Panel:
    """Replace first values that a part cannot use: a number by its mean in `fit`, and a level by the next one.

    A gap is missing on a first row, and the first wave is no level of the moves.
    """
    columns, second = dict(entry.covariates), np.minimum(panel.first_rows + 1, panel.last_rows)
    for variable in terms.inputs:
        column, alone = columns[variable.name], terms.only([variable])
        spare = np.full(entry.n_rows, _usual_value(variable))
        if isinstance(variable, Factor):
            spare = np.where(
                alone.usable(panel, second), panel.covariates[variable.name].values[second], spare
            )
        usable = alone.usable(entry, entry.first_rows)
        columns[variable.name] = replace(column, values=np.where(usable, column.values, spare))
    return replace(entry, covariates=columns)
