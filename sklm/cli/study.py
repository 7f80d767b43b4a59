"""The table for `sklm fit`, with every assumption made in reading it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sklm.cli import coding, table
from sklm.cli.plan import Plan
from sklm.exceptions import DataError, DataWarning, listing, warn
from sklm.io.recipe import Recipe
from sklm.io.tables.messages import count
from sklm.panel import labels


@dataclass(frozen=True, eq=False)
class Study:
    """`frame` holds the named columns and no others, since the estimator takes the rest as covariates."""

    plan: Plan
    frame: pd.DataFrame
    weights: pd.Series | None
    types: dict[str, str]
    recipe: Recipe
    notes: list[str]


def read_study(path: str, plan: Plan, layout: Mapping[str, Any]) -> Study:
    scales = [name for name in plan.items if plan.types.get(name, "binary") in ("binary", "ordinal")]
    answers = dict.fromkeys(scales, plan.order.common) | plan.order.by_column
    frame, notes = table.read(
        path, plan.columns, (plan.id, plan.facility), plan.categorical, plan.missing, answers, layout
    )
    order = table.resolve_order(frame, plan.order, scales)
    for name in order:
        if plan.types.get(name) in ("gaussian", "poisson"):
            raise DataError(f"Item '{name}' is {plan.types[name]}, so --order does not apply to it.")
        table.put_in_order(frame, name, order[name], "--order")
    for name in (*plan.items, *plan.covariates, *([plan.exit] if plan.exit else [])):
        if name not in (*order, *plan.categorical, plan.time):
            table.code_yes_no(frame, name, notes)
    _name_categories(frame, plan, notes)
    types = {
        name: plan.types.get(name, "ordinal" if len(order.get(name, ())) > 2 else "binary")
        for name in plan.items
    }
    if plan.time is None:
        notes.append("No --time was given, so each subject's rows were taken in the order of the file.")
    elif plan.gap is not None:
        frame = table.with_gap(frame, plan.id, plan.time, plan.gap, notes)
    if plan.facility is not None:
        _check_facility(frame, plan, plan.facility, notes)
    weights = None if plan.weights is None else frame.pop(plan.weights)
    dated = None if plan.gap is None else frame[plan.time].dtype.kind == "M"
    recipe = Recipe(plan.facility, plan.gap, dated, plan.missing, order, dict(layout))
    return Study(plan, frame, weights, types, recipe, notes)


def _name_categories(frame: pd.DataFrame, plan: Plan, notes: list[str]) -> None:
    nominal = [name for name in plan.items if plan.types.get(name) == "nominal"]
    for name in (plan.id, plan.facility, plan.exit, *plan.covariates, *nominal):
        if name is not None and name != plan.time and frame[name].dtype.kind not in "iufM":
            frame[name] = coding.as_names(frame[name], yes_no=name in plan.categorical)
            if name != plan.id and (alike := coding.look_alikes(coding.occurring(frame[name]))):
                notes.append(
                    f"Column '{name}' holds {listing(alike)}, which look alike but were kept apart. Spell them "
                    "the same if they are one."
                )
                warn(notes[-1], DataWarning)
    for kind, categorical in (("numbers", False), ("categories", True)):
        names = [name for name in plan.covariates if labels.is_categorical(frame[name]) == categorical]
        if names:
            notes.append(f"Covariates taken as {kind}: {listing(names, 50)}.")


def _check_facility(frame: pd.DataFrame, plan: Plan, name: str, notes: list[str]) -> None:
    facilities, absent = coding.occurring(frame[name]), frame[name].isna()
    if absent.any():
        raise DataError(
            f"--facility '{name}' is missing in data row {absent.argmax() + 1} ({absent.sum():,} in all). Fill it "
            "in, or drop those subjects."
        )
    if len(facilities) < 2:
        raise DataError(f"--facility '{name}' has fewer than two values, so there is nothing to compare.")
    if frame[plan.id].notna().all() and not frame[plan.id].duplicated().any():
        raise DataError(f"Every value of --id '{plan.id}' has one row, so nobody improves or worsens.")
    if movers := int((frame.groupby(plan.id, observed=True)[name].nunique() > 1).sum()):
        notes.append(
            f"'{name}' changes for {count(movers, 'subject')}, and each move counts for the facility on its later "
            f"row. If nobody was transferred, look for a misspelt name, or an id that two facilities use."
        )
        warn(notes[-1], DataWarning)
    codes = {coding.key_of(code) for code in plan.missing.get(plan.items[0], ())}
    if alike := [facility for facility in facilities if coding.key_of(facility) in codes]:
        notes.append(
            f"{listing(alike)} in '{name}' was kept as a facility. If it means missing there too, drop those rows."
        )
