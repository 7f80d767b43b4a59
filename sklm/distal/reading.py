"""Which row of each subject is meant, and the outcome's value for each."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats, Ints, Label
from sklm.estimator.fitted import Fitted
from sklm.estimator.settings import invalid
from sklm.exceptions import DataError, warn
from sklm.messages import Message
from sklm.panel.covariates import learn_covariate
from sklm.panel.inputs import Inputs
from sklm.panel.labels import plain
from sklm.panel.later import as_in_fit
from sklm.panel.record import Panel
from sklm.panel.tables import to_column

_MOST_LEVELS = 30


def chosen_rows(fitted: Fitted, inputs: Inputs, panel: Panel, occasion: Any, when: Any) -> Ints:
    """One row of each subject who was seen then."""
    if when is not None and occasion is not None:
        raise ValueError(Message("occasion_and_when"))
    if when is not None:
        is_chosen = _is_at(as_in_fit(inputs, fitted.roles, fitted.schema).time_column(fitted.roles), when)[
            panel.source
        ]
    else:
        occasion = -1 if occasion is None else occasion
        if isinstance(occasion, bool) or not isinstance(occasion, Integral) or occasion == 0:
            raise invalid("occasion", Message("occasion_number"), occasion)
        is_chosen = (
            panel.occasion == int(occasion) - 1
            if int(occasion) > 0
            else _from_the_end(panel) == -int(occasion)
        )
    rows = np.flatnonzero(is_chosen & panel.answered)
    if not len(rows):
        raise DataError(
            Message(
                "nobody_at_occasion", given=occasion if when is None else str(when), most=panel.lengths.max()
            )
        )
    return rows


def _is_at(time: pd.Series | None, when: Any) -> Any:
    if time is None:
        raise DataError(Message("when_without_time"))
    return ((time == when) | (time.astype(str) == str(plain(when)))).fillna(False).to_numpy(dtype=bool)


def _from_the_end(panel: Panel) -> Ints:
    """1 on a subject's last row with answers, 2 on the one before, and so on."""
    so_far = np.cumsum(panel.answered)
    return np.asarray(so_far[panel.last_rows][panel.subject] - so_far + 1)


def outcome_column(fitted: Fitted, inputs: Inputs, outcome: Any) -> pd.Series:
    """From its name or its values."""
    if np.ndim(outcome):
        column = to_column(outcome, "outcome")
        if len(column) != inputs.X.n_rows:
            lengths = [
                Message("length", name=name, n=n)
                for name, n in (("X", inputs.X.n_rows), ("outcome", len(column)))
            ]
            raise DataError(Message("inconsistent_lengths", lengths=lengths))
        column = column.rename(str(getattr(outcome, "name", None) or "outcome"))
    else:
        column = inputs.X.column(outcome, "outcome").rename(inputs.X.find(outcome, "outcome"))
    if column.name in (
        *(item.name for item in fitted.schema.items),
        fitted.roles.state_col,
        fitted.roles.exit_col,
    ):
        raise DataError(Message("outcome_is_modelled", column=column.name))
    if column.name in fitted.fit.spec.covariates:
        warn(Message("outcome_is_a_covariate", column=column.name))
    return column


def outcome_values(
    column: pd.Series, panel: Panel, subjects: Ints, rows: Ints | None, categorical: bool
) -> tuple[Floats, tuple[Label, ...] | None, bool]:
    """(subjects, 1 or a 0/1 column for each level) with NaN for none, the levels, and whether the outcome varies.

    One that varies within subjects is taken on the `rows`.
    """
    name = str(column.name)
    coded = learn_covariate(name, column, categorical)
    given = np.where(coded.missing(), np.nan, coded.values)
    by_row, closing = given[panel.source], np.full(panel.n_subjects, np.nan)
    if panel.exit_rows is not None:
        closing = np.where(panel.exit_rows >= 0, given[panel.exit_rows], np.nan)
    low, high = (end(end.reduceat(by_row, panel.first_rows), closing) for end in (np.fmin, np.fmax))
    varies = bool((low < high).any())
    if varies and rows is None:
        raise DataError(Message("outcome_varies", column=name, subject=str(panel.ids[(low < high).argmax()])))
    values = by_row[rows] if varies else low[subjects]
    found = np.unique(values[~np.isnan(values)])
    if len(found) < 2:
        raise DataError(
            Message("outcome_absent_at_occasion" if varies else "outcome_without_spread", column=name)
        )
    if coded.levels is None:
        return values[:, None], None, varies
    if len(found) > _MOST_LEVELS:
        raise DataError(Message("outcome_with_many_levels", column=name, n=len(found), limit=_MOST_LEVELS))
    shares = np.where(np.isnan(values)[:, None], np.nan, values[:, None] == found)
    return shares, tuple(coded.levels[int(code)] for code in found), varies
