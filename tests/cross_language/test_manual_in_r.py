"""The manual's example of rpy2."""

import runpy
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_example_gives_r_a_band(r, tmp_path):
    found = runpy.run_path(str(DOCS / "tools" / "examples.py"))["run"](DOCS / "r.md", tmp_path)[1]
    assert list(r["dim"](found["to_r"](found["band"]))) == [2, 6]
