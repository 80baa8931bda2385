import os
import subprocess
import sys
from pathlib import Path

import pytest


def test_importing_registers_the_reader_of_r_objects_without_starting_r():
    code = (
        "import sys, pygrfdens; from pygrfdens.data.foreign import _readers;"
        "assert 'rpy2' in _readers; import pygrfdens.r; assert 'rpy2' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("variable", [None, "CI", "PYGRFDENS_REQUIRE_R"])
def test_a_missing_r_fails_the_comparisons_only_where_it_is_required(tmp_path, variable):
    conftest = Path(__file__).parents[1] / "cross_language" / "conftest.py"
    (tmp_path / "conftest.py").write_bytes(conftest.read_bytes())
    (tmp_path / "rpy2.py").write_text("raise RuntimeError('R_HOME is not set')")
    (tmp_path / "test_one.py").write_text("def test_one(r): pass")
    settings = {"CI": "", "PYGRFDENS_REQUIRE_R": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    settings |= {variable: "1"} if variable else {}
    command = [sys.executable, "-m", "pytest", "-rs"]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True)
    assert b"R_HOME is not set" in run.stdout
    assert run.returncode == (1 if variable else 0)
