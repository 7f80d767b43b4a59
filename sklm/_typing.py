"""Names for the kinds of array and value that pass between modules."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
# Indices and codes are as narrow as their range allows.
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
# For a function that only rearranges, and so keeps the dtype.
Scalar = TypeVar("Scalar", bound=np.generic)
# A covariate's numbers, or the codes of its levels.
Values: TypeAlias = NDArray[Any]
# The user's own values, of any dtype.
Labels: TypeAlias = NDArray[Any]
Label: TypeAlias = str | int | float | bool
# A NumPy array, a pandas or Polars table or column, or a list.
Table: TypeAlias = Any
