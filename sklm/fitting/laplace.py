"""Random effects: maximising the Laplace approximation to the marginal likelihood.

The approximation is  l(θ, û) - û'Σ⁻¹û / 2 - Σ_f log|I + Σ H_f| / 2,  where û is the mode and H_f is a
facility's observed information. Its exact gradient is the usual score at statistics that are corrected
for the spread and skew of the effects, so the components' own M-steps climb it, and so does `ascend`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklm._typing import Floats
from sklm.fitting.acceleration import Accelerator
from sklm.fitting.ascent import Ascent, ascend, gain
from sklm.fitting.em import Run
from sklm.fitting.likelihood import Likelihood, penalty
from sklm.fitting.modes import Facilities, Posterior, apply
from sklm.panel.record import Panel

# What an M-step adds to each variance, as a share and in all, so that a singular covariance has an inverse.
_LOOSENING, _LEAST_VARIANCE = 0.1, 1e-8
# A climb creeps if this many steps together gain only this share of what the next promises.
_LEG, _CREEP = 3, 0.05
# A step is not shortened to less than this share.
_SHORTEST = 0.01
# The mean of a distribution with one mode lies within this many standard deviations of it.
_MOST_SKEW = 3**0.5
# What a prior takes off the objective for each unit of a variance that has run away, in one attempt after another.
_PENALTIES = (1.5, 6.0)
# A climb that stalls is put down to a variance if that is larger than this.
_LARGE_VARIANCE = 1.0


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """The covariance of the effects, and each facility's posterior mode and observed information.

    A fresh fit also has the `penalties` of any prior on each variance.
    """

    covariance: Floats
    modes: Floats
    information: Floats
    slopes: Floats
    penalties: tuple[float, ...] = ()

    @property
    def posterior(self) -> Posterior:
        return Posterior(square_root(self.covariance), self.information)


@dataclass(frozen=True, eq=False)
class _Point:
    """`params` is the model's vector, with the modes in place, and then the covariance row by row."""

    params: Floats
    objective: float
    log_likelihood: float
    gradient: Floats
    curvature: Floats
    step: Floats
    means: Floats
    effects: RandomEffects


def square_root(matrices: Floats) -> Floats:
    """The symmetric root of a matrix, or of each in a stack, with negative eigenvalues as zero."""
    values, vectors = np.linalg.eigh((matrices + matrices.mT) / 2)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT)


def _semidefinite(matrix: Floats) -> Floats:
    root = square_root(matrix)
    return np.asarray(root @ root)


class Marginal:
    """The marginal likelihood. It remembers the last information, only to find the next modes sooner.

    The objective loses its `penalties` for each unit of each variance.
    """

    def __init__(self, likelihood: Likelihood, panel: Panel, params: Floats) -> None:
        self.facilities, self.model = Facilities(likelihood, panel), likelihood.model
        self.n_facilities, self.d = self.model.random_positions.shape
        self.penalties = np.zeros(self.d)
        self.noise = 1e-9 * self.n_facilities + 1e-15 * likelihood.total_weight
        own = likelihood.evaluate(params).curvature[self.model.random_positions] - 1
        self._information = 0.8 * own[:, :, None] * np.eye(self.d)

    def project(self, vector: Floats, inside: Floats) -> Floats:
        n = self.model.size
        return np.append(
            self.model.project(vector[:n], inside[:n]), _semidefinite(vector[n:].reshape(self.d, -1))
        )

    def evaluate(self, vector: Floats) -> _Point:
        model, facilities, positions = self.model, self.facilities, self.model.random_positions
        covariance = vector[model.size :].reshape(self.d, self.d)
        root = square_root(covariance)
        mode, guide = facilities.mode(vector[: model.size], Posterior(root, self._information), self.noise)
        for _ in range(2):
            information, correction = facilities.expand(mode, guide)
            used, guide = guide, Posterior(root, information)
            if np.abs(used.standard_covariance - guide.standard_covariance).mean() < 0.005:
                break
        self._information = information
        skew, residual = correction[model.random_slots] @ root, mode.gradient.reshape(positions.shape)
        shift, change = facilities.shift(mode, guide, skew + residual)
        statistics = sum(mode.by_layer) + correction + change
        # What the last, untaken step to the mode would have added.
        remainder = float(np.sum((skew + residual / 2) * apply(guide.standard_covariance, residual)))
        value = mode.objective + remainder - guide.log_determinant / 2

        params, fixed = mode.full, mode.full.copy()
        fixed[positions] = 0
        gradient = model.score(params, statistics) - model.precision * fixed - model.tilt
        slope, extra = mode.slope, gradient[positions] - mode.slope
        curvature = np.maximum(model.curvature(params, statistics), 0) + model.precision
        gradient[positions] = curvature[positions] = 0
        step = self._model_step(params, gradient, statistics, covariance)
        marginal = guide.marginal_information
        by_covariance = (slope.T @ slope - guide.determinant_slope() + extra.T @ slope + slope.T @ extra) / 2
        by_covariance -= np.diag(self.penalties)
        spread_step, spread_curvature = _covariance_step(covariance, by_covariance, marginal)
        pull = slope @ spread_step
        step[positions] += pull - apply(guide.covariance @ information, pull)
        reach = _MOST_SKEW * np.sqrt(np.abs(guide.covariance.diagonal(axis1=1, axis2=2)))
        return _Point(
            np.append(params, covariance),
            value - penalty(model, fixed) - float(self.penalties @ covariance.diagonal()),
            value,
            np.append(gradient, by_covariance),
            np.append(curvature, spread_curvature),
            np.append(step, spread_step),
            params[positions] + shift.clip(-reach, reach),
            RandomEffects(covariance, params[positions], information, slope),
        )

    def _model_step(self, params: Floats, gradient: Floats, statistics: Floats, covariance: Floats) -> Floats:
        """The M-step, in which the random effects give way, or their intercepts would crawl."""
        precision = self.model.precision.copy()
        loose = covariance + np.diag(_LOOSENING * np.diag(covariance) + _LEAST_VARIANCE)
        precision[self.model.random_positions] = np.diag(np.linalg.inv(loose))
        return self.model.maximise(params, statistics, gradient, precision) - params


def _covariance_step(covariance: Floats, gradient: Floats, marginal: Floats) -> tuple[Floats, Floats]:
    """Fisher scoring, with the information as a Kronecker square so that the semidefinite limit is exact."""
    n, d, _ = marginal.shape
    values, vectors = np.linalg.eigh(marginal.mean(axis=0))
    values = np.maximum(np.abs(values), 1e-4 * np.abs(values).max() + 1e-9)
    whiten, colour = (vectors * np.sqrt(values)) @ vectors.T, (vectors / np.sqrt(values)) @ vectors.T
    weight = max(np.sum((colour @ marginal @ colour) ** 2) / d, n) / 2
    change = colour @ gradient @ colour / weight
    change /= max(1.0, np.abs(change).max())
    target = colour @ _semidefinite(whiten @ covariance @ whiten + change) @ colour
    size = np.diag(whiten @ whiten)
    return target - covariance, weight * np.outer(size, size)


def run_laplace(
    likelihood: Likelihood,
    panel: Panel,
    params: Floats,
    tol: float,
    max_iter: int,
    others: Sequence[tuple[Floats, Floats]] = (),
) -> tuple[Run, RandomEffects]:
    """Climb from a fit under the working prior, or from any `others` with their covariances that is higher.

    Where a move is very rare, its variance can grow until the facilities' posteriors have two modes, and the climb
    stalls. It is then made again under a prior on that variance.

    The run's parameters hold the effects' posterior means.
    """
    marginal, model = Marginal(likelihood, panel, params), likelihood.model
    effects = params[model.random_positions]
    starts = [(params, effects.T @ effects / len(effects) + 0.1 * np.eye(marginal.d)), *others]
    tolerance = max(tol * likelihood.total_weight, 100 * marginal.noise if tol > 0 else 0.0)

    def attempt() -> Ascent[_Point]:
        points = (marginal.evaluate(np.append(*start)) for start in starts)
        return _climb(marginal, max(points, key=lambda own: own.objective), tolerance, max_iter)

    climb = attempt()
    for size in _PENALTIES:
        variances = climb.point.effects.covariance.diagonal()
        if climb.converged or len(climb.history) >= max_iter or variances.max() < _LARGE_VARIANCE:
            break
        marginal.penalties[variances.argmax()] = size
        climb = attempt()
    best, found = climb.point, replace(climb.point.effects, penalties=tuple(marginal.penalties.tolist()))
    params = best.params[: model.size].copy()
    params[model.random_positions] = best.means
    objective = best.objective + float(marginal.penalties @ found.covariance.diagonal())
    return Run(params, objective, best.log_likelihood, climb.converged, tuple(climb.history)), found


def _climb(marginal: Marginal, point: _Point, tolerance: float, max_iter: int) -> Ascent[_Point]:
    """The objective jumps where a facility's mode does. A climb that only creeps up to such a jump is given up."""
    noise = marginal.noise * (1000 if marginal.facilities.coupled else 10)
    accelerator, history = Accelerator(tries_bfgs=False), list[float]()
    while True:
        before, allowed = point.objective, min(max_iter - len(history), _LEG)
        leg = ascend(
            marginal.evaluate, marginal.project, point, tolerance, allowed,
            plain_steps=1, noise=max(noise, _SHORTEST * abs(gain(point))), accelerator=accelerator,
        )  # fmt: skip
        point, is_converged = leg.point, abs(gain(leg.point)) < tolerance
        history += leg.history
        is_stalled = point.objective - before < _CREEP * min(abs(gain(point)), 1.0)
        if is_converged or is_stalled or len(history) >= max_iter:
            return Ascent(point, is_converged or (is_stalled and abs(gain(point)) < 1e3 * noise), history)


def marginal_log_likelihood(
    likelihood: Likelihood, panel: Panel, params: Floats, covariance: Floats
) -> float:
    """The Laplace approximation at given parameters, on any data."""
    return Marginal(likelihood, panel, params).evaluate(np.append(params, covariance)).log_likelihood
