"""`sklm predict`."""

import codecs
import io
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from sklm._typing import Label
from sklm.cli import coding, results, staging, table
from sklm.cli.console import Console
from sklm.cli.parser import UsageError, layout_of
from sklm.cli.plan import parse_missing, parse_order
from sklm.estimator.training import Fitted
from sklm.exceptions import DataError, DataWarning, listing, warn
from sklm.io.recipe import Recipe, recipe_of
from sklm.io.saving import load
from sklm.io.tables import csv_text, write_csv
from sklm.panel.record import Item
from sklm.selection.selector import winner_of

Read = tuple[pd.DataFrame, list[str]]


def run(options: Namespace, console: Console) -> None:
    out = None if options.out is None else Path(options.out).expanduser()
    if out is not None:
        staging.check_targets(out.parent, [out.name], [options.model, options.file])
        if not out.exists():
            staging.check_folder(out.parent)
    model = winner_of(load(options.model))
    fitted = model._fitted
    subject, time = _keys(fitted, options)
    frame, notes = _read(fitted, recipe_of(model) or Recipe(), subject, time, options)
    states = results.states_table(
        frame[[subject, *([time] if time else [])]],
        model.predict_proba(**_arguments(fitted, frame, subject, time)),
    )
    for note in notes:
        console.note(note)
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


def _keys(fitted: Fitted, options: Namespace) -> tuple[str, str | None]:
    schema, roles = fitted.schema, fitted.roles
    if not schema.named_items or (schema.covariates and not schema.named_columns):
        raise DataError(
            "This model was fitted to arrays without column names, so its columns cannot be found in a file. "
            "Use it from Python, or refit it on a data frame."
        )
    subject = options.id or roles.group_col
    if subject is None:
        raise UsageError("This model does not say which column is the subject. Give --id, and --time if any.")
    return subject, options.time or roles.time_col


def _arguments(fitted: Fitted, frame: pd.DataFrame, subject: str, time: str | None) -> dict[str, Any]:
    """The table in the form in which the model was given its own."""
    roles, arguments = fitted.roles, {"X": frame.copy(deep=False)}
    for argument, known, column in (("groups", roles.group_col, subject), ("time", roles.time_col, time)):
        if known is not None:
            arguments["X"][known] = frame[column]
        elif column is not None:
            arguments[argument] = frame[column]
    if roles.item_cols is None:
        arguments["y"] = frame[[item.name for item in fitted.schema.items]]
    return arguments if fitted.schema.named_columns else arguments | {"X": None}


def _read(fitted: Fitted, recipe: Recipe, subject: str, time: str | None, options: Namespace) -> Read:
    schema, roles = fitted.schema, fitted.roles
    gap = recipe.gap or ("gap" if options.gap else None)
    items = tuple(item.name for item in schema.items)
    covariates = {
        covariate.name: covariate.levels for covariate in schema.covariates if covariate.name != gap
    }
    columns = tuple(
        dict.fromkeys(name for name in (subject, time, *items, *covariates, roles.exit_col) if name)
    )
    missing = parse_missing(options.missing, columns, (subject, recipe.facility))
    # The time keeps its settings under another name.
    saved_as = {name: roles.time_col or name if name == time else name for name in columns}
    missing = {name: (*recipe.missing.get(saved_as[name], ()), *missing.get(name, ())) for name in columns}
    given = parse_order(options.order, items, time)
    if given.common or given.by_column.keys() - {time}:
        raise UsageError(
            "The model fixes the order of each item's answers. Here --order is only for the time."
        )
    time_order = given.by_column.get(time or "") or recipe.order.get(roles.time_col or "")
    levels = {name: known for name, known in covariates.items() if known is not None and name != time}
    answers = {item.name: item.levels for item in schema.items} | levels
    categories = [name for name in levels if name not in (subject, recipe.facility)]
    names = (subject, recipe.facility if recipe.facility in columns else None)

    def read(layout: Mapping[str, Any]) -> Read:
        return table.read(options.file, columns, names, categories, missing, answers, layout)

    frame, notes = _with_layout(read, options, recipe)
    frame[subject] = coding.as_names(frame[subject])
    for item in schema.items:
        _code_item(frame, item, notes)
    for name in covariates:
        if name in levels:
            _match_levels(frame, name, levels[name], name == fitted.fit.spec.random)
        elif name != time:
            table.code_yes_no(frame, name, notes)
    if roles.exit_col and coding.meanings(schema.exit_reasons):
        table.code_yes_no(frame, roles.exit_col, notes)
    if time is None:
        notes.append("There is no --time, so each subject's rows were taken in the order of the file.")
    elif time_order:
        table.put_in_order(frame, time, time_order, "--order")
    if gap in fitted.fit.spec.covariates:
        if time is None:
            raise UsageError("--gap needs --time, the column of dates or numbers to measure it from.")
        if recipe.dated not in (None, frame[time].dtype.kind == "M"):
            was, now = ("dates", "numbers") if recipe.dated else ("numbers", "dates")
            raise DataError(
                f"'{time}' held {was} in fit and holds {now} now, so the gaps may be in other units."
            )
        frame = table.with_gap(frame, subject, time, gap, notes)
    return frame, notes


def _with_layout(read: Callable[[Mapping[str, Any]], Read], options: Namespace, recipe: Recipe) -> Read:
    """Read the file as the model's own was read, unless it plainly was not saved that way."""
    given = layout_of(options)
    saved = {name: value for name, value in recipe.layout.items() if name not in given}
    # Any bytes pass for a code page, so the wrong one would garble names without failing.
    if "encoding" in saved and _is_utf8(options.file):
        del saved["encoding"]
    if saved:
        with suppress(DataError):
            frame, notes = read(saved | given)
            flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in saved.items())
            return frame, [f"The file was read with {flags}, as in fit.", *notes]
    return read(given)


def _is_utf8(path: str) -> bool:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return not any(
                "\0" in text for text in codecs.iterdecode(iter(lambda: file.read(2**20), b""), "utf-8")
            )
    except (OSError, UnicodeDecodeError):
        return False


def _code_item(frame: pd.DataFrame, item: Item, notes: list[str]) -> None:
    worded = any(isinstance(level, str) for level in item.levels)
    spelt = not worded and table.code_yes_no(frame, item.name, notes)
    if (spelt or table.was_yes_no(item.name, notes)) and item.levels and not _knows_yes_no(item):
        raise DataError(
            f"Item '{item.name}' holds yes and no, but its answers in fit were {listing(item.levels)}. Code it "
            "in the same way."
        )
    if worded:
        table.put_in_order(frame, item.name, item.levels, "the model")


def _knows_yes_no(item: Item) -> bool:
    keys = {coding.key_of(level) for level in item.levels}
    return keys <= {"0", "1"} or any(coding.meanings([key]) for key in keys - {"0", "1"})


def _match_levels(frame: pd.DataFrame, name: str, levels: tuple[Label, ...], random: bool) -> None:
    """Spell a category as the model does, where the difference is only that between kinds of file."""
    known = {str(level) for level in levels}
    if not {str(label) for label in coding.occurring(frame[name])} <= known:
        frame[name] = coding.as_names(frame[name])
    found = coding.occurring(frame[name])
    # Python reads 007 as 7, and one file's True is another's yes.
    if coding.meanings(levels) or not any(isinstance(level, str) for level in levels):
        place = coding.places(found, levels)
        spelt = {label: str(levels[place[label]]) for label in place if str(label) not in known}
        frame[name] = frame[name].astype(object).replace(spelt)
    if random and (new := [label for label in coding.occurring(frame[name]) if str(label) not in known]):
        warn(f"{listing(new)} in '{name}' did not occur in fit, and got the average effect.", DataWarning)
