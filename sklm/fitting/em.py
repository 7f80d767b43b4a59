"""One run of EM, from given starting values."""

from dataclasses import dataclass, replace

from sklm._typing import Floats
from sklm.fitting.ascent import PLAIN_STEPS, ascend, gain
from sklm.fitting.boundary import settle
from sklm.fitting.likelihood import Likelihood, Point

# The boundary is looked at when EM first slows to this gain per row, and at least this often.
_NEARLY = 1e-8
_PATIENCE = 60
# A brief run also ends at this gain in all.
_ROUGHLY = 2e-3
# When several coefficients run to infinity together, the likelihood creeps up to its limit for ever. The
# chase ends once they are large and a whole round of iterations has gained this little.
_CREEP = 5e-3


@dataclass(frozen=True, eq=False)
class Run:
    """Where a run ended. `history` is the objective after each iteration."""

    params: Floats
    objective: float
    log_likelihood: float
    converged: bool
    history: tuple[float, ...]

    def then(self, later: "Run") -> "Run":
        return replace(later, history=self.history + later.history)


def run_briefly(likelihood: Likelihood, params: Floats, n_iter: int) -> Run:
    """A few iterations, enough to tell good starts from bad."""
    tolerance = max(_NEARLY * likelihood.total_weight, _ROUGHLY * likelihood.unit)
    climb = ascend(likelihood.evaluate, likelihood.project, likelihood.evaluate(params), tolerance, n_iter)
    return _run(climb.point, False, climb.history)


def run_em(likelihood: Likelihood, params: Floats, tol: float, max_iter: int) -> Run:
    """Run until an EM step would gain less than `tol` per row and no move at the boundary helps."""
    point = likelihood.evaluate(params)
    tolerance, creep = tol * likelihood.total_weight, _CREEP * likelihood.unit if tol > 0 else 0.0
    goal = max(tol, _NEARLY) * likelihood.total_weight
    history: list[float] = []
    while True:
        allowed, before = min(max_iter - len(history), _PATIENCE), point.objective
        climb = ascend(
            likelihood.evaluate,
            likelihood.project,
            point,
            goal,
            allowed,
            plain_steps=1 if history else PLAIN_STEPS,
        )
        history += climb.history
        finished, stopped_early = climb.converged and goal == tolerance, len(climb.history) < allowed
        if len(history) >= max_iter:
            return _run(climb.point, finished, history)
        point = settle(likelihood, climb.point, tolerance)
        if point is not climb.point:
            history.append(point.objective)
        elif finished or (stopped_early and goal == tolerance):
            return _run(point, finished or (_running_away(point) and abs(gain(point)) < creep), history)
        if not stopped_early and _running_away(point) and point.objective - before < creep:
            return _run(point, True, history)
        if stopped_early:
            goal = tolerance


def _running_away(point: Point) -> bool:
    return point.model.runs_away(point.params)


def _run(point: Point, converged: bool, history: list[float]) -> Run:
    return Run(point.params, point.objective, point.log_likelihood, converged, tuple(history))
