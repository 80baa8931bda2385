"""Runs the vignettes. The R tour is run by `R CMD build`."""

import math
import runpy
from pathlib import Path

import matplotlib
import pytest

from pygrfdens import datasets

ROOT = Path(__file__).parents[2]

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


def test_an_offer_of_a_401k_explains_part_of_the_gap_in_savings():
    found = run("savings", "savings.png")
    total, composition, _ = found["gap"].to_polars()["estimate"]
    assert 0 < found["mean"].to_polars()["estimate"][0] < total
    assert composition > 0
    assert found["deciles"].test("constant") < 0.01


def test_claimants_stay_out_of_work_for_longer():
    without, claimed = run("unemployment", "unemployment.png")["within_a_year"].rows(named=True)
    assert 10 < without["lower"] < without["upper"] < claimed["lower"] < claimed["upper"] < 52
