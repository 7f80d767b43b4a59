"""Observed information, as minus the numerical derivative of the analytic score."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Floats, Ints
from sklm.fitting.likelihood import Likelihood
from sklm.model.assembly import Model

# One-sided differences take half the passes, and give seven digits. Near a bound they must be so short that rounding
# would spoil them, so there they are central.
_ONE_SIDED_STEP, _CENTRAL_STEP, _AMPLE_ROOM = 1e-7, 1e-4, 1e-3
# So they are where a parameter, such as a count's mean, is larger than this.
_LARGE = 1e3


class Differences:
    """Products of the observed information with directions."""

    def __init__(self, likelihood: Likelihood, params: Floats) -> None:
        self._likelihood, self._params = likelihood, params

    @cached_property
    def _centre(self) -> Floats:
        return self._likelihood.score(self._params)[1]

    def __call__(self, direction: Floats) -> Floats:
        likelihood, params = self._likelihood, self._params
        room = likelihood.model.room(params, direction)
        if room > _AMPLE_ROOM and np.abs(params).max() < _LARGE:
            step = _ONE_SIDED_STEP * min(1.0, 5 * room)
            return np.asarray((self._centre - likelihood.score(params + step * direction)[1]) / step)
        step = _CENTRAL_STEP * min(1.0, 5 * room)
        down, up = (likelihood.score(params + sign * step * direction)[1] for sign in (-1, 1))
        return np.asarray((down - up) / (2 * step))


def information_columns(likelihood: Likelihood, params: Floats, basis: sparse.csc_array) -> Floats:
    """The information times each direction, (parameters, directions)."""
    times = Differences(likelihood, params)
    columns = np.empty(basis.shape, order="F")
    for j in range(basis.shape[1]):
        direction, entries = np.zeros(len(params)), slice(basis.indptr[j], basis.indptr[j + 1])
        direction[basis.indices[entries]] = basis.data[entries]
        columns[:, j] = times(direction)
    return columns


def observed_information(likelihood: Likelihood, params: Floats, basis: sparse.csc_array) -> Floats:
    """The information along the free directions in `basis`, with any prior's."""
    return _information(likelihood, params, basis)[0]


def information_with_border(
    likelihood: Likelihood, params: Floats, basis: sparse.csc_array, local: sparse.csr_array
) -> tuple[Floats, Floats]:
    """`observed_information`, and (parameters, directions) that between them and any parameter that is `local`."""
    information, in_bulk, columns = _information(likelihood, params, basis)
    border = (local @ basis).toarray()
    border[:, ~in_bulk] = columns
    return information, border


def _information(
    likelihood: Likelihood, params: Floats, basis: sparse.csc_array
) -> tuple[Floats, Bools, Floats]:
    """Also which directions are the bulk factor's, and the `information_columns` of the others."""
    model = likelihood.model
    positions = bulk_positions(model)
    first = basis.indices[basis.indptr[:-1]]
    in_bulk = np.isin(first, positions) & (np.diff(basis.indptr) == 1)
    whole = information_columns(likelihood, params, basis[:, ~in_bulk])
    columns = basis.T @ whole
    information = np.zeros((basis.shape[1], basis.shape[1]))
    information[~in_bulk] = columns.T
    information[:, ~in_bulk] = columns
    if in_bulk.any():
        # One more place at the end stands for a level that a part lacks.
        place = np.full(model.size + 1, -1)
        place[first[in_bulk]] = np.flatnonzero(in_bulk)
        _add_bulk(information, likelihood, params, positions, place)
    information += information.T
    information /= 2
    if model.precision.any():
        prior = (basis.T @ sparse.diags_array(model.precision) @ basis).tocoo()
        information[prior.row, prior.col] += prior.data
    return information, in_bulk, whole


def bulk_positions(model: Model) -> Ints:
    """(levels, blocks) positions of the bulk factor's effects, by the schema's codes; -1 where there is none."""
    bulk = model.spec.bulk
    blocks = [own for own in model.effects_of(bulk.name) if own.is_indexed] if bulk else []
    positions = np.full((max((max(own.factor.codes) + 1 for own in blocks), default=0), len(blocks)), -1)
    for column, own in zip(positions.T, blocks, strict=True):
        column[list(own.factor.codes)] = own.positions
    return positions


def level_blocks(likelihood: Likelihood, params: Floats, positions: Ints) -> Floats:
    """(levels, blocks, blocks), from those who stay in one facility. One perturbation of all finds every block."""
    stayers, blocks = likelihood.layer(False), np.zeros((*positions.shape, positions.shape[1]))
    times = Differences(stayers, params)
    for b in range(positions.shape[1]) if stayers.chunks else ():
        column = times(np.isin(np.arange(len(params)), positions[:, b]).astype(np.float64))
        blocks[:, :, b] = np.where((positions >= 0) & (positions[:, [b]] >= 0), column[positions], 0)
    return blocks


def _add_bulk(
    information: Floats, likelihood: Likelihood, params: Floats, positions: Ints, place: Ints
) -> None:
    blocks, movers = range(positions.shape[1]), likelihood.layer(True)
    rows, columns = np.broadcast_arrays(place[positions][:, :, None], place[positions][:, None])
    both = (rows >= 0) & (columns >= 0)
    information[rows[both], columns[both]] += level_blocks(likelihood, params, positions)[both]
    if movers.chunks:
        times, everyone = Differences(movers, params), np.flatnonzero(place >= 0)
        touched = movers.evaluate(params).statistics
        active = movers.model.curvature(params, touched) > 0
        for level, b in product(range(len(positions)), blocks):
            position = positions[level, b]
            if place[position] >= 0 and active[position]:
                column = times((np.arange(len(params)) == position).astype(np.float64))
                information[place[everyone], place[position]] += column[everyone]
