"""Each subject's coming occasions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats, Ints, Table
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.settings import check_count
from sklm.estimator.tables import item_positions
from sklm.exceptions import DataError, warn
from sklm.fitting.fit import Fit
from sklm.messages import Message
from sklm.model import decoding
from sklm.model.regression import Regression
from sklm.model.variables import Numeric
from sklm.panel.inputs import Inputs
from sklm.panel.labels import plain
from sklm.panel.later import read_covariate
from sklm.panel.record import Column, Covariate, Panel
from sklm.prediction.scenarios import as_present, with_values
from sklm.selection.selector import winner_of


def forecast(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    steps: int | None = None,
    future: Mapping[str, Any] | Table = None,
    future_groups: Table = None,
) -> pd.DataFrame:
    """State and answer probabilities for the occasions after each subject's last row.

    Parameters
    ----------
    model : LMEstimator or BICSelector
    X, y, groups, time
        The histories so far, as for `predict`.
    steps : int, optional
        How many occasions ahead; 1 by default. Not with a `future` table, whose rows say how many.
    future : dict or table, optional
        Covariates on the coming occasions. A dict gives one value each for everyone, such as
        `{"gap": 90}`. A table has a row for each subject and coming occasion, ordered by the model's
        `time_col` if it has that column and otherwise as they appear. Covariates that are not given keep
        their last value.
    future_groups : array, optional
        The subject of each row of a `future` table, if the model has no `group_col`.

    Returns
    -------
    DataFrame indexed by (subject, step)
        `state_0`, `state_1`, ... and then the columns of `emissions_`. With exits these hold given that
        the subject is still there; `present` is the chance of that, and each exit's column the chance
        of having left by it.
    """
    estimator = winner_of(model)
    fit = fitted_of(estimator).fit
    panel = panel_of(estimator, Inputs.gather(X, y, groups, time), "rows")
    if future is None or isinstance(future, Mapping):
        check_count("steps", 1 if steps is None else steps, 1, 10_000)
        subjects: Ints = np.arange(panel.n_subjects)
        ahead = _carried_forward(panel, subjects, np.full(len(subjects), steps or 1))
        ahead = with_values(fitted_of(estimator), ahead, future or {}, "future")
    elif steps is not None:
        raise ValueError(Message("steps_with_future"))
    else:
        subjects, ahead = _from_table(estimator, panel, Inputs.gather(future, None, future_groups, None))

    # Column 0 of `fate` is being present, and the others having left for each reason.
    now = decoding.smoothed(fit.model, fit.params, panel)[panel.last_rows[subjects]]
    fate = np.eye(len(fit.spec.exit_reasons) + 1)[
        0 * subjects if panel.exits is None else panel.exits[subjects]
    ]
    states, fates = np.empty((ahead.n_rows, fit.spec.n_states)), np.empty((ahead.n_rows, fate.shape[1]))
    now[fate[:, 0] == 0] = np.nan
    for step in range(ahead.lengths.max()):
        own = np.flatnonzero(ahead.lengths > step)
        rows, here = ahead.first_rows[own] + step, own[fate[own, 0] > 0]
        coming = ahead.first_rows[here] + step
        now[here] = np.einsum(
            "ic,icd->id", now[here], _probabilities(estimator, fit.model.transitions, ahead, coming)
        )
        states[rows], fates[rows] = now[own], fate[own]
        if fit.model.exits is not None:
            outcomes = now[here, :, None] * _probabilities(estimator, fit.model.exits, ahead, coming)
            totals = outcomes.sum(axis=1)
            fate[here, 1:] += fate[here, :1] * totals[:, 1:]
            fate[here, 0] *= totals[:, 0]
            now[here] = outcomes[:, :, 0] / totals[:, :1]
    _flag_unknown(ahead, np.isnan(states[:, 0]) & (fates[:, 0] != 0), fit.spec.covariates)

    table = pd.concat([pd.DataFrame(states).add_prefix("state_"), _answers(fit, states)], axis=1)
    if fit.model.exits is not None:
        table[["present", *fit.model.exits.blocks]] = fates
    group_col = fitted_of(estimator).roles.group_col
    names = [group_col if isinstance(group_col, str) else "subject", "step"]
    return table.set_axis(
        pd.MultiIndex.from_arrays([ahead.ids[ahead.subject], ahead.occasion + 1], names=names)
    )


def _carried_forward(panel: Panel, subjects: Ints, lengths: Ints) -> Panel:
    return panel.take_rows(
        subjects, np.repeat(panel.last_rows[subjects], lengths), np.append(0, np.cumsum(lengths))
    )


def _from_table(estimator: LMEstimator, panel: Panel, inputs: Inputs) -> tuple[Ints, Panel]:
    roles, given = fitted_of(estimator).roles, inputs.X.columns
    if roles.group_col is None and inputs.groups is None:
        raise DataError(Message("future_without_subjects"))
    if given and not inputs.X.named and fitted_of(estimator).schema.named_columns:
        raise DataError(Message("future_without_names"))
    ordering = inputs.order(replace(roles, time_col=roles.time_col if roles.time_col in given else None))
    position = {str(plain(name)): i for i, name in enumerate(panel.ids)}
    strangers = [name for name in ordering.ids if str(plain(name)) not in position]
    if strangers:
        raise DataError(Message("future_strangers", subjects=[plain(name) for name in strangers]))
    subjects = np.array([position[str(plain(name))] for name in ordering.ids])
    ahead = _carried_forward(panel, subjects, np.diff(ordering.offsets))
    columns = as_present(fitted_of(estimator), ahead, given)
    spans = {covariate.name: covariate.span for covariate in fitted_of(estimator).schema.covariates}
    unused = [name for name in given if name not in (*fitted_of(estimator).schema.columns, roles.group_col)]
    if unused and fitted_of(estimator).schema.named_columns:
        warn(Message("future_unused", columns=unused))
    for name in spans.keys() & given.keys():
        column = read_covariate(Covariate(name, columns[name].levels, spans[name]), given[name])
        columns[name] = Column(column.values[ordering.source], column.levels)
    return subjects, replace(ahead, covariates=columns, source=ordering.source)


def _probabilities(estimator: LMEstimator, part: Regression, ahead: Panel, rows: Ints) -> Floats:
    """NaN where a numeric covariate is unknown, as the gap is after a single visit. A new level is an error."""
    fit = fitted_of(estimator).fit
    if not part.terms.estimable:
        raise DataError(Message("no_transitions_to_forecast"))
    numeric = [variable for variable in part.terms.inputs if isinstance(variable, Numeric)]
    known = part.terms.only(numeric).usable(ahead, rows)
    found = decoding.row_probabilities(fit.model, part, fit.params, ahead, rows[known])
    result = np.full((len(rows), *found.shape[1:]), np.nan)
    result[known] = found
    return result


def _flag_unknown(ahead: Panel, unknown: Floats, covariates: set[str]) -> None:
    rows = np.flatnonzero(unknown)
    if len(rows):
        names = sorted(name for name in covariates if ahead.covariates[name].missing(rows).any())
        warn(Message("future_unknown", columns=names, n=len(np.unique(ahead.subject[rows])), first=names[0]))


def _answers(fit: Fit, states: Floats) -> pd.DataFrame:
    """The columns of `emissions_`, for people who are in the states in these shares."""
    model, (names, positions) = fit.model, item_positions(fit.model)
    answers = np.empty((len(states), len(names)))
    column = {int(position): i for i, position in enumerate(positions[:, 0])}
    for family in model.families:
        own = [column[position] for position in family.grid(model.positions_of(family))[:, 0]]
        answers[:, own] = family.mixed(fit.params[model.slices[family]], states)
    return pd.DataFrame(answers, columns=names)
