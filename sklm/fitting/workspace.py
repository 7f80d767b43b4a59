"""A panel together with its prepared chunks: the one thing that a worker needs to be sent."""

import threading
from collections import OrderedDict
from concurrent.futures import Executor
from functools import cached_property
from typing import Any

import numpy as np

from sklm._typing import Ints
from sklm.fitting.likelihood import Likelihood
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk, split
from sklm.panel.record import Panel

# Starts on a panel with more rows than this are tried on a sample of about this many.
LARGE_PANEL = 100_000
_SAMPLE_ROWS = 30_000
_CACHED_ROWS = 500_000


class Workspace:
    def __init__(self, panel: Panel, stop: threading.Event | None = None) -> None:
        self.panel = panel
        self.stop = stop or threading.Event()
        self._lock = threading.Lock()
        self._chunks: OrderedDict[Any, list[Chunk]] = OrderedDict()

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.panel,)

    @cached_property
    def is_large(self) -> bool:
        return self.panel.n_rows > LARGE_PANEL and self.panel.n_subjects >= 2_000

    def likelihood(
        self, model: Model, *, sample: bool = False, threads: Executor | None = None
    ) -> Likelihood:
        """The model's likelihood on the whole panel, or on a fixed sample if asked and the panel is large."""
        sample = sample and self.is_large
        key = model.spec.items, model.spec.terms, sample
        with self._lock:
            if key not in self._chunks:
                wanted = _SAMPLE_ROWS if sample else self.panel.n_rows
                while self._chunks and self._cached_rows() + wanted > max(
                    _CACHED_ROWS, 1.2 * self.panel.n_rows
                ):
                    self._chunks.popitem(last=False)
                self._chunks[key] = list(
                    split(model, self.panel, self._sample(model) if sample else None, threads)
                )
            self._chunks.move_to_end(key)
            return Likelihood(model, self._chunks[key], threads, self.stop)

    def _cached_rows(self) -> int:
        return sum(chunk.n_rows for chunks in self._chunks.values() for chunk in chunks)

    def _sample(self, model: Model) -> Ints:
        """Whole facilities where they are many and small, and otherwise single subjects."""
        panel, rng = self.panel, np.random.default_rng(0)
        share = max(_SAMPLE_ROWS / panel.n_rows, 1_000 / panel.n_subjects)
        factor = model.spec.bulk
        order = rng.permutation(panel.n_subjects)
        if factor is not None and len(factor.levels) * share >= 20:
            level = panel.covariates[factor.name].values[panel.last_rows]
            order = np.argsort(rng.permutation(level.max() + 2)[level], kind="stable")
        return np.sort(order[: int(share * panel.n_subjects)])
