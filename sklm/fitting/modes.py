"""Each facility's most probable random effects, and the curvature of the likelihood around them.

Effects are written u = v @ root.T with standard normal v, so that a singular covariance needs no care.
One pass perturbs all facilities at once, which keeps the cost linear in their number.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklm._typing import Floats
from sklm.fitting.acceleration import Accelerator
from sklm.fitting.ascent import ascend
from sklm.fitting.facility_batches import independent_sets
from sklm.fitting.likelihood import Likelihood
from sklm.panel.record import Panel

# Finite differences go this many posterior standard deviations.
_STEP = 2e-3
# Observed information can be negative. Where it nearly cancels the prior's, the normal approximation
# would give a spike in the likelihood. So below this share of the prior's, the posterior precision levels off along a
# parabola, to half of it.
_LOW_PRECISION = 0.5
# A mode whose precision is less than this is about to vanish.
_LEAST_RESISTANCE = 0.05
# A trace of every direction in the axes, so that the information can be recovered from them.
_TRACE = 1e-7


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each facility's matrix times its vector."""
    return np.asarray(np.einsum("fij,fj->fi", matrices, vectors))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The normal approximation that follows from a covariance's `root` and each facility's `information`."""

    root: Floats
    information: Floats

    @cached_property
    def _eigen(self) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(self.root.T @ self.information @ self.root)
        return 1 + values, vectors

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        values, vectors = self._eigen
        levelled = (_LOW_PRECISION + np.maximum(values, 0) ** 2 / _LOW_PRECISION) / 2
        return np.where(values < _LOW_PRECISION, levelled, values), vectors

    @cached_property
    def _sensitivities(self) -> Floats:
        """The derivative of `log_determinant` by each precision."""
        return np.asarray(np.clip(self._eigen[0] / _LOW_PRECISION, 0, 1) / self._spectrum[0])

    @cached_property
    def log_determinant(self) -> float:
        return float(np.log(self._spectrum[0]).sum())

    @cached_property
    def standard_covariance(self) -> Floats:
        """Of v, (facilities, effects, effects)."""
        values, vectors = self._spectrum
        return np.asarray((vectors / values[:, None, :]) @ vectors.mT)

    @cached_property
    def covariance(self) -> Floats:
        """Of u."""
        return np.asarray(self.root @ self.standard_covariance @ self.root.T)

    @cached_property
    def marginal_information(self) -> Floats:
        """The inverse of (covariance + information⁻¹), which needs neither inverse."""
        return np.asarray(self.information - self.information @ self.covariance @ self.information)

    def determinant_slope(self) -> Floats:
        """The derivative of `log_determinant` by the covariance, at this information."""
        values, vectors = self._eigen
        is_low = values < _LOW_PRECISION
        weights = np.where(
            is_low, (1 - self._sensitivities) / np.where(is_low, values - 1, 1), self._sensitivities
        )
        columns = self.information @ self.root @ vectors
        return np.asarray((self.information - (columns * weights[:, None, :]) @ columns.mT).sum(axis=0))

    @cached_property
    def response(self) -> Floats:
        """How far the mode of v gives way to a pull."""
        values, vectors = self._eigen
        return np.asarray((vectors / np.maximum(values, _LEAST_RESISTANCE)[:, None, :]) @ vectors.mT)

    def axes(self) -> Floats:
        """Columns whose outer products sum to the part of `covariance` that the determinant depends on."""
        scaled = self.root @ (self._eigen[1] * np.sqrt(self._sensitivities)[:, None, :])
        return np.asarray(np.linalg.cholesky(scaled @ scaled.mT + _TRACE * np.eye(len(self.root))))


@dataclass(frozen=True, eq=False)
class Mode:
    """A trial value of v, flattened into `params`. `full` is the model's whole parameter vector."""

    params: Floats
    full: Floats
    objective: float
    gradient: Floats
    curvature: Floats
    step: Floats
    by_layer: list[Floats]
    slope: Floats


class Facilities:
    """The likelihood as a function of the random effects."""

    def __init__(self, likelihood: Likelihood, panel: Panel) -> None:
        self.likelihood, self.model = likelihood, likelihood.model
        self.positions = self.model.random_positions
        stayers, movers = likelihood.layer(False), likelihood.layer(True)
        self.layers = [(stayers, [np.ones(len(self.positions), dtype=bool)])] if stayers.chunks else []
        self.coupled = bool(movers.chunks)
        if self.coupled:
            subjects = np.concatenate([chunk.subjects for chunk in movers.chunks])
            self.layers.append((movers, independent_sets(panel, str(self.model.spec.random), subjects)))

    def moved(self, params: Floats, change: Floats) -> Floats:
        result = params.copy()
        result[self.positions] += change
        return result

    def mode(self, params: Floats, posterior: Posterior, tolerance: float) -> tuple[Mode, Posterior]:
        """Climb from the effects in `params`. The `posterior` guides the steps, and is renewed if it is poor."""
        root = posterior.root
        v = (params[self.positions] @ np.linalg.pinv(root, rcond=1e-6).T).clip(-8, 8).ravel()

        def evaluate(flat: Floats) -> Mode:
            standard, full = flat.reshape(self.positions.shape), params.copy()
            full[self.positions] = standard @ root.T
            found = [layer.statistics(full, second=True) for layer, _ in self.layers]
            slope = sum(statistics[self.model.random_slots] for _, statistics in found)
            gradient = slope @ root - standard
            step = apply(posterior.standard_covariance, gradient)
            step /= np.maximum(1, np.abs(step @ root.T).max(axis=1, keepdims=True))
            objective = sum(value for value, _ in found) - float(flat @ flat) / 2
            curvature = 1 / posterior.standard_covariance.diagonal(axis1=1, axis2=2).ravel()
            by_layer = [statistics for _, statistics in found]
            return Mode(
                flat, full, objective, gradient.ravel(), curvature, step.ravel(), by_layer, np.asarray(slope)
            )

        for _ in range(12):
            anderson = Accelerator(tries_bfgs=False)
            climb = ascend(evaluate, lambda x, _: x, evaluate(v), tolerance, 7, accelerator=anderson)
            if climb.converged:
                break
            v = climb.point.params
            posterior = Posterior(root, self.expand(climb.point, posterior)[0])
        return climb.point, posterior

    def expand(self, mode: Mode, posterior: Posterior) -> tuple[Floats, Floats]:
        """Each facility's observed information, and half the statistics' second derivative along its axes.

        The latter is the gradient of minus half the log-determinant, for every parameter at once.
        """
        axes = posterior.axes()
        bends, correction = np.zeros_like(axes), np.zeros(self.model.n_statistics)
        for (layer, sets), centre in zip(self.layers, mode.by_layer, strict=True):
            for members in sets:
                for j in range(axes.shape[2]):
                    change = _STEP * axes[:, :, j] * members[:, None]
                    up, down = (layer.statistics(self.moved(mode.full, s * change))[1] for s in (1, -1))
                    bends[members, :, j] += (down - up)[self.model.random_slots[members]] / (2 * _STEP)
                    correction += (up + down - 2 * centre * self.model.first_order) / (2 * _STEP**2)
        information = np.linalg.solve(axes.mT, bends.mT)
        return (information + information.mT) / 2, correction

    def shift(self, mode: Mode, posterior: Posterior, pull: Floats) -> tuple[Floats, Floats]:
        """How far a `pull` on v moves the mode, in u, and how the statistics change along the way."""
        centre = sum(mode.by_layer) * self.model.first_order
        standard, change, left = np.zeros_like(pull), np.zeros(self.model.n_statistics), pull
        for _ in range(8 if self.coupled else 1):
            standard += apply(posterior.response, left)
            moved = self.moved(mode.full, 1e-5 * standard @ posterior.root.T)
            change = (sum(layer.statistics(moved)[1] for layer, _ in self.layers) - centre) / 1e-5
            left = pull - standard + change[self.model.random_slots] @ posterior.root
            if np.linalg.norm(left) < 1e-2 * np.linalg.norm(pull):
                break
        return standard @ posterior.root.T, change
