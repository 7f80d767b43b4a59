"""Drawing states, answers and exits for the rows of a panel."""

from dataclasses import dataclass, replace

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Bools, Floats, Ints
from sklm.model.assembly import Model
from sklm.model.chunks import split
from sklm.model.estep import Tables
from sklm.model.items.nominal import draw
from sklm.panel.distinct import distinct_rows
from sklm.panel.record import Panel


@dataclass(frozen=True)
class Draw:
    """One value for each row, in the panel's order. Rows after an exit are not `present`."""

    states: Ints
    answers: Floats
    exits: Ints
    present: Bools


def sample(model: Model, params: Floats, panel: Panel, rng: np.random.Generator) -> Draw:
    """Simulate from the model at the panel's covariates."""
    states, exits = np.empty((2, panel.n_rows), dtype=np.int64)
    exits[:] = 0
    panel = replace(panel, exits=np.zeros(panel.n_subjects, dtype=np.int32))
    for chunk in split(model, panel):
        tables = Tables.compute(model, params, chunk)
        rows, path = panel.rows_of(chunk.subjects)[0], np.empty(chunk.n_rows, dtype=np.int64)
        _walk(chunk.offsets, *tables.chain(), rng.random(chunk.n_rows), path)  # type: ignore[call-arg]
        states[rows] = model.space.states(path)
        if model.exits is not None:
            design = chunk.prepared[model.components.index(model.exits)].design
            chances = model.exits.probabilities(params[model.slices[model.exits]], design)
            exits[rows] = draw(chances[design.index, states[rows]], rng)
    discrete = all(item.levels for item in model.spec.items)
    answers = np.empty((panel.n_rows, len(model.spec.items)), np.float32 if discrete else np.float64, "F")
    for family in model.families:
        answers[:, model.columns_of(family)] = family.sample(params[model.slices[family]], states, rng)
    earlier_exits: Ints = np.cumsum(exits > 0) - (exits > 0)
    return Draw(states, answers, exits, earlier_exits == earlier_exits[panel.first_rows][panel.subject])


def simulate_panel(model: Model, params: Floats, panel: Panel, rng: np.random.Generator) -> Panel:
    """The panel with simulated answers and known states in place of the given ones. What is missing stays so."""
    drawn = sample(model, params, panel, rng)
    answers = drawn.answers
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
