"""The facts that each interface words in its own way."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    """A row of the user's table, by its position from 0."""

    position: int


@dataclass(frozen=True)
class Level:
    """A level of a categorical covariate. A report hides it if it is a single subject."""

    covariate: str
    label: str | int | float


@dataclass(frozen=True)
class Setting:
    """A parameter under its name in Python, with the value to give it, if any."""

    name: str
    value: Any = ...
