"""Categories as plain Python values, which compare and save alike whatever their source."""

import datetime as dt
from numbers import Integral, Number
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats, Ints, Label


def plain(value: Any) -> Label:
    """1.0 becomes 1, NumPy scalars become Python's, and anything else becomes text."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Number):
        number = float(value)  # type: ignore[arg-type]
        return int(number) if number.is_integer() else number
    if isinstance(value, dt.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_ordered(column: pd.Series) -> bool:
    return is_categorical(column) and bool(column.dtype.ordered)


def factorize(column: pd.Series) -> tuple[Ints, list[Label]]:
    """Codes (-1 for missing or blank) and the labels that occur, in a Categorical's order or sorted."""
    try:
        codes, values = pd.factorize(column, sort=is_categorical(column))
    except TypeError as error:
        raise TypeError(
            f"Column '{column.name}' holds lists or other containers, but each argument must be a "
            "string or a number."
        ) from error
    found = [plain(value) for value in values.tolist()]
    # Keyed by text, so that 7 and "7" in one column are one category.
    labels = list({str(label): label for label in found if str(label).strip()}.values())
    if not is_categorical(column):
        labels.sort(key=lambda label: (isinstance(label, str), label))
    position = {str(label): i for i, label in enumerate(labels)}
    return recode(codes, [position.get(str(label), -1) for label in found]), labels


def recode(codes: Ints, new: list[int]) -> Ints:
    """Replace each code by `new[code]`, keeping -1."""
    return np.asarray(np.array([*new, -1], dtype=np.int32)[codes])


def as_number(label: Label) -> float | None:
    """The finite number that a label spells, if any."""
    try:
        number = float(label)
    except ValueError:
        return None
    return number if np.isfinite(number) else None


def numbers(column: pd.Series) -> Floats | None:
    """The column as floats with NaN for missing, or None unless it holds numbers alone."""
    if is_categorical(column):
        return None
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    elif column.dtype.kind not in "biuf":
        kind = pd.api.types.infer_dtype(column, skipna=True)
        numeric = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
        if kind not in numeric and not column.isna().all():
            return None
        column = column.astype(object).where(column.notna(), np.nan)
    return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))


def spelled_numbers(column: pd.Series) -> tuple[Floats, list[Label]]:
    """The column as floats, also from text, and the labels that spell no number."""
    values = numbers(column)
    if values is not None:
        return values, []
    codes, labels = factorize(column)
    parsed = [as_number(label) for label in labels]
    strays = [label for label, number in zip(labels, parsed, strict=True) if number is None]
    return np.array([*parsed, None], dtype=np.float64)[codes], strays
