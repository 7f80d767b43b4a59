"""The items as they are on particular rows, for drawing answers and for what to expect of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.assembly import Model
from sklm.model.items import Family
from sklm.panel.record import Panel

ROWS_AT_A_TIME = 10_000


@dataclass(frozen=True, eq=False)
class OnRows:
    """A `family` in some `rows`, as a `copy` of it with `params` that has a state for each row and state asked for."""

    family: Family
    rows: Ints
    copy: Family
    params: Floats


def on_rows(model: Model, params: Floats, panel: Panel, rows: Ints, states: Ints) -> Iterator[OnRows]:
    """`states` are (rows, any number). The `rows` given back are positions among these, and lack any unusable."""
    answers = model.answers
    assert answers is not None
    usable, reach = np.flatnonzero(answers.usable(panel, rows)), params[model.reach_of(answers)]
    circumstances = answers.circumstances(panel, rows[usable])
    for family, place, shifts in zip(
        model.families, circumstances.places, answers.shifts(reach, circumstances), strict=True
    ):
        own = states[usable[place]]
        if not own.size:
            continue
        copy, grid = (
            type(family)(family.items, own.size, False),
            family.grid(answers.own(family, reach))[:, own.ravel()],
        )
        if shifts is not None:
            chosen = np.take_along_axis(
                shifts.values, np.minimum(own, shifts.values.shape[2] - 1)[:, None], 2
            )
            grid = copy.shift(
                grid, chosen.transpose(1, 0, 2).reshape(-1, own.size), shifts.noise.repeat(own.shape[1])
            )
        yield OnRows(family, usable[place], copy, grid.ravel())


def draw_answers(
    model: Model, params: Floats, panel: Panel, states: Ints, rng: np.random.Generator
) -> Floats:
    """(rows, items), with NaN on a row that lacks what the answers depend on."""
    assert model.answers is not None
    drawn = np.full((panel.n_rows, len(model.spec.items)), np.nan)
    everyone = np.arange(panel.n_rows)
    for rows in np.array_split(everyone, panel.n_rows // ROWS_AT_A_TIME + 1):
        for own in on_rows(model, params, panel, rows, states[rows, None]):
            cells = rows[own.rows, None], model.columns_of(own.family)
            drawn[cells] = own.copy.sample(own.params, np.arange(len(own.rows)), rng)
    filled = np.flatnonzero(
        model.answers.usable(panel, everyone) & (True if panel.inserted is None else ~panel.inserted)
    )
    copying = model.answers.copying(
        params[model.reach_of(model.answers)], model.answers.circumstances(panel, filled)
    )
    is_copy = (rng.random(len(filled)) < copying) & (np.diff(panel.subject[filled], prepend=-1) == 0)
    drawn[filled] = drawn[np.maximum.accumulate(np.where(is_copy, 0, filled))]
    return drawn
