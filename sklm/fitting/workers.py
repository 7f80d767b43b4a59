"""Running many tasks on one panel, on whichever joblib backend is active."""

import os
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from sklm.fitting.likelihood import Likelihood
from sklm.fitting.workspace import Workspace
from sklm.model.assembly import Model
from sklm.panel.record import Panel

Task = TypeVar("Task")
Result = TypeVar("Result")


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
        self._n_jobs = 1 if n_jobs == 1 else effective_n_jobs(n_jobs)
        self._backend = None if n_jobs == 1 else get_active_backend()[0]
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
            return self._on_dask(function, tasks)
        if self.threads is None or len(tasks) < 2 or (large and not own_panels):
            return (function(self.workspace, task, self.threads) for task in tasks)
        if large or getattr(self._backend, "uses_threads", False):
            return self.threads.map(lambda task: function(self.workspace, task, None), tasks)
        calls = (delayed(_in_process)(function, *self._parcel, task) for task in tasks)
        results: Iterator[Result] = self._parallel(calls)
        return results

    @cached_property
    def _parallel(self) -> Any:
        return self.enter_context(
            Parallel(self._n_jobs, return_as="generator", batch_size=1, max_nbytes="100K")
        )

    @cached_property
    def _parcel(self) -> tuple[str, Any]:
        """The panel as one array, which joblib writes once to shared memory, and a name to cache it under."""
        return uuid.uuid4().hex, np.frombuffer(pickle.dumps(self.workspace.panel), dtype=np.uint8)

    @cached_property
    def _on_cluster(self) -> Any:
        """The workspace as a task's result: a worker fetches it once, and a lost copy is made again."""
        future = self._client.submit(_unwrap_panel, _Sealed(self.workspace.panel), pure=False)
        self.callback(future.release)
        return future

    @property
    def _client(self) -> Any:
        return getattr(self._backend, "client", None)

    def _on_dask(self, function: Callable[..., Result], tasks: Sequence[Any]) -> Iterator[Result]:
        futures = [
            self._client.submit(_on_worker, function, self._on_cluster, _Sealed(t), pure=False) for t in tasks
        ]
        try:
            for future in futures:
                yield future.result()
        finally:
            self._client.cancel([future for future in futures if not future.done()])


class _Sealed:
    """Keeps Dask from taking dataclasses and tuples apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unwrap_panel(sealed: _Sealed) -> Workspace:
    return Workspace(sealed.content)


def _on_worker(function: Callable[..., Result], workspace: Workspace, task: _Sealed) -> Result:
    with one_blas_thread():
        return function(workspace, task.content, None)


@dataclass
class _Latest:
    name: str = ""
    workspace: Workspace | None = None


_latest = _Latest()


def _in_process(function: Callable[..., Result], name: str, parcel: Any, task: Any) -> Result:
    """A worker process keeps the latest panel with its chunks, for the tasks that follow."""
    workspace = _latest.workspace
    if workspace is None or _latest.name != name:
        workspace = Workspace(pickle.loads(parcel.tobytes()))
        _latest.name, _latest.workspace = name, workspace
    return _on_worker(function, workspace, _Sealed(task))


_blas_lock = threading.Lock()
_blas_users: list[Any] = []


@cache
def _controller() -> Any:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from starting threads of its own. The limit is process-wide, so the last to leave lifts it."""
    with _blas_lock:
        _blas_users.append(_blas_users[0] if _blas_users else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limiter = _blas_users.pop()
            if not _blas_users:
                limiter.restore_original_limits()
