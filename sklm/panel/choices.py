"""Which covariates go to which part."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from operator import or_

import numpy as np

from sklm.exceptions import DataError, note, warn
from sklm.messages import Message, Setting
from sklm.panel.formulas import Formula
from sklm.panel.inputs import Inputs, Roles
from sklm.panel.record import Needs, Panel, list_of

_PARTS = ("initial", "transition", "exit")
_ROLES = ("cluster_col", "time_col", "group_col", "exit_col", "end_col", "state_col", "random_effects")


@dataclass(frozen=True)
class Choices:
    """The covariates asked for, by part. None leaves a part to choose among `others`."""

    listed: Mapping[str, Formula | None]
    others: tuple[str, ...]
    random: str | None
    by: str | None
    assessors: str | None

    @classmethod
    def of(cls, inputs: Inputs, roles: Roles, items: list[str]) -> "Choices":
        X = inputs.X
        taken = {
            name: role
            for role in _ROLES
            if getattr(roles, role) is not None
            for name in X.find_all(getattr(roles, role), role)
        }
        if inputs.y is None or (inputs.y.named and X.named):
            for name in items:
                if name in taken:
                    raise DataError(Message("item_with_a_role", column=name, role=Setting(taken[name])))
            taken |= dict.fromkeys(items, "item_cols")
        listed = {}
        for part in (*_PARTS, "item", "class"):
            role, keys = list_of(part), getattr(roles, f"{part}_covariates")
            lists = keys.values() if part == "item" and isinstance(keys, Mapping) else [keys]
            formulas = [Formula.parse(X, own, role) for own in lists if own is not None]
            listed[part] = formula = reduce(or_, formulas) if formulas else None
            for name in formula.names if formula else ():
                if (
                    taken.get(name) == "random_effects"
                    and formula
                    and any(name in own for own in formula.interactions)
                ):
                    raise DataError(Message("interaction_with_random", column=name))
                _free_column(name, role, taken)
        by_default = listed["initial"] is None or listed["transition"] is None
        # A cluster, such as a region, may well be a covariate too, but only on request.
        others = tuple(name for name in X.columns if name not in taken) if by_default else ()
        random = None if roles.random_effects is None else X.find(roles.random_effects, "random_effects")
        by, assessors = (
            None if key is None else _free_column(X.find(key, role), role, taken)
            for role, key in (("measurement__by", roles.by), ("measurement__assessors", roles.assessors))
        )
        return cls(listed, others, random, by, assessors)

    @property
    def named(self) -> set[str]:
        """The covariates that a list names, the random effect, and the columns of groups and assessors."""
        names = {name for formula in self.listed.values() if formula for name in formula.names}
        return names | {name for name in (self.random, self.by, self.assessors) if name is not None}

    def formulas(self, panel: Panel) -> dict[str, Formula]:
        """Each part's terms, with the random effect last. By default it takes the covariates that vary on its rows."""
        formulas: dict[str, Formula] = {}
        for part in _PARTS if panel.exits is not None else _PARTS[:2]:
            formula = self.listed[part]
            if formula is None:
                offered = (
                    formulas["initial"] | formulas["transition"] if part == "exit" else Formula(self.others)
                )
                if part == "exit" or panel.is_continuous:
                    offered = _known_at_first(panel, offered)
                formula = offered.where(partial(varies, panel, part=part))
            if not len(panel.rows_for(part)) or (part == "initial" and panel.has_first_states):
                formulas[part] = Formula()
            else:
                random = Formula(() if self.random is None else (self.random,))
                formulas[part] = formula.where(lambda name: name != self.random) | random
        formulas |= {part: own for part in ("item", "class") if (own := self.listed[part]) is not None}
        if of_forms := tuple(dict.fromkeys(name for name in (self.by, self.assessors) if name is not None)):
            formulas["form"] = Formula(of_forms)
        return formulas

    def check(self, panel: Panel, needs: Needs) -> None:
        """Warn of covariates that no part can use."""
        if panel.has_first_states:
            note(Message("first_states_known"))
        # A number that does not vary is refused later.
        used = {
            name
            for part, names in needs.items()
            for name in names
            if panel.covariates[name].levels is None or varies(panel, name, part)
        }
        offered = (name for name in panel.covariates if name in self.named or name in self.others)
        initial = self.listed["initial"]
        if panel.has_first_states and initial is not None:
            used |= set(initial.names)
        if panel.has_first_states and self.listed["transition"] is not None:
            used |= set(self.others) - self.named
        if panel.is_continuous:
            gaps = [n for n in self.others if n not in self.named and _is_since_last(panel, n)]
            used |= set(gaps)
            if gaps:
                note(Message("gap_not_needed", columns=gaps))
        if idle := [name for name in offered if name not in {*used, self.random}]:
            warn(Message("covariates_left_out", columns=idle))


def _free_column(name: str, role: str, taken: Mapping[str, str]) -> str:
    """The name, unless it is that of something that the model explains."""
    if taken.get(name) in ("item_cols", "exit_col", "end_col", "state_col"):
        first = "an item" if taken[name] == "item_cols" else Setting(taken[name])
        raise DataError(Message("covariate_with_a_role", column=name, first=first, list=Setting(role)))
    return name


def varies(panel: Panel, name: str, part: str) -> bool:
    """Whether a covariate has two or more values on the rows that a part uses."""
    column, rows = panel.covariates[name], panel.rows_for(part)
    values = column.values[rows]
    if column.levels is not None:
        values = values[values >= 0]
    # fmin and fmax pass over NaN.
    return bool(len(values) and np.fmin.reduce(values) < np.fmax.reduce(values))


def _is_since_last(panel: Panel, name: str) -> bool:
    """Whether a covariate is on some later rows and no first one, as the time since the last visit is."""
    missing = panel.covariates[name].missing()
    return bool(missing[panel.first_rows].all() and not missing.all())


def _known_at_first(panel: Panel, offered: Formula) -> Formula:
    """An exit or an interval can follow a first visit, so the time since the previous visit cannot drive it."""
    return offered.where(lambda name: not panel.covariates[name].missing(panel.first_rows).all())
