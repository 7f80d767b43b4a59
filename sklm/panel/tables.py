"""NumPy, pandas and Polars input as pandas objects, and columns found by name or position."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklm._typing import Table
from sklm.exceptions import DataError, for_each
from sklm.messages import Message, Setting, nearest
from sklm.panel.waves import columns_by_wave


@dataclass(frozen=True)
class Frame:
    """A table's columns under text names. The data are the caller's and are never written to."""

    columns: Mapping[str, pd.Series]
    n_rows: int
    named: bool
    what: str

    def find(self, key: Any, role: str | None) -> str:
        """The name of the column that `key` names or numbers. `role` is the parameter, or None for the model."""
        names = list(self.columns)
        if str(key) in self.columns:
            return str(key)
        asker = "The model" if role is None else Setting(role)
        if isinstance(key, Integral) and not isinstance(key, bool):
            if -len(names) <= int(key) < len(names):
                return names[int(key)]
            raise DataError(
                Message("no_such_position", asker=asker, position=key, table=self.what, n=len(names))
            )
        if len(waves := columns_by_wave(str(key), names)) > 1 and role in (None, "item_cols"):
            raise DataError(Message("wide_given_as_long", column=str(key), waves=waves.values()))
        facts = {"column": str(key), "table": self.what, "hint": nearest(key, names)}
        raise DataError(Message("no_such_column", asker=asker, **facts))

    def find_all(self, keys: Any, role: str | None) -> tuple[str, ...]:
        names = tuple(for_each(as_list(keys), lambda key: self.find(key, role)))
        refuse_repeats(names, "The model" if role is None else Setting(role))
        return names

    def column(self, key: Any, role: str | None) -> pd.Series:
        return self.columns[self.find(key, role)]

    def select(self, keys: Any, role: str | None) -> list[pd.Series]:
        return [self.columns[name] for name in self.find_all(keys, role)]


def as_list(keys: Any) -> list[Any]:
    """One name or position, or several, as a list."""
    return [keys] if isinstance(keys, str) or not isinstance(keys, Iterable) else list(keys)


def refuse_repeats(names: Sequence[str], what: str | Setting) -> None:
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise DataError(Message("repeated_columns", what=what, columns=repeated))


def to_frame(table: Table, what: str) -> Frame:
    """Read `table`. Columns without names are called x0, x1, ... in X and y0, y1, ... in y."""
    if sparse.issparse(table):
        raise TypeError(Message("sparse", what=what))
    if is_polars(table):
        table = _from_polars(table)
    if isinstance(table, pd.Series):
        table = table.to_frame()
    elif isinstance(table, Mapping):
        table = pd.DataFrame(table)
    elif not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(_matrix(table, what), copy=False)
    named = list(table.columns) != list(range(table.shape[1]))
    names = [str(name) if named else f"{what.lower()}{name}" for name in table.columns]
    refuse_repeats(names, what)
    columns = {name: _inferred(column) for name, (_, column) in zip(names, table.items(), strict=True)}
    return Frame(columns, len(table), named, what)


def to_column(values: Table, what: str) -> pd.Series:
    """Read one value per row."""
    if is_polars(values):
        values = _from_polars(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, str):
        raise DataError(Message("name_for_a_column", what=what, name=values))
    if not isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        values = _array(values)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1:
            raise DataError(Message("not_a_column", what=what, shape=str(values.shape)))
    return _inferred(pd.Series(values, copy=False))


def check_indexes(inputs: Mapping[str, Table]) -> None:
    """Rows are matched by position, which is only safe if pandas inputs agree on their index."""
    indexed = [(name, v.index) for name, v in inputs.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise DataError(Message("different_indexes", first=indexed[0][0], second=name))


def _array(values: Table) -> Any:
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(object), np.nan)
    array = np.asarray(values)
    # NumPy would turn a list's numbers into text if any of its cells is text.
    if array.dtype.kind in "US" and isinstance(values, list | tuple):
        return np.array(values, dtype=object)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder())


def _matrix(table: Table, what: str) -> Any:
    array = _array(table)
    if array.dtype.names or array.ndim == 2:
        return array
    if array.ndim == 1 and what == "y":
        return array[:, None]
    raise DataError(Message("not_a_table", what=what, shape=str(array.shape)))


def _inferred(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "c":
        raise DataError(Message("complex_numbers", column=str(column.name)))
    return column.infer_objects() if column.dtype == object else column


def is_polars(table: Table) -> bool:
    return type(table).__module__.startswith("polars")


def _from_polars(table: Table) -> Any:
    """Convert column by column, since Polars' own `to_pandas` needs pyarrow."""
    if hasattr(table, "collect"):
        table = table.collect()
    if hasattr(table, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in table.get_columns()})
    values = table.to_numpy()
    if type(table.dtype).__name__ == "Enum":
        values = pd.Categorical(values, categories=table.dtype.categories.to_list(), ordered=True)
    return pd.Series(values, name=table.name or None)
