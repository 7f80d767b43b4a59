"""From jobs to fitted models."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from sklm._typing import Floats
from sklm.exceptions import FitError
from sklm.fitting.contest import Start
from sklm.fitting.em import Run, run_em
from sklm.fitting.fit_statistics import FitStatistics, class_sizes, describe
from sklm.fitting.job import Job
from sklm.fitting.laplace import RandomEffects, run_laplace
from sklm.fitting.likelihood import Likelihood
from sklm.fitting.multistart import Multistart
from sklm.fitting.scale_mixture import Shrunken
from sklm.fitting.shrinkage import Nuisance, integrated, run_shrinkage, under_priors
from sklm.fitting.starts import Given
from sklm.fitting.warm_start import transfer
from sklm.fitting.workers import Workers
from sklm.fitting.workspace import Workspace
from sklm.messages import Message
from sklm.model.assembly import Model
from sklm.model.names import OwnIntercept
from sklm.model.nesting import contains
from sklm.model.specification import Specification

# With random effects or shrunk parameters, EM under the working prior only has to find the right hill.
_WORKING_TOL = 1e-7
# A coefficient that accounts for fewer expected events than this is at infinity.
_NO_EVENTS = 1e-5
# Unless its logit is no larger than this: then nobody was at risk, and it is not identified.
_ORDINARY = 5.0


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
    """A fitted model. It holds no rows of the data.

    `n_found` starts reached its maximum, if that is known. `sums` are the sufficient statistics, for the
    checks that follow a fit. The record of a fit keeps neither them, nor any `first_step`, nor what the starts
    found under the working prior: the `peak` and the `runners_up` among the maxima.
    `shrunken` goes with the model's `shrunk`.
    """

    model: Model
    run: Run
    statistics: FitStatistics
    random: RandomEffects | None
    starts: tuple[StartReport, ...]
    seconds: float
    n_found: int | None = None
    sums: Floats | None = None
    shrunken: tuple[Shrunken, ...] = ()
    first_step: "Fit | None" = None
    peak: float | None = None
    runners_up: tuple[Floats, ...] = ()

    def after(self, first: "Fit") -> "Fit":
        """As the second of two steps. It reports the starts of the step whose maximum is the less sure."""
        run = replace(self.run, converged=self.run.converged and first.run.converged)
        less_sure = min(first, self, key=lambda own: own.n_found or np.inf)
        starts, n_found, seconds = less_sure.starts, less_sure.n_found, self.seconds + first.seconds
        return replace(
            self, run=run, starts=starts, seconds=seconds, n_found=n_found, first_step=first, peak=None
        )

    def for_the_record(self) -> "Fit":
        random = self.random and replace(self.random, penalties=())
        return replace(self, random=random, sums=None, first_step=None, peak=None, runners_up=())

    def of_class(self, number: int) -> "Fit":
        """With that class's chain alone."""
        (model, at), found, chain = self.model.of_class(number), self.statistics, self.model.chains[number]
        if found.classes is None:
            return self

        def own(averages: Mapping[str, Floats]) -> dict[str, Floats]:
            return {
                **averages,
                **{part.role: averages[part.name] for part in (chain.initial, chain.transitions)},
            }

        statistics = replace(
            found,
            averages=own(found.averages),
            shares=found.shares and own(found.shares),
            events=found.events[at],
            at_risk=found.classes.at_risk[number],
            classes=None,
        )
        return replace(
            self, model=model, run=replace(self.run, params=self.params[at]), statistics=statistics
        )

    @property
    def spec(self) -> Specification:
        return self.model.spec

    @property
    def params(self) -> Floats:
        return self.run.params

    @cached_property
    def infinite_signs(self) -> Floats:
        """For each parameter, -1 or +1 if its estimate is minus or plus infinity, and otherwise 0."""
        is_gone = self.model.unbounded & (self.model.subspace.pooled(self.statistics.events) < _NO_EVENTS)
        logits = self.model.typical_logits(self.params)
        return np.where(is_gone & (np.abs(logits) > _ORDINARY), np.sign(logits), 0.0)

    @cached_property
    def infinite_intercepts(self) -> list[tuple[OwnIntercept, float]]:
        """The own intercepts that are infinite, each with the events that it still accounts for."""
        found = []
        for own in self.model.own_intercepts(self.params):
            events = float(self.statistics.events[own.positions] @ own.weights)
            if events < _NO_EVENTS and self.model.subspace.allows(own.direction(self.model.size)):
                found.append((own, events))
        return found

    @cached_property
    def unseen_moves(self) -> dict[tuple[int, int], str]:
        """The moves whose chance rests on nothing, since nobody was seen again after the states that share it."""
        moves = {} if self.statistics.at_risk is None else self.model.unseen_moves(self.statistics.at_risk)
        held = self.model.constraints.fixed.keys() | self.model.constraints.tied
        return {move: block for move, block in moves.items() if (block, "intercept") not in held}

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
    def sabic(self) -> float:
        """Sclove's sample-size adjusted BIC."""
        return float(
            self.model.n_parameters * np.log((self.statistics.n_subjects + 2) / 24)
            - 2 * self.run.log_likelihood
        )

    @property
    def relative_entropy(self) -> float:
        """1 less the entropy of classes and paths as a share of the most that it could be, as Mplus gives it."""
        found, spec = self.statistics, self.spec
        most = found.n_rows * np.log(spec.n_states) + found.n_subjects * np.log(spec.classes.n)
        return float(1 - found.entropy / most) if most else np.nan

    @property
    def icl(self) -> float:
        return self.bic + 2 * self.statistics.entropy

    @property
    def r2(self) -> float:
        gain = max(self.run.log_likelihood - self.statistics.null_log_likelihood, 0.0)
        n_columns = len(self.spec.items) + int(self.spec.has_known_states)
        return float(-np.expm1(-2 * gain / (self.statistics.n_subjects * n_columns)))


def starting_from(job: Job, fits: Sequence[Fit], kin: Fit | None = None, may_inherit: bool = False) -> Job:
    """The job with these neighbours. It also gets the runners-up of `kin`, which differs from it only in covariates.

    If it `may_inherit`, those can stand in for most starts of its own.
    """
    model, neighbours = job.model, [(fit.model, fit.params) for fit in fits]
    neighbours += [(kin.model, params) for params in kin.runners_up] if kin else []
    spreads = [
        (transfer(fit.model, fit.params, model), fit.random.covariance)
        for fit in fits
        if fit.random
        and fit.spec.n_states == model.n_states
        and [own.block for own in fit.model.random] == [own.block for own in model.random]
        and (fit is kin or contains(model, fit.model))
    ]
    inherited = kin.peak if kin and may_inherit else None
    return replace(
        job, neighbours=neighbours, inherited=inherited, spreads=() if model.spec.holds_items else spreads
    )


def fit_models(
    workers: Workers, jobs: Sequence[Job], report: Callable[[str], None] | None = None
) -> list[Fit | FitError]:
    """Fit each job. One whose every start fails gives an error in place of a fit."""
    return workers.side_by_side(lambda job: _fit_in_steps(workers, job, report), jobs)


def _fit_in_steps(workers: Workers, job: Job, report: Callable[[str], None] | None) -> Fit | FitError:
    first = _fit(workers, _first_step(workers, job), report)
    if not job.model.spec.holds_items or isinstance(first, FitError):
        return first
    held = first.model, first.params
    second = _fit(workers, replace(job, neighbours=(), init=None, inherited=None, first_step=held), report)
    return second.after(first) if isinstance(second, Fit) else second


def _first_step(workers: Workers, job: Job) -> Job:
    """The job itself, if it has one step."""
    if not job.model.spec.holds_items:
        return job
    model = Model(job.model.spec.first_step())
    init = job.init and Given(transfer(job.model, job.init(workers.workspace, job.model), model))
    return replace(job, model=model, init=init)


def _fit(workers: Workers, job: Job, report: Callable[[str], None] | None) -> Fit | FitError:
    working = replace(job, tol=max(job.tol, _WORKING_TOL)) if job.model.random or job.model.shrunk else job
    own = Multistart(workers, working, report).run()
    if report is not None and job.model.spec.random:
        report("random effects")
    best = own.best
    (result,) = workers.map(_complete, [replace(best, job=replace(job, neighbours=(), init=None))])
    if isinstance(result, FitError):
        return result
    return replace(
        result,
        starts=tuple(_report(start, start is best) for start in own.all),
        seconds=result.seconds + sum(start.seconds for start in own.all),
        n_found=own.n_found() if job.has_many_maxima else None,
        peak=best.merit.objective,
        runners_up=own.runners_up(),
    )


def _complete(workspace: Workspace, best: Start, threads: Executor | None) -> Fit | FitError:
    job, run, random, began = best.job, best.run, None, perf_counter()
    ways = job.model.spec.simplifications
    if run is None or best.error:
        return FitError(Message("every_start_failed", n=job.model.n_states, cause=best.error, **ways))
    likelihood = workspace.likelihood(job.model, threads=threads)
    shrunken: tuple[Shrunken, ...] = ()
    model, panel = job.model, workspace.panel
    if not job.keeps_labels:
        run = _in_usual_order(likelihood, run, job)
    try:
        with np.errstate(all="ignore"):
            if model.shrunk:
                run, shrunken = run_shrinkage(
                    likelihood, panel, run.params, max(job.tol, _WORKING_TOL), job.max_iter
                )
            final = under_priors(likelihood, shrunken)
            if model.random:
                run, random = run_laplace(final, panel, run.params, job.tol, job.max_iter, job.spreads)
            elif shrunken:
                run = run.then(run_em(final, run.params, job.tol, job.max_iter))
            if shrunken:
                run = integrated(run, likelihood, shrunken)
            if shrunken and random:
                random = Nuisance.of(likelihood, panel, run.params, shrunken).of_facilities(
                    model, panel, random
                )
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        column = model.spec.random or model.shrunk[0].factor.name
        return FitError(Message("random_effects_failed", column=column, cause=str(error), **ways))
    point = likelihood.evaluate(run.params)
    statistics, seconds = describe(likelihood, point), perf_counter() - began
    return Fit(model, run, statistics, random, (), seconds, sums=point.statistics, shrunken=shrunken)


def _in_usual_order(likelihood: Likelihood, run: Run, job: Job) -> Run:
    """With the largest class first, and a higher random intercept for the worse."""
    model, n_moving = job.model, job.model.spec.classes.n_moving
    if n_moving > 1:
        order = np.argsort(-class_sizes(likelihood, run.params)[:n_moving], kind="stable")
        run = replace(run, params=model.with_classes_in(run.params, order))
        if order[0] and model.spec.prior_scale:
            # The prior is on the slopes against class 0.
            run = run.then(run_em(likelihood, run.params, job.tol, job.max_iter))
    return replace(run, params=model.oriented(run.params))


def _report(start: Start, best: bool) -> StartReport:
    run = start.run
    if run is None or start.error:
        return StartReport(start.kind, np.nan, 0, False, False, False, start.error)
    return StartReport(
        start.kind, run.log_likelihood, len(run.history), run.converged, start.on_sample, best, None
    )
