"""Everything about a fit's uncertainty that needs the data, worked out while they are at hand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sklm._typing import Floats
from sklm.fitting.fit import Fit
from sklm.fitting.shrinkage import Nuisance, under_priors
from sklm.fitting.workers import Workers
from sklm.inference.covariance import Covariance, blockwise_covariance, fixed_covariance, random_covariance
from sklm.inference.profile import EXACT_WORK, Profile, profile_score
from sklm.inference.sandwich import design_effects, sandwich
from sklm.inference.scores import scores_of
from sklm.inference.two_steps import with_first_step
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS
from sklm.model import decoding
from sklm.panel.record import Panel

CovarianceKind = Literal["observed", "sandwich"]
# With more parameters, the covariance of fixed facility effects is held by blocks where it can be.
_MOST_DENSE = 500
_ROWS_AT_A_TIME = 200_000


@dataclass(frozen=True, eq=False)
class Bound:
    """The profile of one infinite score. `level` is a position in the factor's levels."""

    factor: str
    score: str
    level: int
    profile: Profile


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`at_risk` gives, for a fixed factor of the moves, the expected steps or time at each level from each state."""

    covariance: Covariance
    bounds: tuple[Bound, ...]
    at_risk: Mapping[str, Floats]

    def profiles(self, factor: str, score: str) -> dict[int, Profile]:
        return {b.level: b.profile for b in self.bounds if (b.factor, b.score) == (factor, score)}


def assess(workers: Workers, fit: Fit, kind: CovarianceKind) -> Uncertainty | None:
    """Standard errors and bounds, or None if there are too many parameters for a dense matrix."""
    likelihood, panel = under_priors(workers.likelihood(fit.model), fit.shrunken), workers.workspace.panel
    basis = fit.model.free_directions(fit.params)
    if _goes_by_blocks(fit, kind) and basis.shape[1] > _MOST_DENSE:
        covariance = reported = blockwise_covariance(likelihood, panel, fit.params, basis)
    elif basis.shape[1] <= MAX_PARAMETERS_WITH_ERRORS:
        covariance, reported = _covariances(workers, fit, kind)
    else:
        return None
    if covariance is None or reported is None:
        return None
    reported = reported.reaching(fit.params * fit.model.is_logit)
    wanted = [
        (title, score, level)
        for name in sorted(fit.spec.covariates - {fit.spec.random})
        for title, score in scores_of(fit, reported, name).items()
        for level in np.flatnonzero(np.abs(score.signs) == 1).tolist()
        if score.eligible.any()
        and len(positions := score.infinite_positions(level)) == 1
        and not fit.model.subspace.involved[positions[0]]
    ]
    exact, bounds = len(wanted) * panel.n_rows <= EXACT_WORK, []
    for title, score, level in wanted:
        name = score.factor.name
        scale = float(design_effects(panel, name)[score.factor.codes[level]]) if kind == "sandwich" else 1.0
        profile = profile_score(likelihood, panel, fit, covariance, score, level, exact, scale)
        bounds.append(Bound(name, title, level, profile))
    return Uncertainty(reported, tuple(bounds), _at_risk(fit, panel))


def _goes_by_blocks(fit: Fit, kind: CovarianceKind) -> bool:
    """Whether it has many fixed facilities, and nothing whose errors need the whole matrix."""
    spec = fit.spec
    needs_all = kind == "sandwich" or spec.classes.n > 1 or spec.holds_items or fit.shrunken
    return spec.bulk is not None and spec.random is None and not needs_all


def _covariances(workers: Workers, fit: Fit, kind: CovarianceKind) -> tuple[Covariance, Covariance]:
    """The inverse of the information, and the covariance to report."""
    likelihood, panel = under_priors(workers.likelihood(fit.model), fit.shrunken), workers.workspace.panel
    basis = fit.model.free_directions(fit.params)
    if fit.first_step is not None:
        basis = basis[:, ~fit.model.is_held[basis.indices[basis.indptr[:-1]]]]
    nuisance = Nuisance.of(likelihood, panel, fit.params, fit.shrunken) if fit.shrunken else None
    if fit.random is not None:
        covariance = random_covariance(likelihood, fit.params, basis, fit.random, nuisance)
    else:
        covariance = fixed_covariance(likelihood, fit.params, basis, nuisance)
    reported = sandwich(likelihood, panel, fit, covariance) if kind == "sandwich" else covariance
    if fit.first_step is not None:
        reported = with_first_step(
            likelihood, fit.params, covariance, reported, _covariances(workers, fit.first_step, kind)[1]
        )
    return covariance, reported


def _at_risk(fit: Fit, panel: Panel) -> dict[str, Floats]:
    """Where levels have one subject each, such totals would be a person's states, so there are none."""
    terms = fit.spec.transition_terms
    factors = [f for f in terms.factors if f.name != terms.random and 2 * len(f.levels) <= panel.counts.sum()]
    totals = {factor.name: np.zeros((len(factor.levels), fit.spec.n_states)) for factor in factors}
    batches = np.array_split(
        np.arange(panel.n_subjects), min(panel.n_rows // _ROWS_AT_A_TIME + 1, panel.n_subjects)
    )
    for batch in map(panel.take, batches if factors else ()):
        (left, lengths), rows = batch.intervals, batch.rows_for("transition")
        origins = (
            decoding.smoothed(fit.model, fit.params, batch)[left]
            * (batch.row_weights[left] * lengths)[:, None]
        )
        for factor in factors:
            level = factor.positions(batch.covariates[factor.name].values[rows])
            totals[factor.name] += np.column_stack(
                [np.bincount(level, own, len(factor.levels)) for own in origins.T]
            )
    return totals
