"""A panel together with its prepared chunks: the one thing that a worker needs to be sent."""

import threading
from collections import OrderedDict
from concurrent.futures import Executor
from functools import cached_property
from typing import Any

import numpy as np

from sklm._numbers import weight_unit
from sklm._typing import Ints
from sklm.fitting.likelihood import Likelihood
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk, split_merged
from sklm.model.patterns import Patterns
from sklm.panel.record import Panel

# Starts on a panel with more rows than this are tried on a sample of about this many.
LARGE_PANEL = 100_000
_SAMPLE_ROWS = 30_000
_FEWEST_FOR_A_SAMPLE, _SAMPLE_SUBJECTS, _SAMPLE_FACILITIES = 2_000, 1_000, 20
# Chunks are kept for this many rows, or for this many times the panel's.
_CACHED_ROWS, _CACHED_PANELS = 500_000, 1.2


class Workspace:
    def __init__(self, panel: Panel, stop: threading.Event | None = None) -> None:
        self.panel = panel
        self.stop = stop or threading.Event()
        self._lock = threading.Lock()
        self._chunks: OrderedDict[Any, list[Chunk]] = OrderedDict()
        self._patterns: dict[Any, Patterns] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.panel,)

    @cached_property
    def is_large(self) -> bool:
        return self.panel.n_rows > LARGE_PANEL and self.panel.n_subjects >= _FEWEST_FOR_A_SAMPLE

    @cached_property
    def unit(self) -> float:
        return weight_unit(self.panel.weights)

    def likelihood(
        self, model: Model, *, sample: bool = False, threads: Executor | None = None
    ) -> Likelihood:
        """The model's likelihood on the whole panel, or on a fixed sample if asked and the panel is large."""
        sample = sample and self.is_large
        key = model.reads, sample
        with self._lock:
            if key not in self._chunks:
                wanted = _SAMPLE_ROWS if sample else self.panel.n_rows
                while self._chunks and self._cached_rows() + wanted > max(
                    _CACHED_ROWS, _CACHED_PANELS * self.panel.n_rows
                ):
                    self._patterns.pop(self._chunks.popitem(last=False)[0], None)
                # On a small panel the threads run whole tasks, which may be waiting for this lock.
                builders = threads if self.is_large else None
                self._chunks[key] = list(
                    split_merged(model, self.panel, self._sample(model) if sample else None, builders)
                )
            self._chunks.move_to_end(key)
            return Likelihood(model, self._chunks[key], self.unit, threads, self.stop)

    def patterns(self, model: Model) -> Patterns:
        """Those of the sample, which are kept as long as its chunks."""
        key = model.reads, self.is_large
        if (patterns := self._patterns.get(key)) is None:
            patterns = Patterns.of(model, self.panel, self.likelihood(model, sample=True).chunks)
            self._patterns[key] = patterns
        return patterns

    def _cached_rows(self) -> int:
        return sum(chunk.n_rows for chunks in self._chunks.values() for chunk in chunks)

    def _sample(self, model: Model) -> Ints:
        """Whole facilities where they are many and small, and otherwise single subjects."""
        panel, rng = self.panel, np.random.default_rng(0)
        share = max(_SAMPLE_ROWS / panel.n_rows, _SAMPLE_SUBJECTS / panel.n_subjects)
        factor = model.spec.bulk
        order = rng.permutation(panel.n_subjects)
        if factor is not None and len(factor.levels) * share >= _SAMPLE_FACILITIES:
            level = panel.covariates[factor.name].values[panel.last_rows]
            order = np.argsort(rng.permutation(level.max() + 2)[level], kind="stable")
        return np.sort(order[: int(share * panel.n_subjects)])
