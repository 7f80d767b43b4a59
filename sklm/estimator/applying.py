"""A fitted model applied to the user's table. Results are in the table's row order."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats, Ints, Table
from sklm.estimator.fitted import Fitted
from sklm.exceptions import DataError, for_each
from sklm.fitting.laplace import marginal_log_likelihood
from sklm.fitting.likelihood import Likelihood
from sklm.fitting.warm_start import transfer
from sklm.messages import Message
from sklm.model import decoding, sampling
from sklm.model.assembly import Model
from sklm.model.chunks import CHUNK_ROWS
from sklm.model.passage import Passage, has_rates, regimes_of
from sklm.model.regression import Categorical
from sklm.model.terms import Terms
from sklm.model.variables import Factor
from sklm.panel.inputs import Inputs
from sklm.panel.later import as_in_fit, read_covariates
from sklm.panel.record import Covariate, Panel
from sklm.panel.times import Timeline


def loose_rows(fitted: Fitted, inputs: Inputs, used: set[str]) -> Panel:
    """Each row as a subject of its own, for what depends on a row's covariates alone."""
    columns = read_covariates(as_in_fit(inputs, fitted.roles, fitted.schema).X, fitted.schema, used)

    def refuse_new_levels(covariate: Covariate) -> None:
        known = covariate.levels or ()
        unseen = (columns[covariate.name].levels or ())[len(known) :]
        if unseen and covariate.name != fitted.fit.spec.random:
            raise DataError(Message("unseen_level", column=covariate.name, unseen=unseen, known=known))

    for_each(
        [covariate for covariate in fitted.schema.covariates if covariate.name in used], refuse_new_levels
    )
    rows = np.arange(inputs.X.n_rows)
    no_answers = np.full((1, len(fitted.schema.items)), np.nan), np.zeros(len(rows), dtype=np.int32)
    return Panel(np.arange(len(rows) + 1), rows, np.ones(len(rows)), rows, *no_answers, columns)


def row_probabilities(fitted: Fitted, part: Categorical, inputs: Inputs) -> Floats:
    """A part's probabilities for each row, and NaN where its covariates do not give them."""
    panel = loose_rows(fitted, inputs, set(part.terms.names))
    usable = part.terms.usable(panel, panel.source)
    found = decoding.row_probabilities(
        fitted.fit.model, part, fitted.fit.params, panel, np.flatnonzero(usable)
    )
    result = np.full((panel.n_rows, *found.shape[1:]), np.nan)
    result[usable] = found
    return result


def timeline_of(fitted: Fitted, inputs: Inputs) -> Timeline:
    time = as_in_fit(inputs, fitted.roles, fitted.schema).time_column(fitted.roles)
    assert time is not None
    return Timeline.of(time)


def interval_chances(fitted: Fitted, panel: Panel, is_into_row: bool) -> Floats:
    """In continuous time, (rows, from, to and then each exit) over the interval into each row, or else after it."""
    fit, rows = fitted.fit, panel.later_rows - 1
    assert fit.spec.clock is not None
    rows = rows[has_rates(fit.model, panel, rows)]
    result = np.full(
        (panel.n_rows, fit.spec.n_states, fit.spec.n_states + len(fit.spec.exit_reasons)), np.nan
    )
    for piece in np.array_split(rows, len(rows) // CHUNK_ROWS + 1):
        regimes, spans = regimes_of(fit.model, panel, piece), panel.time_ahead[piece] / fit.spec.clock.unit
        chances = Passage.of(fit.model, fit.params, regimes).chances(spans, regimes.index)
        result[piece + 1 if is_into_row else piece] = chances
    return panel.in_input_order(result)


def initial_probabilities(fitted: Fitted, inputs: Inputs) -> Floats:
    """A model that took the first states as given has only their shares."""
    model = fitted.fit.model
    initials = [chain.initial for chain in model.chains if isinstance(chain.initial, Categorical)]
    if not initials:
        return np.tile(fitted.fit.statistics.initial, (inputs.X.n_rows, 1))
    by_class = np.concatenate([row_probabilities(fitted, initial, inputs) for initial in initials], axis=1)
    return np.asarray(
        by_class
        if model.membership is None
        else row_probabilities(fitted, model.membership, inputs) @ by_class
    )[:, 0]


def log_likelihood(fitted: Fitted, panel: Panel) -> float:
    """With random effects it is marginal, over the effects of whichever facilities the panel has."""
    fit = fitted.fit
    if fit.random is None:
        return Likelihood.of(fit.model, panel).statistics(fit.params)[0]
    name = str(fit.spec.random)
    levels = panel.covariates[name].levels or ()
    factor = Factor(name, levels, tuple(range(len(levels))), 0)

    def widened(terms: Terms) -> Terms:
        if terms.random is None:
            return terms
        return replace(terms, variables=tuple(factor if v.name == name else v for v in terms.variables))

    model = Model(replace(fit.spec, **{f"{terms.part}_terms": widened(terms) for terms in fit.spec.terms}))  # type: ignore[arg-type]
    params = transfer(fit.model, fit.params, model)
    return marginal_log_likelihood(Likelihood.of(model, panel), panel, params, fit.random.covariance)


def draw_rows(fitted: Fitted, panel: Panel, inputs: Inputs, index: Any, seed: int) -> tuple[Table, Ints]:
    """Simulated items and states. On a row that is no occasion the items are missing and the state is -1."""
    schema, fit, panel = fitted.schema, fitted.fit, replace(panel, exit_rows=None)
    draw, answers = sampling.sample(fit.model, fit.params, panel, np.random.default_rng(seed))
    answers, present = panel.in_input_order(answers, 0), panel.in_input_order(draw.present, False)
    decoded = {
        item.name: item.answers.decode(item, np.nan_to_num(answers[:, j]))
        for j, item in enumerate(schema.items)
    }
    items = pd.DataFrame(decoded, pd.RangeIndex(len(present)))
    items = items[present & ~np.isnan(answers).any(axis=1)].reindex(items.index)
    if schema.exit_reasons:
        # An exit after an absent wave goes on the next row, as an exit on a row of its own.
        exits, leaves = np.zeros(len(items), dtype=np.intp), draw.present & (draw.exits > 0)
        exits[panel.source[leaves]] = draw.exits[leaves]
        stays = None if any(isinstance(reason, str) for reason in schema.exit_reasons) else 0
        reasons = pd.Series(np.array([stays, *schema.exit_reasons])[exits])
        items[fitted.roles.exit_col] = reasons[present | (exits > 0)]
    if draw.ends is not None:
        ends = timeline_of(fitted, inputs).as_given(panel.in_input_order(draw.ends[panel.subject]))
        items[fitted.roles.end_col or "end"] = ends[present]
    if index is not None:
        items.index = index
    states = np.where(present, panel.in_input_order(draw.states, -1), -1)
    return (items if schema.named_items else items.to_numpy()), states


def index_of(*tables: Table) -> Any:
    """The pandas index of the first of these that has one."""
    return next((table.index for table in tables if isinstance(table, pd.DataFrame | pd.Series)), None)
