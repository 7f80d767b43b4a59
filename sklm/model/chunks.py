"""A panel cut into pieces small enough to stay in cache, each with its own tables of distinct rows."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.assembly import Model
from sklm.model.terms import Design, build_design
from sklm.panel.distinct import distinct_rows
from sklm.panel.record import Panel

# Shorter chunks leave threads waiting for the interpreter's lock, and longer ones fall out of the cache.
CHUNK_ROWS = 12_288


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some whole subjects. It depends on a model's items and terms, but not on its states.

    `subjects` are positions in the panel. `features` and `constant` have a row for each distinct pattern
    of answers. `initial` is indexed by subject, and `transition` and `exit` by row. Subjects who
    change level in the model's bulk factor have `moving` chunks to themselves.
    """

    subjects: Ints
    offsets: Ints
    weights: Floats
    pattern: Ints
    features: Floats
    constant: Floats
    pattern_weights: Floats
    initial: Design
    transition: Design
    exit: Design | None
    outcome: Ints | None
    moving: bool

    @property
    def n_rows(self) -> int:
        return len(self.pattern)


def split(
    model: Model, panel: Panel, subjects: Ints | None = None, threads: Executor | None = None
) -> Iterator[Chunk]:
    """The chunks of these subjects, or of all. The cuts never depend on the number of threads."""
    subjects = np.arange(panel.n_subjects) if subjects is None else subjects
    bulk = model.spec.bulk
    moves = movers(panel, bulk.name)[subjects] if bulk else np.zeros(len(subjects), dtype=bool)
    pieces = [(piece, False) for piece in _pieces(model, panel, subjects[~moves])]
    pieces += [(piece, True) for piece in _pieces(model, panel, subjects[moves])]

    def build(piece: tuple[Ints, bool]) -> Chunk:
        return _chunk(model, panel, *piece)

    return map(build, pieces) if threads is None or len(pieces) < 2 else threads.map(build, pieces)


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
    level = panel.covariates[factor.name].values[panel.last_rows[subjects]] if factor else 0 * subjects
    # Few levels in a chunk give long runs to vectorise. Equal lengths in a row help branch prediction.
    order = np.lexsort((lengths, level))
    ends = np.cumsum(lengths[order])
    n_chunks = -(-int(ends[-1]) // CHUNK_ROWS)
    if n_chunks > 1 and _repetitive(model, panel, subjects[order[: np.searchsorted(ends, CHUNK_ROWS) + 1]]):
        n_chunks = -(-n_chunks // 4)
    cuts = np.searchsorted(ends, np.arange(1, n_chunks) * ends[-1] / n_chunks) + 1
    return [piece for piece in np.split(subjects[order], np.unique(cuts)) if len(piece)]


def _repetitive(model: Model, panel: Panel, subjects: Ints) -> bool:
    """Whether few of these subjects' moves differ in their covariates, so that longer chunks fit the cache."""
    rows, offsets = panel.rows_of(subjects)
    rows = np.delete(rows, offsets[:-1])
    values = [panel.covariates[name].values[rows] for name in model.spec.transition_terms.names]
    return 8 * len(distinct_rows(values, len(rows))[0]) < len(rows)


def _chunk(model: Model, panel: Panel, subjects: Ints, moving: bool) -> Chunk:
    spec = model.spec
    rows, offsets = panel.rows_of(subjects)
    later = np.ones(len(rows), dtype=bool)
    later[offsets[:-1]] = False
    if later.any() and not spec.transition_terms.estimable:
        raise DataError(Message("later_row_without_transitions", place=panel.locate(rows[later][0])))
    transition = build_design(spec.transition_terms, panel, rows[later])
    step = np.zeros(len(rows), dtype=np.uint32)
    step[later] = transition.index
    patterns, pattern = np.unique(panel.pattern[rows], return_inverse=True)
    leaving = outcome = None
    if spec.exit_terms is not None and panel.exits is not None:
        leaving = build_design(spec.exit_terms, panel, rows)
        outcome = np.zeros(len(rows), dtype=np.uint32)
        outcome[offsets[1:] - 1] = panel.exits[subjects]
    weights = panel.weights[subjects]
    return Chunk(
        subjects,
        offsets,
        weights,
        pattern.astype(np.uint32),
        *model.features(panel.patterns[patterns]),
        np.bincount(pattern, np.repeat(weights, np.diff(offsets))),
        build_design(spec.initial_terms, panel, rows[~later]),
        replace(transition, index=step),
        leaving,
        outcome,
        moving,
    )
