"""What a fitted model says about each row of a panel. Results are in the panel's order."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sklm._typing import Floats, Ints, Scalar
from sklm.model import log_recursions
from sklm.model.assembly import Model
from sklm.model.chunks import CHUNK_ROWS, Chunk, split
from sklm.model.design import build_design
from sklm.model.estep import Tables, expect
from sklm.model.exits import Exits
from sklm.model.regression import Categorical
from sklm.model.transitions import Transitions
from sklm.panel.record import Panel


def smoothed(model: Model, params: Floats, panel: Panel, chunks: Iterable[Chunk] | None = None) -> Floats:
    """p(state | all the subject's rows), equation (4.5). The panel's `chunks` may be at hand."""
    out = np.empty((panel.n_rows, model.n_states))
    _collect(
        panel,
        chunks or split(model, panel),
        out,
        lambda chunk: model.space.by_state(expect(model, params, chunk).posterior),
    )
    out /= out.sum(axis=1, keepdims=True)
    return out


def filtered(
    model: Model, params: Floats, panel: Panel, chunks: Iterable[Chunk] | None = None
) -> tuple[Floats, Floats]:
    """p(state | the subject's rows so far), and log p(row | the subject's earlier rows)."""

    def run(chunk: Chunk) -> Floats:
        tables = Tables.compute(model, params, chunk)
        logs, increments = np.empty((chunk.n_rows, model.space.width)), np.empty(chunk.n_rows)
        log_recursions.forward(*tables.in_logs(chunk), logs, increments)  # type: ignore[call-arg]
        return np.column_stack([model.space.by_state(np.exp(logs)), increments + tables.evidence.shifts()])

    out = _collect(panel, chunks or split(model, panel), np.empty((panel.n_rows, model.n_states + 1)), run)
    return out[:, :-1], out[:, -1]


def at_the_time(model: Model, params: Floats, panel: Panel) -> Floats:
    """p(state | what is known at the row): the answers so far, and that no exit has followed an earlier row."""
    if not isinstance(model.exits, Exits):
        return filtered(model, params, replace(panel, exits=None))[0]
    nobody_leaves = replace(panel, exits=np.zeros(panel.n_subjects, dtype=np.int32))
    stays = row_probabilities(model, model.exits, params, panel, np.arange(panel.n_rows))[:, :, 0]
    joint = filtered(model, params, nobody_leaves)[0] / stays
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def viterbi(model: Model, params: Floats, panel: Panel) -> Ints:
    """The likeliest sequence of states for each subject."""

    def run(chunk: Chunk) -> Ints:
        path = np.empty(chunk.n_rows, dtype=np.int64)
        chain = Tables.compute(model, params, chunk).in_logs(chunk)
        log_recursions.viterbi(*chain, path)  # type: ignore[call-arg]
        return model.space.states(path)

    return _collect(panel, split(model, panel), np.empty(panel.n_rows, dtype=np.int64), run)


def row_probabilities(model: Model, part: Categorical, params: Floats, panel: Panel, rows: Ints) -> Floats:
    """A part's probabilities from the covariates of `rows`, as (rows, origins, outcomes)."""
    pieces = []
    for piece in np.array_split(rows, len(rows) // CHUNK_ROWS + 1):
        design = build_design(part.terms, panel, piece)
        table = part.probabilities(params[model.slices[part]], design)
        pieces.append((part.matrices(table) if isinstance(part, Transitions) else table)[design.index])
    return np.concatenate(pieces)


def _collect(
    panel: Panel, chunks: Iterable[Chunk], out: NDArray[Scalar], run: Callable[[Chunk], NDArray[Scalar]]
) -> NDArray[Scalar]:
    for chunk in chunks:
        out[panel.rows_of(chunk.subjects)[0]] = run(chunk)
    return out
