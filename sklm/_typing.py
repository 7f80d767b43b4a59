"""Names for the kinds of array and value that pass between modules."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Labels: TypeAlias = NDArray[Any]
Label: TypeAlias = str | int | float | bool
# A NumPy array, a pandas or Polars table or column, or a list.
Table: TypeAlias = Any
