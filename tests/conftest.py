"""Cheap forests and small tables for the tests of the public interface."""

import numpy as np
import polars as pl
import pytest

from pygrfdens import DensityForest

_FIXED = {
    "n_basis": 4,
    "penalty": 1e-3,
    "min_samples_leaf": 5,
    "n_estimators": 100,
    "transform": None,
    "center": False,
    "random_state": 0,
    "n_jobs": 1,
}


@pytest.fixture(scope="session")
def quick():
    """Makes an unfitted forest that leaves next to nothing to tuning."""
    return lambda **overrides: DensityForest(**_FIXED | overrides)


@pytest.fixture(scope="session")
def line():
    """Makes X uniform on the unit cube, and y = 3 x₀ + 0.4 ε."""

    def draw(n_rows, n_columns=2, seed=0):
        rng = np.random.default_rng(seed)
        X = rng.random((n_rows, n_columns))
        return X, 3 * X[:, 0] + 0.4 * rng.standard_normal(n_rows)

    return draw


@pytest.fixture(scope="session")
def wages():
    """A table whose log wage rises with age and is 0.6 higher in the north."""
    rng = np.random.default_rng(0)
    age, region = rng.uniform(20, 60, 240), rng.choice(["north", "south", "east"], 240)
    wage = np.exp(age / 40 + 0.6 * (region == "north") + 0.2 * rng.standard_normal(240))
    return pl.DataFrame({"age": age, "region": region, "wage": wage})
