import numpy as np
import pytest

from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.losses import HUBER


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def task_of():
    def build(X, y, weights=None, n_levels=None, units=None, n_folds=4):
        units = np.arange(len(y)) if units is None else units
        weights = np.ones(len(y)) if weights is None else weights
        n_levels = np.array(n_levels or [0] * X.shape[1])
        return Task(X, n_levels, y, weights, units % n_folds, HUBER, 0, units)

    return build
