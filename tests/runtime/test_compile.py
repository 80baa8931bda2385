"""The compile cache, and the package among other users of numba."""

import ast
import gc
import importlib
import os
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite import binding
from numba.core import event
from numpy.testing import assert_allclose

import pygrfdens
from pygrfdens._runtime import cache

PACKAGE = Path(pygrfdens.__file__).parent
HELPERS = """
from typing import NamedTuple
import numpy as np
from pygrfdens._runtime.compile import inner
RATE, STEPS = 2.0, np.array([10.0, 20.0])
class Pair(NamedTuple):
    low: float
    high: float
@inner
def scaled(x):
    return RATE * x + STEPS[1]
"""
KERNELS = """
from mine import offsets
from mine.between import Pair, scaled
from pygrfdens._runtime.compile import kernel
@kernel
def total(pair: Pair):
    return scaled(pair.low) + offsets.OFFSET
@kernel
def twice(pair: Pair):
    return 2 * total(pair)
"""
SOURCES = {
    "__init__": "",
    "helpers": HELPERS,
    "between": "from mine.helpers import Pair, scaled",
    "offsets": "OFFSET = 100.0",
    "unrelated": "",
    "kernels": KERNELS,
}


class Package:
    """A small package with kernels, which can be edited and imported afresh."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, source in SOURCES.items():
            (folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.split(".")[0] == "mine"]:
            del sys.modules[name]

    def load(self):
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module("mine.kernels")

    def run(self, kernels=None):
        """The kernel's value, and whether it came from the cache."""
        kernels = kernels or self.load()
        with event.install_recorder("numba:compile") as compiled:
            return kernels.total(kernels.Pair(1.0, 3.0)), not compiled.buffer

    def files(self, pattern):
        return list(self.folder.parent.rglob(f"kernels.total.{pattern}"))


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    # Python's own cache would miss an edit of the same length within a second.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
        numba.njit(lambda: None)()  # numba reads its variables again when it compiles
        package = Package(tmp_path / "mine")
        yield package
    numba.njit(lambda: None)()
    package.forget()


def test_the_cache_outlives_an_unrelated_edit_and_only_compiling_is_announced(
    mine, monkeypatch, capsys
):
    for is_cached in (False, True):
        monkeypatch.setattr(cache, "_unannounced", threading.Lock())
        assert mine.run() == (122, is_cached)
        assert ("compiling for this machine" in capsys.readouterr().err) != is_cached
        mine.edit("unrelated", "", "A = 1")


def test_a_kernel_can_call_another(mine):
    kernels = mine.load()
    assert kernels.twice(kernels.Pair(1.0, 3.0)) == 244


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("helpers", "RATE * x", "RATE - x", 121),
        ("helpers", "20.0]", "30.0]", 132),
        ("helpers", "low: float\n    high: float", "high: float\n    low: float", 126),
        ("offsets", "100.0", "200.0", 222),
    ],
)
def test_an_edit_in_another_file_is_never_missed(mine, name, old, new, expected):
    mine.run()
    mine.edit(name, old, new)
    assert mine.run() == (expected, False)
    assert len(mine.files("*.nbc")) == 1


def test_two_kinds_of_processor_write_no_file_in_common(mine, monkeypatch):
    mine.run()
    first = {path: path.read_bytes() for path in mine.files("*")}
    with monkeypatch.context() as patch:
        patch.setattr(binding, "get_host_cpu_name", lambda: "another")
        patch.setattr(cache, "processor", cache.processor.__wrapped__)
        assert mine.run() == (122, False)
    assert len(mine.files("*")) == 2 * len(first)
    assert {path: path.read_bytes() for path in first} == first
    assert mine.run() == (122, True)


def test_a_process_that_outlives_an_upgrade_leaves_no_stale_code(mine):
    old = mine.load()
    mine.edit("offsets", "100.0", "200.0")
    assert [mine.run(old), mine.run()] == [(122, False), (222, False)]


def test_a_reloaded_module_is_read_again(mine):
    kernels = mine.load()
    mine.run(kernels)
    mine.edit("offsets", "100.0", "200.0")
    importlib.reload(kernels.offsets)
    assert mine.run(importlib.reload(kernels)) == (222, False)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.sha256"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:-10],
        lambda b: b[: len(b) // 8] + b"different" + b[len(b) // 8 + 9 :],
    ],
    ids=["empty", "truncated", "garbled"],
)
def test_a_damaged_file_is_replaced(mine, pattern, damage):
    mine.run()
    (file,) = mine.files(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [mine.run(), mine.run()] == [(122, False), (122, True)]


@pytest.mark.parametrize("fault", ["truncated", "unwritable"])
def test_a_cache_that_breaks_while_in_use_does_no_harm(mine, fault):
    kernels = mine.load()
    mine.run(kernels)
    (index,) = mine.files("*.nbi")
    index.write_bytes(b"")
    if fault == "unwritable":
        shutil.rmtree(index.parent)
        index.parent.touch()
    assert kernels.total(kernels.Pair(2, 3)) == 124


def test_only_the_runtime_uses_numba():
    """Code that is compiled some other way would be hidden from the cache's key."""
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        and ast.unparse(node).split()[1].split(".")[0] == "numba"
    }
    assert users == {"_runtime"}


def test_other_peoples_functions_compile_in_silence(capsys):
    scope = {}
    exec("def double(x): return 2 * x", scope)
    scope["double"].__module__ = None
    assert numba.njit(scope["double"])(4) == 8
    assert capsys.readouterr().err == ""


def python(script, folder, **environment):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("install", ["zip", "read-only"])
def test_an_install_with_no_writable_home_compiles_without_a_cache(tmp_path, install):
    place = tmp_path / "in"
    shutil.copytree(PACKAGE, place / "pygrfdens", ignore=shutil.ignore_patterns("__pyc*"))
    # Permissions do not stop root, but a file in the place of each folder does.
    for name in [*place.rglob("__init__.py")]:
        name.with_name("__pycache__").touch()
    home = str(place / "pygrfdens/__pycache__")
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"], home)
    if install == "zip":
        place = shutil.make_archive(tmp_path / "packed", "zip", place)
    script = """
import numpy, pygrfdens
from pygrfdens.series.basis import legendre
print(pygrfdens.__file__, legendre(numpy.ones(1), 4)[0, 4].round(9))
"""
    done = python(script, tmp_path, PYTHONPATH=str(place), **blocked)
    assert done.stdout.split() == [str(Path(place, "pygrfdens/__init__.py")), "3.0"]
    assert done.stderr.count("compiling for this machine") == 1
    assert not list(tmp_path.rglob("*.nbi"))


UNCOMPILED = """
import numpy as np, pygrfdens
rng = np.random.default_rng(0)
X = np.column_stack([rng.random(120), rng.integers(4, size=120)])
y = X[:, 0] + rng.standard_normal(120)
X[:9, 0] = np.nan
settings = dict(n_basis=3, penalty=1e-3, min_samples_leaf=5, n_estimators=8, transform=None)
model = pygrfdens.DensityForest(center=False, random_state=0, n_jobs=1, **settings).fit(X, y)
found = model.predict_density(X[8:10]).quantile([0.1, 0.5]).ravel()
"""


def test_numba_disable_jit_gives_the_same_densities(tmp_path):
    path = str(PACKAGE.parent)
    script = UNCOMPILED + "print(*found); pygrfdens._runtime.intrinsics.prefetch(X, 0)"
    done, scope = python(script, tmp_path, NUMBA_DISABLE_JIT="1", PYTHONPATH=path), {}
    exec(UNCOMPILED, scope)
    assert_allclose(np.array(done.stdout.split(), float), scope["found"], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
def test_later_kinds_of_use_compile_nothing_new(quick, line, wages, tmp_path, monkeypatch):
    X, y = line(80)
    signatures, call = {}, cache.CachedKernel.__call__

    def noting(kernel, *arguments):
        signatures.setdefault(kernel, set()).add(tuple(map(numba.typeof, arguments)))
        return call(kernel, *arguments)

    monkeypatch.setattr(cache.CachedKernel, "__call__", noting)
    quick().fit(X, y).predict_density(X[:2]).quantile([0.5])
    X, weights = np.asfortranarray(X, np.float32), 1 + y**2
    X.flags.writeable = y.flags.writeable = weights.flags.writeable = False
    model = quick().fit(X, y, weights, clusters=np.arange(80) // 2)
    model.save(tmp_path / "model")
    for twin in (model, pygrfdens.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        twin.predict_density(X[:2]).confidence_band([0.5], of="quantile")
    quick().fit(wages, "wage").oob_density().sample(2)
    quick(n_basis=2).fit(X, np.c_[y, y**2 + X[:, 1]]).predict_density(X[:1]).marginal(0).cdf([1.0])
    assert {len(own) for own in signatures.values()} == {1}


@pytest.mark.parametrize("is_on", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(mine, is_on):
    (gc.enable if is_on else gc.disable)()
    try:
        mine.run()
        assert gc.isenabled() == is_on
    finally:
        gc.enable()
