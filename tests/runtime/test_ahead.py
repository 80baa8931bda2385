"""Compiling in other processes."""

import importlib
import sys
import threading

import numba
import pytest

from pygrfdens._runtime import ahead, cache
from pygrfdens._runtime.parallel import Runner
from pygrfdens.forest.warm_up import GROWING, PREDICTING

MODULE = """
import time
from pygrfdens._runtime.compile import kernel
@kernel
def double(x):
    return 2 * x
def work():
    double(1.0)
def linger():
    double(1.0)
    time.sleep(300)
def crash():
    raise SystemExit(1)
def hang():
    time.sleep(300)
"""


@pytest.fixture
def small(tmp_path, monkeypatch):
    """A module with one kernel, in a process that has compiled nothing ahead yet."""
    (tmp_path / "small_kernel.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(ahead, "_untried", threading.Lock())
    module = importlib.import_module("small_kernel")
    yield module
    del sys.modules["small_kernel"]
    if process := module.double.compiled.supplier:
        ahead._stop(process)


@pytest.mark.parametrize(
    ("job", "is_supplied"), [("work", True), ("linger", True), ("crash", False), ("hang", False)]
)
def test_a_kernel_waits_for_the_other_process_or_does_without(small, monkeypatch, job, is_supplied):
    if job == "hang":
        monkeypatch.setattr(cache, "_PATIENCE", 0.2)
    ahead.compile_ahead([ahead.WarmUp(getattr(small, job), (small.double,))], Runner(2))
    assert small.double(4.0) == 8
    compiled = small.double.compiled
    assert bool(compiled.dispatcher.stats.cache_hits) == is_supplied
    assert job != "linger" or compiled.supplier.poll() is None


@pytest.mark.parametrize("reason", ["one thread", "cached", "frozen", "embedded", "no such file"])
def test_when_no_process_is_started(small, monkeypatch, tmp_path, reason):
    if reason == "cached":
        small.work()
        importlib.reload(small)
    elif reason == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    elif reason == "embedded":
        (tmp_path / "server").symlink_to(sys.executable)
        monkeypatch.setattr(sys, "executable", str(tmp_path / "server"))
    elif reason == "no such file":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    runner = Runner(1 if reason == "one thread" else 2)
    ahead.compile_ahead([ahead.WarmUp(small.work, (small.double,))], runner)
    assert small.double.compiled.supplier is None
    assert small.double(4.0) == 8


def test_the_warm_ups_call_their_kernels_as_a_fit_does(quick, line, monkeypatch):
    calls, call = set(), cache.CachedKernel.__call__

    def noting(kernel, *arguments):
        calls.add((kernel, tuple(map(numba.typeof, arguments))))
        return call(kernel, *arguments)

    monkeypatch.setattr(cache.CachedKernel, "__call__", noting)
    X, y = line(80)
    quick().fit(X, y).predict_density(X[:2]).quantile([0.5])
    real = calls.copy()
    for run, kernels in (GROWING, PREDICTING):
        calls.clear()
        run()
        assert {own.compiled for own in kernels} <= {kernel for kernel, _ in calls}
        assert calls <= real


def test_the_real_warm_ups_run_in_a_bare_process():
    """A failure there is silent, and only costs time."""
    assert [ahead._start(run).wait() for run, _ in (GROWING, PREDICTING)] == [0, 0]
