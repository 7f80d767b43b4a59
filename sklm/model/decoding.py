"""What a fitted model says about each row of a panel. Results are in the panel's order."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sklm._typing import Floats, Ints, Scalar
from sklm.model import log_recursions
from sklm.model.assembly import Model
from sklm.model.chunks import CHUNK_ROWS, Chunk, split
from sklm.model.design import build_design
from sklm.model.estep import Tables, expect, moves_by_row
from sklm.model.evidence import counted
from sklm.model.exits import Exits
from sklm.model.items.nominal import draw
from sklm.model.mixture import MixedTables, expect_mixed
from sklm.model.mixture_paths import likeliest_paths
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
        lambda chunk: expect(model, params, chunk).posterior,
    )
    out /= out.sum(axis=1, keepdims=True)
    return out


def filtered(
    model: Model, params: Floats, panel: Panel, chunks: Iterable[Chunk] | None = None
) -> tuple[Floats, Floats]:
    """p(state | the subject's rows so far), and log p(row | the subject's earlier rows)."""

    def run(chunk: Chunk) -> Floats:
        tables = (_mixed_tables if model.spec.is_mixed else Tables.compute)(model, params, chunk)
        states, increments = tables.filtered(chunk)
        return np.column_stack([states, increments + tables.evidence.shifts()])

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
    """The likeliest sequence of states for each subject, whatever the class and the random intercept."""

    def run(chunk: Chunk) -> Ints:
        if model.spec.is_mixed:
            return _mixed_tables(model, params, chunk).in_logs(chunk).from_pairs(likeliest_paths)
        path = np.empty(chunk.n_rows, dtype=np.int64)
        chain = Tables.compute(model, params, chunk).in_logs(chunk)
        log_recursions.viterbi(*chain, path)  # type: ignore[call-arg]
        return path

    return _collect(panel, split(model, panel), np.empty(panel.n_rows, dtype=np.int64), run)


def _mixed_tables(model: Model, params: Floats, chunk: Chunk) -> MixedTables:
    """With nodes that reach as far as these subjects need."""
    if model.spec.has_random_intercept:
        return expect_mixed(model, params, chunk).tables
    return MixedTables.compute(model, params, chunk)


def flows(model: Model, params: Floats, panel: Panel) -> Floats:
    """(occasions, from, to): the expected number of subjects who make each move into each occasion."""
    totals, occasion = (
        np.zeros((panel.lengths.max(), model.n_states, model.n_states)),
        panel.occasion.astype(np.uint32),
    )
    for chunk in split(model, panel):
        totals += counted(
            moves_by_row(model, params, chunk), occasion[panel.rows_of(chunk.subjects)[0]], len(totals)
        )
    return totals


def given_an_intercept(
    model: Model, params: Floats, panel: Panel, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """For each row, a draw from the posterior of the random intercept, and the smoothed probabilities given that."""

    def run(chunk: Chunk) -> Floats:
        tables = _mixed_tables(model, params, chunk)
        cells = tables.in_logs(chunk).from_pairs(lambda own: own.posterior.sum(axis=(1, 3)))
        drawn = draw(cells.sum(axis=1), rng)
        states = cells[np.arange(len(cells)), :, drawn]
        return np.column_stack([tables.nodes.values[drawn], states / states.sum(axis=1, keepdims=True)])

    out = _collect(panel, split(model, panel), np.empty((panel.n_rows, 1 + model.n_states)), run)
    return out[:, 0], out[:, 1:]


@dataclass(frozen=True, eq=False)
class Standing:
    """Where the subjects stand: the posterior of (subject, class, state on the last row, node).

    Each subject has its own `nodes`. Where it has fewer than another, the rest have no chance.
    """

    joint: Floats
    nodes: Floats

    @classmethod
    def of(
        cls, model: Model, params: Floats, panel: Panel, chunks: Iterable[Chunk] | None = None
    ) -> "Standing":
        if not model.spec.is_mixed:
            return cls(
                smoothed(model, params, panel, chunks)[panel.last_rows, None, :, None],
                np.zeros((panel.n_subjects, 1)),
            )
        pieces = []
        for chunk in chunks or split(model, panel):
            found = expect_mixed(model, params, chunk)
            pieces.append((chunk.subjects, found.lasts, found.tables.nodes.values))
        nodes = np.zeros((panel.n_subjects, max(len(values) for _, _, values in pieces)))
        joint = np.zeros((panel.n_subjects, len(model.chains), model.n_states, nodes.shape[1]))
        for subjects, lasts, values in pieces:
            joint[subjects, :, :, : len(values)], nodes[subjects, : len(values)] = lasts, values
        return cls(joint, nodes)

    @property
    def classes(self) -> Floats:
        return np.asarray(self.joint.sum(axis=(2, 3)))

    @property
    def intercepts(self) -> tuple[Floats, Floats]:
        """Their posterior means and standard deviations."""
        chances = self.joint.sum(axis=(1, 2))
        means = (chances * self.nodes).sum(axis=1)
        return means, np.sqrt((chances * (self.nodes - means[:, None]) ** 2).sum(axis=1))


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
