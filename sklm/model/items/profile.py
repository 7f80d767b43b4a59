"""An item's values by state, as the plots and the report show them."""

from dataclasses import dataclass

from sklm._typing import Floats
from sklm.panel.item import Item


@dataclass(frozen=True, eq=False)
class ProfileRow:
    """One quantity of an item in every state. It is a share, unless it has `cells`, its values as text.

    `direction` is -1 if it falls as the state worsens.
    """

    item: Item
    detail: str
    values: Floats
    direction: int
    cells: list[str] | None = None

    @classmethod
    def of_counts(cls, item: Item, means: Floats) -> "ProfileRow":
        cells = [f"{mean:,.{2 if mean < 10 else 1}f}" for mean in means]
        return cls(item, " (mean count)", means, item.direction, cells)

    @property
    def is_share(self) -> bool:
        return self.cells is None
