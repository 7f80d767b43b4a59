"""The parameters that satisfy some linear equations, and Newton's method among them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.linalg import spsolve

from sklm._typing import Bools, Floats
from sklm.model.component import Entries
from sklm.model.layout import Layout
from sklm.model.regression_kernels import damping

# A sum this small beside its terms is rounding.
_CANCELLED = 1e-10
# A pivot may be this much smaller than its equation's largest weight, if that keeps the result sparse.
_LEAST_PIVOT = 1e-3
# Up to this many parameters, dense algebra is quicker.
_MOST_DENSE = 300
# The key of the constant in a linear function of the parameters.
_CONSTANT = -1

Linear = dict[int, float]


@dataclass(frozen=True)
class Equation:
    weights: Mapping[int, float]
    value: float


class Contradiction(ValueError):
    """The equation with this `number` cannot hold together with those before it."""

    def __init__(self, number: int) -> None:
        self.number = number


class Subspace:
    """Each equation is solved for one parameter, its pivot: `params[pivots] = loadings @ params + values`."""

    def __init__(self, equations: Sequence[Equation], frozen: Bools) -> None:
        solved = _eliminate(equations, frozen)
        self.size, self.rank = len(frozen), len(solved)
        self.pivots = np.array(list(solved), dtype=np.intp)
        self.values = np.array([own.pop(_CONSTANT, 0.0) for own in solved.values()])
        self._rows = list(solved.values())
        self._is_free = ~frozen
        self._is_free[self.pivots] = False

    @cached_property
    def loadings(self) -> sparse.csr_array:
        return sparse_rows(self._rows, self.size)

    @cached_property
    def lift(self) -> sparse.csc_array:
        """Column j moves parameter j, and the pivots with it. It is empty unless j is free to move."""
        place = sparse.csr_array(
            (np.ones(self.rank), (self.pivots, np.arange(self.rank))), (self.size, self.rank)
        )
        moves = (sparse.eye_array(self.size) + place @ self.loadings) @ sparse.diags_array(
            self._is_free.astype(float)
        )
        lift = sparse.csc_array(moves)
        lift.eliminate_zeros()
        return lift

    @cached_property
    def involved(self) -> Bools:
        """The parameters that any equation names."""
        involved = np.zeros(self.size, dtype=bool)
        involved[[*self.pivots, *(position for row in self._rows for position in row)]] = True
        return involved

    def impose(self, params: Floats) -> Floats:
        if not self.rank:
            return params
        imposed = params.copy()
        imposed[self.pivots] = self.loadings @ params + self.values
        return imposed

    def holds(self, params: Floats) -> bool:
        return not self.rank or np.allclose(self.impose(params), params, rtol=1e-9, atol=1e-9)

    def allows(self, direction: Floats) -> bool:
        return not self.rank or np.allclose(self.loadings @ direction, direction[self.pivots])

    def determines(self, contrasts: sparse.csr_array) -> Bools:
        """Which of these linear combinations have one value throughout the subspace."""
        if not self.rank:
            return np.zeros(contrasts.shape[0], dtype=bool)
        moved, terms = abs(contrasts @ self.lift).sum(axis=1), (abs(contrasts) @ abs(self.lift)).sum(axis=1)
        return np.asarray(moved <= _CANCELLED * terms)

    def independent(self, contrasts: sparse.csr_array) -> Bools:
        """Marks as many of these linear combinations as can vary apart, so that tied ones count once."""
        kept = np.ones(contrasts.shape[0], dtype=bool)
        if self.rank:
            moves = (contrasts @ self.lift).toarray()
            triangle, order = qr(moves.T / np.linalg.norm(moves, axis=1), mode="r", pivoting=True)
            kept[order[(np.abs(np.diag(triangle)) > _CANCELLED).sum() :]] = False
        return kept

    def restrict(self, basis: sparse.csc_array) -> sparse.csc_array:
        """The directions of a basis that move no pivot, with the pivots following them."""
        if not self.rank:
            return basis
        return sparse.csc_array(self.lift @ basis[:, abs(basis[self.pivots]).sum(axis=0) == 0])

    def reduced(self, gradient: Floats) -> Floats:
        """The gradient along each free parameter with its pivots, and 0 for the pivots."""
        return np.asarray(gradient @ self.lift) if self.rank else gradient

    def pooled(self, curvature: Floats) -> Floats:
        """Each parameter's curvature together with that of those that must move with it; infinite if none can."""
        if not self.rank:
            return curvature
        entries, pooled = self.lift.tocoo(), np.where(self.involved, np.inf, curvature)
        along = curvature @ self.lift**2
        np.minimum.at(pooled, entries.row, along[entries.col] / entries.data**2)
        return pooled


def sparse_rows(rows: Sequence[Mapping[int, float]], width: int) -> sparse.csr_array:
    values = [weight for row in rows for weight in row.values()]
    positions = np.array([position for row in rows for position in row], dtype=np.intp)
    return sparse.csr_array(
        (values, positions, np.cumsum([0, *map(len, rows)])), (len(rows), width), np.float64
    )


def _eliminate(equations: Sequence[Equation], frozen: Bools) -> dict[int, Linear]:
    """Gauss-Jordan elimination, one equation at a time, so that a contradiction has a name."""
    uses = Counter(position for equation in equations for position in equation.weights)
    solved: dict[int, Linear] = {}
    dependants: dict[int, set[int]] = defaultdict(set)
    for number, equation in enumerate(equations):
        left = _substituted({**equation.weights, _CONSTANT: -equation.value}, solved)
        movable = {at: abs(weight) for at, weight in left.items() if at != _CONSTANT and not frozen[at]}
        if not movable:
            if _CONSTANT in left:
                raise Contradiction(number)
            continue
        least = _LEAST_PIVOT * max(movable.values())
        pivot = min((at for at, size in movable.items() if size >= least), key=uses.__getitem__)
        solved[pivot] = {at: -weight / left[pivot] for at, weight in left.items() if at != pivot}
        for changed in (pivot, *dependants.pop(pivot, ())):
            solved[changed] = _substituted(solved[changed], {pivot: solved[pivot]})
            for at in solved[changed]:
                dependants[at].add(changed)
    return solved


def _substituted(linear: Linear, solved: Mapping[int, Linear]) -> Linear:
    total, size = defaultdict[int, float](float), defaultdict[int, float](float)
    for position, weight in linear.items():
        for at, factor in solved.get(position, {position: 1.0}).items():
            total[at] += weight * factor
            size[at] += abs(weight * factor)
    return {at: weight for at, weight in total.items() if abs(weight) > _CANCELLED * size[at]}


class JointStep:
    """A damped Newton step within the subspace, for all the components that its equations reach."""

    def __init__(self, subspace: Subspace, layout: Layout) -> None:
        self.spans = [span for span in layout.spans if subspace.involved[span[1]].any()]
        self.components = [component for component, _, _ in self.spans]
        self.positions = np.concatenate([layout.positions_of(component) for component in self.components])
        self._free = self.positions[np.diff(subspace.lift.indptr)[self.positions] > 0]
        basis = subspace.lift[self.positions][:, self._free]
        self._is_dense = len(self.positions) <= _MOST_DENSE
        self._basis = basis.toarray() if self._is_dense else basis

    def step(self, params: Floats, statistics: Floats, gradient: Floats, precision: Floats) -> Floats:
        """The change in the parameters at `positions`."""
        n, basis, start = len(self.positions), self._basis, 0
        if not len(self._free):
            return np.zeros(n)
        entries: list[Entries] = [(np.arange(n), np.arange(n), precision[self.positions])]
        for component, at, own in self.spans:
            rows, columns, values = component.information(params[at], statistics[own])
            entries.append((start + rows, start + columns, values))
            start += component.size
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        if self._is_dense:
            information = basis.T @ np.bincount(rows * n + columns, values, n * n).reshape(n, n) @ basis
        else:
            information = basis.T @ sparse.csr_array((values, (rows, columns)), (n, n)) @ basis
        slope = gradient[self.positions] @ basis
        diagonal = damping(
            params[self._free], slope, information.diagonal(), np.zeros(len(slope), dtype=bool)
        )
        if self._is_dense:
            return np.asarray(basis @ np.linalg.solve(information + np.diag(diagonal), slope))
        return np.asarray(
            basis @ spsolve(sparse.csc_array(information + sparse.diags_array(diagonal)), slope)
        )
