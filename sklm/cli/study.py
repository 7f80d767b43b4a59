"""The table for `sklm fit`, with every assumption made in reading it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from sklm.cli import coding, table
from sklm.cli.console import Console
from sklm.cli.plan import Plan
from sklm.exceptions import DataError, collect_notes, for_each, message_of, muted, note, warn
from sklm.io.recipe import Recipe
from sklm.io.tables.reader import read_as_requested
from sklm.io.tables.request import Request
from sklm.messages import Level, Message
from sklm.panel import labels
from sklm.panel.ordering import blank_rows, order_rows
from sklm.panel.waves import wide_hint


@dataclass(frozen=True, eq=False)
class Study:
    """`frame` holds the columns of the model and no others, since the estimator takes the rest as covariates."""

    plan: Plan
    frame: pd.DataFrame
    weights: pd.Series | None
    outcomes: pd.DataFrame
    types: dict[str, str]
    recipe: Recipe
    notes: list[Message]


def read_study(path: str, plan: Plan, layout: Mapping[str, Any], console: Console) -> Study:
    console.wording.facility = plan.facility
    scales = [name for name in plan.items if plan.answers(name).is_scale]
    answers = dict.fromkeys(scales, plan.order.common) | plan.order.by_column
    names = () if plan.facility is None else (plan.facility,)
    raters = [name for name in plan.outside_chain if name == plan.measuring.assessors]
    wanted = table.Wanted(
        plan.columns, plan.keys, plan.time, plan.items, plan.exit,
        names, (*plan.categorical, *raters), plan.missing, answers, plan.wide, plan.state,
    )  # fmt: skip
    with collect_notes() as notes:
        frame = table.read(path, wanted, layout, console)
        order = coding.resolve_order(frame, plan.order, scales)
        for column in for_each(order, lambda name: _in_order(frame[name], order[name], plan)):
            frame[column.name] = column
        _name_categories(frame, plan)
        if plan.time is None:
            note(Message("no_time"))
        else:
            _check_times(path, frame, plan, plan.time, layout)
        if plan.time is not None and plan.gap is not None:
            frame = table.with_gap(frame, plan.keys, plan.time, plan.gap)
        if plan.facility is not None:
            _check_facility(frame, plan, plan.facility)
    types = {
        name: plan.types.get(name, "ordinal" if len(order.get(name, ())) > 2 else "binary")
        for name in plan.items
    }
    weights = None if plan.weights is None else frame.pop(plan.weights)
    outcomes = frame[list(plan.outcomes)].astype(
        {name: "category" for name in plan.outcomes if name in plan.categorical}
    )
    dated = None if plan.gap is None else frame[plan.time].dtype.kind == "M"
    recipe = Recipe(plan.facility, plan.gap, dated, plan.missing, order, dict(layout), plan.wide)
    return Study(plan, frame.drop(columns=outcomes.columns), weights, outcomes, types, recipe, notes)


def _in_order(column: pd.Series, order: tuple[str, ...], plan: Plan) -> pd.Series:
    name = str(column.name)
    if not plan.answers(name).has_levels:
        raise DataError(Message("order_of_numbers", column=name, type=plan.types[name]))
    if plan.higher_is_better is True and name in plan.items and len(plan.items) > 1:
        warn(Message("order_and_higher_is_better", column=name, best=order[-1:]))
    return coding.in_order(column, order)


def _name_categories(frame: pd.DataFrame, plan: Plan) -> None:
    nominal = [name for name in plan.items if not plan.answers(name).has_order]
    for name in (
        *plan.keys,
        plan.facility,
        plan.exit,
        *plan.covariates,
        *plan.outside_chain,
        *plan.outcomes,
        *nominal,
    ):
        if name is not None and name != plan.time and frame[name].dtype.kind not in "iufM":
            frame[name] = coding.as_names(frame[name], yes_no=name in plan.categorical)
    categories = [n for n in plan.covariates if labels.is_categorical(frame[n]) or n in plan.categorical]
    for kind, names in (
        ("numbers", [n for n in plan.covariates if n not in categories]),
        ("categories", categories),
    ):
        if names:
            note(Message("covariates_taken_as", kind=kind, columns=names))


def _check_times(path: str, frame: pd.DataFrame, plan: Plan, time: str, layout: Mapping[str, Any]) -> None:
    """If a subject has two rows for one time, a column that was not named may show that ids are reused."""
    keys, observed = [frame[name] for name in plan.keys], (*plan.items, *filter(None, [plan.state]))
    is_blank = None if plan.time_unit is None else blank_rows([frame[name] for name in observed])
    try:
        order_rows(keys, frame[time], dict(frame.items()), is_blank)
    except DataError as error:
        kind = message_of(error).kind
        if kind == "repeated_time" and plan.wide is None:
            order_rows(keys, frame[time], _every_column(path, layout), is_blank)
        # The estimator reports the other faults, together with those of the items.
        if kind != "unordered_time" or plan.gap is not None:
            raise


def _every_column(path: str, layout: Mapping[str, Any]) -> dict[str, pd.Series]:
    def as_text(request: Request, available: list[str]) -> Request:
        return replace(request, text_columns=tuple(available), expand=None)

    with muted(), suppress(DataError):
        return dict(read_as_requested(path, replace(table.request_for(None, layout), expand=as_text)).items())
    return {}


def _check_facility(frame: pd.DataFrame, plan: Plan, name: str) -> None:
    facilities, absent = coding.occurring(frame[name]), frame[name].isna()
    by_subject = frame[name].groupby([frame[key] for key in plan.keys], observed=True)
    if plan.missing_covariates == "fill":
        absent = by_subject.transform("count") == 0
    if absent.any() and plan.missing_covariates != "drop":
        facts = {"row": labels.first_row(absent.to_numpy()), "n": absent.sum()}
        raise DataError(Message("facility_missing", column=name, **facts))
    if len(facilities) < 2:
        raise DataError(Message("one_facility", column=name))
    if by_subject.size().max() == 1:
        raise DataError(Message("one_row_each", column=plan.id, hint=wide_hint(plan.items)))
    if movers := int((by_subject.nunique() > 1).sum()):
        warn(Message("changes_facility", column=name, n=movers))
    codes = {coding.key_of(code) for code in plan.missing.get(plan.state or plan.items[0], ())}
    if alike := [Level(name, facility) for facility in facilities if coding.key_of(facility) in codes]:
        note(Message("code_kept_as_facility", column=name, levels=alike))
