"""Sets of facilities that share no subject, and so can be perturbed in the same pass."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Ints
from sklm.panel.record import Panel


def shared_subjects(panel: Panel, names: Sequence[str], subjects: Ints) -> sparse.csr_array:
    """1 for each pair of levels that one of these subjects visits. The columns' levels come one after another."""
    rows, visits = panel.rows_of(subjects)[0], []
    for column in (panel.covariates[name] for name in names):
        seen, shape = rows[column.values[rows] >= 0], (panel.n_subjects, len(column.levels or ()))
        visits.append(
            sparse.csr_array((np.ones(len(seen)), (panel.subject[seen], column.values[seen])), shape=shape)
        )
    together = sparse.hstack(visits)
    return sparse.csr_array(together.T @ together).sign()


def colours(graph: sparse.csr_array) -> Ints:
    """A greedy colouring, with -1 for a node that is not even its own neighbour."""
    degree = np.diff(graph.indptr)
    colour = np.where((degree == 1) & (graph.diagonal() != 0), 0, -1)
    for node in np.argsort(-degree, kind="stable")[: np.count_nonzero(degree > 1)]:
        taken = set(colour[graph.indices[graph.indptr[node] : graph.indptr[node + 1]]].tolist())
        colour[node] = next(c for c in range(len(taken) + 1) if c not in taken)
    return colour


def independent_sets(panel: Panel, name: str, subjects: Ints) -> list[Bools]:
    """The levels that these subjects visit, as masks over the levels."""
    colour = colours(shared_subjects(panel, [name], subjects))
    return [colour == c for c in range(colour.max() + 1)]
