"""A y that is constant within a group gets a narrow law there, and chance ties do not."""

import numpy as np
import polars as pl
import pytest

from pygrfdens import DensityForest
from pygrfdens.models.constant_groups import find_constant_groups
from pygrfdens.models.sample import Sample

N = 480
rng = np.random.default_rng(0)
SHOP, AREA, NOISE = np.arange(N) % 24, rng.random(N), rng.normal(size=N)
X = pl.DataFrame({"shop": [f"shop {k}" for k in SHOP], "area": AREA})
PRICES = np.exp(rng.normal(size=24) / 2)


def found(y, units=None):
    units = np.arange(N) if units is None else units
    covariates, ones = np.column_stack([SHOP, AREA]), np.ones(N)
    sample = Sample(covariates, np.array([24, 0]), ones, units, units % 5, ones > 0)
    return [each.levels.tolist() for each in find_constant_groups(sample, y[:, None], np.empty(0))]


@pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
@pytest.mark.parametrize(
    ("n_fixed", "settings"),
    [(6, {}), (6, {"transform": "log", "center": False}), (24, {})],
    ids=["some", "logged and uncentred", "all"],
)
def test_the_law_is_narrow_only_there(n_fixed, settings):
    is_fixed = n_fixed > SHOP
    y = np.where(is_fixed, PRICES[SHOP], np.exp(AREA / 2 + NOISE / 3))
    model = DensityForest(n_estimators=60, random_state=0, point_masses=None, **settings).fit(X, y)
    lower, upper = model.predict_density(X).prediction_interval(0.9).T
    assert np.all((lower < y) & (y < upper) & (upper - lower < 0.05), where=is_fixed)
    assert np.all(upper - lower > 0.5, where=~is_fixed)
    # A shop that training never met has no fixed price.
    unseen = model.predict_density({"shop": "new", "area": 0.5}).prediction_interval(0.9)
    assert np.diff(unseen) > 0.5


@pytest.mark.filterwarnings("ignore::pygrfdens.DensityWarning")
def test_effects_and_averages_count_a_constant_once():
    kind = SHOP % 2
    y = np.where(kind == 0, 1.0, 2 + NOISE)
    model = DensityForest(n_estimators=60, random_state=0, point_masses=None)
    model.fit({"kind": kind, "area": AREA}, y)
    found = model.effect("kind").to_polars()["estimate"].item()
    assert found == pytest.approx(y[kind == 1].mean() - 1, abs=0.1)
    band = model.oob_density().average().confidence_band([1.02], of="cdf")
    assert band["lower"].item() < np.mean(y <= 1.02) < band["upper"].item()
    assert band["upper"].item() - band["lower"].item() < 0.2


def test_ties_by_chance_or_by_copying_are_no_evidence():
    y = np.where(SHOP == 3, 7.5, NOISE)
    assert found(y) == [[3]]
    assert found(y, units=np.arange(N) // 120) == []
    assert found(np.where(SHOP == 3, 0, np.round(NOISE / 3))) == []
