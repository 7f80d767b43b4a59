"""The items as they are on particular rows, for drawing answers and for what to expect of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.assembly import Model
from sklm.model.items import Family
from sklm.model.items.shifts import Shifts
from sklm.panel.record import Panel

_ROWS_AT_A_TIME = 10_000


@dataclass(frozen=True, eq=False)
class OnRows:
    """A `family` in some `rows`, as a `copy` of it with `params` that has a state for each row, state and intercept."""

    family: Family
    rows: Ints
    copy: Family
    params: Floats


def on_rows(
    model: Model,
    params: Floats,
    panel: Panel,
    states: Ints | None = None,
    intercepts: Floats | None = None,
    is_usual: bool = False,
) -> Iterator[OnRows]:
    """Every row that has what its answers depend on, in each state or else in its own of the `states`.

    `intercepts` are (rows, any number of) values of a random intercept. If it `is_usual`, the assessor has no habits,
    and the families of all groups apply.
    """
    answers, everyone = model.answers, np.arange(panel.n_rows)
    assert answers is not None
    intercepts = np.zeros((panel.n_rows, 1)) if intercepts is None else intercepts
    usable, reach = everyone[answers.usable(panel, everyone, is_usual)], params[model.reach_of(answers)]
    for rows in np.array_split(usable, len(usable) * intercepts.shape[1] // _ROWS_AT_A_TIME + 1):
        circumstances = answers.circumstances(panel, rows, is_usual)
        wanted = np.tile(np.arange(model.n_states), (len(rows), 1)) if states is None else states[rows, None]
        levels = np.tile(intercepts[rows], wanted.shape[1])
        wanted = wanted.repeat(intercepts.shape[1], axis=1)
        for family, place, shifts in zip(
            model.families, circumstances.places, answers.shifts(reach, circumstances), strict=True
        ):
            if not wanted[place].size:
                continue
            copy, grid = _side_by_side(family, answers.own(family, reach), wanted[place])
            if answers.loadings is not None and family.takes_loadings:
                grid = copy.shift(
                    grid, answers.loaded(reach, family, levels[place].ravel()), np.zeros(copy.n_states)
                )
            if shifts is not None:
                grid = _shifted(copy, grid, wanted[place], shifts)
            yield OnRows(family, rows[place], copy, grid.ravel())


def _side_by_side(family: Family, params: Floats, states: Ints) -> tuple[Family, Floats]:
    return type(family)(family.items, states.size, False), family.grid(params)[:, states.ravel()]


def _shifted(copy: Family, grid: Floats, states: Ints, shifts: Shifts) -> Floats:
    chosen = np.take_along_axis(shifts.values, np.minimum(states, shifts.values.shape[2] - 1)[:, None], 2)
    return copy.shift(
        grid, chosen.transpose(1, 0, 2).reshape(-1, states.size), shifts.noise.repeat(states.shape[1])
    )


def draw_answers(
    model: Model, params: Floats, panel: Panel, states: Ints, rng: np.random.Generator
) -> Floats:
    """(rows, items), with NaN on a row that lacks what the answers depend on."""
    answers, drawn = model.answers, np.full((panel.n_rows, len(model.spec.items)), np.nan)
    assert answers is not None
    intercepts = rng.standard_normal((panel.n_subjects, 1))[panel.subject] if answers.loadings else None
    for own in on_rows(model, params, panel, states, intercepts):
        drawn[own.rows[:, None], model.columns_of(own.family)] = own.copy.sample(
            own.params, np.arange(len(own.rows)), rng
        )
    is_filled = ~np.isnan(drawn).any(axis=1)
    filled = np.flatnonzero(is_filled if panel.inserted is None else is_filled & ~panel.inserted)
    copying = answers.copying(params[model.reach_of(answers)], answers.circumstances(panel, filled))
    is_copy = (rng.random(len(filled)) < copying) & (np.diff(panel.subject[filled], prepend=-1) == 0)
    drawn[filled] = drawn[np.maximum.accumulate(np.where(is_copy, 0, filled))]
    return drawn
