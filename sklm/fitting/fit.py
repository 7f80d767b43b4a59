"""From jobs to fitted models."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from sklm._typing import Floats
from sklm.exceptions import FitError
from sklm.fitting.em import Run
from sklm.fitting.fit_statistics import FitStatistics, describe
from sklm.fitting.laplace import RandomEffects, run_laplace
from sklm.fitting.multistart import Job, Start, fit_jobs
from sklm.fitting.workers import Workers
from sklm.fitting.workspace import Workspace
from sklm.messages import Message
from sklm.model.assembly import Model
from sklm.model.regression import Logit
from sklm.model.specification import Specification

# With random effects, EM under the working prior only has to find the right hill.
_WORKING_TOL = 1e-7
# Fewer expected rows than this are nobody.
_ANYONE = 0.5


@dataclass(frozen=True)
class StartReport:
    """What one start reached. A start that was given up early has not converged."""

    kind: str
    log_likelihood: float
    n_iter: int
    converged: bool
    on_sample: bool
    best: bool
    error: str | None


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model. It holds no rows of the data."""

    model: Model
    run: Run
    statistics: FitStatistics
    random: RandomEffects | None
    starts: tuple[StartReport, ...]
    seconds: float

    @property
    def spec(self) -> Specification:
        return self.model.spec

    @property
    def params(self) -> Floats:
        return self.run.params

    @cached_property
    def unseen_moves(self) -> list[tuple[int, int]]:
        """The moves whose chance rests on nothing, since nobody was seen again after the states that share it."""
        part, at_risk = self.model.transitions, self.statistics.at_risk
        if at_risk is None or not part.terms.estimable:
            return []
        # Logits with one block and one label have one intercept.
        behind: dict[Logit, float] = defaultdict(float)
        for (origin, _), logit in zip(part.moves, part.logits, strict=True):
            behind[logit] += at_risk[origin]
        return [move for move, logit in zip(part.moves, part.logits, strict=True) if behind[logit] < _ANYONE]

    @property
    def unseen_origins(self) -> list[int]:
        return sorted({origin for origin, _ in self.unseen_moves})

    @property
    def bic(self) -> float:
        """Equation (4.4)."""
        return float(
            self.model.n_parameters * np.log(self.statistics.n_subjects) - 2 * self.run.log_likelihood
        )

    @property
    def aic(self) -> float:
        return 2 * self.model.n_parameters - 2 * self.run.log_likelihood

    @property
    def icl(self) -> float:
        return self.bic + 2 * self.statistics.entropy

    @property
    def r2(self) -> float:
        gain = max(self.run.log_likelihood - self.statistics.null_log_likelihood, 0.0)
        return float(-np.expm1(-2 * gain / (self.statistics.n_subjects * len(self.spec.items))))


def fit_models(
    workers: Workers, jobs: Sequence[Job], report: Callable[[str], None] | None = None
) -> list[Fit | FitError]:
    """Fit each job. One whose every start fails gives an error in place of a fit."""
    working = [replace(job, tol=max(job.tol, _WORKING_TOL)) if job.model.spec.random else job for job in jobs]
    contests = fit_jobs(workers, working, report)
    if report is not None and any(job.model.spec.random for job in jobs):
        report("random effects")
    tasks = [
        (replace(contest.best, job=replace(job, neighbours=())))
        for job, contest in zip(jobs, contests, strict=True)
    ]
    results = list(workers.map(_complete, tasks))
    for i, (contest, result) in enumerate(zip(contests, results, strict=True)):
        if isinstance(result, Fit):
            reports = tuple(_report(start, start is contest.best) for start in contest.starts)
            seconds = result.seconds + sum(start.seconds for start in contest.starts)
            results[i] = replace(result, starts=reports, seconds=seconds)
    return results


def _complete(workspace: Workspace, best: Start, threads: Executor | None) -> Fit | FitError:
    job, run, random, began = best.job, best.run, None, perf_counter()
    ways = job.model.spec.simplifications
    if run is None or best.error:
        return FitError(Message("every_start_failed", n=job.model.n_states, cause=best.error, **ways))
    likelihood = workspace.likelihood(job.model, threads=threads)
    if job.model.spec.random:
        try:
            with np.errstate(all="ignore"):
                run, random = run_laplace(likelihood, workspace.panel, run.params, job.tol, job.max_iter)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            return FitError(
                Message("random_effects_failed", column=job.model.spec.random, cause=str(error), **ways)
            )
    description = describe(likelihood, workspace.panel, run.params)
    return Fit(job.model, run, description, random, (), perf_counter() - began)


def _report(start: Start, best: bool) -> StartReport:
    run = start.run
    if run is None or start.error:
        return StartReport(start.kind, np.nan, 0, False, False, False, start.error)
    return StartReport(
        start.kind, run.log_likelihood, len(run.history), run.converged, start.on_sample, best, None
    )
