"""Read SPSS, Stata and SAS files, with their value labels and declared missing values."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sklm._optional import require
from sklm.exceptions import DataError
from sklm.io.tables import limits
from sklm.io.tables.cells import Table
from sklm.io.tables.frames import from_series
from sklm.io.tables.messages import count, reporting_damage, setting
from sklm.io.tables.request import Request

_READERS = {
    "sav": ("SPSS", "read_sav"),
    "por": ("SPSS", "read_por"),
    "dta": ("Stata", "read_dta"),
    "sas7bdat": ("SAS", "read_sas7bdat"),
    "xpt": ("SAS", "read_xport"),
}
_TRANSPORT_RECORD = 80


def _format_name(shown: str) -> str:
    """A SAS format without its width and closing point: 'sexf8.' is SEXF."""
    return shown.upper().rstrip("0123456789.")


def _code_order(pair: tuple[Any, str]) -> tuple[bool, Any]:
    """Numbers first, even those stored as text, so that '2' comes before '10'."""
    code = pair[0]
    if isinstance(code, str):
        return (False, int(code)) if code.strip().isdecimal() else (True, code)
    return False, code


def _catalog_labels(path: Path, meta: Any, options: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Value labels by column, from the SAS catalog beside the file."""
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            with reporting_damage("SAS catalog", f"Replace or remove '{catalog}'."):
                _, formats = require("pyreadstat", "files").read_sas7bcat(str(catalog), **options)
            notes.append("Value labels were taken from the SAS catalog beside the file.")
            known = {_format_name(name): labels for name, labels in formats.value_labels.items()}
            return {
                name: known.get(_format_name(shown or ""), {})
                for name, shown in meta.original_variable_types.items()
            }
    notes.append("There is no SAS catalog beside the file, so coded values have no labels.")
    return {}


def _declared_missing(series: "pd.Series[Any]", name: str, meta: Any) -> "pd.Series[bool]":
    """Which rows hold a value that SPSS declares missing, or one of Stata's and SAS's .a to .z."""
    found = series.isin(meta.missing_user_values.get(name, ()))
    for span in meta.missing_ranges.get(name, ()):
        if span["lo"] == span["hi"]:
            found |= series == span["lo"]
        else:
            present = series.dropna()
            found |= present.between(span["lo"], span["hi"]).reindex(series.index, fill_value=False)
    return found


def read_statistical(path: Path, kind: str, request: Request, notes: list[str]) -> Table:
    """The requested columns of a file in one of the formats that pyreadstat reads."""
    program, function = _READERS[kind]
    read = getattr(require("pyreadstat", "files"), function)
    options: dict[str, Any] = {"encoding": request.encoding} if request.encoding and kind != "por" else {}
    if kind == "xpt" and path.stat().st_size % _TRANSPORT_RECORD:
        # The format states no number of rows, so nothing else would show that some are lost.
        raise DataError("The SAS file is damaged: it ends in the middle of a record. Export it again.")
    with reporting_damage(program, f"Export it again, or for a fault in its text set {setting('encoding')}."):
        _, meta = read(str(path), metadataonly=True, **options)
        stored = list(meta.column_names)
        choices = request.choose(stored)
        limits.check_shape(meta.number_rows or 0, len(choices))
        names = [stored[choice.position] for choice in choices]
        keep_declared = {} if kind in ("por", "xpt") else {"user_missing": True}
        frame, meta = read(str(path), usecols=list(set(names)), **keep_declared, **options)
        limits.check_shape(len(frame), len(choices))
        labels = meta.variable_value_labels
        if program == "SAS":
            labels = _catalog_labels(path, meta, options, notes)
        columns = []
        for choice, name in zip(choices, names, strict=True):
            series = frame[name]
            declared = _declared_missing(series, name, meta)
            if declared.any():
                series = series.mask(declared)
                notes.append(
                    f"Column '{choice.name}' has {count(int(declared.sum()), 'value')} that the file "
                    "declares missing."
                )
            if meta.readstat_variable_types[name] == "float" and (series.dtype == float or declared.any()):
                series = series.astype(np.float32)
            in_order = sorted(labels.get(name, {}).items(), key=_code_order)
            columns.append(from_series(series, choice, dict(in_order)))
    return Table(columns)
