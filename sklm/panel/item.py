"""An item, and what reading a table needs to know of its type."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from sklm._typing import Floats, Label


class Answers(ABC):
    """One way of reading an item's column. A panel holds positions among its levels, or else plain numbers.

    Attributes
    ----------
    has_order : Whether one answer is higher than another.
    is_continuous : Whether an answer has a density, and no probability.
    """

    has_levels: ClassVar[bool] = False
    has_order: ClassVar[bool] = True
    is_continuous: ClassVar[bool] = False

    @property
    def is_scale(self) -> bool:
        return self.has_levels and self.has_order

    @abstractmethod
    def learn(self, item: "Item", column: pd.Series, form: "Form") -> "Item":
        """The item with its levels, or with its centre and scale."""

    @abstractmethod
    def encode(self, item: "Item", column: pd.Series) -> Floats:
        """NaN where missing."""

    @abstractmethod
    def decode(self, item: "Item", values: Floats) -> pd.Series:
        """In the user's own labels."""

    @abstractmethod
    def admits(self, item: "Item") -> bool:
        """Whether `learn` could have given this item, which comes from a saved model."""


class ItemType:
    """`kind` is its name in `item_types` and in saved models, and `title` that in a report."""

    kind: ClassVar[str]
    title: ClassVar[str]
    answers: ClassVar[Answers]


@dataclass(frozen=True)
class Item:
    """How one item is coded."""

    name: str
    type: type[ItemType]
    levels: tuple[Label, ...] = ()
    centre: float = 0.0
    scale: float = 1.0
    higher_is_better: bool = False

    @property
    def kind(self) -> str:
        return self.type.kind

    @property
    def answers(self) -> Answers:
        return self.type.answers

    @property
    def direction(self) -> int:
        """1 if answers rise as the state worsens, and -1 if they fall."""
        return -1 if self.higher_is_better else 1


@dataclass(frozen=True, eq=False)
class Form:
    """All the items together, since the coding of one can show in the others. `found` are the answers given."""

    columns: dict[str, pd.Series]
    items: dict[str, Item]
    found: dict[str, list[Label]]
    monotone: bool
