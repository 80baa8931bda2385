"""The compile cache, and the package among other users of numba."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pygrfdens
from pygrfdens._runtime import cache

PACKAGE = Path(pygrfdens.__file__).parent
HELPERS = """
from typing import NamedTuple
import numpy as np
from pygrfdens._runtime.compile import inner
RATE, STEPS, OFFSET = 2.0, np.array([10.0, 20.0]), 100.0
class Pair(NamedTuple):
    low: float
    high: float
@inner
def scaled(x, shift=0.0):
    return RATE * x + STEPS[1] + shift
"""
KERNELS = """
from pygrfdens._runtime.compile import kernel
@kernel
def total(pair):
    return scaled(pair.low) + helpers.OFFSET
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports two modules afresh, and returns the kernel's value and whether it was cached."""
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)

    def import_and_call(source=HELPERS, path="here.py"):
        helpers, kernels = ModuleType("mine.helpers"), ModuleType("mine.kernels")
        for module in (ModuleType("mine"), helpers, kernels):
            monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(compile(source, path, "exec"), vars(helpers))
        vars(kernels).update(helpers=helpers, scaled=helpers.scaled)
        exec(compile(KERNELS, path, "exec"), vars(kernels))
        return kernels.total(helpers.Pair(1.0, 3.0)), bool(kernels.total.stats.cache_hits)

    return import_and_call


def test_the_same_code_shares_a_cache_wherever_it_lies(run):
    assert run() == (122, False)
    assert run("# A comment moves every line.\n" + HELPERS, "elsewhere.py") == (122, True)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("RATE * x", "RATE - x", 121),
        ("= 2.0", "= 5.0", 125),
        ("20.0]", "30.0]", 132),
        ("100.0", "200.0", 222),
        ("shift=0.0", "shift=7.0", 129),
        ("low: float\n    high: float", "high: float\n    low: float", 126),
    ],
)
def test_an_edit_in_another_file_is_never_missed(run, old, new, expected):
    run()
    assert run(HELPERS.replace(old, new)) == (expected, False)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-100], lambda b: b[:900] + bytes(400) + b[1300:]]
)
def test_a_damaged_file_is_replaced(run, tmp_path, damage):
    run()
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(122, False), (122, True)]


def test_a_cache_folder_that_vanishes_does_no_harm(run, tmp_path):
    tmp_path.rmdir()
    assert run() == (122, False)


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


def test_a_zip_with_no_writable_home_compiles_without_a_cache(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "in/pygrfdens", ignore=shutil.ignore_patterns("__pyc*"))
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "in")
    # Permissions do not stop root, but a file in the place of each folder does.
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"], archive)
    script = """
import numpy, pygrfdens
from pygrfdens.series.basis import _legendre, legendre
print(pygrfdens.__file__, legendre(numpy.ones(1), 4)[0, 4].round(9), _legendre.stats.cache_path)
"""
    done = python(script, tmp_path, PYTHONPATH=archive, **blocked)
    assert done.stdout.split() == [str(Path(archive, "pygrfdens/__init__.py")), "3.0", "None"]
    assert done.stderr.count("compiling for this machine") == 1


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
