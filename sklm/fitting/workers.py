"""Running many tasks on one panel, on whichever joblib backend is active."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any, TypeVar

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend

from sklm.fitting.blas import one_blas_thread
from sklm.fitting.likelihood import Likelihood
from sklm.fitting.processes import Processes
from sklm.fitting.workspace import Workspace
from sklm.model.assembly import Model
from sklm.panel.record import Panel

Task = TypeVar("Task")
Result = TypeVar("Result")

# A worker has its next task waiting while it does one.
_TASKS_A_WORKER = 2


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
        # What is started later is still closed only after the threads that use it have ended.
        self._remote = self.enter_context(ExitStack())
        self._is_side_by_side = False
        if self._n_jobs > 1:
            self.threads = self._pool(min(self._n_jobs, os.cpu_count() or 1))
            self._callers, self._leaders = (self._pool(_TASKS_A_WORKER * self._n_jobs) for _ in range(2))
        if parent is None:
            # After Ctrl-C or an error, running threads stop at their next chunk.
            self.callback(self.workspace.stop.set)

    def _pool(self, size: int) -> Executor:
        pool = ThreadPoolExecutor(size, "sklm")
        self.callback(pool.shutdown, cancel_futures=True)
        return pool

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
        is_alone = not tasks or (len(tasks) < 2 and not self._is_side_by_side)
        if not is_alone and self._is_dask:
            return (result for result in self._cluster.map(function, tasks))
        if is_alone or self.threads is None or (self.workspace.is_large and not own_panels):
            return (function(self.workspace, task, self.threads) for task in tasks)
        if not self._uses_processes:
            return self.threads.map(lambda task: function(self.workspace, task, None), tasks)
        return self._callers.map(partial(self._processes.call, function), tasks)

    def side_by_side(self, function: Callable[[Task], Result], items: Sequence[Task]) -> list[Result]:
        """Apply a function that itself hands out tasks. While one call waits, the others keep the workers busy."""
        if len(items) < 2 or self.threads is None or (self.workspace.is_large and not self._is_dask):
            return [function(item) for item in items]
        # Processes are started from this thread, and only once.
        _ = self._cluster if self._is_dask else self._uses_processes and self._processes
        self._is_side_by_side = True
        results = list(self._leaders.map(function, items))
        self._is_side_by_side = False
        return results

    @property
    def _is_dask(self) -> bool:
        return hasattr(self._backend, "client")

    @property
    def _uses_processes(self) -> bool:
        return not self.workspace.is_large and not getattr(self._backend, "uses_threads", False)

    @cached_property
    def _processes(self) -> Processes:
        workspace = self.workspace
        return self._remote.enter_context(
            Processes(self._backend, self._n_jobs, workspace.panel, workspace.stop)
        )

    @cached_property
    def _cluster(self) -> Any:
        from sklm.fitting.cluster import Cluster

        return self._remote.enter_context(Cluster(self._backend.client, self.workspace.panel))


def _usable_backend() -> Any:
    """joblib's active backend, or None inside a Dask task, which would wait for the very threads that it blocks."""
    backend = get_active_backend()[0]
    if hasattr(backend, "client"):
        from sklm.fitting.cluster import is_in_a_task

        if is_in_a_task():
            return None
    return backend
