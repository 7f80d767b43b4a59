"""A model of format version 1 gets a file's values as `read_table` gave them when that model was fitted.

Its coefficients are per unit of those values. The reader's notes on a column say what it now does differently.
"""

from dataclasses import replace

import pandas as pd

from sklm.exceptions import warn
from sklm.messages import Message
from sklm.panel import labels
from sklm.panel.calendars import Calendar
from sklm.panel.inputs import Inputs, Roles
from sklm.panel.record import Schema
from sklm.panel.tables import Frame


def as_read_then(inputs: Inputs, roles: Roles, schema: Schema) -> Inputs:
    modelled = {covariate.name for covariate in schema.covariates} | {item.name for item in schema.items}

    def frame(table: Frame) -> Frame:
        columns = {name: as_numbers(own) if name in modelled else own for name, own in table.columns.items()}
        return replace(table, columns=columns)

    X = frame(inputs.X)
    if roles.time_col in X.columns:
        X = replace(X, columns={**X.columns, roles.time_col: _month_as_decimal(X.columns[roles.time_col])})
    time = None if inputs.time is None else _month_as_decimal(inputs.time)
    return replace(inputs, X=X, y=None if inputs.y is None else frame(inputs.y), time=time)


def as_numbers(column: pd.Series) -> pd.Series:
    """A column as the numbers that the file stores, if the reader now makes percentages or dates of them."""
    if column.dtype.kind in "iuf" and labels.was_read(column, "percent_cells"):
        return column / 100
    if column.dtype.kind == "M" and (stored := labels.was_read(column, "stored_dates")):
        return Calendar(stored.facts["epoch"], stored.facts["unit"]).counts(column)
    return _month_as_decimal(column)


def _month_as_decimal(column: pd.Series) -> pd.Series:
    if column.dtype.kind != "M" or not labels.was_read(column, "month_dot_year"):
        return column
    warn(Message("version1_months", column=column.name))
    return (10_000 * column.dt.month + column.dt.year) / 10_000
