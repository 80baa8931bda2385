import pytest

from pygrfdens import DensityForest


@pytest.fixture(scope="session")
def fit():
    """The default estimator, but for a smaller forest."""

    def build(X, y, sample_weight=None, clusters=None, **settings):
        cheap = {"n_estimators": 150, "random_state": 0, "n_jobs": 1}
        return DensityForest(**cheap | settings).fit(X, y, sample_weight, clusters)

    return build
