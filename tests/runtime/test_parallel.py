"""Threads, Ctrl-C, progress bars and plain executors."""

import _thread
import io
import itertools
import multiprocessing
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
import tqdm.std
from numpy.testing import assert_array_equal

from pygrfdens import DensityForest, estimator, use_executor
from pygrfdens._runtime import parallel

pytestmark = pytest.mark.filterwarnings("ignore:With n_estimators")
GRID = np.linspace(0, 3, 7)


def results(model, X):
    densities = model.predict_density(X)
    errors = densities[:70].confidence_band(GRID, uniform=True).to_numpy()
    return densities.pdf(GRID), densities.mean(), errors, model.forest_weights(X).data


def assert_identical(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize("settings", [{"center": True}, {"center": False, "split": "theta"}])
def test_any_number_of_threads_gives_the_same_bits(line, settings):
    X, y = line(300)
    found = []
    for n_jobs in (1, 3):
        model = DensityForest(n_estimators=100, random_state=0, n_jobs=n_jobs, **settings)
        model.fit(X, y, clusters=np.arange(300) % 4)
        found.append([*results(model, X), model.feature_importances_, model.oob_score_])
    assert_identical(*found)


def test_threads_share_one_model(quick, line):
    X, y = line(300)
    # Fitted twice, so that the threads race to whatever is made on first use.
    model, expected = quick(n_jobs=2).fit(X, y), results(quick().fit(X, y), X)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(results, [model] * 4, [X] * 4):
            assert_identical(found, expected)


def test_a_refit_during_a_prediction_does_not_mix_two_models(quick, line, monkeypatch):
    X, y = line(60)
    model = quick().fit(X, y)
    expected, query = model.predict(X), estimator.Fitted.query

    def refit_meanwhile(state, table):
        model.fit(X, -y)
        return query(state, table)

    monkeypatch.setattr(estimator.Fitted, "query", refit_meanwhile)
    assert_array_equal(model.predict(X), expected)


def test_ctrl_c_returns_before_running_tasks_end_and_keeps_the_old_model(quick, line, monkeypatch):
    X, y = line(300)
    model = quick(n_jobs=2).fit(X, y)
    before = model.predict(X), model.oob_score_
    release, first, ended = threading.Event(), threading.Lock(), []

    def stuck(*_):
        if first.acquire(blocking=False):
            _thread.interrupt_main()
        release.wait(60)
        ended.append(True)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(parallel, "_call", stuck)
        model.set_params(n_estimators=5000).fit(*line(300, 5))
    assert not ended
    release.set()
    assert_identical((model.predict(X), model.oob_score_), before)
    assert (model.n_estimators_, model.n_features_in_) == (100, 2)


def test_a_refused_refit_keeps_the_old_model(quick, line):
    X, y = line(60)
    model = quick(support=(-2, 5)).fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="outside support"):
        model.fit(X, y + 9)
    assert_array_equal(model.predict(X), before)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def watch(monkeypatch, where, seconds_per_step):
    """What is written to stderr, under a clock that the test controls."""
    stream, clock = Terminal() if where == "terminal" else io.StringIO(), itertools.count()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(tqdm.std, "time", lambda: seconds_per_step * next(clock))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if where == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    return stream


@pytest.mark.parametrize(
    ("progress", "where", "seconds_per_step", "shown"),
    [
        ("auto", "terminal", 5, True),
        ("auto", "notebook", 5, True),
        ("auto", "terminal", 0.001, False),
        ("auto", "pipe", 5, False),
        (True, "pipe", 5, True),
        (True, "pipe", 0.001, False),
        (False, "terminal", 5, False),
    ],
)
def test_when_a_bar_shows(quick, line, monkeypatch, progress, where, seconds_per_step, shown):
    stream, (X, y) = watch(monkeypatch, where, seconds_per_step), line(300)
    quick(progress=progress, n_estimators=500).fit(X, y).predict(X)
    assert [label in stream.getvalue() for label in ("Growing trees", "Predicting")] == [shown] * 2


def test_refits_for_errors_show_a_bar_the_first_time_only(quick, line, monkeypatch):
    X, y = line(60)
    model = quick(center=True, progress=True).fit(X, y, clusters=np.arange(60) % 4)
    for expected in (True, False):
        stream = watch(monkeypatch, "pipe", 5)
        model.predict_density(X[:1]).std_error(GRID)
        assert ("Refitting for standard errors" in stream.getvalue()) == expected


def test_a_process_pool_gives_the_same_bits(quick, line):
    X, y = line(300)
    expected, submitted = results(quick(n_estimators=500).fit(X, y), X), []

    class Counting(ProcessPoolExecutor):
        def submit(self, call, function, *arguments):
            sent = function.args[0]
            submitted.append(getattr(sent, "func", sent).__name__)
            return super().submit(call, function, *arguments)

    with Counting(1, multiprocessing.get_context("spawn")) as pool:
        with use_executor(pool):
            model = quick(n_estimators=500).fit(X, y)
            assert_identical(results(model, X), expected)
        assert len(set(submitted)) >= 3  # trees, predictions and errors
    # The pool is shut down, so this works only if the block has let go of it.
    assert_identical(results(model, X), expected)


@pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
def test_tuning_and_lone_slow_tasks_go_to_the_executor(line):
    settings, submitted = {"center": False, "random_state": 0, "n_jobs": 1}, []

    class Counting(ThreadPoolExecutor):
        def submit(self, call, function, *arguments):
            sent = function.args[0]
            submitted.append(getattr(sent, "func", sent).__name__)
            return super().submit(call, function, *arguments)

    X, y = line(300)
    with Counting(1) as pool, use_executor(pool):
        model = DensityForest(n_estimators=40, **settings).fit(X, y)
        assert set(submitted) == {"_try", "_grow_batch", "_search_series"}
        limits = model.predict_density(X[:1]).confidence_band([1.0])
        assert "_refit" in submitted
        assert list(parallel.Runner().map(pow, 2, [3])) == [8]
        assert list(parallel.Runner().map(max, 2, [3], slow=True)) == [3]
    assert {"pow", "max"} & set(submitted) == {"max"}
    alone = DensityForest(n_estimators=40, **settings).fit(X, y)
    assert_array_equal(model.predict(X), alone.predict(X))
    assert limits.equals(alone.predict_density(X[:1]).confidence_band([1.0]))


def test_tasks_that_wait_for_lost_data_are_given_up(quick, line):
    """Dask leaves a task pending for ever if its data vanishes just as it is submitted."""
    polls = itertools.count()

    class Stuck(Future):
        def done(self):
            assert next(polls) < 20, "still waiting"
            return False

    client = Mock()
    client.nthreads.return_value = {"worker": 1}
    client.scatter.return_value = [Mock(status="lost")]
    client.get_executor.return_value.submit.side_effect = lambda *_: Stuck()
    with use_executor(client), pytest.raises(RuntimeError, match="executor cancelled our tasks"):
        quick().fit(*line(60))
    assert client.scatter.call_count == 3


def test_only_executors_are_accepted():
    with pytest.raises(TypeError, match=r"executor must be a dask.* not int"), use_executor(4):
        pass


def test_data_that_meets_a_dying_worker_is_sent_again(monkeypatch):
    monkeypatch.setattr(parallel, "_SECONDS_TO_NOTICE", 0)
    client, handle = Mock(), parallel._Parcel(2)
    client.nthreads.return_value, handle.status = {"worker": 1}, "finished"
    client.scatter.side_effect = [ConnectionResetError(), [handle]]
    with ThreadPoolExecutor(1) as pool:
        client.get_executor.return_value = pool
        with use_executor(client):
            assert list(parallel.Runner().map(pow, 2, [3, 4])) == [8, 16]
