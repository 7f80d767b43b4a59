"""One bootstrap replicate at a time, as tasks for `Workers`."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import linear_sum_assignment

from sklm._typing import Floats
from sklm.exceptions import FitError
from sklm.fitting.fit import Fit, fit_models
from sklm.fitting.fit_statistics import describe
from sklm.fitting.job import Job
from sklm.fitting.workers import Workers
from sklm.fitting.workspace import Workspace
from sklm.inference.coefficients import Limits
from sklm.model.assembly import Model
from sklm.model.sampling import simulate_panel
from sklm.panel.record import Panel

Resampling = Literal["subjects", "parametric"]


@dataclass(frozen=True, eq=False)
class Replicate:
    """`job` refits the model. `counts` says whether weights count subjects, who are then drawn one by one."""

    job: Job
    params: Floats
    random_covariance: Floats | None
    kind: Resampling
    counts: bool
    number: int

    def panel(self, original: Panel) -> Panel:
        rng, model = np.random.default_rng([self.job.seed, self.number]), self.job.model
        if self.kind == "subjects":
            weights = _resampled_weights(original, self.counts, rng)
            return replace(original, weights=weights).take(np.flatnonzero(weights))
        if self.counts and (original.weights != 1).any():
            original = original.take(
                np.repeat(np.arange(original.n_subjects), original.weights.astype(np.intp))
            )
            original = replace(original, weights=np.ones(original.n_subjects))
        params = self.params.copy()
        if self.random_covariance is not None:
            n, d = model.random_positions.shape
            params[model.random_positions] = rng.multivariate_normal(
                np.zeros(d), self.random_covariance, n, "ignore"
            )
        return simulate_panel(model, params, original, rng)


def refit(workspace: Workspace, task: Replicate, threads: Executor | None) -> Limits | None:
    """The replicate's parameters and which are infinite, with the original's state numbers; None if it fails."""
    job = replace(task.job, neighbours=[(task.job.model, task.params)], embed=False, keeps_labels=True)
    with Workers(task.panel(workspace.panel), 1, workspace) as workers:
        (fit,) = fit_models(workers, [job])
        if isinstance(fit, FitError) or not fit.run.converged:
            return None
        aligned = _aligned(fit.model, fit.params, task.params)
        if aligned is not None:
            likelihood = workers.likelihood(fit.model)
            statistics = describe(likelihood, likelihood.evaluate(aligned))
            fit = replace(fit, run=replace(fit.run, params=aligned), statistics=statistics)
    # A level that the replicate lacks altogether is neither finite nor infinite.
    is_absent = fit.model.indicator & (fit.model.subspace.pooled(fit.statistics.events) == 0)
    return replace(Limits.of(fit), signs=np.where(is_absent, np.nan, fit.infinite_signs))


def likelihood_ratio(workspace: Workspace, task: tuple[Replicate, Job], threads: Executor | None) -> float:
    """Twice what one more state gains on data simulated without it; NaN if a fit fails."""
    replicate, larger = task
    with Workers(replicate.panel(workspace.panel), 1, workspace) as workers:
        fits = fit_pair(
            workers, replace(replicate.job, neighbours=[(replicate.job.model, replicate.params)]), larger
        )
    return np.nan if fits is None else max(2 * (fits[1].run.log_likelihood - fits[0].run.log_likelihood), 0.0)


def fit_pair(workers: Workers, smaller: Job, larger: Job) -> tuple[Fit, Fit] | None:
    """Fit k states, and then k + 1 with that fit as a neighbour."""
    (first,) = fit_models(workers, [smaller])
    if isinstance(first, FitError):
        return None
    (second,) = fit_models(workers, [replace(larger, neighbours=[(first.model, first.params)])])
    return None if isinstance(second, FitError) else (first, second)


def _resampled_weights(panel: Panel, counts: bool, rng: np.random.Generator) -> Floats:
    if counts:
        total = panel.weights.sum()
        return rng.multinomial(int(total), panel.weights / total).astype(np.float64)
    unit = np.arange(panel.n_subjects) if panel.clusters is None else panel.clusters
    n = int(unit.max()) + 1
    return np.asarray(panel.weights * np.bincount(rng.integers(n, size=n), minlength=n)[unit])


def _aligned(model: Model, params: Floats, original: Floats) -> Floats | None:
    """The states matched to the original's by their answers, or None if they stand right or cannot move."""
    old, new = model.profiles(original), model.profiles(params)
    distances, same = ((old[:, None] - new) ** 2).sum(axis=2), np.arange(model.n_states)
    for order in (linear_sum_assignment(distances)[1], same[::-1]):
        if distances[same, order].sum() < distances.trace():
            permuted = model.permute(params, order)
            if permuted is not None:
                return permuted
    return None
