"""Finding a model's best maximum: many short runs, of which the best go on."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from time import perf_counter

import numpy as np

from sklm.fitting.contest import ALL_BUT, FAR, SAME, TWIN, Start, Starts
from sklm.fitting.em import run_briefly, run_em
from sklm.fitting.job import Job
from sklm.fitting.starts import Given, restarts
from sklm.fitting.workers import Workers
from sklm.fitting.workspace import Workspace
from sklm.model.numbering import renumber

# Iterations: every start gets a short run, and the best a longer one.
_SHORT_RUN, _LONGER_RUN, _RESTART_RUN, _RUN_ON_WHOLE_PANEL = 9, 16, 14, 3
_FINALISTS = 3
# Fresh starts: beside inherited ones, in a first round, and with any splits in the first two rounds.
_BESIDE_INHERITED, _FIRST_ROUND, _TWO_ROUNDS = 2, 6, 12
# A maximum stands clear if this many of those starts found it, and this many variations find nothing near it.
_WITNESSES, _FEW_VARIATIONS = 3, 6
# A maximum that is in doubt gets up to this many more rounds of variations.
_EXTRA_ROUNDS = 3
# Restarts of rare moves: for each start, and in a round. Another maximum this near shows that there are more.
_RESTARTS_A_START, _RESTARTS_A_ROUND, _NEAR = 2 / 3, 8, 3.0
# A restart goes on if it can come this near.
_NEARLY_THERE = 0.5
_TOL_ON_SAMPLE = 1e-8


class Multistart:
    """Fits a job in stages. A start that fails is recorded, and the others go on."""

    def __init__(self, workers: Workers, job: Job, report: Callable[[str], None] | None) -> None:
        self._workers, self._job, self._report = workers, job, report
        self._starts = Starts(job, workers.workspace.unit)

    def run(self) -> Starts:
        self._explore()
        if self._workers.workspace.is_large:
            self._choose_on_sample()
            self._finish()
        else:
            self._finish()
            self._vary_doubtful()
            self._restart_rare_moves()
        return self._starts

    def _explore(self) -> None:
        """Draw starts in rounds, until the job has no more or may stop."""
        job, own = self._job, self._starts
        count = _FIRST_ROUND if job.may_stop_early else job.n_fresh
        if job.inherited is not None:
            count = _BESIDE_INHERITED
        fresh, informed = own.enter_fresh(count), own.enter(job.informed_starts())
        own.running = fresh + informed
        if len(own.running) > 1:
            self._cull(own.running, is_lenient=job.may_stop_early)
        if self._can_rely_on(informed):
            return
        if job.may_stop_early and self._is_settled([i for i in informed if own.all[i].kind == "split"]):
            return
        self._cull(own.enter_fresh(job.n_fresh))
        self._cull(own.enter_variations(job.n_variations))

    def _can_rely_on(self, informed: list[int]) -> bool:
        """Whether the inherited maxima will do. They are those within `FAR` of the neighbour's best.

        So where leaving out a covariate costs more than that, some other maximum may now be the highest.
        """
        own, inherited = self._starts, self._job.inherited
        if inherited is None or own.best.on_sample:
            return False
        return inherited - own.best.merit.objective < FAR * own.unit and bool(
            set(informed) & set(own.at_best(ALL_BUT))
        )

    def _is_settled(self, splits: list[int]) -> bool:
        """Whether a first round all agree, or else two more leave one maximum standing clear."""
        own = self._starts
        self._cull(own.enter_fresh(_FIRST_ROUND), is_lenient=True)
        if set(own.fresh + splits) <= set(own.at_best(ALL_BUT)):
            return True
        if own.rivals():
            return False
        self._cull(own.enter_fresh(_TWO_ROUNDS - len(splits)), is_lenient=True)
        witnesses = set(own.fresh + splits) & set(own.at_best(ALL_BUT))
        if len(witnesses) < _WITNESSES or own.rivals():
            return False
        self._cull(own.enter_variations(min(_FEW_VARIATIONS, self._job.n_variations)), is_lenient=True)
        return witnesses <= set(own.at_best(ALL_BUT)) and not own.rivals()

    def _cull(self, new: list[int], is_lenient: bool = False) -> None:
        """Short runs, longer ones for the best, and then the best few of old and new stay in the running.

        To learn where they all end, it `is_lenient`, and gives up only the hopeless.
        """
        if not new:
            return
        own = self._starts
        earlier = [i for i in own.running if i not in new]
        self._advance(new, _SHORT_RUN, "short runs", on_sample=True)
        if is_lenient:
            leader = max(earlier + new, key=lambda i: own.all[i].merit)
            ahead = own.hopeful(new, own.all[leader], FAR) or [i for i in new if i == leader]
        else:
            ahead = own.promising(new)
        self._advance(ahead, _LONGER_RUN, "longer runs", on_sample=True)
        own.running = own.leaders(earlier + ahead, _FINALISTS, FAR)

    def _choose_on_sample(self) -> None:
        """Only one start goes on to converge on a large panel."""
        own = self._starts
        self._advance(own.running, None, "to convergence on a sample", on_sample=True)
        leader = max(own.running, key=lambda i: own.all[i].merit)
        own.twins |= {i: leader for i in own.at_best() if i != leader}
        own.running = own.leaders(own.running, _FINALISTS, FAR) + own.enter(own.job.embeddings())
        if len(own.running) > 1:
            self._advance(own.running, _RUN_ON_WHOLE_PANEL, "short runs on the whole panel")
        own.running = own.leaders(own.running, 1, 0)

    def _finish(self) -> None:
        """The user's own start is never given up, so that the result is at least as good as where it leads."""
        own = self._starts
        if own.job.init is not None:
            own.running += own.enter([("init", own.job.init)])
        self._advance(own.running, None, "to convergence")

    def _vary_doubtful(self) -> None:
        own = self._starts
        for _ in range(_EXTRA_ROUNDS):
            if own.in_doubt():
                self._cull(new := own.enter_variations(own.job.n_variations))
                self._advance([i for i in own.running if i in new], None, "to convergence")

    def _restart_rare_moves(self) -> None:
        """They end with a round that finds no other maximum nearby, or once two have found the same better one."""
        own, job, best = self._starts, self._job, self._starts.best
        if job.n_init <= 1 or not best.run or best.error or job.model.spec.prior_scale is not None:
            return
        count = int(_RESTARTS_A_START * job.n_init)
        found = restarts(self._workers.likelihood(job.model), best.run.params, job.seed, count)
        size, better = _RESTARTS_A_ROUND if job.is_automatic else count, list[int]()
        for first in range(0, len(found), size):
            new = own.enter([("rare moves", Given(params)) for params in found[first : first + size]])
            self._advance(new, _RESTART_RUN, "restarts of rare moves")
            self._advance(own.hopeful(new, best, _NEARLY_THERE), _LONGER_RUN, "longer runs")
            better += [i for i in new if own.gap(best, i) < -TWIN]
            gaps = sorted(own.gap(best, i) for i in better)
            is_repeated = len(gaps) > 1 and gaps[1] - gaps[0] < SAME
            if is_repeated or not (better or any(SAME < own.gap(best, i) < _NEAR for i in new)):
                break
        better = own.leaders(better, 1, 0)
        own.running += better
        self._advance(better, None, "to convergence")

    def _advance(
        self, numbers: Sequence[int], n_iter: int | None, stage: str, on_sample: bool = False
    ) -> None:
        own, is_large = self._starts, self._workers.workspace.is_large
        if self._report is not None and numbers:
            self._report(f"{stage}: {len(numbers)} {'start' if len(numbers) == 1 else 'starts'}")
        tasks = [(own.all[i], n_iter, on_sample and is_large) for i in numbers]
        for i, start in zip(numbers, self._workers.map(_advance, tasks, own_panels=on_sample), strict=True):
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
