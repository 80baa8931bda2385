"""Runs what the manual tells users to run. The R tour is run by `R CMD build`."""

import math
import re
import runpy
from pathlib import Path

import matplotlib
import pytest

import pygrfdens
from pygrfdens import baselines, datasets

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("error::pygrfdens.DensityWarning")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)


def keep_auctions(monkeypatch, one_in):
    bids = datasets.load_timber()
    monkeypatch.setattr(datasets, "load_timber", lambda: bids.filter(bids["auction"] % one_in == 0))


def run(name, picture):
    found = runpy.run_path(str(ROOT / "vignettes" / f"{name}.py"))
    assert Path(picture).stat().st_size > 10_000
    return found


def test_demo_finds_that_bids_rise_with_the_appraisal():
    low, middle, high = run("demo", "timber.png")["densities"].quantile([0.5])[:, 0]
    assert low < middle < high


def test_tour_finds_the_jams():
    densities = run("tour", "tour.png")["densities"]
    assert densities.highest_density_region(0.8)["row"].to_list() == [0, 1, 1]
    assert 1 - densities.cdf([30])[1, 0] == pytest.approx(0.35, abs=0.1)


def test_clustering_widens_the_timber_bands_and_high_bidders_keep_more(monkeypatch):
    keep_auctions(monkeypatch, one_in=3)
    found = run("timber", "timber_values.png")
    assert 1.05 < found["ratio"] < 1.6
    low, _, high = found["markdowns"].filter(row=0).rows(named=True)
    assert 0 < low["lower"] < low["upper"] < high["lower"] < high["upper"] < 1


def test_the_wage_gap_has_two_parts_and_is_that_of_the_sample():
    found = run("wage_gap", "wage_gap.png")
    whole, composition, structure = found["gap"].to_polars().filter(at=0.5).rows(named=True)
    men, women = (found["workers"].filter(female=value)["wage"].median() for value in (0, 1))
    assert whole["estimate"] == pytest.approx(math.log(women / men), abs=0.03)
    assert max(composition["upper"], structure["upper"]) < 0


def test_settings_finds_the_covariate_of_the_spread():
    _age, sector, shoe_size = run("settings", "diagnostics.png")["model"].feature_importances_
    assert sector > 0.1 > shoe_size


def test_a_young_child_keeps_a_mother_at_home():
    without, with_child = run("labour_supply", "labour_supply.png")["at_home"]
    assert 0.1 < without < with_child - 0.15


def test_claimants_stay_out_of_work_for_longer():
    without, claimed = run("unemployment", "unemployment.png")["within_a_year"].rows(named=True)
    assert 10 < without["lower"] < without["upper"] < claimed["lower"] < claimed["upper"] < 52


def test_the_readmes_python_runs(monkeypatch):
    keep_auctions(monkeypatch, one_in=10)
    (code,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)
    found = {}
    exec(code, found)
    assert found["densities"].pdf([3e6]).shape == (2, 1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_public_name():
    names = {*pygrfdens.__all__, *baselines.__all__, *datasets.__all__}
    names |= set(pygrfdens.DensityForest().get_params())
    for kind in (pygrfdens.DensityForest, pygrfdens.ConditionalDensity, pygrfdens.JointDensity):
        names |= {name for name in vars(kind) if not name.startswith(("_", "set_"))}
    text = (ROOT / "docs" / "reference.md").read_text()
    assert {name for name in names if not re.search(rf"[`.]{name}\b", text)} == set()
