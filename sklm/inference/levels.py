"""The effects of a factor's levels in one block, and which of them are finite."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Floats, Ints
from sklm.fitting.fit import Fit
from sklm.inference.covariance import Covariance
from sklm.model.multinomial import Multinomial
from sklm.model.regression import Regression

# A coefficient that accounts for fewer expected events than this is at infinity.
_NO_EVENTS = 1e-5


def infinite_signs(fit: Fit) -> Floats:
    """For each parameter, -1 or +1 if its estimate is minus or plus infinity, and otherwise 0."""
    model, signs = fit.model, np.zeros(fit.model.size)
    gone = model.indicator & (model.precision == 0) & (fit.statistics.events < _NO_EVENTS)
    for part in model.regressions:
        if part.terms.estimable:
            at = model.slices[part]
            signs[at] = np.sign(part.typical_logits(fit.params[at])) * gone[at]
            # With the intercept frozen, it is the levels that carry an infinity common to all.
            part.coefficients(signs[at])[:, 0] *= ~part.coefficients(part.frozen)[:, 0]
    return signs


@dataclass(frozen=True, eq=False)
class InfiniteIntercept:
    """The own intercept of a logit that shares its slopes. `direction` moves that logit alone."""

    label: tuple[str, str]
    sign: float
    events: float
    direction: Floats
    block_positions: Ints


def infinite_intercepts(fit: Fit) -> Iterator[InfiniteIntercept]:
    """A block's first logit has no offset, so its events are the intercept's less those of the others."""
    model = fit.model
    for part in model.regressions:
        at, predictors = model.slices[part], part.predictors
        offsets = at.start + part.n_coefficients - part.n_blocks + predictors[:, 1]
        typical = part.coefficients(part.typical_logits(fit.params[at]))[:, 0]
        for i, logit in enumerate(
            part.logits if isinstance(part, Multinomial) and part.terms.estimable else ()
        ):
            if logit.label is None:
                continue
            block, direction = predictors[i, 0], np.zeros(model.size)
            if predictors[i, 1] >= 0:
                direction[offsets[i]] = 1
            else:
                direction[model.positions(part)[block, 0]] = 1
                direction[offsets[(predictors[:, 0] == block) & (predictors[:, 1] >= 0)]] = -1
            events = max(float(fit.statistics.events @ direction), 1e-14)
            if events < _NO_EVENTS:
                sign = float(np.sign(typical[block] + part.offsets(fit.params[at])[i]))
                yield InfiniteIntercept(logit.label, sign, events, direction, model.positions(part)[block])


@dataclass(frozen=True, eq=False)
class Levels:
    """One block's effects for a factor, in the order of its levels.

    `signs` marks infinite effects. A level that is neither infinite nor `finite` is not identified.
    """

    positions: Ints
    signs: Floats
    finite: Bools

    @classmethod
    def of(cls, fit: Fit, covariance: Covariance | None, part: Regression, block: int, name: str) -> "Levels":
        positions = fit.model.positions(part)[block, part.terms.columns_of(name)]
        signs = infinite_signs(fit)[positions]
        finite = signs == 0
        if covariance is not None and covariance.flat.size and finite.any() and name != fit.spec.random:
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
