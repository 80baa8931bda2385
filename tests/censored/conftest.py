import numpy as np
import polars as pl
import pytest

from pygrfdens import Censored, DensityForest


@pytest.fixture(scope="session")
def durations():
    """Makes a table whose times are exponential with mean exp(2 x − 1), and often censored."""

    def draw(n_rows, seed=0):
        rng = np.random.default_rng(seed)
        x, kind = rng.random(n_rows), rng.choice(["a", "b"], n_rows)
        time, stop = np.exp(2 * x - 1) * rng.exponential(size=n_rows), rng.uniform(0, 3 + 3 * x)
        columns = {"x": x, "kind": kind, "spell": np.minimum(time, stop), "ended": time <= stop}
        return pl.DataFrame(columns)

    return draw


@pytest.fixture(scope="session")
def forest():
    return lambda **settings: DensityForest(
        **{"n_estimators": 100, "random_state": 0, "n_jobs": 1} | settings
    )


@pytest.fixture(scope="session")
def model(durations, forest):
    return forest().fit(durations(800), Censored("spell", "ended"))
