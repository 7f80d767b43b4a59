"""Profile-likelihood bounds for scores whose estimate is infinite."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, stats

from sklm._numbers import TINY
from sklm._typing import Floats
from sklm.fitting.fit import Fit
from sklm.fitting.likelihood import Likelihood
from sklm.inference.covariance import Covariance
from sklm.inference.scores import Score
from sklm.model.chunks import split
from sklm.panel.record import Panel

# The loss of log-likelihood that ends a 95% interval.
_CRITICAL = float(stats.chi2.ppf(0.95, 1)) / 2
# A bound further than this many logits from the average is no bound.
_FURTHEST = 12.0
# Infinite scores times rows, beyond which the other facilities' likelihood is taken as quadratic.
EXACT_WORK = 400_000
# An infinite intercept comes back to this many events, by at most so many logits, and then moves on this scale.
_FEW_EVENTS, _LONGEST_RETURN, _RETURN_SCALE = 0.1, 30.0, 3.0


@dataclass(frozen=True, eq=False)
class Profile:
    """The loss of log-likelihood as a score comes in from `sign` × infinity.

    `distances` are -sign × the score against the unweighted average, rising, and `losses` rise with them.
    """

    sign: float
    distances: Floats
    losses: Floats

    def _knots(self) -> tuple[Floats, Floats]:
        """Far out, the loss is proportional to the odds. Past the last knot it is taken to grow linearly."""
        logs, steps = np.log(self.losses), np.array([1.0, 2.0, 4.0, 8.0, 30.0])
        slope = np.diff(self.losses[-2:]) / np.diff(self.distances[-2:]) if len(logs) > 1 else np.zeros(1)
        beyond = np.log(self.losses[-1] + np.maximum(slope, 1e-9) * steps)
        return (
            np.concatenate([self.distances[:1] - 40, self.distances, self.distances[-1] + steps]),
            np.concatenate([logs[:1] - 40, logs, beyond]),
        )

    def value_at(self, losses: Floats) -> Floats:
        """The score at which the loss is reached; infinite if it never is."""
        distances, logs = self._knots()
        return np.asarray(
            -self.sign * np.interp(np.log(np.maximum(losses, TINY)), logs, distances, -np.inf, np.inf)
        )

    @property
    def informative(self) -> bool:
        """False if hardly anyone was at risk, so that no value of the score is ruled out."""
        return bool(-self.sign * self.value_at(np.array(_CRITICAL)) < _FURTHEST)

    def bound(self, level: float, variance: float = 0.0) -> float:
        """The finite end of the interval. `variance` is that of a normal error added to the score."""
        critical = stats.chi2.ppf(level, 1) / 2
        spent = np.linspace(0, 1, 200, endpoint=False) ** 2 * critical
        return float(
            -self.sign * np.max(-self.sign * self.value_at(critical - spent) + np.sqrt(2 * variance * spent))
        )

    def z(self, value: float, variance: float = 0.0) -> float:
        """The signed root of the likelihood-ratio statistic for score + error = `value`."""
        errors = np.linspace(0, 8, 400)
        own = np.exp(np.interp(-self.sign * value - errors * np.sqrt(variance), *self._knots()))
        return float(self.sign * np.sqrt(np.min(2 * own + errors**2)))


def profile_score(
    likelihood: Likelihood,
    panel: Panel,
    fit: Fit,
    covariance: Covariance,
    score: Score,
    level: int,
    exact: bool,
    scale: float,
) -> Profile:
    """Trace the profile for a level with one infinite effect, maximising over all else that is free.

    The log-likelihood is divided by `scale`, for weights that are no counts of subjects.
    """
    model, params = fit.model, fit.params
    position, sign = int(score.infinite_positions(level)[0]), float(score.signs[level])
    weights = -score.unweighted
    weights[level] += 1
    contrast = -sign * (weights @ score.contrasts(model.size))
    axes = covariance.axes_for(contrast)
    if exact:
        loss = _exact_loss(likelihood, params)
    else:
        rows = np.flatnonzero(panel.covariates[score.factor.name].values == score.factor.codes[level])
        own = replace(
            likelihood, chunks=list(split(model, panel, np.unique(panel.subject[rows]))), threads=None
        )
        touched = np.flatnonzero(own.evaluate(params).curvature > model.precision)
        span = np.linalg.qr(np.vstack([axes[touched], contrast @ axes]).T)[0]
        axes, loss = axes @ span, _local_loss(own, params, position)
    n_quadratic = 0 if exact else axes.shape[1]
    # An infinite intercept in the same block can stand in for the effect, so it must be able to come back.
    start, axes = params.copy(), axes * np.sqrt(scale)
    for intercept, events in fit.infinite_intercepts:
        if position in intercept.block_positions:
            direction, distance = intercept.direction(model.size), np.log(_FEW_EVENTS / max(events, TINY))
            start -= np.sign(intercept.logit) * min(distance, _LONGEST_RETURN) * direction
            axes = np.column_stack([axes, _RETURN_SCALE * direction])
    along = np.zeros(model.size)
    along[position] = 1 / contrast[position]
    moves = np.zeros(axes.shape[1])

    def least_loss(distance: float) -> tuple[float, float]:
        """The profile and its slope. The information is near the identity along `axes`."""
        slope = [0.0]

        def objective(trial: Floats) -> tuple[float, Floats]:
            point = model.project(start + axes @ trial, params)
            value, gradient = (x / scale for x in loss(point + along * (distance - contrast @ point)))
            slope[0] = float(gradient @ along)
            rest = np.where(np.arange(len(trial)) < n_quadratic, trial, 0.0)
            return float(value + rest @ rest / 2), (gradient - slope[0] * contrast) @ axes + rest

        options = {"gtol": 2e-3, "ftol": 1e-6, "maxfun": 40}
        found = optimize.minimize(objective, moves, jac=True, method="L-BFGS-B", options=options)
        moves[:] = found.x
        return float(found.fun), slope[0]

    return _trace(sign, least_loss)


Loss = Callable[[Floats], tuple[Any, Floats]]


def _exact_loss(likelihood: Likelihood, params: Floats) -> Loss:
    best = likelihood.statistics(params)[0]

    def loss(point: Floats) -> tuple[float, Floats]:
        value, score = likelihood.score(point)
        return best - value, -score

    return loss


def _local_loss(own: Likelihood, params: Floats, position: int) -> Loss:
    """Leaving infinity costs only the facility's own subjects. The rest is as Wald intervals assume."""

    def loss(point: Floats) -> tuple[float, Floats]:
        at_infinity = point.copy()
        at_infinity[position] = params[position]
        (value, score), (base, base_score) = own.score(point), own.score(at_infinity)
        return base - value, base_score - score

    return loss


def _trace(sign: float, least_loss: Callable[[float], tuple[float, float]]) -> Profile:
    """Newton's method on the log of the loss, from the average, then a knot on either side of the bound."""
    knots: dict[float, float] = {}
    distance, low, high = 0.0, -np.inf, np.inf
    for _ in range(16):
        knots[distance], slope = least_loss(distance)
        value = max(knots[distance], 1e-9)
        if abs(value / _CRITICAL - 1) < 1e-3 or distance >= _FURTHEST:
            break
        low, high = (distance, high) if value < _CRITICAL else (low, distance)
        distance += float(np.clip(np.log(_CRITICAL / value) * value / max(slope, 1e-9), -3, 3))
        distance = distance if low < distance < high else (low + high) / 2
    for extra in (distance - 1.2, distance + 0.6):
        if min(abs(extra - known) for known in knots) > 0.3:
            knots[extra] = least_loss(extra)[0]
    distances = np.array(sorted(knots))
    # The interval must cover every value that the data allow, even past a bump in the profile.
    losses = np.minimum.accumulate([max(knots[d], 1e-12) for d in distances[::-1]])[::-1]
    return Profile(sign, distances, losses)
