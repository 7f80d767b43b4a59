"""Categories as plain Python values, which compare and save alike whatever their source."""

import datetime as dt
from numbers import Integral, Number
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Bools, Floats, Ints, Label
from sklm.messages import Message, Row

# The name of the categories of a labelled scale that holds a label such as 'Refused'. The reader leaves such a
# Categorical unordered, since that label is no step, but its other labels are in the order of their codes.
IN_CODE_ORDER = "value label"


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


def has_order(column: pd.Series) -> bool:
    """Whether the categories are in an order that the user or the file has declared."""
    return is_ordered(column) or (is_categorical(column) and column.cat.categories.name == IN_CODE_ORDER)


def spelling(label: Label) -> str:
    """A label without regard to letter case and spacing."""
    return " ".join(str(label).split()).casefold()


def answer_key(label: Label) -> str:
    """What two spellings of one answer have in common, such as 1, '1.0' and ' 1'."""
    number = as_number(label) if isinstance(label, str) else None
    return spelling(label if number is None else plain(number))


def was_read(column: pd.Series, kind: str) -> Message | None:
    """The note of this kind that `read_table` made on the column, if it came from there."""
    notes = column.attrs.get("notes")
    for note in notes if isinstance(notes, list) else ():
        if isinstance(note, Message) and note.kind == kind and note.facts["column"] == column.name:
            return note
    return None


def title(column: pd.Series) -> Message:
    return Message("unnamed_column") if column.name is None else Message("column", column=str(column.name))


def first_row(marked: Bools) -> Row:
    return Row(int(np.argmax(marked)))


def factorize(column: pd.Series) -> tuple[Ints, list[Label]]:
    """Codes (-1 for missing or blank) and the labels that occur, in a Categorical's order or sorted."""
    try:
        codes, values = pd.factorize(column, sort=is_categorical(column))
    except TypeError as error:
        raise TypeError(Message("containers", column=str(column.name))) from error
    found = [value if type(value) is str else plain(value) for value in values.tolist()]
    # Keyed by text, so that 7 and "7" in one column are one category.
    keys = list(map(str, found))
    labels = [label for key, label in dict(zip(keys, found, strict=True)).items() if key.strip()]
    if not is_categorical(column):
        texts = [label for label in labels if isinstance(label, str)]
        labels = [*sorted(label for label in labels if not isinstance(label, str)), *sorted(texts)]
    position = {str(label): i for i, label in enumerate(labels)}
    return recode(codes, [position.get(key, -1) for key in keys]), labels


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
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(), dtype=np.float64)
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


def wave_numbers(time: pd.Series) -> Floats:
    """The time of each category of an ordered Categorical: its code in a labelled file, or else its position."""
    labelled = was_read(time, "value_labels")
    codes = [labelled.facts["codes"].get(wave) if labelled else None for wave in time.cat.categories]
    rise = (
        all(isinstance(code, int | float) for code in codes) and (np.diff(np.array(codes, float)) > 0).all()
    )
    return np.array(codes if rise else range(len(codes)), dtype=np.float64)
