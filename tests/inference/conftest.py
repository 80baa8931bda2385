import numpy as np
import pytest

from pygrfdens import DensityForest


@pytest.fixture(scope="session")
def data():
    rng = np.random.default_rng(0)
    X = rng.random((400, 2))
    return X, rng.beta(1 + 2 * X[:, 0], 2)


@pytest.fixture(scope="session")
def fit():
    """The published estimator with a cheap forest."""

    def build(X, y, sample_weight=None, clusters=None, **settings):
        cheap = {"n_basis": 4, "split": "mu", "max_samples": 0.4, "random_state": 0, "n_jobs": 1}
        return DensityForest.paper(**cheap | settings).fit(X, y, sample_weight, clusters)

    return build
