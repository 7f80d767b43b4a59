"""Panels whose covariates are set to chosen values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklm.estimator.training import Fitted
from sklm.exceptions import DataError, listing, nearest
from sklm.panel.covariates import encode_covariate
from sklm.panel.record import Column, Panel


def with_values(fitted: Fitted, panel: Panel, values: Mapping[Any, Any], argument: str) -> Panel:
    """The panel with each of these covariates at one value in every row."""
    known = {covariate.name: covariate for covariate in fitted.schema.covariates}
    columns = dict(panel.covariates)
    for key, value in values.items():
        name = fitted.column_name(key)
        if name not in known:
            raise DataError(
                f"{argument} names '{name}', which is no covariate of the model. {nearest(name, known)}"
            )
        if np.ndim(value) or pd.isna(value):
            raise DataError(f"{argument} must give one value for '{name}', not {value!r}.")
        column, levels = encode_covariate(known[name], pd.Series([value])), known[name].levels
        if levels is not None and column.levels != levels and name != fitted.fit.spec.random:
            raise DataError(
                f"{argument} gives '{value}' for '{name}', unseen in fit. Its levels are {listing(levels)}."
            )
        columns[name] = Column(np.repeat(column.values, panel.n_rows), column.levels)
    return replace(panel, covariates=columns)


def without_answers(panel: Panel) -> Panel:
    blank = np.full((1, panel.patterns.shape[1]), np.nan)
    return replace(panel, patterns=blank, pattern=np.zeros(panel.n_rows, dtype=np.int32))
