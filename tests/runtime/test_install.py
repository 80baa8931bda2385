"""The package where it can write nothing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pygrfdens

# One small loop stands for all: compiling every one with no cache takes half a minute.
SCRIPT = """
import numpy, pygrfdens
from pygrfdens._runtime.random import uniform
print(pygrfdens.__file__, 0 <= uniform(numpy.uint64(1), 0) < 1, uniform.stats.cache_path)
"""


def test_a_read_only_install_compiles_without_a_cache(tmp_path):
    copy = tmp_path / "pygrfdens"
    shutil.copytree(Path(pygrfdens.__file__).parent, copy, ignore=shutil.ignore_patterns("__pyc*"))
    # Permissions do not stop root, but a file in the place of each cache folder does.
    for module in list(copy.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    blocked = str(copy / "__pycache__")
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == [str(copy / "__init__.py"), "True", "None"], done.stderr
    assert "compiling for this machine" in done.stderr
