"""The steps from a file to a table that `fit` and `predict` share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from sklm._typing import Label
from sklm.cli import coding
from sklm.cli.lists import Listed
from sklm.exceptions import DataError, listing
from sklm.io.tables import read_table
from sklm.io.tables.columns import READ_AS_YES_NO
from sklm.io.tables.messages import shorten
from sklm.io.tables.missing import USUAL_SPELLINGS
from sklm.panel import labels
from sklm.preprocessing import TimeGap

# A dash may be the opposite of a plus.
_NEVER_A_CATEGORY = sorted(USUAL_SPELLINGS - {"-", "--"})


def read(
    path: str,
    columns: Sequence[str],
    names: Iterable[str | None],
    categories: Collection[str],
    missing: Mapping[str, Sequence[str]],
    answers: Mapping[str, Sequence[Label]],
    layout: Mapping[str, Any],
) -> tuple[pd.DataFrame, list[str]]:
    """The columns and the reader's notes. `names` and `categories` stay text, but 'NA' is no category."""
    codes = {name: list(missing.get(name, ())) for name in columns}
    for name in categories:
        real = {coding.key_of(answer) for answer in answers.get(name, ())}
        codes[name] += [word for word in _NEVER_A_CATEGORY if word not in real]
    text = [*(name for name in names if name is not None), *categories]
    try:
        frame = read_table(path, columns=columns, text_columns=text, missing=codes, answers=answers, **layout)
    except DataError as error:
        if any("," in name and f"no column '{name}'" in str(error) for name in columns):
            raise DataError(f"{error} Put spaces, not commas, between the names of columns.") from None
        raise
    # pandas would copy the notes at every step.
    return frame, frame.attrs.pop("notes")


def code_yes_no(frame: pd.DataFrame, name: str, notes: list[str]) -> bool:
    """Turn a column of yes and no into 1 and 0, and say whether it was one."""
    coded = coding.as_yes_no(frame[name])
    if coded is None:
        return False
    meaning = coding.meanings(coding.occurring(frame[name])) or {}
    read_as = ", ".join(f"'{word}' as {value}" for word, value in meaning.items())
    notes[:] = [
        note for note in notes if not note.startswith(f"Column '{name}' was read as its value labels")
    ]
    notes.append(f"Column '{name}': read {read_as}.")
    frame[name] = coded
    return True


def was_yes_no(name: str, notes: list[str]) -> bool:
    """Whether the reader itself turned the column's words into 1 and 0."""
    return f"Column '{shorten(name, 80)}': {READ_AS_YES_NO}" in notes


def resolve_order(frame: pd.DataFrame, order: Listed, items: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Each column's order. One for all items passes over those that share no answer with it."""
    shared = [
        name
        for name in items
        if name not in order.by_column and coding.places(coding.occurring(frame[name]), order.common)
    ]
    if order.common and not shared:
        raise DataError(f"--order lists {listing(order.common)}, but no item has any of these answers.")
    return dict.fromkeys(shared, order.common) | order.by_column


def put_in_order(frame: pd.DataFrame, name: str, order: Sequence[Label], source: str) -> None:
    """Make a column an ordered Categorical. `source` says in a message where the order is from."""
    found = coding.occurring(frame[name])
    place = coding.places(found, order)
    strays = [answer for answer in found if answer not in place]
    if strays:
        raise DataError(
            f"Column '{name}' holds {listing(strays)}, but {source} has only {listing(order, 20)}. Correct it, "
            f"list it in --missing, or fit with --order {name}=A,B and every answer."
        )
    frame[name] = coding.recoded(frame[name], place, order, ordered=True)


def with_gap(frame: pd.DataFrame, subject: str, time: str, name: str, notes: list[str]) -> pd.DataFrame:
    if labels.is_categorical(frame[time]):
        raise DataError(
            f"--gap needs dates or numbers, but '{time}' holds labels, which do not say how far apart they are."
        )
    unit = "days" if frame[time].dtype.kind == "M" else f"units of '{time}'"
    notes.append(f"'{name}' is the time since the subject's previous occasion, in {unit}.")
    return TimeGap(subject, time, name).fit(frame).transform(frame)
