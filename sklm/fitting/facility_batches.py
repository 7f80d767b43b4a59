"""Sets of facilities that share no subject, and so can be perturbed in the same pass."""

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Ints
from sklm.panel.record import Panel


def independent_sets(panel: Panel, name: str, subjects: Ints) -> list[Bools]:
    """A greedy colouring of the levels that these subjects visit, as masks over the levels."""
    column = panel.covariates[name]
    rows = panel.rows_of(subjects)[0]
    rows = rows[column.values[rows] >= 0]
    shape = panel.n_subjects, len(column.levels or ())
    visits = sparse.csr_array((np.ones(len(rows)), (panel.subject[rows], column.values[rows])), shape=shape)
    shared = sparse.csr_array(visits.T @ visits)
    degree = np.diff(shared.indptr)
    colour = np.full(shape[1], -1)
    for level in np.argsort(-degree, kind="stable")[: np.count_nonzero(degree)]:
        taken = set(colour[shared.indices[shared.indptr[level] : shared.indptr[level + 1]]].tolist())
        colour[level] = next(c for c in range(len(taken) + 1) if c not in taken)
    return [colour == c for c in range(colour.max() + 1)]
