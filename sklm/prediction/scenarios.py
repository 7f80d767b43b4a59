"""Panels whose covariates are set to chosen values."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklm.estimator.fitted import Fitted
from sklm.exceptions import DataError, nearest
from sklm.messages import Message
from sklm.panel.later import read_covariate
from sklm.panel.record import Column, Panel


def with_values(fitted: Fitted, panel: Panel, values: Mapping[Any, Any], argument: str) -> Panel:
    """The panel with each of these covariates at one value in every row."""
    known = {covariate.name: covariate for covariate in fitted.schema.covariates}
    columns = as_present(fitted, panel, [fitted.column_name(key) for key in values])
    for key, value in values.items():
        name = fitted.column_name(key)
        if name not in known:
            raise DataError(
                Message("no_such_covariate", argument=argument, name=name, hint=nearest(name, known))
            )
        if np.ndim(value) or pd.isna(value):
            raise DataError(Message("not_one_value", argument=argument, column=name, given=repr(value)))
        column, levels = read_covariate(known[name], pd.Series([value])), known[name].levels
        if levels is not None and column.levels != levels and name != fitted.fit.spec.random:
            raise DataError(
                Message("unseen_value", argument=argument, column=name, given=str(value), known=levels)
            )
        columns[name] = Column(np.repeat(column.values, panel.n_rows), column.levels)
    return replace(panel, covariates=columns)


def as_present(fitted: Fitted, panel: Panel, names: Collection[str]) -> dict[str, Column]:
    """The panel's covariates, with no indicator saying that one of these is missing."""
    indicators = [covariate.name for covariate in fitted.schema.covariates if covariate.indicates in names]
    return {**panel.covariates, **{name: Column(np.zeros(panel.n_rows)) for name in indicators}}


def one_row(fitted: Fitted, values: Mapping[str, float]) -> Panel:
    """One subject without answers, with these numbers or codes of the schema's levels."""
    levels = {covariate.name: covariate.levels for covariate in fitted.schema.covariates}
    columns = {name: Column(np.array([value]), levels[name]) for name, value in values.items()}
    first, unanswered = np.zeros(1, dtype=np.int32), np.full((1, len(fitted.schema.items)), np.nan)
    return Panel(np.arange(2), first, np.ones(1), first, unanswered, first, columns)
