"""How the uncertainty in the covariance of random effects carries over to the effects themselves.

With few facilities the maximum-likelihood covariance is often singular, and intervals that take it as known
are far too short. So they are averaged over the covariances that the data allow. For that, each facility's
likelihood is taken as normal in its effects: exp(pull'u - u'Hu / 2).
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats
from sklm.fitting.laplace import RandomEffects, square_root
from sklm.fitting.modes import Posterior, apply
from sklm.model.regression_kernels import TOP, eliminate

# Up to this many facilities the covariance is sampled. Beyond, its likelihood is close to normal.
_MOST_SAMPLED = 300
# The prior is that of root @ root.T, where the square root has normal entries with this standard
# deviation. It is close to flat in a standard deviation, over the range that logits can have.
_PRIOR_SCALE = 1.5
# A facility's own likelihood is taken to peak no further than this from its mode, in logits.
_FURTHEST_PEAK = 5.0
_DRAWS, _THINNING = 200, 25
_MOST_AXES = 24


@dataclass(frozen=True, eq=False)
class Spread:
    """The mean of the plausible covariances, and axes of the resulting error in the estimates.

    `effects` is (axes, facilities, blocks), and `intercepts` is (axes, blocks). `information` is each
    facility's, raised where its likelihood would otherwise have no peak.
    """

    covariance: Floats
    effects: Floats
    intercepts: Floats
    information: Floats


def spread_of(fitted: RandomEffects) -> Spread:
    # With a slope and no curvature, a likelihood would rise for ever, and favour an infinite variance.
    values, vectors = np.linalg.eigh(fitted.information)
    values = np.maximum(values, np.abs(apply(vectors.mT, fitted.slopes)) / _FURTHEST_PEAK)
    information = (vectors * values[:, None, :]) @ vectors.mT
    pulls = fitted.slopes + apply(information, fitted.modes)
    if len(pulls) <= _MOST_SAMPLED:
        prior = _PRIOR_SCALE**-2 + 2 * np.array(fitted.penalties or [0.0] * len(fitted.covariance))
        covariances = _sampled(fitted.covariance, information, pulls, prior)
    else:
        covariances = _sigma_points(fitted.covariance, information, pulls)
    centre = _modes(fitted.covariance, information, pulls)
    errors = np.array([_modes(covariance, information, pulls) - centre for covariance in covariances])
    _, sizes, axes = np.linalg.svd(
        errors.reshape(len(errors), -1) / np.sqrt(len(errors)), full_matrices=False
    )
    axes = (sizes[:, None] * axes)[:_MOST_AXES].reshape(-1, *centre.shape)
    return Spread(covariances.mean(axis=0), axes[:, :-1], axes[:, -1], information)


def _modes(covariance: Floats, information: Floats, pulls: Floats) -> Floats:
    """Each facility's effects under this covariance, and in a last row the change in the intercepts."""
    posterior = Posterior(square_root(covariance), information)
    left = (pulls - apply(information @ posterior.covariance, pulls)).sum(axis=0)
    shift = np.linalg.solve(posterior.marginal_information.sum(axis=0) + np.eye(len(left)) / 100, left)
    return np.vstack([apply(posterior.covariance, pulls - information @ shift), shift])


def _sigma_points(covariance: Floats, information: Floats, pulls: Floats) -> Floats:
    """Points with the estimate's mean and its inverse Fisher information as covariance, kept semidefinite."""
    marginal, d = Posterior(square_root(covariance), information).marginal_information, len(covariance)
    units = np.zeros((d * (d + 1) // 2, d, d))
    for unit, (i, j) in zip(units, combinations_with_replacement(range(d), 2), strict=True):
        unit[i, j] = unit[j, i] = 1
    products = marginal[:, None] @ units
    values, vectors = np.linalg.eigh(np.einsum("faij,fbji->ab", products, products) / 2)
    axes = np.tensordot((vectors * np.sqrt(len(units) / np.maximum(values, 0.1))).T, units, 1)
    roots = square_root(covariance + np.concatenate([axes, -axes]))
    return np.asarray(roots @ roots)


def _sampled(covariance: Floats, information: Floats, pulls: Floats, prior: Floats) -> Floats:
    """Draws from the covariance's posterior, by Metropolis steps on its Cholesky factor.

    `prior` is the precision of the entries in each of that factor's rows.
    """
    n, d = pulls.shape
    # A fixed stream, so that the errors depend on the estimates alone.
    rng, roots = np.random.default_rng(0), np.empty((_DRAWS + 20, d, d))
    steps = np.tril(rng.standard_normal((len(roots), _THINNING, d, d)))
    width = np.sqrt(np.diag(covariance) + 1 / (information.diagonal(axis1=1, axis2=2).mean(axis=0) + 1))
    steps *= 1.2 / d / np.sqrt(n) * width[:, None] * rng.lognormal(0, 0.6, (*steps.shape[:2], 1, 1))
    start = np.linalg.cholesky(covariance + np.diag(width**2) / n)
    _metropolis(start, steps, np.log(rng.random(steps.shape[:2])), information, pulls, prior, roots)
    return np.asarray(roots[20:] @ roots[20:].mT)


@kernel
def _metropolis(
    root: Floats,
    steps: Floats,
    thresholds: Floats,
    information: Floats,
    pulls: Floats,
    prior: Floats,
    out: Floats,
) -> None:
    density = _log_density(root, information, pulls, prior)
    for draw in range(steps.shape[0]):
        for step in range(steps.shape[1]):
            trial = root + steps[draw, step]
            value = _log_density(trial, information, pulls, prior)
            if value - density > thresholds[draw, step]:
                root, density = trial, value
        for i in range(len(root)):
            for j in range(len(root)):
                out[draw, i, j] = root[i, j]


@kernel
def _log_density(root: Floats, information: Floats, pulls: Floats, prior: Floats) -> float:
    """The posterior of a Cholesky factor, with the effects and the intercepts integrated out.

    The system's first d unknowns are one facility's standardised effects, and the last d the intercepts.
    """
    d, total = len(root), 0.0
    system, mixed = np.zeros((2 * d, 2 * d + 1)), np.empty((d, d))
    for i in range(d):
        system[d + i, d + i] = 0.01
        total += (d - 1 - i) * np.log(abs(root[i, i]))
        for j in range(i + 1):
            total -= prior[i] * root[i, j] ** 2 / 2
    for f in range(len(pulls)):
        for i in range(d):
            system[i, 2 * d] = 0.0
            system[d + i, 2 * d] += pulls[f, i]
            for j in range(d):
                mixed[i, j] = 0.0
                for c in range(i, d):
                    mixed[i, j] += root[c, i] * information[f, c, j]
                system[i, d + j] = mixed[i, j]
                system[i, 2 * d] += root[j, i] * pulls[f, j]
                system[d + i, d + j] += information[f, i, j]
            for j in range(i, d):
                system[i, j] = 1.0 if i == j else 0.0
                for c in range(j, d):
                    system[i, j] += mixed[i, c] * root[c, j]
        pivots = 2 * d if f == len(pulls) - 1 else d
        eliminate(system, TOP, pivots, 2 * d)
        for i in range(pivots):
            total += (system[i, 2 * d] ** 2 / system[i, i] - np.log(system[i, i])) / 2
    return total
