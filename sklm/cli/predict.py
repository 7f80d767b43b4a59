"""`sklm predict`."""

import codecs
import io
import os
import sys
from argparse import Namespace
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from sklm.cli import coding, results, staging, table
from sklm.cli.console import Console
from sklm.cli.parser import UsageError, layout_of
from sklm.cli.plan import parse_missing, parse_order, parse_waves
from sklm.cli.wording import FIT_ONLY
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.exceptions import DataError, collect_notes, message_of, note, warn
from sklm.io.recipe import Recipe, Wide, recipe_of
from sklm.io.saving import load
from sklm.io.tables import csv_text, write_csv
from sklm.messages import Message, Setting
from sklm.panel import version1
from sklm.panel.tables import as_list
from sklm.selection.selector import winner_of


def run(options: Namespace, console: Console) -> None:
    out = None if options.out is None else Path(options.out).expanduser()
    if out is not None:
        staging.check_targets(out.parent, [out.name], [options.model, options.file])
        if not out.exists():
            staging.check_folder(out.parent)
    model = winner_of(load(options.model))
    model.set_params(missing_covariates=options.missing_covariates or model.missing_covariates)
    fitted, recipe = fitted_of(model), recipe_of(model) or Recipe()
    console.wording.facility, console.wording.lacking = recipe.facility, FIT_ONLY
    wanted = _wanted(fitted, recipe, options)
    with collect_notes() as notes:
        frame = _read(fitted, recipe, wanted, options, console)
    keys = frame[[*wanted.keys, *([wanted.time] if wanted.time else [])]]
    states = results.states_table(keys, model, _arguments(fitted, frame, wanted))
    for message in notes:
        console.note(message)
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_csv(states, out)
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        # A file or a pipe gets every id whole, whatever the locale can show.
        sys.stdout.reconfigure(encoding="utf-8")
    text = csv_text(states)
    # One huge write to a pipe can be cut short without an error.
    for start in range(0, len(text), 2048):
        sys.stdout.write(text[start : start + 2048])


def _wanted(fitted: Fitted, recipe: Recipe, options: Namespace) -> table.Wanted:
    schema, roles = fitted.schema, fitted.roles
    if not schema.named_items or (schema.covariates and not schema.named_columns):
        raise DataError(Message("model_without_names"))
    if (options.id or roles.group_col) is None:
        raise UsageError(Message("model_without_id"))
    *within, subject = as_list(roles.group_col)
    keys, time = (*within, options.id or subject), options.time or roles.time_col
    wide = recipe.wide or (Wide({}, (), has_id=True) if options.wide else None)
    if wide is not None:
        wide = replace(
            wide, waves=parse_waves(options.waves) or wide.waves, has_id=wide.has_id or bool(options.id)
        )
        time = time or "wave"
    items = tuple(item.name for item in schema.items)
    read = [one for one in schema.covariates if one.indicates is None and one.name != _gap(recipe, options)]
    state = roles.state_col
    if state and items and not table.has_column(options.file, layout_of(options), state):
        state = None
    names = (
        *keys,
        time,
        *items,
        state,
        *(covariate.name for covariate in read),
        roles.exit_col,
        roles.end_col,
    )
    columns = tuple(dict.fromkeys(name for name in names if name))
    missing = parse_missing(options.missing, columns, (*keys, recipe.facility))
    # The time keeps its settings under another name.
    saved_as = {name: roles.time_col or name if name == time else name for name in columns}
    missing = {name: (*recipe.missing.get(saved_as[name], ()), *missing.get(name, ())) for name in columns}
    levels = {one.name: one.levels for one in read if one.levels is not None and one.name != time}
    answers = {item.name: item.levels for item in schema.items} | levels
    if state is not None:
        answers[state] = schema.state_names
    given = parse_order(options.order, items, time)
    if given.common or given.by_column.keys() - {time}:
        raise UsageError(Message("order_is_fixed"))
    if time is not None:
        answers[time] = given.by_column.get(time) or recipe.order.get(roles.time_col or "", ())
    facility = [name for name in levels if name == recipe.facility]
    categories = [name for name in levels if name not in (*keys, *facility)]
    return table.Wanted(
        columns, keys, time, items, roles.exit_col, facility, categories, missing, answers, wide, state
    )


def _gap(recipe: Recipe, options: Namespace) -> str | None:
    return recipe.gap or ("gap" if options.gap else None)


def _arguments(fitted: Fitted, frame: pd.DataFrame, wanted: table.Wanted) -> dict[str, Any]:
    """The table in the form in which the model was given its own."""
    roles, arguments = fitted.roles, {"X": frame.copy(deep=False)}
    subject = wanted.keys[-1]
    for argument, known, column in (
        ("groups", roles.group_col, subject),
        ("time", roles.time_col, wanted.time),
    ):
        if known is not None:
            arguments["X"][as_list(known)[-1]] = frame[column]
        elif column is not None:
            arguments[argument] = frame[column]
    if roles.item_cols is None and wanted.items:
        arguments["y"] = frame[list(wanted.items)]
    return arguments if fitted.schema.named_columns else arguments | {"X": None}


def _read(
    fitted: Fitted, recipe: Recipe, wanted: table.Wanted, options: Namespace, console: Console
) -> pd.DataFrame:
    frame, time, gap = _as_saved(wanted, recipe, options, console), wanted.time, _gap(recipe, options)
    frame[wanted.keys[-1]] = coding.as_names(frame[wanted.keys[-1]])
    for name in (*wanted.keys[:-1], *wanted.names, *wanted.categories):
        known = {str(level) for level in wanted.answers.get(name, ())}
        if not known.issuperset(map(str, coding.occurring(frame[name]))):
            frame[name] = coding.as_names(frame[name])
        new = [label for label in coding.occurring(frame[name]) if str(label) not in known]
        if new and name == fitted.fit.spec.random:
            warn(Message("new_random_levels", column=name, levels=new))
    if wanted.state is not None and wanted.answers[wanted.state]:
        frame[wanted.state] = coding.in_order(frame[wanted.state], wanted.answers[wanted.state])
    if time is None:
        note(Message("no_time"))
    elif wanted.answers[time]:
        frame[time] = coding.in_order(frame[time], wanted.answers[time])
    if gap not in fitted.fit.spec.covariates:
        return frame
    if time is None:
        raise UsageError(Message("flag_needs_time", flag="--gap"))
    if fitted.schema.from_version1 and recipe.dated is False:
        frame[time] = version1.as_numbers(frame[time])
    if recipe.dated not in (None, frame[time].dtype.kind == "M"):
        was, now = ("dates", "numbers") if recipe.dated else ("numbers", "dates")
        raise DataError(Message("time_changed_kind", column=time, was=was, now=now))
    return table.with_gap(frame, wanted.keys, time, gap)


def _as_saved(wanted: table.Wanted, recipe: Recipe, options: Namespace, console: Console) -> pd.DataFrame:
    """Read the file as the model's own was read, unless it plainly was not saved that way."""
    given = layout_of(options)
    saved = {name: value for name, value in recipe.layout.items() if name not in given}
    # Any bytes pass for a code page, so the wrong one would garble names without failing.
    if "encoding" in saved and _is_utf8(options.file):
        del saved["encoding"]
    shapes = [wanted] if wanted.wide is None or options.wide else [wanted, replace(wanted, wide=None)]
    layouts = [saved, {}] if saved else [{}]
    errors = []
    for shape, layout in product(shapes, layouts):
        try:
            frame = table.read(options.file, shape, layout | given, console)
        except DataError as error:
            errors.append(error)
        else:
            if layout:
                note(Message("read_as_in_fit", settings=[Setting(*pair) for pair in layout.items()]))
            return frame
    # The error shown is that of the file's own shape, read without the saved layout.
    is_long = message_of(errors[0]).kind == "not_wide" and len(shapes) > 1
    raise errors[-1 if is_long else len(layouts) - 1]


def _is_utf8(path: str) -> bool:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return not any(
                "\0" in text for text in codecs.iterdecode(iter(lambda: file.read(2**20), b""), "utf-8")
            )
    except (OSError, UnicodeDecodeError):
        return False
