"""Sample weights, and the forest's own weights."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygrfdens import DensityForest

pytestmark = pytest.mark.filterwarnings("ignore:With n_estimators")
GRID = [2.0, 3.0, 5.0]


@pytest.mark.parametrize("tuned", [False, True])
def test_rows_of_weight_zero_might_as_well_be_dropped(quick, wages, tuned):
    kept = np.arange(240) % 3 > 0
    # The idle rows have wild responses, and a level and clusters of their own.
    frame = wages.with_columns(
        wage=np.where(kept, wages["wage"], -1e6),
        region=pl.Series(np.where(kept, wages["region"].to_list(), "moon")),
        weight=kept * np.linspace(1, 2, 240),
        firm=np.where(kept, np.arange(240) // 4, 999),
    )
    model = DensityForest(n_estimators=60, random_state=0) if tuned else quick()
    found = []
    for table in (frame, frame.filter(kept)):
        model.fit(table, "wage", sample_weight="weight", clusters="firm")
        densities, rows = model.predict_density(wages[:5]), table["weight"].to_numpy() > 0
        found.append(
            [
                densities.pdf(GRID),
                model.oob_density()[rows].pdf(GRID),
                model.forest_weights(wages[:5]).toarray()[:, rows],
                model.oob_score_,
                [] if tuned else densities.std_error(GRID),
            ]
        )
    for weighted, dropped in zip(*found, strict=True):
        assert_allclose(weighted, dropped, rtol=1e-9)


def test_rows_of_weight_zero_are_new_rows_out_of_bag(quick, line):
    X, y = line(90)
    idle = np.arange(90) % 3 == 1
    model = quick().fit(X, y, sample_weight=~idle)
    assert_allclose(model.oob_density()[idle].mean(), model.predict(X[idle]), rtol=1e-10)


@pytest.mark.parametrize("factor", [2.0**-1000, 2.0**1000])
def test_the_scale_of_weights_does_not_matter(quick, line, factor):
    X, y = line(80)
    plain, scaled = (quick().fit(X, y, k * (1 + X[:, 1])).predict(X) for k in (1, factor))
    assert_array_equal(plain, scaled)


def test_weights_tilt_the_density(quick):
    rng = np.random.default_rng(0)
    X, y = rng.random((1000, 1)), rng.random(1000)
    model = quick(support=(0, 1), min_samples_leaf=50).fit(X, y, sample_weight=y)
    assert_allclose(model.predict_density([0.5]).cdf([0.3, 0.7]), [[0.09, 0.49]], atol=0.06)


def test_forest_weights_reproduce_the_moments(quick):
    rng = np.random.default_rng(0)
    X = rng.random((300, 2))
    y = rng.beta(1 + 2 * X[:, 0], 2)
    model = quick(support=(0, 1), penalty=0).fit(X, y, sample_weight=rng.uniform(1, 3, 300))
    weights, densities = model.forest_weights(X[:6]), model.predict_density(X[:6])
    assert weights.min() >= 0
    assert_allclose(weights.sum(axis=1), 1)
    assert_allclose(densities.mean(), weights @ y, atol=1e-7)
    assert_allclose(densities.var(), weights @ y**2 - (weights @ y) ** 2, atol=1e-7)


def test_score_is_the_weighted_mean_log_density(quick, line):
    X, y = line(80)
    model, weights = quick(support=(-2, 5)).fit(X, y), np.arange(80.0)
    logs = np.log(np.diag(model.predict_density(X).pdf(y)))
    assert_allclose(model.score_samples(X, y), logs)
    y[0] = 99  # outside the support, but of weight zero
    assert model.score(X, y, weights) == pytest.approx(weights @ logs / weights.sum())
    assert model.score(X, y) == -np.inf
