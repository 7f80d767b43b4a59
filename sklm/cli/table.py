"""The steps from a file to a long table that `fit` and `predict` share."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from sklm._typing import Label
from sklm.cli import coding
from sklm.cli.console import Console
from sklm.cli.parser import LAYOUT
from sklm.exceptions import DataError, muted, note
from sklm.io.recipe import Wide
from sklm.io.tables.missing import USUAL_SPELLINGS
from sklm.io.tables.names import name_key, tidy_name
from sklm.io.tables.reader import read_as_requested
from sklm.io.tables.request import Request, as_tuple, delimiter_mark
from sklm.messages import Message
from sklm.panel import labels
from sklm.panel.waves import columns_like_waves
from sklm.preprocessing import TimeGap
from sklm.reshaping import reshape

# A dash may be the opposite of a plus.
_NEVER_A_CATEGORY = sorted(USUAL_SPELLINGS - {"-", "--"})


@dataclass(frozen=True)
class Wanted:
    """The columns of the long table. `keys` name a subject; they, `names` and `categories` stay text."""

    columns: tuple[str, ...]
    keys: tuple[str, ...]
    time: str | None
    items: tuple[str, ...]
    exit: str | None
    names: Collection[str]
    categories: Collection[str]
    missing: Mapping[str, Sequence[str]]
    answers: Mapping[str, Sequence[Label]]
    wide: Wide | None
    state: str | None = None

    @property
    def observed(self) -> tuple[str, ...]:
        """What each occasion has for itself, and never takes from another."""
        return (*self.items, *filter(None, [self.state]))


def read(path: str, wanted: Wanted, layout: Mapping[str, Any], console: Console) -> pd.DataFrame:
    """The long table. The reader's notes are passed on, and stay with the table too."""
    codes = {name: list(wanted.missing.get(name, ())) for name in wanted.columns}
    for name in wanted.categories:
        # 'NA' may be a facility's name, but it is no category.
        real = {coding.key_of(answer) for answer in wanted.answers.get(name, ())}
        codes[name] += [word for word in _NEVER_A_CATEGORY if word not in real]
    text = (*wanted.keys, *wanted.names, *wanted.categories)
    request = request_for(wanted.columns, layout, text, codes, wanted.answers)
    wide = wanted.wide
    if wide is not None:
        request = replace(request, expand=lambda given, available: _by_wave(given, available, wanted, wide))
    frame = read_as_requested(path, request)
    for message in frame.attrs["notes"]:
        note(message)
    if wide is None:
        return frame
    items = {name: wide.columns.get(name) for name in wanted.observed}
    own_role = (*wanted.keys, *items, wanted.time, wanted.exit)
    others = {name: wide.columns.get(name) for name in wanted.columns if name not in own_role}
    keys = wanted.keys if wide.has_id else None
    long = reshape(frame, keys, items, others, str(wanted.time), wanted.exit, wide.waves or None)
    console.wording.rows = long.index.tolist()
    return long[list(wanted.columns)].reset_index(drop=True)


def has_column(path: str, layout: Mapping[str, Any], name: str) -> bool:
    """Whether the file has this column, or one for each wave of it."""
    names: list[str] = []

    def only_the_first(request: Request, available: list[str]) -> Request:
        names.extend(map(tidy_name, available))
        return replace(request, columns=tuple(available[:1]), text_columns=tuple(available[:1]), expand=None)

    # Whatever is wrong with the file is said when it is read in earnest.
    with muted(), suppress(DataError, OSError):
        read_as_requested(path, replace(request_for(None, layout), expand=only_the_first))
    return not names or name_key(name) in map(name_key, names) or bool(columns_like_waves(name, names))


def request_for(
    columns: tuple[str, ...] | None,
    layout: Mapping[str, Any],
    text: tuple[str, ...] = (),
    missing: Mapping[str, Any] | None = None,
    answers: Mapping[str, Any] | None = None,
) -> Request:
    settings: dict[str, Any] = {name: layout.get(name) for name in LAYOUT}
    settings |= {"delimiter": delimiter_mark(settings["delimiter"]), "names": as_tuple(settings["names"])}
    return Request(columns, text, missing or {}, answers or {}, **settings)


def _by_wave(request: Request, available: list[str], wanted: Wanted, wide: Wide) -> Request:
    """The request with each variable's name replaced by those of its columns in a wide file."""
    known = {name_key(name) for name in available}

    def columns(name: str) -> Sequence[str]:
        if name in wanted.keys and not wide.has_id:
            return ()
        if name in wide.columns:
            return wide.columns[name]
        waves = columns_like_waves(name, map(tidy_name, available))
        if name_key(name) in known:
            return [name, *waves] if name in wanted.observed else [name]
        return waves if waves or name == wanted.time else [name]

    def spread(by_name: Any) -> dict[str, Any]:
        return {column: value for name, value in by_name.items() for column in columns(name)}

    names, text = (tuple(spread(dict.fromkeys(own))) for own in (wanted.columns, request.text_columns))
    codes, answers = spread(request.missing), spread(request.answers)
    return replace(request, columns=names, text_columns=text, missing=codes, answers=answers, expand=None)


def with_gap(frame: pd.DataFrame, keys: tuple[str, ...], time: str, name: str) -> pd.DataFrame:
    if labels.is_categorical(frame[time]):
        raise DataError(Message("gap_of_labels", column=time))
    note(Message("gap", name=name, unit="days" if frame[time].dtype.kind == "M" else f"units of '{time}'"))
    return TimeGap(list(keys), time, name).fit(frame).transform(frame)
