"""Fixed, equal and starting values, as the user gives them."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sklm.estimator.options import Options
from sklm.exceptions import DataError
from sklm.messages import Message, Setting, shorten
from sklm.model.constraints import Name, Restrictions

# A column of `emissions_`, a state and a value.
Cell = tuple[str, int, float]


class Constraints(Options):
    """Values that a fit must keep, and coefficients that it must keep equal.

    A coefficient is named as in `coef_table()`, by (block, term). A categorical covariate's own name stands for all
    its levels, each against the first, and a block's name alone for the whole block. Values are in the units of
    that table. Each constraint takes a parameter off `n_parameters_`.

    Parameters
    ----------
    fixed : dict, optional
        From a name to its value, such as `{("0->1", "age"): 0}`. A key may also be (item, state), as in
        `emission_table()`.
    tied : list of lists, optional
        Each lists coefficients that are equal, such as `[[("0->1", "age"), ("1->2", "age")]]`.
    emissions : DataFrame, dict of columns or array, optional
        Shaped like `emissions_`, with NaN where free. A table may leave out columns and states.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> constraints = sklm.Constraints(fixed={("1->0", "age"): 0}, emissions={"ascites": {0: 0.01}})
    >>> model = sklm.LMEstimator(2, constraints=constraints, n_init=1).fit(**data)
    >>> model.coef_table().loc["1->0", ["estimate", "constraint"]].round(2)
               estimate constraint
    term
    intercept     -5.11       free
    age            0.00      fixed
    """

    def __init__(self, fixed: Any = None, tied: Any = None, emissions: Any = None) -> None:
        self.fixed = fixed
        self.tied = tied
        self.emissions = emissions


def restrictions_of(constraints: Constraints | None, columns: Sequence[str]) -> Restrictions:
    """`columns` are those of `emissions_`, which an array has by position."""
    if constraints is None:
        return Restrictions()
    fixed, cells = _named_values(constraints.fixed, "constraints")
    cells += _cells(constraints.emissions, columns, "constraints")
    for name, value in fixed:
        if not np.isfinite(value):
            raise DataError(Message("fixed_is_not_finite", name=" ".join(filter(None, name)), value=value))
    return Restrictions(tuple(fixed), _groups(constraints.tied), tuple(cells))


def starting_values(init: Any, columns: Sequence[str]) -> Restrictions:
    """Values by name, or a table like `emissions_`. A fitted table's infinite effects are left to the fit."""
    init = _estimates(init)
    if isinstance(init, pd.DataFrame | np.ndarray):
        return Restrictions(emissions=tuple(_cells(init, columns, "init")), setting="init")
    values, cells = _named_values(init, "init")
    finite = tuple((name, value) for name, value in values if np.isfinite(value))
    return Restrictions(finite, (), tuple(cells), "init")


def _estimates(given: Any) -> Any:
    """The column that matters of `coef_table()` or `emission_table()`, and anything else as it is."""
    is_table = isinstance(given, pd.DataFrame) and given.index.nlevels == 2 and "estimate" in given
    return given["estimate"] if is_table else given


def _malformed(kind: str, setting: str, given: Any) -> DataError:
    return DataError(Message(kind, setting=Setting(setting), given=shorten(repr(given), 100)))


def _named_values(given: Any, setting: str) -> tuple[list[tuple[Name, float]], list[Cell]]:
    """The coefficients' values, and the items'."""
    if given is not None and not isinstance(given, Mapping | pd.Series):
        raise _malformed("not_values_by_name", setting, given)
    values, cells = [], []
    for key, value in () if given is None else given.items():
        number = _number(value, setting)
        if not _is_of_an_item(key):
            values.append((_name(key, setting), number))
        elif not np.isnan(number):
            cells.append((str(key[0]), int(key[1]), number))
    return values, cells


def _is_of_an_item(key: Any) -> bool:
    return isinstance(key, tuple | list) and len(key) == 2 and isinstance(key[1], Integral)


def _name(key: Any, setting: str) -> Name:
    if isinstance(key, str):
        return key, None
    if not isinstance(key, tuple | list) or len(key) != 2 or not all(isinstance(word, str) for word in key):
        raise _malformed("not_a_coefficient", setting, key)
    return key[0], key[1]


def _number(value: Any, setting: str) -> float:
    if value is None or value is pd.NA:
        return np.nan
    if not isinstance(value, Real):
        raise _malformed("not_a_number_to_hold", setting, value)
    return float(value)


def _groups(tied: Any) -> tuple[tuple[Name, ...], ...]:
    """A tuple of two words is one coefficient, so that a lone group is not taken for several."""
    if tied is None:
        return ()
    if isinstance(tied, str | Mapping) or not isinstance(tied, Iterable):
        raise _malformed("not_groups", "constraints", tied)
    groups = []
    for group in tied:
        is_one_name = isinstance(group, tuple) and all(isinstance(word, str) for word in group)
        if isinstance(group, str) or not isinstance(group, Iterable) or is_one_name:
            raise _malformed("not_groups", "constraints", tied)
        if _is_of_an_item(group) or any(map(_is_of_an_item, group)):
            raise _malformed("tie_of_items", "constraints", group)
        groups.append(tuple(_name(key, "constraints") for key in group))
    return tuple(group for group in groups if group)


def _cells(emissions: Any, columns: Sequence[str], setting: str) -> list[Cell]:
    if emissions is None:
        return []
    if isinstance(by_name := _estimates(emissions), pd.Series) and by_name.index.nlevels == 2:
        return _named_values(by_name, setting)[1]
    if not isinstance(emissions, pd.DataFrame | Mapping):
        grid = np.asarray(emissions, dtype=object)
        if grid.ndim != 2 or grid.shape[1] != len(columns):
            raise DataError(
                Message("emissions_shape", setting=Setting(setting), shape=str(grid.shape), columns=columns)
            )
        emissions = dict(zip(columns, grid.T, strict=True))
    cells = []
    for column, values in emissions.items():
        if not isinstance(values, Iterable) or isinstance(values, str):
            raise _malformed("not_by_state", setting, {column: values})
        for state, value in values.items() if isinstance(values, Mapping | pd.Series) else enumerate(values):
            if not isinstance(state, Integral):
                raise _malformed("not_by_state", setting, {column: {state: value}})
            if not np.isnan(number := _number(value, setting)):
                cells.append((str(column), int(state), number))
    return cells
