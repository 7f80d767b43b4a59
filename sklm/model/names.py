"""How a component names its parameters to the layers above."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sklm._typing import Floats, Ints
from sklm.messages import Level
from sklm.model.variables import Factor

IN_CLASS = "|class="


class ParameterKey(NamedTuple):
    """One parameter, such as ("transition", "0->1", "home", "H03") or ("gaussian", "weight", "mean", "2")."""

    component: str
    block: str
    term: str | None
    level: str | None


@dataclass(frozen=True)
class Coefficient:
    """One row of `coef_table`, as `weights` on the parameters. The first weight is on the row's own.

    Attributes
    ----------
    covariate : The covariate or the interaction, unless this is an intercept.
    level, reference : Positions among a factor's levels.
    span : The change in the covariate that counts as one step: a level, or two standard deviations.
    crossed : The levels that an interaction's row compares.
    """

    part: str
    block: str
    term: str
    weights: dict[int, float]
    covariate: str | None = None
    level: int | None = None
    reference: int | None = None
    span: float = 1.0
    crossed: tuple[Level, ...] = ()


@dataclass(frozen=True, eq=False)
class Effects:
    """Where one block's effects of a factor are among the parameters, in the order of its levels.

    Attributes
    ----------
    intercept : The position of the block's intercept.
    score : The facility score that they give, if any: "improvement", "worsening" or an exit's name.
    is_indexed : Whether the factor is kept as an index, and never as dummies.
    """

    block: str
    factor: Factor
    positions: Ints
    intercept: int
    score: str | None
    is_indexed: bool
    is_random: bool


@dataclass(frozen=True, eq=False)
class OwnIntercept:
    """The intercept of one logit in a block. Adding `weights` at `positions` moves that logit alone."""

    label: tuple[str, str]
    logit: float
    positions: Ints
    weights: Floats
    block_positions: Ints

    def direction(self, size: int) -> Floats:
        direction = np.zeros(size)
        direction[self.positions] = self.weights
        return direction


@dataclass(frozen=True, eq=False)
class Shrunk:
    """A parameter for each level of a factor, whose prior the data decide. Most may be 0, and a few `strong`.

    Attributes
    ----------
    usual : What becomes of a value that all levels share. It is "zero" to begin with, or "absorbed" by other
        parameters, or "ignored" so that only differences count, or else it goes to the parameter at this position.
    """

    name: str
    factor: Factor
    positions: Ints
    strong: float
    usual: Literal["zero", "absorbed", "ignored"] | int


def in_class(name: str, number: int) -> str:
    """The name of a component or a block in one of several classes."""
    return f"{name}{IN_CLASS}{number}"
