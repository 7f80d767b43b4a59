"""Noticing that a model is applied to values far from those that it was fitted to."""

import math

import numpy as np

from sklm._typing import Floats
from sklm.exceptions import warn
from sklm.messages import Message

# A column with this many values, all outside the fitted range, is in other units.
_FEWEST_DISTINCT = 5
# Where only a mean and a standard deviation are known, the median may lie this many of those from the mean.
_FURTHEST_MEDIAN = 5


def span_of(values: Floats) -> tuple[float, float]:
    """The range, rounded outwards to two digits of its width, so that it shows no one's own value."""
    low, high = float(values.min()), float(values.max())
    if not 1e-290 < high - low < math.inf:
        return low, high
    digits = 1 - math.floor(math.log10(high - low))
    unit = 10.0**-digits
    return round(math.floor(low / unit) * unit, digits), round(math.ceil(high / unit) * unit, digits)


def flag_outside(name: str, values: Floats, span: tuple[float, ...]) -> None:
    """Warn of values that lie a whole range's width beyond the fitted range, or all outside it."""
    (low, high), present = span, values[~np.isnan(values)]
    beyond = np.maximum(low - present, present - high)
    far = (beyond > 0) & (beyond >= high - low)
    if (beyond > 0).all() and len(np.unique(present)) >= _FEWEST_DISTINCT:
        far = beyond > 0
    if far.any():
        warn(Message("outside_fitted_range", column=name, n=far.sum(), low=low, high=high))


def flag_shifted(role: str, name: str, values: Floats, centre: float, scale: float) -> None:
    """Warn if most values are far from the fitted mean."""
    present = values[~np.isnan(values)]
    if len(present) >= _FEWEST_DISTINCT and abs(np.median(present) - centre) > _FURTHEST_MEDIAN * scale:
        warn(Message("far_from_fitted_mean", role=role, column=name, mean=centre, sd=scale))
