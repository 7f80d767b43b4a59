"""Finding the best maximum: many short runs, of which the best go on, for one model or several at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from sklm._numbers import weight_unit
from sklm._typing import Floats
from sklm.fitting.em import Run, run_briefly, run_em
from sklm.fitting.numbering import renumber
from sklm.fitting.starts import (
    Given,
    Perturbed,
    Quantiles,
    Random,
    Rearranged,
    Recipe,
    Split,
    kick_rare_moves,
)
from sklm.fitting.warm_start import soften, transfer
from sklm.fitting.workers import Workers
from sklm.fitting.workspace import Workspace
from sklm.model.assembly import Model

# Every start gets the first round's iterations, and the best quarter the second's.
_FIRST_ROUND, _SECOND_ROUND = 9, 16
_FINALISTS = 3
# A start this far behind the leader after the second round is given up; one this near is its twin.
_HOPELESS, _TWIN = 8.0, 1e-3
_KICK_ITERATIONS = 30
# Two starts this near confirm a maximum. Without them, its variations get up to this many more rounds.
_CONFIRMING, _EXTRA_ROUNDS = 0.1, 3


@dataclass(frozen=True, eq=False)
class Job:
    """A model to fit. `neighbours` are other models with their fitted parameters, to start from as well.

    With `embed`, a nested neighbour also gives a start that reproduces it exactly. With `n_init=0`, the
    neighbours give the only starts.
    """

    model: Model
    n_init: int
    tol: float
    max_iter: int
    seed: int
    neighbours: Sequence[tuple[Model, Floats]] = ()
    embed: bool = True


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
    def merit(self) -> tuple[bool, bool, float]:
        """A start that rests on a variance floor owes its likelihood to the floor, so it comes last."""
        if self.run is None or self.error:
            return False, False, -np.inf
        return True, not self.job.model.collapsed(self.run.params), self.run.objective


@dataclass(eq=False)
class Contest:
    """All the starts of one job, and which are still in the running."""

    job: Job
    starts: list[Start] = field(default_factory=list)
    running: list[int] = field(default_factory=list)

    @property
    def best(self) -> Start:
        return self.starts[max(self.running, key=lambda i: self.starts[i].merit)]

    def in_doubt(self, unit: float) -> bool:
        """A maximum that no two fresh starts found, with no fitted neighbour to go by, may not be the best."""
        best, fresh = self.best.merit, self.starts[: _n_fresh(self.job)]
        confirmed = sum(start.merit[2] > best[2] - _CONFIRMING * unit for start in fresh) > 1
        return best[0] and not confirmed and not self.job.neighbours

    def enter(self, recipes: Sequence[tuple[str, Recipe]]) -> list[int]:
        new = list(range(len(self.starts), len(self.starts) + len(recipes)))
        self.starts += [Start(replace(self.job, neighbours=()), kind, make) for kind, make in recipes]
        return new

    def promising(self, new: Sequence[int], unit: float) -> list[int]:
        """The best quarter. Perturbed starts begin near the top, so they compete only with each other."""
        near = [i for i in new if self.starts[i].kind == "perturbed"]
        far = [i for i in new if i not in near]
        return self.leaders(far, max(2, -(-len(far) // 4)), np.inf, unit) + self.leaders(near, 1, 0, unit)

    def leaders(self, among: Sequence[int], most: int, within: float, unit: float) -> list[int]:
        """The best of these starts, without twins."""
        ranked = sorted(among, key=lambda i: self.starts[i].merit, reverse=True)
        kept = ranked[:1]
        for i in ranked[1:]:
            leader, last, this = (self.starts[j].merit for j in (kept[0], kept[-1], i))
            if len(kept) < most and this[0] and leader[2] - this[2] < within * unit:
                kept += [i] * (abs(last[2] - this[2]) > _TWIN * unit)
        return kept


def fit_jobs(
    workers: Workers, jobs: Sequence[Job], report: Callable[[str], None] | None = None
) -> list[Contest]:
    """Fit the jobs side by side. A start that fails is recorded, and the others go on."""
    panel, large = workers.workspace.panel, workers.workspace.is_large
    unit = weight_unit(panel.weights)
    contests = [Contest(job) for job in jobs]
    for contest in contests:
        contest.running = contest.enter(_recipes(contest.job))

    def advance(chosen: dict[Contest, list[int]], n_iter: int | None, sample: bool, stage: str) -> None:
        places = [(contest, i) for contest, indices in chosen.items() for i in indices]
        if report is not None and places:
            report(f"{stage}: {len(places)} start{'s' * (len(places) > 1)}")
        tasks = [(contest.starts[i], n_iter, sample and large) for contest, i in places]
        for (contest, i), start in zip(places, workers.map(_advance, tasks, own_panels=sample), strict=True):
            contest.starts[i] = start

    def rivals() -> dict[Contest, list[int]]:
        return {contest: contest.running for contest in contests if len(contest.running) > 1}

    def heats(entrants: dict[Contest, list[int]]) -> None:
        advance(entrants, _FIRST_ROUND, True, "short runs")
        ahead = {c: c.promising(new, unit) for c, new in entrants.items()}
        advance(ahead, _SECOND_ROUND, True, "longer runs")
        for c, new in entrants.items():
            earlier = [i for i in c.running if i not in new]
            c.running = c.leaders(earlier + ahead[c], _FINALISTS, _HOPELESS, unit)

    heats(rivals())
    heats({c: c.enter(_variations(c)) for c in contests})
    if large:
        advance({c: c.running for c in contests}, None, True, "to convergence on a sample")
        for c in contests:
            c.running = c.leaders(c.running, _FINALISTS, _HOPELESS, unit)
            c.running += c.enter(_embeddings(c.job))
        advance(rivals(), 3, False, "short runs on the whole panel")
        for c in contests:
            c.running = c.leaders(c.running, 1, 0, unit)
    advance({c: c.running for c in contests}, None, False, "to convergence")
    for _ in range(0 if large else _EXTRA_ROUNDS):
        entrants = {c: c.enter(_variations(c)) for c in contests if c.in_doubt(unit)}
        heats(entrants)
        finalists = {c: [i for i in c.running if i in new] for c, new in entrants.items()}
        advance(finalists, None, False, "to convergence")

    kicks = {
        c: c.enter(_kicks(workers, c)) for c in contests if c.job.n_init > 1 and c.best.merit[0] and not large
    }
    advance(kicks, _KICK_ITERATIONS, False, "restarts of rare moves")
    for c, indices in kicks.items():
        ahead = [i for i in indices if c.starts[i].merit[2] > c.best.merit[2] + _TWIN * unit]
        kicks[c] = c.leaders(ahead, 1, 0, unit)
        c.running += kicks[c]
    advance(kicks, None, False, "to convergence")
    return contests


def _recipes(job: Job) -> list[tuple[str, Recipe]]:
    recipes: list[tuple[str, Recipe]] = [("quantiles", Quantiles())] * (job.n_init > 0)
    if job.model.n_states == 1 and recipes:
        return recipes
    recipes += [("random", Random(job.seed, i)) for i in range(1, _n_fresh(job))]
    for model, params in job.neighbours:
        if model.n_states == job.model.n_states:
            recipes.append(("neighbour", Given(soften(job.model, transfer(model, params, job.model)))))
        elif model.n_states == job.model.n_states - 1:
            recipes += [("split", Split(model, params, state)) for state in range(model.n_states)]
    return recipes + _embeddings(job)


def _n_fresh(job: Job) -> int:
    """The last half of the starts are variations on the best of the others."""
    return job.n_init - job.n_init // 2 * (job.model.n_states > 2 and job.n_init > 3)


def _variations(contest: Contest) -> list[tuple[str, Recipe]]:
    job, run = contest.job, contest.best.run
    numbers = range(len(contest.starts), len(contest.starts) + job.n_init - _n_fresh(job))
    kinds = [("rearranged", Rearranged)] * (len(numbers) - len(numbers) // 3) + [
        ("perturbed", Perturbed)
    ] * len(numbers)
    return [
        (kind, make(run.params, job.seed, i)) for i, (kind, make) in zip(numbers, kinds, strict=False) if run
    ]


def _embeddings(job: Job) -> list[tuple[str, Recipe]]:
    """Starts that reproduce a nested model exactly, so that this one cannot end below it."""
    return [
        ("nested", Given(transfer(model, params, job.model)))
        for model, params in job.neighbours
        if job.embed and job.model.spec.contains(model.spec)
    ]


def _kicks(workers: Workers, contest: Contest) -> list[tuple[str, Recipe]]:
    job, run = contest.job, contest.best.run
    if run is None or job.model.spec.prior_scale is not None:
        return []
    kicked = kick_rare_moves(workers.likelihood(job.model), run.params, job.seed, 2 * job.n_init // 3)
    return [("rare moves", Given(params)) for params in kicked]


def _advance(workspace: Workspace, task: tuple[Start, int | None, bool], threads: Executor | None) -> Start:
    """Take a start through `n_iter` more iterations, or to convergence if that is None."""
    start, n_iter, sample = task
    job, began = start.job, perf_counter()
    if start.error:
        return start
    likelihood = workspace.likelihood(job.model, sample=sample, threads=threads)
    run = start.run
    try:
        with np.errstate(all="ignore"):
            params = start.make(workspace, job.model) if run is None else run.params
            if start.on_sample and not sample:
                run, params = None, soften(job.model, params)
            left = job.max_iter - (len(run.history) if run else 0)
            if n_iter is not None:
                more = run_briefly(likelihood, params, min(n_iter, left))
            else:
                more = run_em(likelihood, params, max(job.tol, 1e-8) if sample else job.tol, left)
                renumbered = renumber(job.model, more.params)
                if renumbered is not None:
                    more = more.then(run_em(likelihood, renumbered, job.tol, left - len(more.history)))
        start = replace(start, run=run.then(more) if run else more, on_sample=sample)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        start = replace(start, error=f"{type(error).__name__}: {error}")
    return replace(start, seconds=start.seconds + perf_counter() - began)
