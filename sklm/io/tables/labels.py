"""Apply the value labels of SPSS, Stata, SAS and R files."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklm.io.tables.cells import Cell, Column, as_text
from sklm.io.tables.names import name_key, trim
from sklm.messages import shorten
from sklm.panel import vocabulary
from sklm.panel.codes import codes_beside_a_scale
from sklm.panel.labels import IN_CODE_ORDER

_NINES = re.compile(r"-?9+[6-9]")


def _names(column: Column) -> dict[Cell, str]:
    """The name of each value that occurs: its label, with the code too if another has the same."""
    names = {cell: trim(column.labels.get(cell, "")) or as_text(cell) for cell in column.present}
    uses = Counter(names.values())
    return {cell: name if uses[name] == 1 else f"{name} ({as_text(cell)})" for cell, name in names.items()}


def labelled_text(column: Column) -> Column:
    """The column with labels in place of the codes that have one."""
    names = _names(column)
    return replace(column, levels=[names.get(cell, "") for cell in column.levels], labels={})


def is_labelled(column: Column) -> bool:
    """Whether every value has a label. A code such as 99, 'refused', must not pass for a measurement."""
    plain = (
        [cell for cell in column.present if cell not in column.labels] if column.labels else column.present
    )
    if len(plain) in (0, len(column.present)):
        return not plain and bool(column.present)
    sizes = [abs(cell) for cell in plain if isinstance(cell, int | float)]
    for level, cell in enumerate(column.levels):
        if sizes and isinstance(cell, int | float) and (label := column.labels.get(cell)):
            is_far_out = _NINES.fullmatch(as_text(cell)) and abs(cell) > 2 * max(sizes)
            if is_far_out or vocabulary.hints_at_no_answer(label):
                raise column.error("labelled_code_among_numbers", level, label=shorten(label))
    column.note("partial_labels")
    return False


def as_categories(column: Column) -> Any:
    """The labels in the order of their codes, with no before yes. It is ordered if all are steps of a scale."""
    names = _names(column)
    codes = [code for code in column.labels if code in names]
    doubtful = [code for code in codes if name_key(names[code]) not in column.choice.answers]
    withheld = [code for code in doubtful if vocabulary.is_no_answer(names[code])]
    steps = [code for code in codes if code not in withheld]
    if meaning := vocabulary.meanings(names[code] for code in steps):
        steps.sort(key=lambda code: meaning[names[code]])
    apart = set(codes_beside_a_scale(sorted(code for code in steps if isinstance(code, int | float)))) & {
        *doubtful
    }
    if odd := [names[code] for code in (*withheld, *apart)]:
        column.note("labels_off_the_scale", labels=odd)
    else:
        column.note(
            "value_labels",
            order="meaning" if meaning else "codes",
            codes={names[code]: code for code in steps},
        )
    ranks = {code: rank for rank, code in enumerate(steps + withheld)}
    categories = pd.Index(
        [names[code] for code in ranks], name=IN_CODE_ORDER if withheld and not apart else None
    )
    positions = np.array([ranks.get(cell, -1) for cell in column.levels])[column.codes]
    return pd.Categorical.from_codes(positions, categories, ordered=not odd)
