"""From a wide table, with a column for each wave, to a long one."""

from collections.abc import Hashable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Bools, Label, Table
from sklm.exceptions import DataError, for_each, note, warn
from sklm.messages import Message, Row, nearest, together
from sklm.panel import labels, vocabulary
from sklm.panel.exits import leaving
from sklm.panel.tables import Frame, as_list, to_frame
from sklm.panel.waves import columns_by_wave, columns_like_waves, repeated_stems, wave_times

# For each variable, its column at each wave.
Layout = dict[str, dict[str, str]]


def to_long(
    frame: Table,
    id_col: Any,
    items: Any,
    *,
    covariates: Any = (),
    time_col: str = "wave",
    exit_col: str | None = None,
    waves: Sequence[Label] | None = None,
) -> pd.DataFrame:
    """Reshape a table with one row for each subject to one row for each subject and wave.

    A variable's columns are found from its name, with the wave after or before it: `falls_1`, `falls.2m`,
    `falls3`, `w1_falls`, `pre_falls`. Columns that are not named are repeated on each of a subject's rows.

    Parameters
    ----------
    frame : table
        pandas or Polars.
    id_col : str, list of str or None
        The subject. None numbers the rows from 1, in a new column "id".
    items : list of str, or dict
        Names without their wave. A dict gives an item's columns from first to last, whatever they are called,
        as in `{"mood": ["q12", "q47"]}`, or None to find them. A wave that an item lacks is left missing.
    covariates : list of str, or dict
        Other variables that have a column for each wave, given as the items are.
    time_col : str, default="wave"
        The column for the time. If it has waves of its own, such as `day_1` and `day_2`, it takes those, and
        a visit with no time and no answers is dropped. Otherwise it holds the number in the wave's label,
        with 0 for a baseline beside numbers, or the labels in order.
    exit_col : str, optional
        The reason for leaving, in one column or in one for each wave. A single column goes to the last wave
        with an answer. Waves without answers after an exit are dropped.
    waves : list, optional
        The labels of the waves to use, from first to last, if they do not show their order.

    Returns
    -------
    DataFrame
        Sorted as the subjects were, and by wave. An absent wave is a row of missing answers.

    Examples
    --------
    >>> import sklm
    >>> import pandas as pd
    >>> wide = pd.DataFrame({"id": [7], "age": [81], "falls_1": [0], "falls_2": [1]})
    >>> sklm.to_long(wide, "id", ["falls"])
       id  wave  age  falls
    0   7     1   81      0
    1   7     2   81      1
    """
    return reshape(frame, id_col, items, covariates, time_col, exit_col, waves).reset_index(drop=True)


def reshape(
    frame: Table, id_col: Any, items: Any, covariates: Any, time_col: str, exit_col: str | None, waves: Any
) -> pd.DataFrame:
    """`to_long`, indexed by each row's position in the wide table."""
    wide = to_frame(frame, "The table")
    columns = {name: column.reset_index(drop=True) for name, column in wide.columns.items()}
    keys = _keys(wide, id_col, columns)
    given, others = _by_name(items), {**_by_name([time_col, exit_col]), **_by_name(covariates)}
    others = {name: own for name, own in others.items() if name and (own or name not in columns)}
    layout, times = _layout(wide, given, others, time_col, waves)
    stacked = {name for own in layout.values() for name in own.values()}
    for name in (*layout, time_col):
        if name in columns and name not in stacked:
            if name not in layout:
                raise DataError(Message("wave_column_taken", column=name))
            raise DataError(Message("column_and_waves", column=name, wave=next(iter(layout[name].values()))))

    subject, wave = np.divmod(np.arange(wide.n_rows * len(times)), len(times))
    stacks = for_each(layout, lambda name: _stack(name, layout[name], list(times), columns))
    made = {name: own.take(wave * wide.n_rows + subject) for name, own in zip(layout, stacks, strict=True)}
    long = {name: columns[name].take(subject) for name in keys}
    long[time_col] = made.pop(time_col) if time_col in made else _wave_column(list(times.values())).take(wave)
    long |= {name: column.take(subject) for name, column in columns.items() if name not in stacked} | made
    table = pd.DataFrame({name: column.array for name, column in long.items()}, subject)
    table.attrs["notes"] = _notes_by_variable(frame, layout)
    if time_col not in layout:
        first = next(iter(layout.values()))
        note(
            Message(
                "reshaped",
                column=time_col,
                waves=times.values(),
                columns=[first[w] for w in times if w in first],
            )
        )

    answered = table[list(given)].notna().any(axis=1).to_numpy()
    kept = answered | table[time_col].notna().to_numpy()
    if exit_col is not None:
        kept &= _until_exit(table, exit_col, answered, len(times), has_waves=exit_col in layout)
    return table[kept]


def _by_name(variables: Any) -> Mapping[str, Any]:
    return variables if isinstance(variables, Mapping) else dict.fromkeys(as_list(variables))


def _keys(wide: Frame, id_col: Any, columns: dict[str, pd.Series]) -> tuple[str, ...]:
    if id_col is None:
        if "id" in columns:
            raise DataError(Message("id_column_exists"))
        columns["id"] = pd.Series(np.arange(1, wide.n_rows + 1))
        return ("id",)
    keys = wide.find_all(id_col, "id_col")
    ids = pd.DataFrame({name: columns[name] for name in keys}).dropna()
    if ids.duplicated().any():
        second = ids.duplicated().idxmax()
        first = (ids == ids.loc[second]).all(axis=1).idxmax()
        title = labels.title(columns[keys[-1]])
        raise DataError(Message("not_wide", id=title, first=Row(int(first)), second=Row(int(second))))
    return keys


def _layout(
    wide: Frame, items: Mapping[str, Any], others: Mapping[str, Any], time_col: str, waves: Any
) -> tuple[Layout, dict[str, Label]]:
    """Each variable's columns, and the time of each wave in order."""
    variables = {**items, **others}
    listed = {name: wide.find_all(own, "items") for name, own in variables.items() if own is not None}
    free = [name for name in wide.columns if not any(name in own for own in listed.values())]
    given = [] if waves is None else [labels.spelling(wave) for wave in as_list(waves)]
    layout = _found_by_name([name for name in variables if name not in listed], free, time_col, given)
    # Listed columns have no labels, so they take those of the variables that do.
    labelled = [name for name in items if name in layout] or list(layout)
    found = list(dict.fromkeys(label for name in labelled for label in layout[name]))
    if len(found) == 1 and waves is None:
        taken = [column for name in labelled for column in layout[name].values()]
        warn(Message("one_wave", column=labelled[0], taken=taken))
    if not found:
        n_waves = max(map(len, listed.values()), default=0)
        found = [labels.spelling(wave) for wave in waves or range(1, n_waves + 1)]
    times = _times(found, waves)
    for name, own in listed.items():
        if len(own) != len(times):
            raise DataError(Message("uneven_waves", column=name, n=len(own), waves=list(times)))
        layout[name] = dict(zip(times, own, strict=True))
    return {name: layout[name] for name in variables if name in layout}, times


def _found_by_name(stems: list[str], free: list[str], time_col: str, given: list[str]) -> Layout:
    layout: Layout = {}
    # The longer name goes first, so that y10_1 is no wave of y1.
    for stem in sorted(stems, key=len, reverse=True):
        layout[stem] = columns_by_wave(stem, free, given)
        free = [name for name in free if name not in layout[stem].values()]
    absent = [stem for stem in stems if not layout[stem] and stem != time_col]
    if bare := repeated_stems(stem for stem in absent if stem in free):
        raise DataError(Message("waves_named_as_variables", columns=absent, stems=bare))
    if absent:
        raise DataError(together([Message("no_waves", column=s, hint=nearest(s, free)) for s in absent]))
    for stem in stems:
        like = columns_like_waves(stem, [*layout[stem].values(), *free])
        if left := [name for name in like if name in free]:
            warn(Message("waves_left_out", column=stem, columns=left, taken=layout[stem].values()))
    return {stem: layout[stem] for stem in stems if layout[stem]}


def _times(found: list[str], waves: Any) -> dict[str, Label]:
    if waves is None:
        times = wave_times(found)
        if times is None:
            raise DataError(Message("unordered_waves", labels=found))
        return times
    chosen = {labels.spelling(wave): str(wave) for wave in as_list(waves)}
    if unknown := [wave for label, wave in chosen.items() if label not in found]:
        raise DataError(Message("unknown_waves", unknown=unknown, labels=found))
    times = wave_times(chosen)
    return times if times is not None and list(times) == list(chosen) else dict(chosen)


def _wave_column(times: list[Label]) -> pd.Series:
    is_worded = any(isinstance(time, str) for time in times)
    return pd.Series(pd.Categorical(times, times, ordered=True) if is_worded else times)


def _stack(
    name: str, by_wave: Mapping[str, str], waves: list[str], columns: Mapping[str, pd.Series]
) -> pd.Series:
    """A variable's waves, one under the other."""
    filled = {wave: columns[by_wave[wave]] for wave in waves if wave in by_wave}
    filled = _alike(name, {wave: column for wave, column in filled.items() if column.notna().any()})
    pattern = next(iter(filled.values()), pd.Series(np.nan, next(iter(columns.values())).index))
    blank = pattern.iloc[:0].reindex(pattern.index)
    return pd.concat([filled.get(wave, blank) for wave in waves], ignore_index=True)


def _alike(name: str, waves: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The waves with one type, though each was typed by the values that it happens to hold."""
    if any(column.dtype.kind in "biuf" for column in waves.values()):
        waves = {wave: _yes_no_as_numbers(column) for wave, column in waves.items()}
    kinds = {"f" if column.dtype.kind in "biuf" else column.dtype.kind: column for column in waves.values()}
    if len(kinds) > 1:
        first, second = (str(column.name) for column in list(kinds.values())[:2])
        raise DataError(Message("waves_differ_in_type", column=name, first=first, second=second))
    if not waves or not all(labels.has_order(column) for column in waves.values()):
        return waves
    order = _common_order([list(column.cat.categories) for column in waves.values()])
    if order is None:
        return {wave: column.astype(object) for wave, column in waves.items()}
    is_ordered = all(labels.is_ordered(column) for column in waves.values())
    categories = pd.Index(order, name=None if is_ordered else labels.IN_CODE_ORDER)
    return {
        wave: pd.Series(pd.Categorical.from_codes(categories.get_indexer(column), categories, is_ordered))
        for wave, column in waves.items()
    }


def _yes_no_as_numbers(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iufM":
        return column
    codes, found = labels.factorize(column)
    meaning = vocabulary.as_binary(found)
    if meaning is None:
        return column
    return pd.Series(np.array([*(meaning[label] for label in found), np.nan])[codes], name=column.name)


def _common_order(orders: list[list[Hashable]]) -> list[Hashable] | None:
    """The one order of all the categories that agrees with each wave's, if there is just one."""
    everything = list(dict.fromkeys(label for order in orders for label in order))
    withheld = [label for label in everything if vocabulary.is_no_answer(str(label))]
    if all(order == orders[0] for order in orders):
        return everything
    steps = {pair for order in orders for pair in pairwise(label for label in order if label not in withheld)}
    before = {label: {a for a, b in steps if b == label} for label in everything if label not in withheld}
    try:
        merged = list(TopologicalSorter(before).static_order())
    except CycleError:
        return None
    return merged + withheld if steps.issuperset(pairwise(merged)) else None


def _notes_by_variable(frame: Table, layout: Layout) -> list[Message]:
    """The reader's notes, with those on a wave's column now on its variable."""
    variable = {column: name for name, own in layout.items() for column in own.values()}
    notes = getattr(frame, "attrs", {}).get("notes", [])
    for_variables = (
        Message(one.kind, **{**one.facts, "column": variable[one.facts["column"]]})
        if isinstance(one, Message) and one.facts.get("column") in variable
        else one
        for one in notes
    )
    return list(dict.fromkeys(for_variables))


def _until_exit(table: pd.DataFrame, name: str, answered: Bools, n_waves: int, has_waves: bool) -> Bools:
    """Put each exit on one row, and say which rows are not blank ones after it."""
    codes, found = labels.factorize(table[name])
    leaves = np.array([*leaving(found), False])[codes].reshape(-1, n_waves)
    wave, answered = np.arange(n_waves), answered.reshape(-1, n_waves)
    last_answered = np.where(answered, wave, 0).max(axis=1, keepdims=True)
    if has_waves:
        end = np.maximum(leaves.argmax(axis=1, keepdims=True), last_answered)
    else:
        end = last_answered
        table[name] = table[name].mask((leaves & (wave < end)).ravel())
    return np.asarray(~leaves.any(axis=1, keepdims=True) | (wave <= end)).ravel()
