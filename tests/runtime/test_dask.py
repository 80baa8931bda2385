"""A real cluster of two worker processes on the loopback interface."""

import os
import pickle
import signal
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pygrfdens import use_executor
from pygrfdens._runtime import parallel

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore:With n_estimators")
GRID = np.linspace(0, 3, 7)
LOCAL = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    # Even without a dashboard the scheduler serves HTTP, on a fixed port unless told otherwise.
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def results(model, X, y):
    densities = model.fit(X, y, clusters=np.arange(len(y)) % 4).predict_density(X)
    return densities.pdf(GRID), densities[:70].confidence_band(GRID, uniform=True).to_numpy()


def assert_identical(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one, other)


def parcels(client):
    return {key for key in client.who_has() if "Parcel" in key}


@pytest.mark.parametrize("center", [False, True])
def test_a_cluster_gives_the_same_bits(client, quick, line, center):
    model, data = quick(n_estimators=400, center=center), line(300)
    with distributed.get_task_stream(client) as stream, use_executor(client):
        found = results(model, *data)
    assert len({task["worker"] for task in stream.data}) == 2
    assert_identical(found, results(model, *data))


def test_data_is_sent_once(client, quick, line, monkeypatch):
    X, y = line(3000, 20)
    packed = Counter()

    def count(parcel):
        packed[len(pickle.dumps(parcel.contents)) > X.nbytes] += 1
        return vars(parcel)

    monkeypatch.setattr(parallel._Parcel, "__getstate__", count, raising=False)
    with use_executor(client):
        # With bounds there is one map, and so no pilot.
        model = quick(n_estimators=200, min_samples_leaf=100, support=(-5, 8)).fit(X, y)
        for _ in range(3):
            model.predict(X[:1000])
    # Large parcels: the table to grow trees from, and the model to predict with.
    assert packed[True] == 2
    assert packed[False] > 10


def test_the_memory_manager_runs_even_if_the_client_never_leaves_the_block(client, quick, line):
    with (
        distributed.Client(client.scheduler.address, set_as_default=False) as own,
        use_executor(own),
    ):
        quick().fit(*line(300))
        assert client.amm.running()
        own.close()
    assert client.amm.running()


def test_an_adaptive_cluster_starts_its_first_worker(quick, line):
    X, y = line(300)
    with (
        distributed.LocalCluster(
            n_workers=0, processes=False, protocol="tcp://", **LOCAL
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        assert not client.nthreads()
        with use_executor(client):
            model = quick().fit(X, y)
        assert client.nthreads()
    assert_array_equal(model.predict(X), quick().fit(X, y).predict(X))


def test_workers_that_are_all_paused_are_waited_for(client, quick, line, monkeypatch):
    def set_status(name, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would resume by itself
        dask_worker.status = distributed.Status[name]

    def scatter_or_resume(*arguments, **options):
        try:
            return scatter(*arguments, **options, timeout=0.1)
        except TimeoutError as error:
            refusals.append(error)
            client.run(set_status, "running")
            raise

    model, X = quick().fit(*line(300)), line(1000)[0]
    scatter, refusals = client.scatter, []
    monkeypatch.setattr(client, "scatter", scatter_or_resume)
    client.run(set_status, "paused")
    while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.running)):
        pass
    with use_executor(client):
        found = model.predict(X)
    assert refusals
    assert_array_equal(found, model.predict(X))


def after_the_first_result(monkeypatch, mishap):
    """Returns a list that is empty once the mishap has struck."""
    finish, waiting = parallel._finish, [mishap]

    def finish_and_strike(*arguments):
        result = finish(*arguments)
        if waiting:
            waiting.pop()()
        return result

    monkeypatch.setattr(parallel, "_finish", finish_and_strike)
    # So that most tasks are still to come, however fast the workers are.
    monkeypatch.setattr(parallel, "_REMOTE_IN_FLIGHT", 4)
    return waiting


def test_data_lost_midway_is_sent_again(client, quick, line, monkeypatch):
    def lose_the_data():
        client.cancel([distributed.Future(key, client) for key in parcels(client)], force=True)

    model, X = quick().fit(*line(300)), line(4000)[0]
    expected, waiting = model.predict(X), after_the_first_result(monkeypatch, lose_the_data)
    with use_executor(client):
        assert_array_equal(model.predict(X), expected)
    assert not waiting


def test_a_worker_killed_midway_changes_nothing(client, quick, line, monkeypatch):
    model, data = quick(n_estimators=1000), line(300)
    expected, victim = results(model, *data), min(client.run(os.getpid).values())
    waiting = after_the_first_result(monkeypatch, lambda: os.kill(victim, signal.SIGKILL))
    with use_executor(client):
        assert_identical(results(model, *data), expected)
    assert not waiting
