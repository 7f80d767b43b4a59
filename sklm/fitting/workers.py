"""Running many tasks on one panel, on whichever joblib backend is active."""

import os
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from sklm.fitting.blas import one_blas_thread
from sklm.fitting.likelihood import Likelihood
from sklm.fitting.workspace import Workspace
from sklm.model.assembly import Model
from sklm.panel.record import Panel

Task = TypeVar("Task")
Result = TypeVar("Result")

_LARGEST_BATCH = 24


class Workers(ExitStack):
    """A context in which tasks of the form `function(workspace, task, threads)` run in parallel.

    An iteration on a small panel is too short to share the interpreter's lock, so many small tasks go to
    joblib's processes. A large panel stays in this process, and its chunks go to threads. Results never
    depend on the backend or on `n_jobs`.
    """

    def __init__(self, panel: Panel, n_jobs: int | None, parent: Workspace | None = None) -> None:
        """Work inside a task of `parent` stops when that does."""
        super().__init__()
        self.workspace = Workspace(panel, parent.stop if parent else None)
        self.threads: Executor | None = None
        self._backend: Any = None if n_jobs == 1 else _usable_backend()
        self._n_jobs = 1 if self._backend is None else effective_n_jobs(n_jobs)
        self.enter_context(one_blas_thread())
        if self._n_jobs > 1:
            self.threads = pool = ThreadPoolExecutor(min(self._n_jobs, os.cpu_count() or 1), "sklm")
            self.callback(pool.shutdown, cancel_futures=True)
        if parent is None:
            # After Ctrl-C or an error, running threads stop at their next chunk.
            self.callback(self.workspace.stop.set)

    def likelihood(self, model: Model) -> Likelihood:
        """The likelihood on the whole panel, evaluated here on all threads."""
        return self.workspace.likelihood(model, threads=self.threads)

    def map(
        self,
        function: Callable[[Workspace, Task, Executor | None], Result],
        tasks: Sequence[Task],
        *,
        own_panels: bool = False,
    ) -> Iterator[Result]:
        """The tasks' results, in order. Tasks with `own_panels` work on a sample or a replicate."""
        large = self.workspace.is_large
        if len(tasks) > 1 and hasattr(self._backend, "client"):
            return (result for result in self._cluster.map(function, tasks))
        if self.threads is None or len(tasks) < 2 or (large and not own_panels):
            return (function(self.workspace, task, self.threads) for task in tasks)
        if large or getattr(self._backend, "uses_threads", False):
            return self.threads.map(lambda task: function(self.workspace, task, None), tasks)
        # Short tasks travel in equal batches, since each round trip costs a few milliseconds.
        rounds = -(-len(tasks) // (_LARGEST_BATCH * self._n_jobs))
        size = 1 if len(tasks) <= 2 * self._n_jobs else -(-len(tasks) // (rounds * self._n_jobs))
        batches = (tasks[i : i + size] for i in range(0, len(tasks), size))
        done = self._parallel(delayed(_in_process)(function, *self._parcel, batch) for batch in batches)
        return (result for batch in done for result in batch)

    @cached_property
    def _parallel(self) -> Any:
        results = "generator" if self._backend.supports_return_generator else "list"
        return self.enter_context(Parallel(self._n_jobs, return_as=results, batch_size=1, max_nbytes="100K"))

    @cached_property
    def _parcel(self) -> tuple[str, Any]:
        """The panel as one array, which joblib writes once to shared memory, and a name to cache it under."""
        return uuid.uuid4().hex, np.frombuffer(pickle.dumps(self.workspace.panel), dtype=np.uint8)

    @cached_property
    def _cluster(self) -> Any:
        from sklm.fitting.cluster import Cluster

        return self.enter_context(Cluster(self._backend.client, self.workspace.panel))


def _usable_backend() -> Any:
    """joblib's active backend, or None inside a Dask task, which would wait for the very threads that it blocks."""
    backend = get_active_backend()[0]
    if hasattr(backend, "client"):
        from sklm.fitting.cluster import is_in_a_task

        if is_in_a_task():
            return None
    return backend


@dataclass
class _Latest:
    name: str = ""
    workspace: Workspace | None = None


_latest = _Latest()


def _in_process(
    function: Callable[..., Result], name: str, parcel: Any, tasks: Sequence[Any]
) -> list[Result]:
    """A worker process keeps the latest panel with its chunks, for the tasks that follow."""
    workspace = _latest.workspace
    if workspace is None or _latest.name != name:
        workspace = Workspace(pickle.loads(parcel.tobytes()))
        _latest.name, _latest.workspace = name, workspace
    with one_blas_thread():
        return [function(workspace, task, None) for task in tasks]
