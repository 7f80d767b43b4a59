"""Covariates as numbers or level codes."""

from collections import defaultdict

import numpy as np
import pandas as pd

from sklm._typing import Label
from sklm.exceptions import DataError, DataWarning, listing, warn
from sklm.limits import MAX_LEVELS
from sklm.panel import labels
from sklm.panel.ordering import ISO_DATE, Ordering
from sklm.panel.record import Column, Covariate

_CHOOSE = "Drop it from X, or list the covariates in initial_covariates and transition_covariates."


def learn_covariate(name: str, column: pd.Series, categorical: bool) -> Column:
    """Read a covariate for the first time, in the user's row order."""
    if not categorical:
        if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime", "period"):
            raise _dates_error(name)
        if labels.numbers(column) is not None:
            return encode_covariate(Covariate(name), column)
    codes, levels = labels.factorize(column)
    if not categorical and levels and all(ISO_DATE.fullmatch(str(level)) for level in levels):
        raise _dates_error(name)
    if len(levels) > MAX_LEVELS:
        raise DataError(
            f"Covariate '{name}' has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}. Group them, "
            "or leave it out."
        )
    _flag_near_duplicates(name, levels)
    return Column(codes, tuple(levels))


def encode_covariate(covariate: Covariate, column: pd.Series) -> Column:
    """Read a covariate as in `fit`. New levels get codes after the known ones."""
    if covariate.levels is not None:
        codes, found = labels.factorize(column)
        position = {str(level): i for i, level in enumerate(covariate.levels)}
        new = [label for label in found if str(label) not in position]
        position |= {str(label): len(covariate.levels) + i for i, label in enumerate(new)}
        return Column(labels.recode(codes, [position[str(x)] for x in found]), (*covariate.levels, *new))
    values, strays = labels.spelled_numbers(column)
    if strays:
        raise DataError(
            f"Covariate '{covariate.name}' was numeric in fit, but now holds {listing(strays)}. Give numbers."
        )
    if np.isinf(values).any():
        raise DataError(
            f"Covariate '{covariate.name}' is inf in row {np.flatnonzero(np.isinf(values))[0]} (counting "
            "from 0). Give a finite number."
        )
    return Column(values)


def refuse_identifier(name: str, column: Column, ordering: Ordering) -> None:
    """Keep ids and free text from becoming covariates merely because they are in X."""
    n_subjects = len(ordering.ids)
    if column.levels is not None:
        if len(column.levels) > max(10, n_subjects / 2):
            raise DataError(
                f"Column '{name}' has {len(column.levels):,} different values for {n_subjects:,} subjects, "
                f"such as {listing(column.levels[:3])}, so it looks like an id, free text or numbers "
                f"stored as text, not a covariate. {_CHOOSE}"
            )
        return
    values = column.values[ordering.source]
    first = values[ordering.offsets[:-1]]
    if n_subjects < 10 or not np.array_equal(first, np.round(first)):
        return
    constant = np.array_equal(values, np.repeat(first, np.diff(ordering.offsets)))
    same_as_id = ordering.ids.dtype != object and np.array_equal(first, ordering.ids)
    numbers_subjects = constant and (same_as_id or (n_subjects >= 30 and len(np.unique(first)) == n_subjects))
    numbers_rows = np.ptp(values) == len(values) - 1 and len(np.unique(values)) == len(values)
    if numbers_subjects or numbers_rows:
        raise DataError(
            f"Column '{name}' gives each {'subject' if numbers_subjects else 'row'} its own whole number, "
            f"so it looks like an id, not a covariate. {_CHOOSE}"
        )


def _dates_error(name: str) -> DataError:
    return DataError(
        f"Column '{name}' holds dates, which cannot be a covariate. Name it as time_col, turn it into a "
        "number (sklm.TimeGap gives the days between visits), list it in categorical, or leave it out."
    )


def _flag_near_duplicates(name: str, levels: list[Label]) -> None:
    spellings = defaultdict(list)
    for level in levels:
        spellings[str(level).strip().casefold()].append(level)
    alike = [group for group in spellings.values() if len(group) > 1]
    if alike:
        warn(
            f"Covariate '{name}' has levels that differ only in letter case or spaces, such as "
            f"{listing(alike[0])}. They are kept apart; spell them alike if they are one.",
            DataWarning,
        )
