"""Facility scores as linear combinations of the parameters: section 5 of the paper."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sklm._numbers import TINY
from sklm._typing import Bools, Floats, Ints
from sklm.fitting.fit import Fit
from sklm.inference.covariance import Covariance
from sklm.inference.levels import Levels, selection
from sklm.model.variables import Factor

# A standard error, in logits, that leaves the odds open by a factor of several hundred each way.
_VAGUE = 3.0


@dataclass(frozen=True, eq=False)
class Score:
    """A signed sum of blocks' effects for each level of `factor`, before any reference is taken away.

    Only the `eligible` levels may enter the reference.
    """

    factor: Factor
    terms: tuple[tuple[float, Levels], ...]
    eligible: Bools

    @property
    def finite(self) -> Bools:
        return np.asarray(np.all([levels.finite for _, levels in self.terms], axis=0))

    @property
    def signs(self) -> Floats:
        """-1 or +1 for an infinite score, 0 for a finite one, and NaN for one that is undetermined."""
        pulls = np.array([sign * levels.signs for sign, levels in self.terms])
        lost = np.any([~levels.finite & (levels.signs == 0) for _, levels in self.terms], axis=0)
        return np.where(
            lost | ((pulls.min(axis=0) < 0) & (pulls.max(axis=0) > 0)), np.nan, np.sign(pulls.sum(axis=0))
        )

    def contrasts(self, size: int) -> sparse.csr_array:
        return sparse.csr_array(sum(sign * selection(levels.positions, size) for sign, levels in self.terms))

    def infinite_positions(self, level: int) -> Ints:
        return np.array([levels.positions[level] for _, levels in self.terms if levels.signs[level]])

    @property
    def unweighted(self) -> Floats:
        return np.asarray(self.eligible / max(self.eligible.sum(), 1))


def scores_of(fit: Fit, covariance: Covariance | None, name: str) -> dict[str, Score]:
    """Every score that the model gives for a factor: improvement, worsening, overall, and one for each exit."""
    scores = {}
    for effects in fit.model.effects_of(name):
        if effects.score is not None:
            levels = Levels.of(fit, covariance, effects)
            scores[effects.score] = Score(
                effects.factor, ((1.0, levels),), _usable(fit, covariance, name, levels)
            )
    if "improvement" in scores:
        improve, worsen = scores.pop("improvement"), scores.pop("worsening")
        both = improve.eligible & worsen.eligible
        overall = Score(improve.factor, (improve.terms[0], (-1.0, worsen.terms[0][1])), both)
        moves = {"improvement": replace(improve, eligible=both), "worsening": replace(worsen, eligible=both)}
        return {**moves, "overall": overall, **scores}
    return scores


def _usable(fit: Fit, covariance: Covariance | None, name: str, levels: Levels) -> Bools:
    """The levels fit to enter an average. One that is all but infinite would swamp every other's error."""
    if covariance is None or fit.spec.prior_scale or name == fit.spec.random or not levels.finite.any():
        return levels.finite
    weights, own = (
        fit.statistics.events[levels.positions] * levels.finite,
        selection(levels.positions, fit.model.size),
    )
    errors = np.sqrt(np.abs(centred_covariances(covariance, own, own, weights / (weights.sum() + TINY))))
    return np.asarray(levels.finite & (errors < max(_VAGUE, 3 * np.median(errors[levels.finite]))))


def centred_covariances(
    covariance: Covariance, first: sparse.csr_array, second: sparse.csr_array, weights: Floats
) -> Floats:
    """For each level, the covariance of two scores that are both measured from their weighted mean.

    It forms no levels × levels matrix.
    """
    loadings = [contrasts @ covariance.factor for contrasts in (first, second)]
    result = np.einsum("ij,ij->i", *(own - weights @ own for own in loadings))
    if covariance.positions.size:
        alone = Covariance(covariance.factor[:, :0], covariance.flat, covariance.positions, covariance.blocks)
        own = (alone.variances(first + second) - alone.variances(first - second)) / 4
        result += own * (1 - 2 * weights) + weights**2 @ own
    return np.asarray(result)
