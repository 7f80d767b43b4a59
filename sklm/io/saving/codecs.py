"""Pieces from which the format is declared. Each writes a value as strict JSON and reads it back, checked."""

import base64
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

_NOT_FINITE = ("nan", "inf", "-inf")
_REQUIRED = object()


class Malformed(ValueError):
    """Content that `save` cannot have written."""


def expect(condition: object, complaint: str) -> None:
    if not condition:
        raise Malformed(complaint)


@dataclass(frozen=True)
class Codec:
    """`write` gives JSON's types, and `read` takes them and trusts nothing.

    A record leaves out a key that has its `default`, if it has one.
    """

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    default: Any = _REQUIRED


def typed(value: Any, *kinds: type) -> Any:
    """The value, if it has exactly one of these types: True is no integer here."""
    if type(value) not in kinds:
        raise Malformed(f"expected {kinds[0].__name__}, found {type(value).__name__}")
    return value


def _read_count(value: Any) -> Any:
    expect(0 <= typed(value, int) < 2**53, "a count is out of range")
    return value


def _write_number(value: Any) -> float | str:
    return float(value) if math.isfinite(value) else str(float(value))


TEXT = Codec(str, lambda value: typed(value, str))
FLAG = Codec(bool, lambda value: typed(value, bool))
COUNT = Codec(int, _read_count)
FINITE = Codec(float, lambda value: typed(value, float))
NUMBER = Codec(_write_number, lambda value: float(value) if value in _NOT_FINITE else typed(value, float))


def choice(*choices: str) -> Codec:
    def checked(value: Any) -> str:
        expect(typed(value, str) in choices, f"expected one of {', '.join(choices)}")
        return str(value)

    return Codec(lambda value: checked(str(value)), checked)


def optional(inner: Codec) -> Codec:
    return Codec(
        lambda value: None if value is None else inner.write(value),
        lambda value: None if value is None else inner.read(value),
    )


def added(inner: Codec, default: Any = None) -> Codec:
    """A key that older files lack, and that only a model which needs it has. It calls for no migration."""
    return Codec(inner.write, inner.read, default)


def sequence(inner: Codec, kind: Callable[[Any], Any] = tuple) -> Codec:
    return Codec(
        lambda values: [inner.write(value) for value in values],
        lambda values: kind(inner.read(value) for value in typed(values, list)),
    )


def pairs(keys: Codec, values: Codec) -> Codec:
    """A dict as a list of pairs, since a JSON object has no order and only text for keys."""

    def read(given: Any) -> dict[Any, Any]:
        listed = (typed(pair, list) for pair in typed(given, list))
        found = {keys.read(key): values.read(value) for key, value in listed}
        expect(len(found) == len(given), "a key is repeated")
        return found

    return Codec(lambda given: [[keys.write(k), values.write(v)] for k, v in given.items()], read)


def record(build: Callable[..., Any], /, **fields: Codec) -> Codec:
    """An object with just these keys, taken from the attributes (or a dict's keys) of the same names."""
    defaults = {name: codec.default for name, codec in fields.items() if codec.default is not _REQUIRED}

    def is_default(name: str, value: Any) -> bool:
        return name in defaults and type(value) is type(defaults[name]) and value == defaults[name]

    def write(value: Any) -> dict[str, Any]:
        get = dict.__getitem__ if isinstance(value, dict) else getattr
        values = {name: get(value, name) for name in fields}
        return {name: fields[name].write(own) for name, own in values.items() if not is_default(name, own)}

    def read(given: Any) -> Any:
        expect(
            typed(given, dict).keys() <= fields.keys(),
            "a key is unknown, perhaps since a newer sklm wrote it",
        )
        expect(given.keys() | defaults.keys() == fields.keys(), f"expected the keys {', '.join(fields)}")
        found = dict(defaults)
        for name in (name for name in fields if name in given):
            try:
                found[name] = fields[name].read(given[name])
            except Malformed as error:
                raise Malformed(f"{name}: {error}") from None
        return build(**found)

    return Codec(write, read)


def row(build: Callable[..., Any], *cells: Codec) -> Codec:
    """A tuple of fixed length, as a list."""

    def read(given: Any) -> Any:
        expect(len(typed(given, list)) == len(cells), f"expected {len(cells)} values")
        return build(*(codec.read(value) for codec, value in zip(cells, given, strict=True)))

    return Codec(
        lambda values: [codec.write(value) for codec, value in zip(cells, values, strict=True)], read
    )


def tagged(tag_of: Callable[[Any], str], /, **kinds: Codec) -> Codec:
    """One of several kinds, as an object whose only key names the kind."""

    def write(value: Any) -> dict[str, Any]:
        tag = tag_of(value)
        return {tag: kinds[tag].write(value)}

    def read(given: Any) -> Any:
        expect(len(typed(given, dict)) == 1 and given.keys() <= kinds.keys(), "a value is of no known kind")
        ((tag, value),) = given.items()
        return kinds[tag].read(value)

    return Codec(write, read)


def array(dtype: str, *n_dimensions: int) -> Codec:
    """Little-endian bytes in base64: exact, half the size of digits, and never larger once read."""

    def write(values: Any) -> dict[str, Any]:
        content = np.asarray(values, dtype=dtype).tobytes()
        return {"shape": list(np.shape(values)), "data": base64.b64encode(content).decode()}

    def build(shape: tuple[int, ...], data: str) -> Any:
        values = np.frombuffer(base64.b64decode(data, validate=True), dtype)
        expect(len(shape) in n_dimensions and math.prod(shape) == len(values), "an array has the wrong shape")
        return values.reshape(shape).astype(values.dtype.newbyteorder("="))

    return Codec(write, record(build, shape=sequence(COUNT), data=TEXT).read)
