"""A panel cut into pieces small enough to stay in cache, each with its own tables of distinct rows."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.model.assembly import Model
from sklm.model.tables import Distinct, Rows
from sklm.panel.distinct import distinct_rows
from sklm.panel.record import Panel
from sklm.panel.twins import merge_twins

# Shorter chunks leave threads waiting for the interpreter's lock, and longer ones fall out of the cache.
CHUNK_ROWS = 12_288
# Each row then has a value for every node of a random intercept.
_ROWS_WITH_NODES = 3_200
# Where this many moves share each row of covariates, chunks can be this many times longer.
_REPEATS, _LONGER = 8, 4


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some whole subjects, with what each component has `prepared` of them. It does not depend on the states.

    `subjects` are positions in the panel. Those who change level in the model's bulk factor have `moving` chunks
    to themselves.
    """

    subjects: Ints
    offsets: Ints
    weights: Floats
    patterns: Distinct
    prepared: dict[int, Any]
    moving: bool
    n_panel_rows: int

    @property
    def n_rows(self) -> int:
        return int(self.offsets[-1])

    @property
    def later_rows(self) -> Ints:
        """Those that a move leads into."""
        return np.delete(np.arange(self.n_rows), self.offsets[:-1])

    @property
    def row_weights(self) -> Floats:
        return np.repeat(self.weights, np.diff(self.offsets))


def split(
    model: Model, panel: Panel, subjects: Ints | None = None, threads: Executor | None = None
) -> Iterator[Chunk]:
    """The chunks of these subjects, or of all. The cuts never depend on the number of threads."""
    subjects = np.arange(panel.n_subjects) if subjects is None else subjects
    bulk = model.spec.bulk
    moves = movers(panel, bulk.name)[subjects] if bulk else np.zeros(len(subjects), dtype=bool)
    pieces = [(piece, False) for piece in _pieces(model, panel, subjects[~moves])]
    pieces += [(piece, True) for piece in _pieces(model, panel, subjects[moves])]

    # The classes read the same, so the first of them reads for all.
    first: dict[Any, int] = {}
    readers = {i: first.setdefault((type(own), own.reads), i) for i, (own, _, _) in model.reaches.items()}

    def build(piece: tuple[Ints, bool]) -> Chunk:
        subjects, moving = piece
        rows = Rows(panel, subjects, *panel.rows_of(subjects))
        read = {i: model.components[i].prepare(rows) for i in first.values()}
        prepared = {i: read[reader] for i, reader in readers.items()}
        return Chunk(
            subjects, rows.offsets, panel.weights[subjects], rows.patterns, prepared, moving, panel.n_rows
        )

    return map(build, pieces) if threads is None or len(pieces) < 2 else threads.map(build, pieces)


def split_merged(
    model: Model, panel: Panel, subjects: Ints | None = None, threads: Executor | None = None
) -> Iterator[Chunk]:
    """As `split`, with one subject for all whom the model cannot tell apart. These chunks serve only for totals."""
    subjects, spec = np.arange(panel.n_subjects) if subjects is None else subjects, model.spec
    by_time = spec.clock is not None or spec.measurement is not None
    kept, totals = merge_twins(panel, subjects, spec.covariates, by_time)
    if len(kept) < len(subjects):
        panel = replace(panel, weights=np.bincount(kept, totals, panel.n_subjects).astype(np.float64))
    return split(model, panel, kept, threads)


def movers(panel: Panel, name: str) -> Bools:
    """Which subjects are seen at more than one level of a factor."""
    values, first = panel.covariates[name].values, panel.first_rows
    lowest = np.minimum.reduceat(np.where(values < 0, values.max(), values), first)
    return np.asarray(lowest < np.maximum.reduceat(values, first))


def _pieces(model: Model, panel: Panel, subjects: Ints) -> list[Ints]:
    if not len(subjects):
        return []
    lengths = panel.lengths[subjects]
    factor = model.spec.bulk or model.spec.transition_terms.indexed
    level = (
        panel.covariates[factor.name].values[panel.last_rows[subjects]] if factor else np.zeros_like(subjects)
    )
    # Few levels in a chunk give long runs to vectorise. Equal lengths in a row help branch prediction.
    order = np.lexsort((lengths, level))
    ends = np.cumsum(lengths[order])
    n_chunks = -(-int(ends[-1]) // CHUNK_ROWS)
    if model.spec.has_random_intercept:
        n_chunks = -(-int(ends[-1]) // _ROWS_WITH_NODES)
    elif n_chunks > 1 and _repetitive(model, panel, subjects[order[: np.searchsorted(ends, CHUNK_ROWS) + 1]]):
        n_chunks = -(-n_chunks // _LONGER)
    cuts = np.searchsorted(ends, np.arange(1, n_chunks) * ends[-1] / n_chunks) + 1
    return [piece for piece in np.split(subjects[order], np.unique(cuts)) if len(piece)]


def _repetitive(model: Model, panel: Panel, subjects: Ints) -> bool:
    """Whether few of these subjects' moves differ in their covariates, so that longer chunks fit the cache."""
    if model.spec.clock is not None:
        return False
    rows, offsets = panel.rows_of(subjects)
    rows = np.delete(rows, offsets[:-1])
    values = [panel.covariates[name].values[rows] for name in model.spec.transition_terms.names]
    return _REPEATS * len(distinct_rows(values, len(rows))[0]) < len(rows)
