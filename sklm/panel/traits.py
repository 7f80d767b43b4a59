"""Covariates that belong to a facility and not to its subjects, such as its ownership."""

from collections.abc import Iterable

import numpy as np

from sklm.panel.record import Column, Panel, Traits

# With fewer subjects to a level than this, a subject's own covariates would pass for traits.
_SUBJECTS_A_LEVEL = 2
# Most covariates show within this many rows that they are no trait.
_FIRST_LOOK = 2000


def learn_traits(panel: Panel, factors: Iterable[str]) -> Traits:
    """For each factor, the covariates that have one value at each of its levels, with those values."""
    traits = {}
    for name in factors:
        factor = panel.covariates[name]
        if 1 < np.count_nonzero(np.bincount(factor.values + 1)[1:]) <= panel.counts.sum() / _SUBJECTS_A_LEVEL:
            traits[name] = {
                other: values
                for other, column in panel.covariates.items()
                if other != name
                and _by_level(factor, column, min(_FIRST_LOOK, panel.n_rows)) is not None
                and (values := _by_level(factor, column, panel.n_rows)) is not None
            }
    return {name: own for name, own in traits.items() if own}


def _by_level(factor: Column, column: Column, n_rows: int) -> tuple[float, ...] | None:
    """The column's value at each level, NaN if it has none there; or None if some level has two."""
    rows = np.arange(n_rows)
    rows = rows[~factor.missing(rows) & ~column.missing(rows)]
    values = np.full(len(factor.levels or ()), np.nan)
    values[factor.values[rows]] = column.values[rows]
    return (
        tuple(values.tolist()) if np.array_equal(values[factor.values[rows]], column.values[rows]) else None
    )
