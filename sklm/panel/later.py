"""From a later table to a `Panel`, coded as the table given to `fit` was."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklm.exceptions import DataError, for_each, muted
from sklm.messages import Message
from sklm.panel import labels, occasions, version1
from sklm.panel.covariates import encode_covariate
from sklm.panel.exits import encode_exits
from sklm.panel.follow_up import in_continuous_time, read_ends
from sklm.panel.inputs import Inputs, Roles
from sklm.panel.ranges import flag_outside, flag_shifted
from sklm.panel.reading import as_occasions, assemble
from sklm.panel.record import Column, Covariate, Panel, Schema
from sklm.panel.states import encode_states
from sklm.panel.tables import Frame
from sklm.panel.times import epoch_of


def read_later(
    inputs: Inputs, roles: Roles, schema: Schema, answered: bool = True, by_row: bool = True
) -> Panel:
    """Read data for a fitted model. Unless `answered`, the answers and exits may be absent.

    Unless results are wanted `by_row`, a row that only closes a record in continuous time is left out, as in `fit`.
    The panel's covariates may still be missing. Those that only `schema.complete` names say no more than that.
    """
    inputs = as_in_fit(inputs, roles, schema)
    ordering = inputs.order(roles)
    if schema.time_scale is not None and (time := inputs.time_column(roles)) is not None:
        occasions.check_scale(time, schema.time_scale)
    columns = read_covariates(inputs.X, schema, [covariate.name for covariate in schema.covariates])
    for name in {name for names in schema.complete.values() for name in names} - columns.keys():
        if name in inputs.X.columns:
            columns[name] = Column(np.where(labels.factorize(inputs.X.columns[name])[0] < 0, np.nan, 0.0))
    answers = _matched_items(inputs, roles, schema) if answered else None
    panel = assemble(ordering, inputs.subject_weights(ordering), schema.items, answers, columns)
    if schema.time_scale is not None:
        panel = replace(panel, epoch=epoch_of(inputs.time_column(roles)))
    if not answered and schema.items:
        panel = _with_presence(panel, inputs, roles, schema)
    for item, values in zip(schema.items, panel.patterns.T, strict=True):
        if answered and item.answers.is_continuous:
            flag_shifted("Item", item.name, values[panel.pattern], item.centre, item.scale)
    if roles.exit_col is not None and (answered or roles.exit_col in inputs.X.columns):
        column = inputs.X.column(roles.exit_col, "exit_col")
        panel = replace(panel, exits=encode_exits(schema.exit_reasons, column, ordering, roles))
    if roles.end_col is not None and (answered or roles.end_col in inputs.X.columns):
        ends = read_ends(inputs.X.column(roles.end_col, "end_col"), inputs.time_column(roles), ordering)
        panel = replace(panel, ends=ends)
    if roles.state_col is not None and (
        roles.state_col in inputs.X.columns or (answered and not schema.items)
    ):
        states = encode_states(schema.state_names, inputs.X.column(roles.state_col, "state_col"))
        panel = replace(panel, states=states[ordering.source])
    if roles.time_unit is not None:
        return in_continuous_time(panel, roles, keep_closing_rows=by_row)
    closing = np.zeros(panel.n_rows, dtype=bool) if schema.from_version1 else occasions.exit_rows(panel)
    with muted():
        return as_occasions(panel, inputs, roles, closing)


def _with_presence(panel: Panel, inputs: Inputs, roles: Roles, schema: Schema) -> Panel:
    """The panel with answers that show only which rows have any. If the table has no items, all do."""
    try:
        answers = _matched_items(inputs, roles, schema)
    except DataError:
        has_any = np.ones(panel.n_rows, dtype=bool)
    else:
        has_any = np.any([column.notna() for column in answers.values()], axis=0)[panel.source]
    patterns = np.vstack([panel.patterns, np.zeros_like(panel.patterns)])
    return replace(panel, patterns=patterns, pattern=has_any.astype(np.int32))


def read_covariates(X: Frame, schema: Schema, used: Collection[str]) -> dict[str, Column]:
    """The covariates in `used`, in the user's row order. An indicator of missing values is 0 until filled in."""

    def read(covariate: Covariate) -> Column:
        if covariate.indicates is not None:
            return Column(np.zeros(X.n_rows))
        return read_covariate(covariate, X.column(covariate.name, None))

    wanted = [covariate for covariate in schema.covariates if covariate.name in used]
    return {covariate.name: column for covariate, column in zip(wanted, for_each(wanted, read), strict=True)}


def read_covariate(covariate: Covariate, given: pd.Series) -> Column:
    column = encode_covariate(covariate, given)
    if covariate.span is not None:
        flag_outside(covariate.name, column.values, covariate.span)
    return column


def named_roles(roles: Roles, schema: Schema) -> Roles:
    """The roles that later tables need, by name, since a position holds only for the table given to `fit`."""
    fitted = Frame(dict.fromkeys(schema.columns), 0, True, "X")
    named: dict[str, Any] = {}
    for role in ("group_col", "time_col", "exit_col", "cluster_col", "state_col", "end_col"):
        if getattr(roles, role) is not None:
            names = fitted.find_all(getattr(roles, role), role)
            named[role] = names[0] if len(names) == 1 else names
    items = None if roles.item_cols is None else tuple(item.name for item in schema.items)
    step = None if roles.time_step is None else float(roles.time_step)
    return Roles(**named, item_cols=items, time_step=step, time_unit=roles.time_unit)


def as_in_fit(inputs: Inputs, roles: Roles, schema: Schema) -> Inputs:
    """Match columns by name if both tables have names, and otherwise by position."""
    X = inputs.X
    if X.columns and schema.columns and not (X.named and schema.named_columns):
        if len(X.columns) != len(schema.columns):
            raise DataError(
                Message("wrong_number_of_columns", n=len(X.columns), expected=len(schema.columns))
            )
        inputs = replace(
            inputs, X=replace(X, columns=dict(zip(schema.columns, X.columns.values(), strict=True)))
        )
    return version1.as_read_then(inputs, roles, schema) if schema.from_version1 else inputs


def _matched_items(inputs: Inputs, roles: Roles, schema: Schema) -> Mapping[str, pd.Series]:
    names = [item.name for item in schema.items]
    if not names:
        return {}
    if roles.item_cols is not None and inputs.y is not None and names[0] not in inputs.X.columns:
        roles = replace(roles, item_cols=None)
    columns = inputs.item_columns(replace(roles, state_col=None))
    if inputs.y is None:
        return columns
    if inputs.y.named and schema.named_items:
        return dict(zip(names, inputs.y.select(names, None), strict=True))
    if len(columns) != len(names):
        raise DataError(Message("wrong_number_of_items", n=len(columns), n_items=len(names), items=names))
    return dict(zip(names, columns.values(), strict=True))
