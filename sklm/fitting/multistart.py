"""Finding the best maximum: many short runs, of which the best go on, for one model or several at once."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from sklm._numbers import weight_unit
from sklm.fitting.em import Run, run_briefly, run_em
from sklm.fitting.job import Job, Plan
from sklm.fitting.starts import Given, Recipe, restarts
from sklm.fitting.workers import Workers
from sklm.fitting.workspace import Workspace
from sklm.model.numbering import renumber

# Iterations: every start gets a short run, and one in `_CULL` a longer one.
_SHORT_RUN, _LONGER_RUN, _RESTART_RUN, _RUN_ON_WHOLE_PANEL = 9, 16, 30, 3
_CULL, _FINALISTS = 4, 3
# A start this far behind the leader after its longer run is given up; one this near another is its twin.
_HOPELESS, _TWIN = 8.0, 1e-3
# Two starts this near confirm a maximum. Without them, its variations get up to this many more rounds.
_CONFIRMING, _EXTRA_ROUNDS = 0.1, 3
_RESTARTS_A_START = 2 / 3
_TOL_ON_SAMPLE = 1e-8
# These begin beside a maximum, so they compete only with each other, and to return there confirms nothing.
_NEARBY = ("perturbed", "rare moves")


class Merit(NamedTuple):
    """A start that rests on a variance floor owes its likelihood to the floor, so it comes last."""

    has_run: bool
    is_proper: bool
    objective: float


@dataclass(frozen=True, eq=False)
class Start:
    """One start and how far it has come. `make` gives its starting values."""

    job: Job
    kind: str
    make: Recipe
    run: Run | None = None
    error: str | None = None
    on_sample: bool = False
    seconds: float = 0.0

    @property
    def merit(self) -> Merit:
        if self.run is None or self.error:
            return Merit(False, False, -np.inf)
        return Merit(True, not self.job.model.collapsed(self.run.params), self.run.objective)


@dataclass(eq=False)
class Starts:
    """All the starts of one job, by number. `unit` is the weight of one subject.

    `running` are those not given up, and `twins` gives, for one that was, the start that it had caught up with.
    """

    job: Job
    unit: float
    all: list[Start] = field(default_factory=list)
    running: list[int] = field(default_factory=list)
    twins: dict[int, int] = field(default_factory=dict)

    @property
    def best(self) -> Start:
        return self.all[max(self.running, key=lambda i: self.all[i].merit)]

    def enter(self, plans: Sequence[Plan]) -> list[int]:
        first = len(self.all)
        self.all += [Start(replace(self.job, neighbours=(), init=None), kind, make) for kind, make in plans]
        return list(range(first, len(self.all)))

    def enter_variations(self) -> list[int]:
        run = self.best.run
        return [] if run is None else self.enter(self.job.variations(run.params, len(self.all)))

    def gap(self, ahead: Start, number: int) -> float:
        return (ahead.merit.objective - self.all[number].merit.objective) / self.unit

    def at_best(self) -> list[int]:
        """The starts that reached the best maximum, or were given up as the twins of one that did."""
        best = self.best
        found = {
            i
            for i, s in enumerate(self.all)
            if s.on_sample == best.on_sample and abs(self.gap(best, i)) < _CONFIRMING
        }
        while more := {i for i, twin in self.twins.items() if twin in found} - found:
            found |= more
        return sorted(found)

    def n_found(self) -> int:
        at_best = self.at_best()
        return sum(self.all[i].kind not in _NEARBY for i in at_best) or len(at_best)

    def in_doubt(self) -> bool:
        """A maximum that no two fresh starts found, with no fitted neighbour to go by, may not be the best."""
        n_fresh = sum(self.gap(self.best, i) < _CONFIRMING for i in range(self.job.n_fresh))
        return self.best.merit.has_run and n_fresh < 2 and not self.job.neighbours

    def promising(self, new: Sequence[int]) -> list[int]:
        near = [i for i in new if self.all[i].kind in _NEARBY]
        far = [i for i in new if i not in near]
        return self.leaders(far, max(2, -(-len(far) // _CULL)), np.inf) + self.leaders(near, 1, 0)

    def leaders(self, among: Sequence[int], most: int, within: float) -> list[int]:
        """The best of these starts, without twins."""
        ranked = sorted(among, key=lambda i: self.all[i].merit, reverse=True)
        kept = ranked[:1]
        for i in (i for i in ranked[1:] if self.all[i].merit.has_run):
            if abs(self.gap(self.all[kept[-1]], i)) <= _TWIN:
                self.twins[i] = kept[-1]
            elif len(kept) < most and self.gap(self.all[kept[0]], i) < within:
                kept.append(i)
        return kept


Chosen = Mapping[Starts, list[int]]


class Multistart:
    """Fits jobs side by side, in stages. A start that fails is recorded, and the others go on."""

    def __init__(self, workers: Workers, jobs: Sequence[Job], report: Callable[[str], None] | None) -> None:
        self._workers, self._report = workers, report
        self._jobs = [Starts(job, weight_unit(workers.workspace.panel.weights)) for job in jobs]

    def run(self) -> list[Starts]:
        for own in self._jobs:
            own.running = own.enter(own.job.first_starts())
        self._cull(self._rivals())
        self._cull({own: own.enter_variations() for own in self._jobs})
        if self._workers.workspace.is_large:
            self._choose_on_sample()
            self._finish()
        else:
            self._finish()
            self._vary_doubtful()
            self._restart_rare_moves()
        return self._jobs

    def _rivals(self) -> Chosen:
        return {own: own.running for own in self._jobs if len(own.running) > 1}

    def _cull(self, new: Chosen) -> None:
        """Short runs, longer ones for the best, and then the best few of old and new stay in the running."""
        self._advance(new, _SHORT_RUN, "short runs", on_sample=True)
        ahead = {own: own.promising(numbers) for own, numbers in new.items()}
        self._advance(ahead, _LONGER_RUN, "longer runs", on_sample=True)
        for own, numbers in new.items():
            earlier = [i for i in own.running if i not in numbers]
            own.running = own.leaders(earlier + ahead[own], _FINALISTS, _HOPELESS)

    def _choose_on_sample(self) -> None:
        """Only one start of each job goes on to converge on a large panel."""
        self._advance(
            {own: own.running for own in self._jobs}, None, "to convergence on a sample", on_sample=True
        )
        for own in self._jobs:
            leader = max(own.running, key=lambda i: own.all[i].merit)
            own.twins |= {i: leader for i in own.at_best() if i != leader}
            own.running = own.leaders(own.running, _FINALISTS, _HOPELESS) + own.enter(own.job.embeddings())
        self._advance(self._rivals(), _RUN_ON_WHOLE_PANEL, "short runs on the whole panel")
        for own in self._jobs:
            own.running = own.leaders(own.running, 1, 0)

    def _finish(self) -> None:
        """The user's own start is never given up, so that the result is at least as good as where it leads."""
        for own in self._jobs:
            if own.job.init is not None:
                own.running += own.enter([("init", own.job.init)])
        self._advance({own: own.running for own in self._jobs}, None, "to convergence")

    def _vary_doubtful(self) -> None:
        for _ in range(_EXTRA_ROUNDS):
            new = {own: own.enter_variations() for own in self._jobs if own.in_doubt()}
            self._cull(new)
            finalists = {own: [i for i in own.running if i in numbers] for own, numbers in new.items()}
            self._advance(finalists, None, "to convergence")

    def _restart_rare_moves(self) -> None:
        new = {}
        for own in self._jobs:
            job, best = own.job, own.best
            if job.n_init > 1 and best.run and not best.error and job.model.spec.prior_scale is None:
                count = int(_RESTARTS_A_START * job.n_init)
                found = restarts(self._workers.likelihood(job.model), best.run.params, job.seed, count)
                new[own] = own.enter([("rare moves", Given(params)) for params in found])
        self._advance(new, _RESTART_RUN, "restarts of rare moves")
        for own, numbers in new.items():
            new[own] = own.leaders([i for i in numbers if own.gap(own.best, i) < -_TWIN], 1, 0)
            own.running += new[own]
        self._advance(new, None, "to convergence")

    def _advance(self, chosen: Chosen, n_iter: int | None, stage: str, on_sample: bool = False) -> None:
        places = [(own, i) for own, numbers in chosen.items() for i in numbers]
        if self._report is not None and places:
            self._report(f"{stage}: {len(places)} {'start' if len(places) == 1 else 'starts'}")
        tasks = [(own.all[i], n_iter, on_sample and self._workers.workspace.is_large) for own, i in places]
        for (own, i), start in zip(
            places, self._workers.map(_advance, tasks, own_panels=on_sample), strict=True
        ):
            own.all[i] = start


def _advance(workspace: Workspace, task: tuple[Start, int | None, bool], threads: Executor | None) -> Start:
    """Take a start through `n_iter` more iterations, or to convergence if that is None."""
    start, n_iter, sample = task
    job, began = start.job, perf_counter()
    if start.error:
        return start
    likelihood = workspace.likelihood(job.model, sample=sample, threads=threads)
    run, is_fresh = start.run, sample or not workspace.is_large
    try:
        with np.errstate(all="ignore"):
            params = start.make(workspace, job.model) if run is None else run.params
            if start.on_sample and not sample:
                run, params = None, job.model.soften(params)
            left = job.max_iter - (len(run.history) if run else 0)
            if n_iter is not None:
                more = run_briefly(likelihood, params, min(n_iter * (job.patience if is_fresh else 1), left))
            else:
                more = run_em(likelihood, params, max(job.tol, _TOL_ON_SAMPLE) if sample else job.tol, left)
                renumbered = renumber(job.model, more.params)
                if renumbered is not None:
                    more = more.then(run_em(likelihood, renumbered, job.tol, left - len(more.history)))
        start = replace(start, run=run.then(more) if run else more, on_sample=sample)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        start = replace(start, error=f"{type(error).__name__}: {error}")
    return replace(start, seconds=start.seconds + perf_counter() - began)
