"""The observed information of parameters that belong to one level of a factor each.

Two of them interact only if their levels share a subject, so the matrix is sparse. Levels that have no neighbour in
common are perturbed in the same pass.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sklm._typing import Floats, Ints
from sklm.fitting.facility_batches import colours, shared_subjects
from sklm.fitting.likelihood import Likelihood
from sklm.model.assembly import Model
from sklm.model.names import Effects, Shrunk
from sklm.panel.record import Panel

# One-sided, since a chance may be on its boundary.
_STEP = 1e-6

ByLevel = Sequence[Effects | Shrunk]


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Which levels share subjects. Those of each column take up the `graph`'s nodes from its place in `starts` on."""

    model: Model
    graph: sparse.csr_array
    starts: dict[str, int]

    @classmethod
    def of(cls, model: Model, panel: Panel, subjects: Ints) -> "Neighbours":
        names = list(dict.fromkeys(own.factor.name for own in local_parameters(model)))
        sizes = [len(panel.covariates[name].levels or ()) for name in names]
        starts = dict(zip(names, np.cumsum([0, *sizes[:-1]]).tolist(), strict=True))
        return cls(model, shared_subjects(panel, names, subjects), starts)

    def _nodes(self, own: Effects | Shrunk) -> tuple[Ints, Ints]:
        """Those of the parameters that can move, and their positions."""
        moves = ~self.model.frozen[own.positions]
        return self.starts[own.factor.name] + np.array(own.factor.codes)[moves], own.positions[moves]

    def probe(
        self, times: Callable[[Floats], Floats], sources: ByLevel, targets: ByLevel
    ) -> sparse.csr_array:
        """The entries of a matrix between neighbours, from its products with few vectors."""
        size, entries = self.model.size, [(np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp))]
        target_nodes, rows = map(np.concatenate, zip(*map(self._nodes, targets), strict=True))
        for nodes, positions in map(self._nodes, sources):
            near = self.graph[nodes]
            colour = colours(sparse.csr_array(near @ near.T))
            for chosen in (colour == c for c in range(colour.max(initial=-1) + 1)):
                direction = np.zeros(size)
                direction[positions[chosen]] = 1.0
                column = (near.T @ np.where(chosen, positions + 1, 0))[target_nodes].astype(np.intp) - 1
                entries.append((times(direction)[rows[column >= 0]], rows[column >= 0], column[column >= 0]))
        values, *cells = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, tuple(cells)), shape=(size, size))


def local_parameters(model: Model) -> ByLevel:
    """The shrunk ones, and the effects of the same column or of the facility."""
    names = {own.factor.name for own in model.shrunk} | ({model.spec.bulk.name} if model.spec.bulk else set())
    return [*model.shrunk, *(own for own in model.effects if own.factor.name in names)]


def local_information(likelihood: Likelihood, panel: Panel, params: Floats) -> sparse.csr_array:
    """(parameters, parameters), with entries only among the `local_parameters`."""
    model, local = likelihood.model, local_parameters(likelihood.model)
    total = sparse.csr_array((model.size, model.size))
    for layer in (own for own in map(likelihood.layer, (False, True)) if own.chunks):
        centre = layer.score(params)[1]

        def times(direction: Floats, layer: Likelihood = layer, centre: Floats = centre) -> Floats:
            return (centre - layer.score(params + _STEP * direction)[1]) / _STEP

        subjects = np.concatenate([chunk.subjects for chunk in layer.chunks])
        total += Neighbours.of(model, panel, subjects).probe(times, local, local)
    return sparse.csr_array(total + total.T) / 2


def solver(information: sparse.csr_array, precision: Floats, positions: Ints) -> Callable[[Floats], Floats]:
    """Multiplies by the inverse of the information and a prior's among these positions, and by 0 elsewhere."""
    own = information[positions][:, positions]
    # For a level with few rows the observed information can be negative, and must not cancel the prior's.
    factors = splu(
        sparse.csc_array(own + sparse.diags_array(np.maximum(precision[positions], -2 * own.diagonal())))
    )

    def solve(vectors: Floats) -> Floats:
        solution = np.zeros(vectors.shape)
        solution[positions] = factors.solve(vectors[positions])
        return solution

    return solve


def diagonal_blocks(matrix: sparse.csr_array, positions: Ints) -> Floats:
    """The matrix among each row of these positions."""
    rows, columns = np.broadcast_arrays(positions[:, :, None], positions[:, None])
    return np.asarray(matrix[rows.ravel(), columns.ravel()].reshape(rows.shape))
