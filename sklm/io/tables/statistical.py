"""Read SPSS, Stata and SAS files, with their value labels and declared missing values."""

import codecs
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sklm._optional import require
from sklm.exceptions import DataError, note
from sklm.io.tables import limits
from sklm.io.tables.cells import Percent, Stored, Table
from sklm.io.tables.formats import Source, reporting_damage
from sklm.io.tables.request import Request
from sklm.messages import Message
from sklm.panel.calendars import calendar_of

READERS = {"SPSS": "sav", "SPSS portable": "por", "Stata": "dta", "SAS": "sas7bdat", "SAS transport": "xport"}
_TRANSPORT_RECORD = 80


def read_statistical(source: Source, request: Request) -> Table:
    """The requested columns of a file in one of the formats that pyreadstat reads."""
    program, kind = source.kind.split()[0], READERS[source.kind]
    options: dict[str, Any] = {"encoding": codecs.lookup(request.encoding).name} if request.encoding else {}

    def read(**more: Any) -> Any:
        given = str(source.path) if source.content is None else source.open()
        return getattr(require("pyreadstat", "files"), f"read_{kind}")(given, **options, **more)

    with reporting_damage(program, has_encoding=True):
        if kind == "xport" and source.size % _TRANSPORT_RECORD:
            # The format states no number of rows, so nothing else would show that some are lost.
            raise DataError(Message("cut_transport_file"))
        meta = read(metadataonly=True)[1]
        choices = request.choose(list(meta.column_names))
        limits.check_shape(meta.number_rows or 0, len(choices))
        names = [meta.column_names[choice.position] for choice in choices]
        keep_declared = {} if kind in ("por", "xport") else {"user_missing": True}
        frame, meta = read(usecols=list(set(names)), disable_datetime_conversion=True, **keep_declared)
        limits.check_shape(len(frame), len(choices))
        labels = (
            _catalog_labels(source.path, meta, options) if program == "SAS" else meta.variable_value_labels
        )
        columns = []
        for choice, name in zip(choices, names, strict=True):
            values = _without_declared(frame[name], choice.name, meta)
            if values.dtype.kind in "iuf":
                values = _as_shown(values, choice.name, program, meta.original_variable_types[name] or "")
            columns.append(
                Stored(choice, values, labels=dict(sorted(labels.get(name, {}).items(), key=code_order)))
            )
    return Table(columns)


def code_order(pair: tuple[Any, str]) -> tuple[bool, Any]:
    """Numbers first, even those stored as text, so that '2' comes before '10'."""
    code = pair[0]
    if isinstance(code, str):
        return (False, int(code)) if code.strip().isdecimal() else (True, code)
    return False, code


def _as_shown(values: "pd.Series[Any]", name: str, program: str, form: str) -> "pd.Series[Any]":
    """Dates and percentages, by the display format. pyreadstat knows only some of those for dates."""
    if calendar := calendar_of(program, form):
        note(Message("stored_dates", column=name, form=form, epoch=calendar.epoch, unit=calendar.unit))
        return pd.Series(calendar.dates(values.to_numpy(np.float64)))
    if program == "SAS" and form.upper().startswith(("PERCENT", "NLPCT")):
        return pd.Series([None if pd.isna(value) else Percent.of(value) for value in values], dtype=object)
    return values


def _without_declared(values: "pd.Series[Any]", title: str, meta: Any) -> "pd.Series[Any]":
    """The column less what SPSS declares missing, and the .a to .z of Stata and SAS."""
    name, stored = values.name, meta.readstat_variable_types[values.name]
    found = values.isin(meta.missing_user_values.get(name, ()))
    for span in meta.missing_ranges.get(name, ()):
        found |= values.dropna().between(span["lo"], span["hi"]).reindex(values.index, fill_value=False)
    if found.any():
        note(Message("declared_missing", column=title, n=found.sum()))
        values = values.mask(found)
    return values if stored == "string" else values.astype(np.float32 if stored == "float" else np.float64)


def _catalog_labels(path: Path, meta: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Value labels by column, from the SAS catalog beside the file."""

    def bare(form: str | None) -> str:
        return (form or "").upper().rstrip("0123456789.")

    for catalog in filter(Path.is_file, (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))):
        with reporting_damage("SAS catalog"):
            _, formats = require("pyreadstat", "files").read_sas7bcat(str(catalog), **options)
        note(Message("sas_catalog"))
        known = {bare(name): labels for name, labels in formats.value_labels.items()}
        return {name: known.get(bare(form), {}) for name, form in meta.original_variable_types.items()}
    note(Message("no_sas_catalog"))
    return {}
