"""Work on a real Dask cluster of local processes, and stopping work with Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.model_selection import GroupKFold, cross_val_score

import sklm
from sklm.fitting.workers import Workers
from sklm.fitting.workspace import Workspace
from sklm.model import chunks
from tests.panels import estimator, likelihood_of, quietly, standard


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def finished(client):
    """How many of sklm's tasks have run."""

    def count(dask_scheduler):
        return sum(
            prefix.state_counts["memory"]
            for name, prefix in dask_scheduler.task_prefixes.items()
            if name == "sklm"
        )

    return client.run_on_scheduler(count)


def count_arrivals():
    """On a worker: from now on, count the panels that are unpickled."""
    from sklm.panel.record import Panel

    def restore(self, state):
        Panel.arrivals += 1
        self.__dict__.update(state)

    Panel.arrivals, Panel.__setstate__ = 0, restore


def test_starts_and_candidates_on_a_cluster_equal_the_local_ones(client):
    selector = sklm.BICSelector(estimator(n_init=4), {"n_states": [1, 2, 3]}, random_state=0)
    local = quietly(selector.fit, standard()).results_.drop(columns="fit_time"), selector.coef_table()
    client.run(count_arrivals)
    before = finished(client)
    with joblib.parallel_config(backend="dask"):
        quietly(selector.fit, standard())
    pd.testing.assert_frame_equal(selector.results_.drop(columns="fit_time"), local[0], check_exact=True)
    pd.testing.assert_frame_equal(selector.coef_table(), local[1], check_exact=True)
    assert finished(client) > before + 50
    assert list(client.run(lambda: sys.modules["sklm.panel.record"].Panel.arrivals).values()) == [1, 1]
    assert not any(
        "sklm" in name
        for names in client.run(lambda dask_worker: list(dask_worker.plugins)).values()
        for name in names
    )


def test_a_bootstrap_survives_the_death_of_a_worker(client):
    model, settings = estimator().fit(standard()), {"n_replicates": 150, "random_state": 0}
    local, before, killed = (
        sklm.bootstrap(model, standard(), **settings),
        finished(client),
        [],
    )
    pids = client.run(os.getpid)

    def kill_midway():
        for _ in range(6000):
            done = finished(client) - before
            if done >= 10:
                os.kill(next(iter(pids.values())), signal.SIGKILL)
                killed.append(done)
                return
            time.sleep(0.01)

    killer = threading.Thread(target=kill_midway, daemon=True)
    killer.start()
    with joblib.parallel_config(backend="dask"):
        remote = sklm.bootstrap(model, standard(), **settings)
    killer.join()
    assert killed[0] < 150
    pd.testing.assert_frame_equal(remote.coefficients, local.coefficients, check_exact=True)


@pytest.mark.parametrize(("n_patients", "backend"), [(1000, "loky"), (1000, "threading"), (30_000, "loky")])
def test_ctrl_c_stops_a_fit_that_would_go_on_for_minutes(n_patients, backend):
    code = f"""
import signal, joblib, sklm
signal.signal(signal.SIGINT, signal.default_int_handler)
homes = sklm.datasets.make_nursing_homes({n_patients}, random_state=0)
with joblib.parallel_config(backend="{backend}"):
    model = sklm.LMEstimator(7, n_init=20_000, n_jobs=2, verbose=1)
    model.fit(homes.X, homes.y, groups=homes.groups)
"""
    root = Path(__file__).parent.parent
    with subprocess.Popen(
        [sys.executable, "-c", code], stderr=subprocess.PIPE, text=True, cwd=root
    ) as process:
        try:
            assert "short runs" in process.stderr.readline()
            time.sleep(2)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def nested_scores(n_jobs):
    frame, model = standard(), estimator(n_init=4, n_jobs=n_jobs)
    return quietly(cross_val_score, model, frame, groups=frame["id"], cv=GroupKFold(2), n_jobs=n_jobs)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing", "sequential", "dask"])
def test_every_backend_serves_a_fit_alone_and_inside_another_tool(backend, request):
    if backend == "dask":
        request.getfixturevalue("client")
    alone, scores = estimator(n_init=4).fit(standard()), nested_scores(1)
    with joblib.parallel_config(backend):
        assert estimator(n_init=4, n_jobs=2).fit(standard()).log_likelihood_ == alone.log_likelihood_
        assert list(nested_scores(2)) == list(scores)


def test_the_chunks_of_a_small_panel_never_wait_for_the_threads_that_run_its_tasks(monkeypatch):
    likelihood, panel = likelihood_of(estimator().fit(standard()), standard())
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 100)
    busy = object()
    assert len(Workspace(panel).likelihood(likelihood.model, threads=busy).chunks) > 1


def inverse(workspace, task, threads):
    return 1 / task


def test_an_error_in_one_of_two_sets_of_workers_comes_through_as_it_is():
    panel = likelihood_of(estimator().fit(standard()), standard())[1]
    with (
        joblib.parallel_config(backend="loky"),
        pytest.raises(ZeroDivisionError),
        Workers(panel, 2) as first,
        Workers(panel, 2) as second,
    ):
        assert list(first.map(inverse, [1, 2])) == [1, 0.5]
        list(second.map(inverse, [1, 0]))
