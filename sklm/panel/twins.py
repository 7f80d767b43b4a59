"""Subjects whose records are the same, so that one can stand for them all."""

from collections.abc import Iterable, Iterator

import numpy as np

from sklm._typing import Floats, Ints, Values
from sklm.panel.distinct import hash_rows
from sklm.panel.record import Panel

# Merging does not pay if it leaves more than this share of the subjects.
_WORTH_IT = 0.8


def merge_twins(
    panel: Panel, subjects: Ints, covariates: Iterable[str], by_time: bool
) -> tuple[Ints, Floats]:
    """One of each kind among these subjects, with the weight of all; or else all of them, as they are."""
    unmerged = subjects, panel.weights[subjects]
    rows, offsets = panel.rows_of(subjects)
    lengths = np.diff(offsets)
    occasions = np.arange(len(rows)) - np.repeat(offsets[:-1], lengths)
    hashes, seen = np.zeros(len(subjects), dtype=np.uint64), []
    for column in _columns(panel, covariates, by_time):
        seen.append(np.asarray(column[rows], dtype=np.float64))
        hashes += np.add.reduceat(
            hash_rows([np.full(len(rows), len(seen)), occasions, seen[-1]], len(rows)), offsets[:-1]
        )
        if np.count_nonzero(np.diff(np.sort(hashes))) >= _WORTH_IT * len(subjects):
            return unmerged
    _, examples, kinds = np.unique(hashes, return_index=True, return_inverse=True)
    # Different records can share a hash.
    if not np.array_equal(lengths, lengths[examples[kinds]]):
        return unmerged
    alike = np.repeat(offsets[examples[kinds]], lengths) + occasions
    if not all(np.array_equal(column, column[alike], equal_nan=True) for column in seen):
        return unmerged
    return subjects[examples], np.bincount(kinds, unmerged[1]).astype(np.float64)


def _columns(panel: Panel, covariates: Iterable[str], by_time: bool) -> Iterator[Values]:
    """All that a model can read of a row."""
    yield panel.pattern
    yield from (panel.covariates[name].values for name in sorted(covariates))
    yield from (
        own for own in (panel.states, panel.inserted, panel.times if by_time else None) if own is not None
    )
    yield from (own[panel.subject] for own in (panel.exits, panel.ends) if own is not None)
