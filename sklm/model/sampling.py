"""Drawing states, answers and exits for the rows of a panel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Bools, Floats, Ints
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk, split
from sklm.model.estep import Tables
from sklm.model.exit_times import draw_exits
from sklm.model.exits import Exits
from sklm.model.items.nominal import draw
from sklm.model.measurement.rows import draw_answers
from sklm.model.mixture import MixedTables
from sklm.model.passage import Passage, regimes_of
from sklm.model.rates import ExitRates
from sklm.panel.distinct import distinct_rows
from sklm.panel.insertion import with_rows_at
from sklm.panel.record import Panel


@dataclass(frozen=True)
class Course:
    """One value for each row, in the panel's order. Rows after an exit are not `present`.

    `ends` are by subject, in continuous time: the time of the exit, or else the end of the record.
    """

    states: Ints
    exits: Ints
    present: Bools
    ends: Floats | None = None


def sample(model: Model, params: Floats, panel: Panel, rng: np.random.Generator) -> tuple[Course, Floats]:
    """Simulate the states and the answers at the panel's covariates."""
    draw_course = _with_exit_times if isinstance(model.exits, ExitRates) else _by_occasion
    course = draw_course(model, params, panel, rng)
    if model.answers is not None:
        return course, draw_answers(model, params, panel, course.states, rng)
    discrete = all(item.levels for item in model.spec.items)
    answers = np.empty((panel.n_rows, len(model.spec.items)), np.float32 if discrete else np.float64, "F")
    for family in model.families:
        answers[:, model.columns_of(family)] = family.sample(params[model.slices[family]], course.states, rng)
    return course, answers


def _drawn_chain(
    model: Model, params: Floats, chunk: Chunk, rng: np.random.Generator
) -> tuple[Ints, tuple[Any, ...]]:
    """A class for each subject, and the chain that they then follow."""
    if not model.spec.is_mixed:
        return np.zeros(len(chunk.subjects), dtype=np.intp), Tables.compute(model, params, chunk).chain()
    tables = MixedTables.compute(model, params, chunk)
    classes = draw(tables.starts.sum(axis=2), rng)
    return classes, tables.chain(chunk, classes)


def _by_occasion(model: Model, params: Floats, panel: Panel, rng: np.random.Generator) -> Course:
    states, exits = np.zeros((2, panel.n_rows), dtype=np.int64)
    panel = replace(panel, exits=np.zeros(panel.n_subjects, dtype=np.int32))
    for chunk in split(model, panel):
        chain = _drawn_chain(model, params, chunk, rng)[1]
        rows, path = panel.rows_of(chunk.subjects)[0], np.empty(chunk.n_rows, dtype=np.int64)
        _walk(chunk.offsets, *chain, rng.random(chunk.n_rows), path)  # type: ignore[call-arg]
        states[rows] = path
        if isinstance(model.exits, Exits):
            design = chunk.prepared[model.numbers[model.exits]].design
            chances = model.exits.probabilities(params[model.slices[model.exits]], design)
            exits[rows] = draw(chances[design.index, states[rows]], rng)
    earlier_exits: Ints = np.cumsum(exits > 0) - (exits > 0)
    return Course(states, exits, earlier_exits == earlier_exits[panel.first_rows][panel.subject])


def _with_exit_times(model: Model, params: Floats, panel: Panel, rng: np.random.Generator) -> Course:
    """Being gone is one more state, and each record gets one more row, at its end."""
    assert panel.times is not None and model.spec.clock is not None
    gone, unit, seen = model.n_states, model.spec.clock.unit, panel.times[panel.last_rows]
    ends = seen if panel.ends is None else panel.ends.copy()
    longer = np.flatnonzero(ends > seen)
    grown, added = with_rows_at(replace(panel, exits=None), longer, ends[longer])
    states, exits = np.zeros((2, grown.n_rows), dtype=np.int64)
    classes = np.zeros(grown.n_subjects, dtype=np.intp)
    for chunk in split(model, grown):
        classes[chunk.subjects], (initial, first, moves, step, banded) = _drawn_chain(
            model, params, chunk, rng
        )
        moves = np.pad(moves, ((0, 1), (0, 1), (0, 1)))
        moves[:, :, gone] = 1 - moves.sum(axis=2)
        path = np.empty(chunk.n_rows, dtype=np.int64)
        _walk(chunk.offsets, initial, first, moves, step, banded, rng.random(chunk.n_rows), path)
        states[grown.rows_of(chunk.subjects)[0]] = path
    last_seen = np.flatnonzero((states[:-1] != gone) & (states[1:] == gone))
    assert grown.times is not None
    for number in np.unique(classes[grown.subject[last_seen]]):
        rows = last_seen[classes[grown.subject[last_seen]] == number]
        regimes = regimes_of(model, grown, rows)
        passage = Passage.of(model, params, regimes, number)
        after, reasons = draw_exits(passage, regimes.index, states[rows], grown.time_ahead[rows] / unit, rng)
        ends[grown.subject[rows]], exits[rows] = grown.times[rows] + after * unit, reasons + 1
    states, exits = np.delete(states, added), np.delete(exits, added)
    return Course(np.where(states == gone, 0, states), exits, states != gone, ends)


def simulate_panel(model: Model, params: Floats, panel: Panel, rng: np.random.Generator) -> Panel:
    """The panel with simulated answers and known states in place of the given ones. What is missing stays so."""
    drawn, answers = sample(model, params, panel, rng)
    if panel.states is not None:
        panel = replace(panel, states=np.where(panel.states < 0, -1, drawn.states))
    answers[np.isnan(panel.patterns)[panel.pattern]] = np.nan
    examples, pattern = distinct_rows(list(answers.T), panel.n_rows)
    return replace(panel, patterns=answers[examples].astype(np.float64), pattern=pattern)


@kernel
def _walk(
    offsets: Ints,
    initial: Floats,
    first: Ints,
    transition: Floats,
    step: Ints,
    banded: bool,
    uniforms: Floats,
    path: Ints,
) -> None:
    for subject in range(len(offsets) - 1):
        for row in range(offsets[subject], offsets[subject + 1]):
            starting = row == offsets[subject]
            chances = initial[first[subject], 0] if starting else transition[step[row], path[row - 1]]
            left, chosen = uniforms[row], 0
            for slot in range(len(chances)):
                if chances[slot] > 0.0 and left >= 0.0:
                    left, chosen = left - chances[slot], slot
            path[row] = path[row - 1] + chosen - 1 if banded and not starting else chosen
