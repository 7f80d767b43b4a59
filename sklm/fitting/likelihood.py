"""A model's likelihood on a panel: one pass over the chunks, on one thread or several."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from sklm._numbers import weight_unit
from sklm._typing import Floats
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk, split
from sklm.model.estep import accumulate
from sklm.panel.record import Panel

Item = TypeVar("Item")
Result = TypeVar("Result")

# Chunks are summed within this many fixed batches and the batches in order, so that the number of
# threads cannot change a digit.
_BATCHES = 24


class Interrupted(BaseException):
    """The fit that this work belongs to has been abandoned."""


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters, with what an E-step found there. `objective` includes any prior."""

    model: Model
    params: Floats
    log_likelihood: float
    objective: float
    statistics: Floats

    @cached_property
    def gradient(self) -> Floats:
        score = self.model.score(self.params, self.statistics)
        return np.asarray(score - self.model.precision * self.params - self.model.tilt)

    @cached_property
    def curvature(self) -> Floats:
        return np.maximum(self.model.curvature(self.params, self.statistics), 0.0) + self.model.precision

    @cached_property
    def step(self) -> Floats:
        """From here to where the M-step leads."""
        return (
            self.model.maximise(self.params, self.statistics, self.gradient, self.model.precision)
            - self.params
        )


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`unit` is the weight of one subject, by which expected counts are judged small."""

    model: Model
    chunks: Sequence[Chunk]
    unit: float
    threads: Executor | None = None
    stop: threading.Event | None = None

    @classmethod
    def of(cls, model: Model, panel: Panel) -> "Likelihood":
        """For a single use. A fit gets its own from a `Workspace`."""
        return cls(model, list(split(model, panel)), weight_unit(panel.weights))

    @cached_property
    def total_weight(self) -> float:
        """The weighted number of rows."""
        return sum(float(chunk.patterns.weights.sum()) for chunk in self.chunks)

    def layer(self, moving: bool) -> "Likelihood":
        """The share of the likelihood from those who change facility, or from those who do not."""
        return replace(self, chunks=[chunk for chunk in self.chunks if chunk.moving == moving])

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Apply `function` in order, on the threads if there are any."""
        if self.threads is None or len(self.chunks) < 2:
            return map(function, items)
        return self.threads.map(function, items)

    def statistics(self, params: Floats, second: bool = False) -> tuple[float, Floats]:
        """The log-likelihood and the statistics; with `second`, also those that the M-step needs."""

        def run(batch: int) -> tuple[float, Floats]:
            statistics, total = np.zeros(self.model.n_statistics), 0.0
            for chunk in self.chunks[batch::_BATCHES]:
                if self.stop is not None and self.stop.is_set():
                    raise Interrupted
                total += accumulate(self.model, params, chunk, statistics, second)
            return total, statistics

        results = self.map(run, range(max(1, min(_BATCHES, len(self.chunks)))))
        total, statistics = next(results)
        for value, more in results:
            total += value
            statistics += more
        return total, statistics

    def score(self, params: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient, without any prior."""
        value, statistics = self.statistics(params)
        return value, self.model.score(params, statistics)

    def evaluate(self, params: Floats) -> Point:
        value, statistics = self.statistics(params, second=True)
        return Point(self.model, params, value, value - penalty(self.model, params), statistics)

    def project(self, params: Floats, inside: Floats) -> Floats:
        return self.model.project(params, inside)


def penalty(model: Model, params: Floats) -> float:
    """Minus the log of the normal prior on the slopes, up to a constant."""
    return float((model.precision * params / 2 + model.tilt) @ params)
