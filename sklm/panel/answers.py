"""The ways of reading an item's column that the item types choose from."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from sklm._typing import Bools, Floats, Label
from sklm.exceptions import DataError, warn
from sklm.limits import MAX_ITEM_LEVELS
from sklm.messages import Message
from sklm.panel import labels, levels, vocabulary
from sklm.panel.codes import flag_codes_among_numbers
from sklm.panel.item import Answers, Form, Item
from sklm.panel.labels import answer_key


class Categories(Answers):
    """Levels without an order."""

    has_levels: ClassVar[bool] = True
    has_order: ClassVar[bool] = False

    def learn(self, item: Item, column: pd.Series, form: Form) -> Item:
        found = self._levels(item, column, form)
        if self.has_order and (steps := [level for level in found if vocabulary.hints_at_no_answer(level)]):
            warn(Message("no_answer_as_step", column=item.name, labels=steps))
        return replace(item, levels=found)

    def _levels(self, item: Item, column: pd.Series, form: Form) -> tuple[Label, ...]:
        return levels.several(item, column, form.found[item.name])

    def encode(self, item: Item, column: pd.Series) -> Floats:
        codes, found = labels.factorize(column)
        place: dict[Label, float] = dict(
            levels.places(item, found, labels.was_read(column, "yes_no") is not None, self._words(found))
        )
        unseen = [label for label in found if label not in place]
        if withheld := [label for label in unseen if self.has_order and vocabulary.is_no_answer(label)]:
            place |= dict.fromkeys(withheld, np.nan)
            n_rows = int(np.isin(codes, [found.index(label) for label in withheld]).sum())
            warn(Message("no_answer_as_missing", column=item.name, labels=withheld, n=n_rows))
        if unseen := [label for label in unseen if label not in place]:
            raise DataError(Message("unseen_answers", column=item.name, unseen=unseen, known=item.levels))
        return np.array([*(place[label] for label in found), np.nan])[codes]

    def _words(self, found: list[Label]) -> dict[Label, int]:
        """The levels that answers stand for by their meaning alone."""
        return {}

    def decode(self, item: Item, values: Floats) -> pd.Series:
        codes = values.astype(np.intp)
        if any(isinstance(level, str) for level in item.levels):
            return pd.Series(pd.Categorical.from_codes(codes, item.levels, ordered=self.has_order))
        return pd.Series(np.array(item.levels)[codes])

    def admits(self, item: Item) -> bool:
        return 1 <= len(set(map(str, item.levels))) == len(item.levels) <= MAX_ITEM_LEVELS


class Steps(Categories):
    """Levels from low to high."""

    has_order: ClassVar[bool] = True


class TwoLevels(Steps):
    """No and yes, however they are written."""

    def _levels(self, item: Item, column: pd.Series, form: Form) -> tuple[Label, ...]:
        alike = {name: found for name, found in form.found.items() if form.items[name].type is item.type}
        pair = levels.pair(item.name, column, alike[item.name], alike.values(), form.monotone)
        if pair is None:
            suggested = {name: other.kind for name, other in form.items.items() if name not in alike} | {
                name: levels.likely_type(form.columns[name], found)
                for name, found in alike.items()
                if len(found) > 2 and vocabulary.as_binary(found) is None
            }
            raise DataError(levels.not_binary(item.name, column, alike[item.name], suggested))
        return pair

    def _words(self, found: list[Label]) -> dict[Label, int]:
        words = vocabulary.meanings([label for label in found if not vocabulary.is_no_answer(label)]) or {}
        return {label: code for label, code in words.items() if answer_key(label) in vocabulary.WORDS}

    def admits(self, item: Item) -> bool:
        return len(item.levels) == 2 and super().admits(item)


class _Numbers(Answers):
    complaint: ClassVar[str]

    @abstractmethod
    def _is_wrong(self, values: Floats) -> Bools: ...

    def learn(self, item: Item, column: pd.Series, form: Form) -> Item:
        values = self.encode(item, column)
        flag_codes_among_numbers("Item", item.name, values)
        spread = float(np.nanstd(values)) if np.nanmin(values) < np.nanmax(values) else 1.0
        return replace(item, centre=float(np.nanmean(values)), scale=spread)

    def encode(self, item: Item, column: pd.Series) -> Floats:
        values, strays = labels.spelled_numbers(column)
        strays += [labels.plain(value) for value in np.unique(values[self._is_wrong(values)])]
        if strays:
            raise DataError(Message(self.complaint, column=item.name, type=item.kind, strays=strays))
        return values

    def admits(self, item: Item) -> bool:
        return not item.levels and item.scale > 0


class Measurements(_Numbers):
    """Any finite numbers."""

    complaint: ClassVar[str] = "not_measurements"
    is_continuous: ClassVar[bool] = True

    def _is_wrong(self, values: Floats) -> Bools:
        return np.isinf(values)

    def decode(self, item: Item, values: Floats) -> pd.Series:
        return pd.Series(values)


class Counts(_Numbers):
    """0, 1, 2 and so on."""

    complaint: ClassVar[str] = "not_counts"

    def _is_wrong(self, values: Floats) -> Bools:
        return np.asarray(np.isinf(values) | (values < 0) | (values > np.floor(values)))

    def decode(self, item: Item, values: Floats) -> pd.Series:
        return pd.Series(values.astype(np.int64))
