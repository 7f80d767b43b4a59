"""Everything about a fit's uncertainty that needs the data, worked out while they are at hand."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sklm.fitting.fit import Fit
from sklm.fitting.workers import Workers
from sklm.inference.covariance import Covariance, fixed_covariance, random_covariance
from sklm.inference.profile import EXACT_WORK, Profile, profile_score
from sklm.inference.sandwich import design_effects, sandwich
from sklm.inference.scores import scores_of
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS

CovarianceKind = Literal["observed", "sandwich"]


@dataclass(frozen=True, eq=False)
class Bound:
    """The profile of one infinite score. `level` is a position in the factor's levels."""

    factor: str
    score: str
    level: int
    profile: Profile


@dataclass(frozen=True, eq=False)
class Uncertainty:
    covariance: Covariance
    bounds: tuple[Bound, ...]

    def profiles(self, factor: str, score: str) -> dict[int, Profile]:
        return {b.level: b.profile for b in self.bounds if (b.factor, b.score) == (factor, score)}


def assess(workers: Workers, fit: Fit, kind: CovarianceKind) -> Uncertainty | None:
    """Standard errors and bounds, or None if there are too many parameters for a dense matrix."""
    likelihood, panel = workers.likelihood(fit.model), workers.workspace.panel
    basis = fit.model.free_directions(fit.params)
    if basis.shape[1] > MAX_PARAMETERS_WITH_ERRORS:
        return None
    if fit.random is not None:
        covariance = random_covariance(likelihood, fit.params, basis, fit.random)
    else:
        covariance = fixed_covariance(likelihood, fit.params, basis)
    reported = sandwich(likelihood, panel, fit, covariance) if kind == "sandwich" else covariance
    wanted = [
        (title, score, level)
        for name in sorted(fit.spec.covariates - {fit.spec.random})
        for title, score in scores_of(fit, reported, name).items()
        for level in np.flatnonzero(np.abs(score.signs) == 1).tolist()
        if score.eligible.any() and len(score.infinite_positions(level)) == 1
    ]
    exact, bounds = len(wanted) * panel.n_rows <= EXACT_WORK, []
    for title, score, level in wanted:
        name = score.factor.name
        scale = float(design_effects(panel, name)[score.factor.codes[level]]) if kind == "sandwich" else 1.0
        profile = profile_score(likelihood, panel, fit, covariance, score, level, exact, scale)
        bounds.append(Bound(name, title, level, profile))
    return Uncertainty(reported, tuple(bounds))
