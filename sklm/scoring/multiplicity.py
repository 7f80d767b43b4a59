"""p-values that allow for the number of facilities."""

from typing import Literal

import numpy as np
from scipy import stats

from sklm._typing import Floats

Adjustment = Literal["holm", "fdr"]


def adjusted(p_values: Floats, adjust: Adjustment) -> Floats:
    """By Holm's method or Benjamini and Hochberg's. NaN is no test."""
    tested = np.flatnonzero(~np.isnan(p_values))
    result, order = np.full(len(p_values), np.nan), tested[np.argsort(p_values[tested])]
    if adjust == "holm":
        result[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    elif len(order):
        result[order] = stats.false_discovery_control(p_values[order])
    return result
