"""Tasks on a Dask cluster. This is imported only when joblib's Dask backend is active."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeVar

from distributed import WorkerPlugin, get_worker

from sklm.fitting.blas import one_blas_thread
from sklm.fitting.workspace import Workspace
from sklm.panel.record import Panel

Result = TypeVar("Result")


def is_in_a_task() -> bool:
    try:
        get_worker()
    except ValueError:
        return False
    return True


class _Resident(WorkerPlugin):
    """The scheduler gives a plugin to each worker once, also to one that joins or restarts later.

    Scattered data would be lost with the workers that hold them, and copies of a task's result are dropped
    whenever no task needs them.
    """

    def __init__(self, panel: Panel) -> None:
        self.workspace = Workspace(panel)

    def teardown(self, worker: Any) -> None:
        self.workspace.stop.set()


class Cluster:
    """A context in which the panel is on every worker."""

    def __init__(self, client: Any, panel: Panel) -> None:
        self._client, self._name = client, f"sklm-panel-{uuid.uuid4().hex}"
        client.register_plugin(_Resident(panel), name=self._name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._client.unregister_worker_plugin(self._name)

    def map(self, function: Callable[..., Result], tasks: Sequence[Any]) -> Iterator[Result]:
        futures = self._client.map(
            _run, [_Call(function, self._name, task) for task in tasks], key="sklm", pure=False
        )
        try:
            for future in futures:
                yield future.result()
        finally:
            for future in futures:
                future.release()


class _Call:
    """A plain object, since Dask would take dataclasses and tuples apart."""

    def __init__(self, function: Callable[..., Any], name: str, task: Any) -> None:
        self.function, self.name, self.task = function, name, task


def _run(call: _Call) -> Any:
    worker: Any = get_worker()
    with one_blas_thread():
        return call.function(worker.plugins[call.name].workspace, call.task, None)
