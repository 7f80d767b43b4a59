"""Apply the value labels of SPSS, Stata and SAS files."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklm.io.tables.cells import Cell, Column, as_text
from sklm.io.tables.messages import setting, shorten
from sklm.io.tables.names import trim

_NO_ANSWER = re.compile(
    r"\b(?:refus|missing|unknown|declined|inapplicable|(?:don.?t|do not) know|no (?:answer|response)"
    r"|not (?:applicable|answered|asked|available|known|recorded|stated)|(?:n/?a|dk)$)",
    re.IGNORECASE,
)
_NINES = re.compile(r"-?9+[6-9]")


def _names(column: Column) -> dict[Cell, str]:
    """The name of each value that occurs: its label, with the code too if another has the same."""
    names = {cell: trim(column.labels.get(cell, "")) or as_text(cell) for cell in column.levels if cell != ""}
    uses = Counter(names.values())
    return {cell: name if uses[name] == 1 else f"{name} ({as_text(cell)})" for cell, name in names.items()}


def labelled_text(column: Column, notes: list[str]) -> Column:
    """The column with labels in place of the codes that have one."""
    if not any(cell in column.labels for cell in column.levels):
        return column
    notes.append(f"{column.title}: value labels were used in place of codes.")
    names = _names(column)
    return replace(column, levels=[names.get(cell, "") for cell in column.levels], labels={})


def as_categories(column: Column, notes: list[str]) -> Any:
    """An ordered Categorical if every value has a label, otherwise None."""
    present = [cell for cell in column.levels if cell != ""]
    if not any(cell in column.labels for cell in present):
        return None
    if not all(cell in column.labels for cell in present):
        _check_partial(column)
        notes.append(f"{column.title} has labels for only some of its values, so its codes were kept.")
        return None
    names = _names(column)
    ranks = {cell: rank for rank, cell in enumerate(code for code in column.labels if code in names)}
    notes.append(f"{column.title} was read as its value labels, in the order of their codes.")
    codes = np.array([ranks.get(cell, -1) for cell in column.levels])[column.codes]
    return pd.Categorical.from_codes(codes, pd.Index([names[cell] for cell in ranks]), ordered=True)


def _check_partial(column: Column) -> None:
    """Refuse to let a code such as 99, 'refused', pass for a measurement."""
    plain = [abs(c) for c in column.levels if isinstance(c, int | float) and c not in column.labels]
    for level, cell in enumerate(column.levels):
        if plain and isinstance(cell, int | float) and cell in column.labels:
            label = column.labels[cell]
            if _NO_ANSWER.search(label) or (_NINES.fullmatch(as_text(cell)) and abs(cell) > 2 * max(plain)):
                raise column.error(
                    level,
                    f"labelled '{shorten(label)}', among plain numbers, and the file does not declare it "
                    f"missing. List it in {setting('missing')}, or remove the label if it is a real value.",
                )
