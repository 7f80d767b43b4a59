"""Tasks in joblib's worker processes, one call at a time.

`joblib.Parallel` looks for results every 10 ms, which is longer than most tasks take. So tasks go straight to its
backend, from threads that each wait for their own.
"""

import copy
import pickle
import threading
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from joblib import Parallel

from sklm.fitting.blas import one_blas_thread
from sklm.fitting.likelihood import Interrupted
from sklm.fitting.workspace import Workspace
from sklm.panel.record import Panel

Result = TypeVar("Result")

# In seconds: how soon a waiting thread sees that the fit has been abandoned.
_WATCH = 0.1


class Processes(ExitStack):
    """A context with the workers of a joblib `backend`. Each is sent the panel when it first needs it."""

    def __init__(self, backend: Any, n_jobs: int, panel: Panel, stop: threading.Event) -> None:
        super().__init__()
        # A backend holds its workers, and `parallel_config` gives the same one to all.
        self._backend, self._stop = copy.copy(backend), stop
        self._has_abandoned_tasks = False
        self._name, self._parcel = uuid.uuid4().hex, pickle.dumps(panel)
        self.enter_context(Parallel(n_jobs, backend=self._backend))
        self.callback(self._end_abandoned_tasks)

    def call(self, function: Callable[..., Result], task: Any) -> Result:
        results = self._wait(partial(_in_process, function, task, self._name, None))
        (result,) = results or self._wait(partial(_in_process, function, task, self._name, self._parcel))
        return result

    def _wait(self, work: Callable[[], list[Result]]) -> list[Result]:
        done: SimpleQueue[Any] = SimpleQueue()
        if self._stop.is_set():
            raise Interrupted
        job = self._backend.submit(work, callback=done.put)
        while not self._stop.is_set():
            with suppress(Empty):
                outcome = done.get(timeout=_WATCH)
                if self._backend.supports_retrieve_callback:
                    return list(self._backend.retrieve_result_callback(outcome))
                return list(self._backend.retrieve_result(job))
        self._has_abandoned_tasks = True
        raise Interrupted

    def _end_abandoned_tasks(self) -> None:
        if self._has_abandoned_tasks:
            self._backend.abort_everything(ensure_ready=False)


@dataclass
class _Latest:
    name: str = ""
    workspace: Workspace | None = None


_latest = _Latest()


def _in_process(function: Callable[..., Result], task: Any, name: str, parcel: bytes | None) -> list[Result]:
    """The result, or none without the panel. A process keeps the latest panel with its chunks."""
    if _latest.name != name:
        if parcel is None:
            return []
        _latest.name, _latest.workspace = name, Workspace(pickle.loads(parcel))
    with one_blas_thread():
        return [function(_latest.workspace, task, None)]
