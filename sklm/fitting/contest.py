"""The starts of one model, and how they stand against each other."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklm._typing import Floats
from sklm.fitting.em import Run
from sklm.fitting.job import Job, Plan
from sklm.fitting.starts import Recipe

# Gaps are in log-likelihood. A start this far behind the leader after its longer run is given up.
FAR = 8.0
# A start this near another is its twin, and two this near have found the same maximum.
TWIN, SAME = 0.01, 0.1
# A brief run can end this far below its maximum, where an effect creeps to infinity.
ALL_BUT = 0.25
# One in this many short runs goes on.
_CULL = 4
# A start can hope to gain this many times what it did in its last few iterations.
_HOPE, _LAST_FEW = 5, 3
_MOST_RUNNERS_UP = 3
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
    `fresh` are those that owe nothing to an earlier fit or start.
    """

    job: Job
    unit: float
    all: list[Start] = field(default_factory=list)
    running: list[int] = field(default_factory=list)
    twins: dict[int, int] = field(default_factory=dict)
    fresh: list[int] = field(default_factory=list)

    @property
    def best(self) -> Start:
        return self.all[max(self.running, key=lambda i: self.all[i].merit)]

    def enter(self, plans: Sequence[Plan]) -> list[int]:
        first = len(self.all)
        self.all += [
            Start(replace(self.job, neighbours=(), init=None, spreads=()), kind, make) for kind, make in plans
        ]
        return list(range(first, len(self.all)))

    def enter_fresh(self, count: int) -> list[int]:
        """As many as it takes to have `count` of them, or all that the job has."""
        new = self.enter(self.job.fresh_starts()[len(self.fresh) : count])
        self.fresh += new
        return new

    def enter_variations(self, count: int) -> list[int]:
        run = self.best.run
        return [] if run is None else self.enter(self.job.variations(run.params, len(self.all), count))

    def gap(self, ahead: Start, number: int) -> float:
        return (ahead.merit.objective - self.all[number].merit.objective) / self.unit

    def at_best(self, within: float = SAME) -> list[int]:
        """The starts that reached the best maximum, or were given up as the twins of one that did."""
        best = self.best
        found = {
            i
            for i, s in enumerate(self.all)
            if s.on_sample == best.on_sample and abs(self.gap(best, i)) < within
        }
        while more := {i for i, twin in self.twins.items() if twin in found} - found:
            found |= more
        return sorted(found)

    def n_found(self) -> int:
        at_best = self.at_best()
        return sum(self.all[i].kind not in _NEARBY for i in at_best) or len(at_best)

    def in_doubt(self) -> bool:
        """A maximum that too few fresh starts found, with no fitted neighbour to go by, may not be the best."""
        n_fresh = sum(self.gap(self.best, i) < SAME for i in self.fresh)
        return self.best.merit.has_run and n_fresh < self.job.n_to_confirm and not self.job.neighbours

    def promising(self, new: Sequence[int]) -> list[int]:
        near = [i for i in new if self.all[i].kind in _NEARBY]
        far = [i for i in new if i not in near]
        return self.leaders(far, max(2, -(-len(far) // _CULL)), np.inf) + self.leaders(near, 1, 0)

    def leaders(self, among: Sequence[int], most: int, within: float) -> list[int]:
        """The best of these starts, without twins."""
        ranked = sorted(among, key=lambda i: self.all[i].merit, reverse=True)
        kept = ranked[:1]
        for i in (i for i in ranked[1:] if self.all[i].merit.has_run):
            if abs(self.gap(self.all[kept[-1]], i)) <= TWIN:
                self.twins[i] = kept[-1]
            elif len(kept) < most and self.gap(self.all[kept[0]], i) < within:
                kept.append(i)
        return kept

    def hopeful(self, among: Iterable[int], ahead: Start, within: float) -> list[int]:
        """Those that at their present pace may yet come this near."""
        runs = {i: run for i in among if (run := self.all[i].run) is not None and not self.all[i].error}
        paces = {i: np.ptp(run.history[-_LAST_FEW - 1 :] or (0,)) / self.unit for i, run in runs.items()}
        return [i for i, pace in paces.items() if self.gap(ahead, i) - _HOPE * pace < within]

    def rivals(self) -> list[int]:
        """The starts that are a little below the best maximum."""
        best, at_best = self.best, self.at_best(ALL_BUT)
        others = (
            i for i, start in enumerate(self.all) if i not in at_best and start.on_sample == best.on_sample
        )
        return [i for i in others if self.all[i].merit.is_proper and 0 < self.gap(best, i) < FAR]

    def runners_up(self) -> tuple[Floats, ...]:
        """The best of the `rivals`, one for each maximum. With other covariates, one of them may be the highest."""
        kept: list[Start] = []
        for i in sorted(self.rivals(), key=lambda i: self.all[i].merit, reverse=True):
            if self.all[i].kind not in _NEARBY and (not kept or self.gap(kept[-1], i) > SAME):
                kept.append(self.all[i])
        return tuple(start.run.params for start in kept[:_MOST_RUNNERS_UP] if start.run)
