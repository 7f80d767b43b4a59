"""From the arguments of `fit` to a `Panel`, learning how the table is coded."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sklm._typing import Bools, Floats, Ints, Label
from sklm.exceptions import DataError, Faults, for_each, muted, note, warn
from sklm.messages import Message
from sklm.panel import missing, occasions
from sklm.panel.choices import Choices
from sklm.panel.covariates import learn_covariate, refuse_identifier
from sklm.panel.distinct import distinct_rows
from sklm.panel.exits import encode_exits, learn_reasons
from sklm.panel.follow_up import flag_missing_ends, in_continuous_time, read_ends
from sklm.panel.formulas import Formula
from sklm.panel.inputs import Inputs, Roles
from sklm.panel.item import Item, ItemType
from sklm.panel.items import item_types, learn_items
from sklm.panel.ordering import Ordering
from sklm.panel.ranges import span_of
from sklm.panel.record import Column, Covariate, Needs, Panel, Schema
from sklm.panel.states import encode_states, learn_states
from sklm.panel.times import epoch_of
from sklm.panel.traits import learn_traits


@dataclass(frozen=True, eq=False)
class Reading:
    """The training data. `needs` lists the covariates of each part's formula, and any that mark missing values."""

    panel: Panel
    schema: Schema
    needs: Needs
    formulas: Mapping[str, Formula]
    choices: Choices


def read_training(inputs: Inputs, roles: Roles, types: Mapping[str, type[ItemType]]) -> Reading:
    """Read the data given to `fit`. A subject who is left out leaves no trace, not even a level."""
    rows = _weighted_rows(inputs, roles)
    reading = _read(inputs, roles, types, rows)
    first, needs = reading.panel, reading.needs
    left_out = _unanswered(first)
    complete: Needs = {}
    if roles.missing_covariates == "drop":
        complete, left_out = needs, left_out | _incomplete(first, needs, left_out)
    if left_out.any():
        with muted():
            reading = _read(inputs, roles, types, first.take(np.flatnonzero(~left_out)).given_rows)
    reading.choices.check(reading.panel, reading.needs)
    factors = [covariate.name for covariate in reading.schema.covariates if covariate.levels is not None]
    traits = learn_traits(reading.panel, factors)
    reading = replace(reading, schema=replace(reading.schema, complete=complete, traits=traits))
    return _filled(reading) if roles.missing_covariates == "fill" else reading


def _weighted_rows(inputs: Inputs, roles: Roles) -> Ints | None:
    """The rows of the subjects whose weight is not zero, or None if that is everyone."""
    if inputs.weights is None or not inputs.weights.isin([0]).any():
        return None
    with muted():
        ordering = inputs.order(roles)
    weighted = np.repeat(inputs.subject_weights(ordering) > 0, np.diff(ordering.offsets))
    return np.sort(ordering.source[weighted])


def _unanswered(panel: Panel) -> Bools:
    found = panel.uninformative
    if found.any():
        note(Message("subjects_without_answers", n=found.sum()))
    return found


def _incomplete(panel: Panel, needs: Needs, left_out: Bools) -> Bools:
    lacking = {name: rows & ~left_out[panel.subject] for name, rows in missing.lacking(panel, needs).items()}
    lacking = {name: rows for name, rows in lacking.items() if rows.any()}
    found = missing.subjects_with(panel, lacking.values())
    if (found | left_out).all():
        raise DataError(Message("nobody_complete", lacking=missing.tally(panel, lacking)))
    if found.any():
        facts = {"n": found.sum(), "n_subjects": (~left_out).sum(), "lacking": missing.tally(panel, lacking)}
        warn(Message("subjects_dropped", **facts))
    return found


def _filled(reading: Reading) -> Reading:
    panel = reading.panel
    known = {covariate.name: covariate for covariate in reading.schema.covariates}
    covariates, needs = missing.learn_filling(panel, known, reading.needs)
    for name, rows in missing.lacking(panel, reading.needs).items():
        has_value = missing.subjects_with(panel, [~panel.covariates[name].missing()])
        own = rows & has_value[panel.subject]
        facts = {
            "n_rows": panel.n_given(own),
            "n_subjects": missing.subjects_with(panel, [rows & ~own]).sum(),
        }
        warn(Message("covariate_filled", column=name, **facts))
    schema = replace(reading.schema, covariates=tuple(covariates.values()))
    return replace(reading, panel=missing.fill(panel, schema.covariates, needs), schema=schema, needs=needs)


def _read(whole: Inputs, roles: Roles, known: Mapping[str, type[ItemType]], rows: Ints | None) -> Reading:
    inputs = whole if rows is None else whole.take(rows)
    X, answers = inputs.X, inputs.item_columns(roles)
    types = item_types(roles.item_types, list(answers), known)
    choices = Choices.of(inputs, roles, list(answers))
    categorical = X.find_all(roles.categorical, "categorical") if roles.categorical is not None else ()
    names = [name for name in X.columns if name in choices.named or name in choices.others]

    faults = Faults()
    with faults.noted():
        ordering = inputs.order(roles)
    with faults.noted():
        items = learn_items(answers, types, roles.monotone, roles.higher_is_better)
    with faults.noted():
        coded = for_each(
            names,
            lambda n: learn_covariate(
                n, X.columns[n], n in (*categorical, choices.random, choices.assessors)
            ),
        )
    faults.refuse()
    columns = dict(zip(names, coded, strict=True))
    unasked = [name for name in names if name not in choices.named and name not in categorical]
    for_each(unasked, lambda name: refuse_identifier(name, columns[name], ordering))

    panel = assemble(ordering, inputs.subject_weights(ordering), items, answers, columns)
    weights = panel.row_weights
    covariates = tuple(_describe(name, column, weights) for name, column in panel.covariates.items())
    reasons = () if roles.exit_col is None else learn_reasons(X.column(roles.exit_col, "exit_col"))
    if reasons:
        panel = replace(
            panel, exits=encode_exits(reasons, X.column(roles.exit_col, "exit_col"), ordering, roles)
        )
    if roles.end_col is not None:
        ends = read_ends(X.column(roles.end_col, "end_col"), inputs.time_column(roles), ordering)
        panel = replace(panel, ends=ends)
    if roles.cluster_col is not None:
        panel = replace(panel, clusters=inputs.clusters(roles, ordering))
    state_names: tuple[Label, ...] = ()
    if roles.state_col is not None:
        state_names = learn_states(known_states := X.column(roles.state_col, "state_col"))
        panel = replace(panel, states=encode_states(state_names, known_states)[ordering.source])
    if rows is not None:
        panel = replace(panel, source=rows[panel.source], n_input_rows=whole.X.n_rows)
    if roles.time_unit is None:
        panel = as_occasions(panel, inputs, roles, occasions.exit_rows(panel))
    else:
        flag_missing_ends(panel, roles)
        panel = in_continuous_time(panel, roles, keep_closing_rows=False)
    named_items = X.named if inputs.y is None else inputs.y.named
    schema = Schema(
        items, covariates, reasons, tuple(X.columns), X.named, named_items, state_names=state_names
    )
    if choices.assessors is not None:
        panel = replace(panel, epoch=epoch_of(inputs.time_column(roles)))
    is_timed = any(own is not None for own in (roles.time_step, roles.time_unit, choices.assessors))
    if is_timed and (time := inputs.time_column(roles)) is not None:
        schema = replace(schema, time_scale=occasions.scale_of(time))
    formulas = choices.formulas(panel)
    return Reading(panel, schema, {part: own.names for part, own in formulas.items()}, formulas, choices)


def _describe(name: str, column: Column, weights: Floats) -> Covariate:
    values, present = column.values, ~column.missing()
    if not present.any():
        return Covariate(name, column.levels)
    if not present.all():
        values, weights = values[present], weights[present]
    if column.levels is not None:
        return Covariate(name, column.levels, fill=float(np.bincount(values, weights).argmax()))
    return Covariate(name, span=span_of(values), fill=float((values * weights).sum() / weights.sum()))


def assemble(
    ordering: Ordering,
    weights: Floats,
    items: tuple[Item, ...],
    answers: Mapping[str, pd.Series] | None,
    columns: Mapping[str, Column],
) -> Panel:
    """The table's rows, sorted and coded."""
    source = ordering.source
    if not answers:
        patterns, pattern = np.full((1, len(items)), np.nan), np.zeros(len(source), dtype=np.int32)
    else:
        # Level codes are exact in single precision, which halves the peak memory of a large panel.
        coded = for_each(
            items,
            lambda item: item.answers.encode(item, answers[item.name]).astype("f4" if item.levels else "f8"),
        )
        examples, inverse = distinct_rows(coded, len(source))
        patterns = np.column_stack([values[examples] for values in coded]).astype(np.float64)
        pattern = inverse.astype(np.int32)[source]
    covariates = {name: Column(column.values[source], column.levels) for name, column in columns.items()}
    panel = Panel(ordering.offsets, ordering.ids, weights, source, patterns, pattern, covariates)
    return replace(
        panel, times=ordering.times, items=tuple(item.name for item in items), n_input_rows=len(source)
    )


def as_occasions(panel: Panel, inputs: Inputs, roles: Roles, closing: Bools) -> Panel:
    """The panel with a row for each occasion. `closing` marks the exits on rows of their own."""
    if closing.any():
        note(Message("exits_on_own_rows", column=str(roles.exit_col), n=closing.sum()))
    if roles.time_step is not None:
        panel, closing = occasions.with_absent_waves(
            panel, roles.time_step, inputs.time_column(roles), closing
        )
        n_blank = 0 if panel.inserted is None else panel.inserted.sum()
        if n_blank:
            note(Message("absent_waves", step=roles.time_step, n=n_blank))
    return missing.carried_past_the_last_answer(occasions.without_exit_rows(panel, closing))
