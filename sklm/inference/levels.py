"""The effects of a factor's levels in one block, and which of them are finite."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Floats, Ints
from sklm.fitting.fit import Fit
from sklm.inference.covariance import Covariance
from sklm.model.names import Effects


@dataclass(frozen=True, eq=False)
class Levels:
    """One block's effects for a factor, in the order of its levels.

    `signs` marks infinite effects. A level that is neither infinite nor `finite` is not identified.
    """

    positions: Ints
    signs: Floats
    finite: Bools

    @classmethod
    def of(cls, fit: Fit, covariance: Covariance | None, effects: Effects) -> "Levels":
        positions = effects.positions
        signs = fit.infinite_signs[positions]
        finite = signs == 0
        if covariance is not None and covariance.flat.size and finite.any() and not effects.is_random:
            # A flat direction that moves all levels alike, such as an infinite intercept, does no harm.
            finite &= covariance.estimable(
                _against(positions, _most_typical(covariance, positions[finite]), fit)
            )
        return cls(positions, signs, finite)


def _most_typical(covariance: Covariance, positions: Ints) -> int:
    flat = covariance.flat[positions]
    return int(positions[np.abs(flat - np.median(flat, axis=0)).sum(axis=1).argmin()])


def _against(positions: Ints, reference: int, fit: Fit) -> sparse.csr_array:
    return selection(positions, fit.model.size) - selection(
        np.full(len(positions), reference), fit.model.size
    )


def selection(positions: Ints, size: int) -> sparse.csr_array:
    """Contrasts that each pick one parameter."""
    return sparse.csr_array(
        (np.ones(len(positions)), positions, np.arange(len(positions) + 1)), (len(positions), size)
    )
