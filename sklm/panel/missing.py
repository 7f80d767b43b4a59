"""Covariates that are missing where a part needs them: refusing, dropping or filling."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.exceptions import DataError
from sklm.messages import Message, Setting, together
from sklm.panel.record import Column, Covariate, Needs, Panel, list_of

_MISSING_LEVEL = "missing"


def lacking(panel: Panel, needs: Needs) -> dict[str, Bools]:
    """For each covariate that is missing on rows that need it, those rows."""
    found: dict[str, Bools] = {}
    for part, names in needs.items():
        rows = panel.rows_for(part)
        for name in names:
            is_missing = panel.covariates[name].missing()
            if is_missing.any() and len(absent := rows[is_missing[rows]]):
                found.setdefault(name, np.zeros(panel.n_rows, dtype=bool))[absent] = True
    return found


def carried_past_the_last_answer(panel: Panel) -> Panel:
    """Give the blank rows that end a subject's record the covariates that they lack, from the row before.

    A wide table has such rows for all who dropped out. Without exits they add nothing to the likelihood.
    """
    if panel.exits is not None or panel.answered[panel.last_rows].all():
        return panel
    return carried_forward(panel, panel.after_dropout & ~panel.uninformative[panel.subject])


def carried_forward(panel: Panel, chosen: Bools | None = None) -> Panel:
    """Give the `chosen` rows, or else each subject's last, the latest value of any covariate that they lack."""
    rows, columns = np.arange(panel.n_rows), {}
    chosen = np.isin(rows, panel.last_rows) if chosen is None else chosen
    for name, column in panel.covariates.items():
        donors = _nearest_rows(panel, column, look_ahead=False)
        columns[name] = replace(column, values=column.values[np.where(chosen & (donors >= 0), donors, rows)])
    return replace(panel, covariates=columns)


def refuse_missing(panel: Panel, needs: Needs) -> None:
    """Name every covariate that is missing where it is needed."""
    faults: dict[str, Message] = {}
    for part, names in needs.items():
        for name, rows in lacking(panel, {part: names}).items():
            faults.setdefault(name, missing_covariate(panel, part, name, np.flatnonzero(rows)))
    if faults:
        raise DataError(together(list(faults.values())))


def missing_covariate(panel: Panel, part: str, name: str, rows: Ints) -> Message:
    used = panel.rows_for(part)
    absent = np.zeros(panel.n_rows, dtype=bool)
    absent[used] = panel.covariates[name].missing(used)
    facts = {"place": panel.locate(rows[0]), "part": part, "n": max(panel.n_given(absent), 1)}
    # Nothing can be dropped or filled in if a part has the covariate on none of its rows.
    is_patchy = not absent[used].all()
    if part == "form":
        return Message("missing_group_or_assessor", column=name, is_patchy=is_patchy, **facts)
    return Message(
        "missing_covariate", column=name, list=Setting(list_of(part)), is_patchy=is_patchy, **facts
    )


def subjects_with(panel: Panel, rows: Iterable[Bools]) -> Bools:
    """Which subjects have any of these rows."""
    found = np.zeros(panel.n_subjects, dtype=bool)
    for own in rows:
        found[panel.subject[own]] = True
    return found


def tally(panel: Panel, rows: Mapping[str, Bools]) -> list[Message]:
    """How many subjects lack each covariate."""
    return [
        Message("lacking", column=name, n=subjects_with(panel, [own]).sum()) for name, own in rows.items()
    ]


def learn_filling(
    panel: Panel, covariates: Mapping[str, Covariate], needs: Needs
) -> tuple[dict[str, Covariate], Needs]:
    """The covariates and the parts' lists, with a level or an indicator for subjects who have no value at all.

    Such subjects often lack several covariates. A mark that would repeat an earlier one is left out, and the
    earlier one then stands for both.
    """
    covariates, lists = dict(covariates), {part: list(names) for part, names in needs.items()}
    marks: dict[str, list[Bools]] = {part: [] for part in needs}
    in_part = {part: np.unique(panel.subject[panel.rows_for(part)]) for part in needs}
    # Factors go first, since a level must be new to all of its parts, and an indicator only to one.
    for name in sorted(lacking(panel, needs), key=lambda name: covariates[name].levels is None):
        covariate, valueless = covariates[name], _valueless(panel, panel.covariates[name])
        parts = [part for part in needs if name in needs[part] and valueless[in_part[part]].any()]
        new_to = [part for part in parts if _is_new(valueless[in_part[part]], marks[part])]
        for part in new_to:
            marks[part].append(valueless[in_part[part]])
        if covariate.levels is not None and parts and new_to == parts:
            level = _unused(_MISSING_LEVEL, {str(label) for label in covariate.levels})
            covariates[name] = replace(
                covariate, levels=(*covariate.levels, level), fill=float(len(covariate.levels))
            )
        elif new_to:
            indicator = _unused(f"{name}[{_MISSING_LEVEL}]", covariates)
            covariates[indicator] = Covariate(indicator, indicates=name)
            for part in new_to:
                lists[part].insert(lists[part].index(name) + 1, indicator)
    return covariates, {part: tuple(names) for part, names in lists.items()}


def fill(panel: Panel, covariates: Iterable[Covariate], needs: Needs, look_ahead: bool = True) -> Panel:
    """Give each row that lacks a covariate the subject's nearest value, or else the covariate's `fill`."""
    known = {covariate.name: covariate for covariate in covariates}
    columns, valueless = dict(panel.covariates), {}
    own_needs = {part: tuple(n for n in names if known[n].indicates is None) for part, names in needs.items()}
    for name, rows in lacking(panel, own_needs).items():
        column, covariate = panel.covariates[name], known[name]
        donors = _nearest_rows(panel, column, look_ahead)
        values, valueless[name] = column.values.copy(), donors < 0
        values[rows & (donors >= 0)] = column.values[donors[rows & (donors >= 0)]]
        if covariate.fill is not None:
            values[rows & (donors < 0)] = covariate.fill
        # The levels read from a later table go on past those of the fit.
        columns[name] = Column(
            values, max(column.levels, covariate.levels, key=lambda levels: len(levels or ()))
        )
    for covariate in known.values():
        if covariate.indicates is not None:
            flags = valueless.get(covariate.indicates, np.zeros(panel.n_rows))
            columns[covariate.name] = Column(flags.astype(np.float64))
    return replace(panel, covariates=columns)


def _valueless(panel: Panel, column: Column) -> Bools:
    return ~subjects_with(panel, [~column.missing()])


def _is_new(mark: Bools, earlier: list[Bools]) -> bool:
    """Whether a mark is no linear function of the earlier ones and a constant."""
    design = np.column_stack([np.ones(len(mark)), *earlier, mark])
    return bool(np.linalg.matrix_rank(design.T @ design) == design.shape[1])


def _unused(name: str, taken: Iterable[str]) -> str:
    names = set(taken)
    while name in names:
        name += "_"
    return name


def _nearest_rows(panel: Panel, column: Column, look_ahead: bool) -> Ints:
    """For each row, the subject's nearest row in time that has a value, the earlier on a tie, or -1."""
    rows = np.arange(panel.n_rows)
    present = ~column.missing()
    before = np.maximum.accumulate(np.where(present, rows, -1))
    before[before < panel.first_rows[panel.subject]] = -1
    if not look_ahead:
        return np.asarray(before)
    after = np.minimum.accumulate(np.where(present, rows, panel.n_rows)[::-1])[::-1]
    after[after > panel.last_rows[panel.subject]] = -1
    times: Floats = rows.astype(float) if panel.times is None else panel.times
    is_nearer = (after >= 0) & ((before < 0) | (times[after] - times < times - times[before]))
    return np.where(is_nearer, after, before)
