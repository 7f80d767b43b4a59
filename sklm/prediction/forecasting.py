"""Each subject's coming occasions."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Bools, Floats, Ints, Table
from sklm.estimator.applying import timeline_of
from sklm.estimator.by_class import class_estimators
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.settings import check_count
from sklm.estimator.subjects import subject_title
from sklm.estimator.tables import item_positions
from sklm.exceptions import DataError, muted, warn
from sklm.fitting.fit import Fit
from sklm.messages import Message
from sklm.model import decoding
from sklm.model.measurement.rows import on_rows
from sklm.model.passage import Passage, has_rates, regimes_of
from sklm.model.regression import Categorical
from sklm.model.variables import Numeric
from sklm.panel.inputs import Inputs
from sklm.panel.insertion import last_news, with_rows_at
from sklm.panel.later import read_covariate
from sklm.panel.missing import carried_forward
from sklm.panel.record import Column, Covariate, Panel
from sklm.panel.times import Timeline
from sklm.prediction.dates import carried_on, flag_unknown_covariates, positions_of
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
    future_time: Table = None,
) -> pd.DataFrame:
    """State and answer probabilities for the occasions after each subject's last row.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    X, y, groups, time
        The histories so far, as for `predict`.
    steps : int, optional
        How many occasions ahead; 1 by default. Not with a `future` table, whose rows say how many. In
        continuous time, a step is one unit of the clock from the subject's last news.
    future : dict or table, optional
        Covariates on the coming occasions. A dict gives one value each for everyone, such as
        `{"gap": 90}`. A table has a row for each subject and coming occasion, ordered by the model's
        `time_col` if it has that column and otherwise as they appear. Covariates that are not given keep
        their last value. In continuous time the table gives the dates, and a row's covariates hold from its date on.
    future_groups, future_time : array, optional
        The subject and the time of each row of a `future` table, if the model has no `group_col` or `time_col`.

    Returns
    -------
    DataFrame indexed by (subject, step)
        `state_0`, `state_1`, ... and then the columns of `emissions_`. With exits these hold given that
        the subject is still there; `present` is the chance of that, and each exit's column the chance
        of having left by it. In continuous time the first column is the time.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> sklm.forecast(model, **data, steps=2).loc[3, ["state_0", "state_1", "jaundice"]].round(2)  # patient 3
          state_0  state_1  jaundice
    step
    1        0.88     0.12      0.11
    2        0.83     0.17      0.15
    """
    estimator, inputs = winner_of(model), Inputs.gather(X, y, groups, time)
    fitted, panel = fitted_of(estimator), panel_of(estimator, inputs, "rows")
    fit, clock = fitted.fit, fitted.fit.spec.clock
    if clock is not None:
        panel = carried_forward(panel)
    elif future_time is not None:
        raise DataError(Message("span_needs_clock", name="future_time"))
    if future is None or isinstance(future, Mapping):
        check_count("steps", 1 if steps is None else steps, 1, 10_000)
        subjects: Ints = np.arange(panel.n_subjects)
        ahead = _carried_forward(panel, subjects, np.full(len(subjects), steps or 1))
        ahead = with_values(fitted, ahead, future or {}, "future")
        if clock is not None:
            ahead = replace(ahead, times=last_news(panel)[ahead.subject] + (ahead.occasion + 1) * clock.unit)
    elif steps is not None:
        raise ValueError(Message("steps_with_future"))
    else:
        coming = Inputs.gather(future, None, future_groups, future_time)
        subjects, ahead = _from_table(
            estimator, panel, coming, None if clock is None else timeline_of(fitted, inputs)
        )

    # Column 0 of `fates` is being present, and the others having left for each reason.
    standing = decoding.Standing.of(fit.model, fit.params, _up_to_last_news(panel).take(subjects))
    known = _known_fates(fit, panel, subjects)
    if clock is None:
        cells, fates = _mixed(estimator, standing.joint, ahead, partial(_by_occasion, known, ahead))
        is_unknown = np.isnan(cells[:, 0, 0]) & (fates[:, 0] != 0)
        _flag_unknown(ahead, is_unknown, {name for terms in fit.spec.later_terms for name in terms.names})
    else:
        start = with_values(fitted, panel, future, "future") if isinstance(future, Mapping) else panel
        cells, fates = _mixed(
            estimator, standing.joint, ahead, partial(_over_time, known, start.take(subjects), ahead)
        )

    answers = _answers(fit, cells, standing.nodes[ahead.subject], ahead)
    table = pd.concat([pd.DataFrame(cells.sum(axis=2)).add_prefix("state_"), answers], axis=1)
    if fit.model.exits is not None:
        table[["present", *fit.model.exits.reasons]] = fates
    if clock is not None and ahead.times is not None:
        table.insert(
            0, fitted.roles.time_col or "time", timeline_of(fitted, inputs).as_given(ahead.times), True
        )
    index = [ahead.ids[ahead.subject], ahead.occasion + 1]
    return table.set_axis(pd.MultiIndex.from_arrays(index, names=[subject_title(fitted), "step"]))


def _known_fates(fit: Fit, panel: Panel, subjects: Ints) -> Floats:
    exits = np.zeros_like(subjects) if panel.exits is None else panel.exits[subjects]
    return np.eye(len(fit.spec.exit_reasons) + 1)[exits]


def _up_to_last_news(panel: Panel) -> Panel:
    """In continuous time, with a last row at that moment for everyone who is still there."""
    if not panel.is_continuous or panel.exits is None:
        return panel
    present = np.flatnonzero(panel.exits == 0)
    return with_rows_at(panel, present, last_news(panel)[present])[0]


def _mixed(
    estimator: LMEstimator,
    joint: Floats,
    ahead: Panel,
    advance: Callable[[LMEstimator, Floats], tuple[Floats, Floats]],
) -> tuple[Floats, Floats]:
    """The chances of (rows, state, node) given presence, and the fates, from `Standing`'s `joint`.

    `advance` takes one chain from the subjects' states now to the states and the fates on the rows ahead.
    """
    n, n_classes, k, n_nodes = joint.shape
    if n_classes == n_nodes == 1:
        states, fates = advance(estimator, joint[:, 0, :, 0].copy())
        return states[:, :, None], fates
    cells, fates = np.zeros((ahead.n_rows, k, n_nodes)), np.zeros(1)
    for (number, own), state in product(enumerate(class_estimators(estimator)), range(k)):
        with muted() if number or state else nullcontext():
            states, own_fates = advance(own, np.tile(np.eye(k)[state], (n, 1)))
        shares = joint[ahead.subject, number, state]
        cells += (own_fates[:, :1] * states)[:, :, None] * shares[:, None]
        fates = fates + own_fates * shares.sum(axis=1, keepdims=True)
    return cells / fates[:, :1, None], fates


def _by_occasion(known: Floats, ahead: Panel, estimator: LMEstimator, now: Floats) -> tuple[Floats, Floats]:
    fit, fate = fitted_of(estimator).fit, known.copy()
    moves, exits = fit.model.transitions, fit.model.exits
    assert isinstance(moves, Categorical)
    states, fates = np.empty((ahead.n_rows, fit.spec.n_states)), np.empty((ahead.n_rows, fate.shape[1]))
    now[fate[:, 0] == 0] = np.nan
    for step in range(ahead.lengths.max()):
        own = np.flatnonzero(ahead.lengths > step)
        rows, here = ahead.first_rows[own] + step, own[fate[own, 0] > 0]
        coming = ahead.first_rows[here] + step
        now[here] = np.einsum("ic,icd->id", now[here], _probabilities(estimator, moves, ahead, coming))
        states[rows], fates[rows] = now[own], fate[own]
        if isinstance(exits, Categorical):
            outcomes = now[here, :, None] * _probabilities(estimator, exits, ahead, coming)
            totals = outcomes.sum(axis=1)
            fate[here, 1:] += fate[here, :1] * totals[:, 1:]
            fate[here, 0] *= totals[:, 0]
            now[here] = outcomes[:, :, 0] / totals[:, :1]
    return states, fates


def _over_time(
    known: Floats, start: Panel, ahead: Panel, estimator: LMEstimator, now: Floats
) -> tuple[Floats, Floats]:
    """The last rows of `start` have the covariates from the last news to the first of the rows `ahead`."""
    fitted, fate, news = fitted_of(estimator), known.copy(), last_news(start).copy()
    fit, model = fitted.fit, fitted.fit.model
    assert fit.spec.clock is not None and ahead.times is not None
    if (is_past := (ahead.times[ahead.first_rows] < news) & (fate[:, 0] == 1)).any():
        raise DataError(Message("future_in_the_past", subject=str(ahead.ids[is_past.argmax()])))
    now[fate[:, 0] == 0] = np.nan
    states, fates = np.empty((ahead.n_rows, model.n_states)), np.empty((ahead.n_rows, fate.shape[1]))
    for step in range(ahead.lengths.max()):
        own = np.flatnonzero(ahead.lengths > step)
        here = own[fate[own, 0] > 0]
        source, left = (ahead, ahead.first_rows[here] + step - 1) if step else (start, start.last_rows[here])
        is_known = has_rates(model, source, left)
        flag_unknown_covariates(fitted, source, left[~is_known])
        now[here[~is_known]] = fate[here[~is_known]] = np.nan
        here, regimes = here[is_known], regimes_of(model, source, left[is_known])
        times = ahead.times[ahead.first_rows[here] + step]
        spans = (times - news[here]) / fit.spec.clock.unit
        chances = Passage.of(model, fit.params, regimes).chances(spans, regimes.index)
        (now[here], fate[here]), news[here] = carried_on(now[here], fate[here], chances), times
        states[ahead.first_rows[own] + step], fates[ahead.first_rows[own] + step] = now[own], fate[own]
    return states, fates


def _carried_forward(panel: Panel, subjects: Ints, lengths: Ints) -> Panel:
    return panel.take_rows(
        subjects, np.repeat(panel.last_rows[subjects], lengths), np.append(0, np.cumsum(lengths))
    )


def _from_table(
    estimator: LMEstimator, panel: Panel, inputs: Inputs, timeline: Timeline | None
) -> tuple[Ints, Panel]:
    roles, given = fitted_of(estimator).roles, inputs.X.columns
    if roles.group_col is None and inputs.groups is None:
        raise DataError(Message("future_without_subjects"))
    if given and not inputs.X.named and fitted_of(estimator).schema.named_columns:
        raise DataError(Message("future_without_names"))
    roles = replace(roles, time_col=roles.time_col if roles.time_col in given else None, time_unit=None)
    ordering, time = inputs.order(roles), inputs.time_column(roles)
    subjects = positions_of(panel, ordering.ids, "future_strangers")
    ahead = _carried_forward(panel, subjects, np.diff(ordering.offsets))
    if timeline is not None:
        if time is None:
            raise DataError(Message("future_without_time"))
        ahead = replace(ahead, times=timeline.place(time)[ordering.source])
    columns = as_present(fitted_of(estimator), ahead, given)
    spans = {covariate.name: covariate.span for covariate in fitted_of(estimator).schema.covariates}
    unused = [name for name in given if name not in (*fitted_of(estimator).schema.columns, roles.group_col)]
    if unused and fitted_of(estimator).schema.named_columns:
        warn(Message("future_unused", columns=unused))
    for name in spans.keys() & given.keys():
        column = read_covariate(Covariate(name, columns[name].levels, spans[name]), given[name])
        columns[name] = Column(column.values[ordering.source], column.levels)
    return subjects, replace(ahead, covariates=columns, source=ordering.source)


def _probabilities(estimator: LMEstimator, part: Categorical, ahead: Panel, rows: Ints) -> Floats:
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


def _flag_unknown(ahead: Panel, unknown: Bools, covariates: set[str]) -> None:
    rows = np.flatnonzero(unknown)
    if len(rows):
        names = sorted(name for name in covariates if ahead.covariates[name].missing(rows).any())
        warn(Message("future_unknown", columns=names, n=len(np.unique(ahead.subject[rows])), first=names[0]))


def _answers(fit: Fit, cells: Floats, intercepts: Floats, ahead: Panel) -> pd.DataFrame:
    """The columns of `emissions_`, as the usual assessor would find them. `cells` are by state and intercept."""
    states = cells.reshape(len(cells), -1)
    model, (names, positions) = fit.model, item_positions(fit.model)
    answers = np.full((len(states), len(names)), np.nan)
    column = {int(position): i for i, position in enumerate(positions[:, 0])}
    places = {own: [column[at] for at in own.grid(model.positions_of(own))[:, 0]] for own in model.families}
    if model.answers is None or not (model.answers.slopes or model.answers.loadings):
        for family, own in places.items():
            answers[:, own] = family.mixed(fit.params[model.slices[family]], states)
        return pd.DataFrame(answers, columns=names)
    for found in on_rows(model, fit.params, ahead, intercepts=intercepts, is_usual=True):
        answers[found.rows[:, None], places[found.family]] = found.copy.mixed(
            found.params, states[found.rows]
        )
    return pd.DataFrame(answers, columns=names)
