"""Compiling in other processes, and only once for every kind of use."""

import importlib
import pickle
import sys
import threading

import numpy as np
import pytest

from pygrfdens import load
from pygrfdens._runtime import ahead, cache
from pygrfdens._runtime.parallel import Runner
from pygrfdens.forest.rehearsal import GROWING, PREDICTING

MODULE = """
from pygrfdens._runtime.compile import kernel
@kernel
def double(x):
    return 2 * x
def rehearse():
    double(1.0)
def crash():
    raise SystemExit(1)
"""


@pytest.fixture
def small(tmp_path, monkeypatch):
    """A module with one kernel, in a process that has compiled nothing ahead yet."""
    (tmp_path / "small_kernel.py").write_text(MODULE)
    (tmp_path / "pygrfdens").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "pygrfdens")
    monkeypatch.setattr(ahead, "_untried", threading.Lock())
    yield importlib.import_module("small_kernel")
    del sys.modules["small_kernel"]


@pytest.mark.parametrize(("job", "is_supplied"), [("rehearse", True), ("crash", False)])
def test_a_kernel_waits_for_the_other_process_or_does_without(small, job, is_supplied):
    ahead.compile_ahead(Runner(2), [ahead.Rehearsal(getattr(small, job), (small.double,))])
    assert small.double(4.0) == 8
    assert bool(small.double.stats.cache_hits) == is_supplied


@pytest.mark.parametrize("reason", ["one thread", "cached", "frozen", "embedded"])
def test_when_no_process_is_started(small, monkeypatch, reason):
    if reason == "cached":
        small.rehearse()
    elif reason == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    elif reason == "embedded":
        monkeypatch.setattr(sys, "executable", "/usr/bin/server")
    monkeypatch.setattr(ahead, "_start", lambda _: pytest.fail("A process was started."))
    runner = Runner(1 if reason == "one thread" else 2)
    ahead.compile_ahead(runner, [ahead.Rehearsal(small.rehearse, (small.double,))])
    assert small.double(4.0) == 8


@pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
def test_rehearsals_and_later_kinds_of_use_compile_nothing_new(quick, line, wages, tmp_path):
    kernels, (X, y) = (*GROWING.kernels, *PREDICTING.kernels), line(80)
    quick().fit(X, y).predict_density(X[:2]).quantile([0.5])
    before = [list(kernel.signatures) for kernel in kernels]

    GROWING.run(), PREDICTING.run()
    X, weights = np.asfortranarray(X, np.float32), 1 + y**2
    X.flags.writeable = y.flags.writeable = weights.flags.writeable = False
    model = quick().fit(X, y, weights, clusters=np.arange(80) // 2)
    model.save(tmp_path / "model")
    for twin in (model, load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        twin.predict_density(X[:2]).confidence_band([0.5], of="quantile")
    quick().fit(wages, "wage").oob_density().sample(2)
    quick(n_basis=2).fit(X, np.c_[y, y**2 + X[:, 1]]).predict_density(X[:1]).marginal(0).cdf([1.0])
    assert [list(kernel.signatures) for kernel in kernels] == before
