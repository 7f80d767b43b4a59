"""Which items are of which type and direction, and which covariates go to which part."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from sklm.exceptions import DataError, Faults, warn
from sklm.messages import Message, Setting, nearest
from sklm.panel.inputs import Inputs, Roles
from sklm.panel.record import ItemType, Needs, Panel
from sklm.panel.tables import Frame, as_list

_PARTS = ("initial", "transition", "exit")


@dataclass(frozen=True)
class Choices:
    """The covariates asked for, by part. None leaves a part to choose among `others`."""

    listed: Mapping[str, tuple[str, ...] | None]
    others: tuple[str, ...]
    random: str | None

    @classmethod
    def of(cls, inputs: Inputs, roles: Roles, items: list[str]) -> "Choices":
        X = inputs.X
        taken = {
            name: role
            for role in ("cluster_col", "time_col", "group_col", "exit_col", "random_effects")
            if getattr(roles, role) is not None
            for name in X.find_all(getattr(roles, role), role)
        }
        if inputs.y is None or (inputs.y.named and X.named):
            for name in items:
                if name in taken:
                    raise DataError(Message("item_with_a_role", column=name, role=Setting(taken[name])))
            taken |= dict.fromkeys(items, "item_cols")
        listed = {}
        for part in _PARTS:
            role = f"{part}_covariates"
            listed[part] = None if getattr(roles, role) is None else X.find_all(getattr(roles, role), role)
            for name in listed[part] or ():
                if taken.get(name) in ("item_cols", "exit_col"):
                    first = "an item" if name in items else Setting("exit_col")
                    raise DataError(
                        Message("covariate_with_a_role", column=name, first=first, list=Setting(role))
                    )
        by_default = listed["initial"] is None or listed["transition"] is None
        # A cluster, such as a region, may well be a covariate too, but only on request.
        others = tuple(name for name in X.columns if name not in taken) if by_default else ()
        random = None if roles.random_effects is None else X.find(roles.random_effects, "random_effects")
        return cls(listed, others, random)

    @property
    def named(self) -> set[str]:
        """The covariates that a list names, and the random effect."""
        lists = (*self.listed.values(), None if self.random is None else (self.random,))
        return {name for names in lists for name in names or ()}

    def needs(self, panel: Panel) -> Needs:
        """Each part's covariates. By default it takes those that vary on its rows."""
        needs: dict[str, tuple[str, ...]] = {}
        for part in _PARTS if panel.exits is not None else _PARTS[:2]:
            names = self.listed[part]
            if names is None:
                offered = self.others if part != "exit" else _known_at_first(panel, needs)
                names = tuple(name for name in offered if varies(panel, name, part))
            fixed = tuple(name for name in names if name != self.random)
            needs[part] = (
                (*fixed, *([self.random] if self.random else [])) if len(panel.rows_for(part)) else ()
            )
        return needs

    def check(self, panel: Panel, needs: Needs) -> None:
        """Warn of covariates that no part can use."""
        used = {name for part, names in needs.items() for name in names if varies(panel, name, part)}
        refused = {
            name for names in needs.values() for name in names if panel.covariates[name].levels is None
        }
        offered = (name for name in panel.covariates if name in self.named or name in self.others)
        if idle := [name for name in offered if name not in {*used, *refused, self.random}]:
            warn(Message("covariates_left_out", columns=idle))


def varies(panel: Panel, name: str, part: str) -> bool:
    """Whether a covariate has two or more values on the rows that a part uses."""
    column, rows = panel.covariates[name], panel.rows_for(part)
    present = column.values[rows][~column.missing(rows)]
    return bool(len(present) and present.min() < present.max())


def _known_at_first(panel: Panel, needs: Needs) -> list[str]:
    """An exit can follow a first visit too, so the time since the previous visit cannot be among its covariates."""
    names = dict.fromkeys(needs["initial"] + needs["transition"])
    return [name for name in names if not panel.covariates[name].missing(panel.first_rows).all()]


def item_types(given: Any, names: list[str]) -> dict[str, ItemType]:
    if isinstance(given, Mapping):
        named = _among_items(list(given), names, "item_types")
        kinds = dict.fromkeys(names, "binary") | dict(zip(named, given.values(), strict=True))
    else:
        listed = as_list(given)
        if len(listed) not in (1, len(names)):
            raise ValueError(Message("item_types_length", n=len(listed), n_items=len(names)))
        kinds = dict(zip(names, listed * (len(names) // len(listed)), strict=True))
    checked: dict[str, Any] = kinds
    for name, kind in kinds.items():
        if kind not in get_args(ItemType):
            hint = nearest(kind, get_args(ItemType))
            raise ValueError(Message("unknown_item_type", column=name, given=repr(kind), hint=hint))
    return checked


def reversed_items(given: Any, kinds: Mapping[str, ItemType]) -> tuple[str, ...]:
    """The items in which higher is better."""
    if isinstance(given, bool | np.bool_):
        return tuple(name for name, kind in kinds.items() if given and kind != "nominal")
    names, faults = _among_items(given, list(kinds), "higher_is_better"), Faults()
    faults.messages += [
        Message("nominal_has_no_higher", column=name) for name in names if kinds[name] == "nominal"
    ]
    faults.refuse()
    return names


def _among_items(keys: Any, names: list[str], role: str) -> tuple[str, ...]:
    return Frame(dict.fromkeys(names), 0, True, "the list of items").find_all(keys, role)
