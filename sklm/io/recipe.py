"""How the command read a model's data, kept with the model so that later files are read alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sklm.estimator.fitted import fitted_of
from sklm.selection.selector import winner_of


@dataclass(frozen=True)
class Wide:
    """How a wide file was reshaped: the `columns` of variables that listed theirs, and any `waves` given."""

    columns: Mapping[str, tuple[str, ...]]
    waves: tuple[str, ...]
    has_id: bool


@dataclass(frozen=True)
class Recipe:
    """`gap` names the computed column, and `dated` says whether it came from dates, and so is in days.

    `missing` and `order` are by column, and `layout` holds arguments of `read_table`.
    """

    facility: str | None = None
    gap: str | None = None
    dated: bool | None = None
    missing: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    order: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    layout: Mapping[str, str | int | tuple[str, ...]] = field(default_factory=dict)
    wide: Wide | None = None


def attach(model: Any, recipe: Recipe) -> None:
    """Tie the recipe to this fit, so that it survives `load` and `save` but not a refit."""
    estimator = winner_of(model)
    estimator._recipe = fitted_of(estimator), recipe


def recipe_of(model: Any) -> Recipe | None:
    """None unless the command made this fit."""
    estimator = winner_of(model)
    fitted, recipe = vars(estimator).get("_recipe", (None, None))
    return recipe if fitted is fitted_of(estimator) else None
