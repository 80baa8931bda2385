"""Runs the manual's Python examples, and checks what its text says of them.

`make docs` checks its links, and .ci/check-r.sh runs its R examples.
"""

import inspect
import re
import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import pygrfdens
from pygrfdens import baselines, datasets, r

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
examples = runpy.run_path(str(DOCS / "tools" / "examples.py"))

pytestmark = pytest.mark.filterwarnings("error::pygrfdens.DensityWarning")


@pytest.fixture
def run(tmp_path):
    matplotlib.use("Agg")
    return lambda name: examples["run"](DOCS / f"{name}.md", tmp_path)[1]


def test_readme(run, monkeypatch):
    bids = datasets.load_timber()
    monkeypatch.setattr(datasets, "load_timber", lambda: bids.filter(bids["auction"] % 10 == 0))
    assert run("../README")["densities"].pdf([3e6]).shape == (2, 1)


def test_predict(run):
    short, either, long = run("predict")["minutes"].sf([3])[:, 0]
    assert short < 0.1 < either < 0.95 < long


def test_data(run):
    female, male, unknown = run("data")["grams"].mean()
    assert female + 100 < unknown < male - 100


def test_uncertainty(run):
    school, college = run("uncertainty")["wages"].median()
    assert college > school + 1


def test_functionals(run):
    (union,) = run("functionals")["on_the_mean"].to_polars().rows(named=True)
    assert 0 < union["estimate"] < 2


def test_point_masses(run):
    found = run("point-masses")
    without, with_child = found["hours"].pmf([0])[:, 0]
    assert 0.1 < without < with_child - 0.1
    assert np.diff(found["articles"].mean()) > 0.3


def test_censoring(run):
    one_node, ten_nodes = run("censoring")["days"].sf([1000])[:, 0]
    assert one_node > ten_nodes + 0.1


def test_explain(run):
    found = run("explain")
    assert found["covered"] == pytest.approx(0.9, abs=0.04)
    totals = found["values"].values.sum(axis=1) + found["values"].base_values
    predicted = found["model"].predict_density(found["X"][::5]).quantile(0.9)[:, 0]
    assert totals == pytest.approx(predicted, rel=1e-4)


def test_large_data(run):
    assert run("large-data")["covered"] == pytest.approx(0.9, abs=0.02)


def test_every_page_with_an_example_is_run():
    pages = {
        page.stem for page in DOCS.glob("*.md") if examples["EXAMPLE"].search(page.read_text())
    }
    pages -= {"r"}  # needs R, so it is among the cross-language tests
    assert {page for page in pages if f"test_{page.replace('-', '_')}" not in globals()} == set()


def test_the_reference_lists_every_public_name():
    names = {*pygrfdens.__all__, *baselines.__all__, *datasets.__all__, *r.__all__}
    assert names - set(re.findall(r"(\w+)`", (DOCS / "reference.md").read_text())) == set()


def test_every_setting_and_method_has_a_docstring():
    forest = pygrfdens.DensityForest
    assert set(forest().get_params()) - set(re.findall(r"\w+", forest.__doc__)) == set()
    for kind in filter(inspect.isclass, (getattr(pygrfdens, name) for name in pygrfdens.__all__)):
        methods = inspect.getmembers(kind, inspect.isfunction)
        assert [name for name, method in methods if name[0] != "_" and not method.__doc__] == []
