import re
import warnings

import numpy as np
import pytest

from pygrfdens import DensityForest
from pygrfdens.responses.ties import spread_ties, warn_of_ties

NORMAL = np.random.default_rng(0).standard_normal(600)
# Each response, and the value that is most tied.
TIED = {
    "zeros": (np.maximum(NORMAL + 0.5, 0), 0),
    "top-coded": (np.minimum(NORMAL, 1.5), 1.5),
    "counts": (np.random.default_rng(0).poisson(2.5, 600) * 1.0, 2),
}


@pytest.mark.parametrize("name", TIED)
def test_a_point_mass_is_named_and_earns_no_spike(name):
    (y, value), X = TIED[name], np.random.default_rng(1).random((600, 2))
    message = re.escape(f"equals {value:g} in {np.mean(y == value):.1%}")
    with pytest.warns(UserWarning, match=message):
        model = DensityForest(n_estimators=100, point_masses=None, random_state=0, n_jobs=1)
        model.fit(X, y)
    found = model.predict_density(X[:20])
    # A spike would put the tied share within a hair of the value.
    near = np.diff(found.cdf(value + 0.01 * y.std() * np.array([-1, 1])))
    assert near.max() < 0.25 * np.mean(y == value)
    assert found.mean().mean() == pytest.approx(y.mean(), abs=0.1 * y.std())


@pytest.mark.parametrize("values", [NORMAL, np.round(NORMAL, 1), np.repeat(NORMAL[:8], 2)])
def test_rounding_and_tiny_samples_are_left_alone(values):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warn_of_ties(values, "y")
    limits = np.tile([-np.inf, np.inf], (len(values), 1))
    np.testing.assert_array_equal(spread_ties(values, limits, np.random.default_rng(0)), values)


def test_spread_counts_keep_their_identity_and_their_bounds():
    counts = TIED["counts"][0]
    limits = np.tile([0, counts.max()], (600, 1))
    spread = spread_ties(counts, limits, np.random.default_rng(0))
    assert len(np.unique(spread)) == 600
    assert spread.min() >= 0 and spread.max() <= counts.max()
    seen = np.unique(counts)
    np.testing.assert_array_equal(seen[np.abs(spread[:, None] - seen).argmin(axis=1)], counts)
