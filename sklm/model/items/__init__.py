"""The item types. Each is the `FAMILY` of the module that has its name."""

from importlib import import_module

from sklm.model.items.family import Family

__all__ = ["FAMILIES", "Family"]

_KINDS = (
    "binary",
    "ordinal",
    "nominal",
    "gaussian",
    "poisson",
    "negative_binomial",
)
FAMILIES: dict[str, type[Family]] = {kind: import_module(f"{__name__}.{kind}").FAMILY for kind in _KINDS}
