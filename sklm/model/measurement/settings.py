"""The part of a specification that says how answers are measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sklm._typing import Label
from sklm.model.items import FAMILIES, Family
from sklm.model.items.correlated import Correlated, Tied
from sklm.model.items.family import Group
from sklm.model.items.gaussian import Gaussian
from sklm.model.variables import Factor
from sklm.panel.item import Item

ItemCovariance = Literal["diag", "tied", "full"]
Habit = Literal["severity", "drift", "noise", "copying"]
_GAUSSIANS: dict[ItemCovariance, type[Family]] = {"diag": Gaussian, "tied": Tied, "full": Correlated}


@dataclass(frozen=True)
class Grouping:
    """A column at each of whose `labels` the `items` have their own parameters.

    A panel holds the labels as `values`. `sizes` are their numbers of subjects.
    """

    column: str
    labels: tuple[Label, ...]
    values: tuple[float, ...]
    sizes: tuple[float, ...]
    items: tuple[str, ...]

    @property
    def groups(self) -> list[Group]:
        return [Group(self.column, *own) for own in zip(self.labels, self.values, self.sizes, strict=True)]


@dataclass(frozen=True)
class Assessors:
    """Who assessed, and which habits the data could show.

    Attributes
    ----------
    period : The first and the last time of any assessment, in calendar time or else in occasions.
    midpoints : Each assessor's mean time, at which the severity holds.
    """

    factor: Factor
    habits: tuple[Habit, ...]
    period: tuple[float, ...]
    midpoints: tuple[float, ...]
    has_times: bool


@dataclass(frozen=True)
class MeasurementSpec:
    """The covariates themselves are a specification's `item_terms`. With `takers`, each item has only those listed."""

    takers: tuple[tuple[str, tuple[str, ...]], ...] = ()
    by_state: bool = False
    covariance: ItemCovariance = "diag"
    by: Grouping | None = None
    assessors: Assessors | None = None
    random_intercept: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the groups and the assessors."""
        names = ([self.by.column] if self.by else []) + (
            [self.assessors.factor.name] if self.assessors else []
        )
        return tuple(dict.fromkeys(names))


def families_of(
    items: Sequence[Item], n_states: int, monotone: bool, measurement: MeasurementSpec | None
) -> list[Family]:
    """One for each type, and one more for each group in which some items of that type have their own parameters."""
    by, families = measurement.by if measurement else None, []
    for kind in FAMILIES.values():
        family = _GAUSSIANS[measurement.covariance] if measurement and kind is Gaussian else kind
        own = [item for item in items if item.type is kind]
        if common := [item for item in own if by is None or item.name not in by.items]:
            families.append(family(common, n_states, monotone))
        if by is not None and (varying := [item for item in own if item.name in by.items]):
            families += [family(varying, n_states, monotone).only_in(group) for group in by.groups]
    return families


def emission_columns(items: Sequence[Item], measurement: MeasurementSpec | None) -> list[str]:
    """The columns of `emissions_`."""
    place = {item.name: i for i, item in enumerate(items)}
    rows = [
        (place[item.name], name)
        for family in families_of(items, 1, False, measurement)
        for (item, _), name in zip(family.row_names(), family.columns(), strict=True)
    ]
    return [name for _, name in sorted(rows, key=lambda row: row[0])]
