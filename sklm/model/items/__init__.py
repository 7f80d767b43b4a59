"""One family for each item type."""

from sklm.model.items.binary import Binary
from sklm.model.items.categorical import Nominal
from sklm.model.items.family import Family
from sklm.model.items.gaussian import Gaussian
from sklm.model.items.ordinal import Ordinal
from sklm.model.items.poisson import Poisson
from sklm.panel.record import ItemType

__all__ = ["FAMILIES", "Family"]

FAMILIES: dict[ItemType, type[Family]] = {
    "binary": Binary,
    "ordinal": Ordinal,
    "nominal": Nominal,
    "gaussian": Gaussian,
    "poisson": Poisson,
}
