"""Covariates as numbers or level codes."""

import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from sklm._typing import Floats, Label
from sklm.exceptions import DataError, warn
from sklm.limits import MAX_LEVELS
from sklm.messages import Level, Message
from sklm.panel import labels, vocabulary
from sklm.panel.codes import flag_codes_among_numbers
from sklm.panel.ordering import Ordering
from sklm.panel.record import Column, Covariate
from sklm.panel.times import ISO_DATE

_PLAIN_MARKS = str.maketrans("‘’`´“”‐‑–—", "''''\"\"----")


def learn_covariate(name: str, column: pd.Series, categorical: bool) -> Column:
    """Read a covariate for the first time, in the user's row order."""
    if not categorical:
        if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime", "period"):
            raise DataError(Message("dates_as_covariate", column=name))
        if labels.numbers(column) is not None:
            numbers = encode_covariate(Covariate(name), column)
            flag_codes_among_numbers("Covariate", name, numbers.values)
            return numbers
    codes, levels = labels.factorize(column)
    if not categorical and levels and all(ISO_DATE.fullmatch(str(level)) for level in levels):
        raise DataError(Message("dates_as_covariate", column=name))
    if len(levels) > MAX_LEVELS:
        raise DataError(Message("too_many_levels", column=name, n=len(levels), limit=MAX_LEVELS))
    _flag_near_duplicates(name, levels)
    return Column(codes, tuple(levels))


def encode_covariate(covariate: Covariate, column: pd.Series) -> Column:
    """Read a covariate as in `fit`. New levels get codes after the known ones."""
    if covariate.levels is not None:
        codes, found = labels.factorize(column)
        place = _places(found, covariate.levels)
        new = [label for label in found if label not in place]
        place |= {label: len(covariate.levels) + i for i, label in enumerate(new)}
        return Column(labels.recode(codes, [place[label] for label in found]), (*covariate.levels, *new))
    values, strays = labels.spelled_numbers(column)
    if strays:
        values = _yes_no_as_numbers(covariate.name, column, strays)
    if np.isinf(values).any():
        row = labels.first_row(np.isinf(values))
        raise DataError(Message("infinite_covariate", column=covariate.name, row=row))
    return Column(values)


def _places(found: list[Label], levels: tuple[Label, ...]) -> dict[Label, int]:
    """The level of each label that has one. One file's 007 is another's 7, and one's True another's yes."""
    by_text = {str(level): i for i, level in enumerate(levels)}
    place = {label: by_text[str(label)] for label in found if str(label) in by_text}
    if len(place) == len(found):
        return place
    by_number = {float(level): i for i, level in enumerate(levels) if not isinstance(level, str)}
    numbers = {label: by_number[n] for label in found if (n := labels.as_number(label)) in by_number}
    return vocabulary.by_meaning(found, levels) | numbers | place


def _yes_no_as_numbers(name: str, column: pd.Series, strays: list[Label]) -> Floats:
    codes, found = labels.factorize(column)
    meaning = vocabulary.as_binary(found)
    if meaning is None:
        raise DataError(Message("text_for_numbers", column=name, strays=strays))
    return np.array([*(meaning[label] for label in found), np.nan])[codes]


def refuse_identifier(name: str, column: Column, ordering: Ordering) -> None:
    """Keep ids and free text from becoming covariates merely because they are in X."""
    n_subjects = len(ordering.ids)
    if column.levels is not None:
        if len(column.levels) > max(10, n_subjects / 2):
            facts = {"n": len(column.levels), "n_subjects": n_subjects, "examples": column.levels[:3]}
            raise DataError(Message("text_as_covariate", column=name, **facts))
        return
    values = column.values[ordering.source]
    first = values[ordering.offsets[:-1]]
    if n_subjects < 10 or not np.array_equal(first, np.round(first)):
        return
    constant = np.array_equal(values, np.repeat(first, np.diff(ordering.offsets)))
    same_as_id = ordering.ids.dtype != object and np.array_equal(first, ordering.ids)
    numbers_subjects = constant and (same_as_id or (n_subjects >= 30 and len(np.unique(first)) == n_subjects))
    numbers_rows = np.ptp(values) == len(values) - 1 and len(np.unique(values)) == len(values)
    if numbers_subjects or numbers_rows:
        raise DataError(
            Message("id_as_covariate", column=name, unit="subject" if numbers_subjects else "row")
        )


def _flag_near_duplicates(name: str, levels: list[Label]) -> None:
    """Names that differ only in letter case, accents, spacing, or the style of quotes and dashes."""
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            letters = unicodedata.normalize("NFKD", level.translate(_PLAIN_MARKS)).casefold()
            bare = "".join(char for char in letters if not (char.isspace() or unicodedata.combining(char)))
            spellings[bare].append(Level(name, level))
    alike = [group for group in spellings.values() if len(group) > 1]
    if alike:
        warn(Message("levels_look_alike", column=name, levels=alike[0]))
