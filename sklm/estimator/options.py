"""What the small objects that configure an estimator share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator


class Options(BaseEstimator):
    """Like scikit-learn's kernels, they clone, compare, print and take nested parameters, and are never fitted."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and _are_equal(self.get_params(False), other.get_params(False))


def _are_equal(first: Any, second: Any) -> bool:
    """Whether two values say the same. Tables are compared cell by cell, and NaN equals NaN."""
    first, second = _plain(first), _plain(second)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_are_equal(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_are_equal, first, second))
    return first is second or (first is not None and second is not None and bool(first == second))


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_dict()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return list(value)
    return None if pd.api.types.is_scalar(value) and pd.isna(value) else value
