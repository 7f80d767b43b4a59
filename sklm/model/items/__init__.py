"""The item types. Each is the `FAMILY` of the module that has its name."""

from collections.abc import Sequence
from importlib import import_module

from sklm.model.items.family import Family
from sklm.panel.item import Item

__all__ = ["FAMILIES", "Family", "emission_columns"]

_KINDS = (
    "binary",
    "ordinal",
    "nominal",
    "gaussian",
    "poisson",
    "negative_binomial",
)
FAMILIES: dict[str, type[Family]] = {kind: import_module(f"{__name__}.{kind}").FAMILY for kind in _KINDS}


def emission_columns(items: Sequence[Item]) -> list[str]:
    """The columns of `emissions_`."""
    return [name for item in items for name in FAMILIES[item.kind]([item], 1, False).columns()]
