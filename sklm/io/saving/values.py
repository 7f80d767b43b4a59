"""Values whose type the user chooses: parameters, labels and the cells of `results_`."""

import math
from collections.abc import KeysView, Mapping, ValuesView
from typing import Any

import numpy as np
import pandas as pd

from sklm.estimator.classes import Classes
from sklm.estimator.clock import ContinuousTime
from sklm.estimator.constraints import Constraints
from sklm.estimator.measurement import Measurement
from sklm.io.saving.codecs import (
    COUNT,
    NUMBER,
    TEXT,
    Codec,
    added,
    choice,
    expect,
    pairs,
    record,
    sequence,
    tagged,
    typed,
)
from sklm.messages import Message

_PLAIN = (str, int, float, bool, type(None))
_BIT_GENERATORS = {
    kind.__name__: kind
    for kind in (np.random.MT19937, np.random.PCG64, np.random.PCG64DXSM, np.random.Philox, np.random.SFC64)
}
_NUMERIC = ("bool", *(f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)))
_NUMERIC += ("float16", "float32", "float64")
_TAGS: dict[str, Any] = {
    "float": float,
    "tuple": tuple,
    "set": set | frozenset,
    "range": range,
    "dict": Mapping,
    "array": np.ndarray,
    "random_state": np.random.RandomState,
    "generator": np.random.Generator,
    "series": pd.Series,
    "frame": pd.DataFrame,
    "constraints": Constraints,
    "clock": ContinuousTime,
    "measurement": Measurement,
    "classes": Classes,
}


def _write(value: Any) -> Any:
    if isinstance(value, np.bool_ | np.number):
        value = value.item()
    if isinstance(value, str):
        return str(value)
    if type(value) in _PLAIN and not (isinstance(value, float) and not math.isfinite(value)):
        return value
    if isinstance(value, pd.Series | pd.DataFrame) and _has_labels(value):
        return _TAGGED.write(value)
    if isinstance(
        value, list | KeysView | ValuesView | pd.Index | pd.Series | pd.api.extensions.ExtensionArray
    ):
        return [_write(element) for element in value]
    return _TAGGED.write(value.to_numpy() if isinstance(value, pd.DataFrame) else value)


def _has_labels(table: Any) -> bool:
    return any(list(axis) != list(range(len(axis))) for axis in table.axes)


def _read(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    return [_read(element) for element in value] if isinstance(value, list) else _TAGGED.read(value)


def _tag_of(value: Any) -> str:
    for tag, kind in _TAGS.items():
        if isinstance(value, kind):
            return tag
    raise TypeError(Message("value_cannot_be_saved", name=type(value).__name__))


VALUE = Codec(_write, _read)
LABEL = Codec(_write, lambda value: typed(_read(value), str, int, float, bool))


def _write_array(values: Any) -> Any:
    kind = "str" if values.dtype.kind == "U" else values.dtype.name
    kind = kind if kind in (*_NUMERIC, "str") else "object"
    return _ARRAY.write({"dtype": kind, "shape": values.shape, "values": values.ravel().tolist()})


def _build_array(dtype: str, shape: tuple[int, ...], values: tuple[Any, ...]) -> Any:
    expect(math.prod(shape) == len(values), "an array has the wrong shape")
    cells = np.fromiter(values, dtype=object, count=len(values))
    if dtype != "object":
        kind = {"U": str, "b": bool, "f": float}.get(np.dtype(dtype).kind, int)
        expect(all(type(value) is kind for value in values), f"an array holds more than {dtype}")
    return cells.astype(dtype).reshape(shape)


def _bit_generator(state: dict[str, Any]) -> Any:
    # NumPy uses these positions as indexes without checking them.
    expect(
        0 <= state["state"].get("pos", 0) <= 624 and 0 <= state.get("buffer_pos", 0) <= 4, "bad random state"
    )
    generator: Any = _BIT_GENERATORS[state["bit_generator"]]()
    generator.state = state
    return generator


def _read_random_state(given: Any) -> np.random.RandomState:
    state = _read(given)
    random_state = np.random.RandomState(_bit_generator(state))
    random_state.set_state(state)
    return random_state


_INTEGER = Codec(int, lambda value: typed(value, int))
_ARRAY = record(
    _build_array, dtype=choice(*_NUMERIC, "str", "object"), shape=sequence(COUNT), values=sequence(VALUE)
)
_TAGGED = tagged(
    _tag_of,
    float=NUMBER,
    tuple=sequence(VALUE),
    set=Codec(lambda values: _write(sorted(values, key=repr)), sequence(VALUE, set).read),
    range=record(
        lambda start, stop, step: range(start, stop, step), start=_INTEGER, stop=_INTEGER, step=_INTEGER
    ),
    dict=pairs(VALUE, VALUE),
    series=record(
        lambda index, values: pd.Series(values, pd.Index(index)),
        index=sequence(VALUE, list),
        values=sequence(VALUE, list),
    ),
    frame=record(
        lambda index, columns, values: pd.DataFrame(values, index, columns).infer_objects(),
        index=sequence(VALUE, list),
        columns=sequence(VALUE, list),
        values=Codec(_write_array, _ARRAY.read),
    ),
    constraints=record(Constraints, fixed=VALUE, tied=VALUE, emissions=VALUE),
    clock=record(ContinuousTime, unit=VALUE, end_col=VALUE),
    measurement=record(
        Measurement,
        covariates=VALUE,
        slopes=VALUE,
        by=VALUE,
        covariance=VALUE,
        assessors=VALUE,
        random_intercept=added(VALUE, False),
        two_step=added(VALUE, False),
    ),
    classes=record(Classes, n=VALUE, covariates=VALUE, stayers=VALUE),
    array=Codec(_write_array, _ARRAY.read),
    random_state=Codec(lambda value: _write(value.get_state(legacy=False)), _read_random_state),
    generator=Codec(
        lambda value: _write(value.bit_generator.state),
        lambda state: np.random.Generator(_bit_generator(_read(state))),
    ),
)

_COLUMNS = pairs(TEXT, Codec(lambda column: _write_array(column.to_numpy()), _ARRAY.read))


def _read_table(given: Any) -> pd.DataFrame:
    columns = _COLUMNS.read(given)
    expect(len({column.shape for column in columns.values()}) == 1, "a table's columns differ in length")
    return pd.DataFrame(columns).infer_objects()


TABLE = Codec(_COLUMNS.write, _read_table)
