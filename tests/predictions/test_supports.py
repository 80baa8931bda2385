"""Declared and estimated bounds, in the units of y."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygrfdens import QuadraticBoundary

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
X = RNG.random((400, 1))
# Uniform from 1 + x to 2 + 2x.
Y = 1 + X[:, 0] + (1 + X[:, 0]) * RNG.permutation(400) / 399.1
NEW = np.array([[0.2], [0.8]])
TRUE_ENDS = np.hstack([1 + NEW, 2 + 2 * NEW])
EXACT = (lambda X: 1 + X[:, 0], lambda X: 2 + 2 * X[:, 0])


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize(
    ("support", "ends", "tolerance"),
    [
        ((0.5, 4), [[0.5, 4]] * 2, 1e-12),
        (("min", "max"), [[Y.min(), Y.max()]] * 2, 1e-12),
        (EXACT, TRUE_ENDS, 1e-12),
        ((QuadraticBoundary(), QuadraticBoundary()), TRUE_ENDS, 0.08),
    ],
    ids=["numbers", "extremes", "functions", "boundaries"],
)
def test_all_mass_lies_between_the_bounds(quick, transform, support, ends, tolerance):
    densities = quick(support=support, transform=transform).fit(X, Y).predict_density(NEW)
    found = densities.quantile([0, 1])
    assert_allclose(found, ends, atol=tolerance)
    outside = found + np.array([-1e-9, 1e-9])
    assert_array_equal(densities.logpdf(outside), np.full((2, 2), -np.inf))
    assert_array_equal(densities.cdf(outside), [[0, 1]] * 2)
    assert_array_equal(densities.std_error(outside), np.zeros((2, 2)))
    assert np.all(densities.pdf(2 * found - outside) > 0)


@pytest.mark.parametrize("transform", [None, "log"])
def test_true_bounds_recover_a_uniform_up_to_its_edges(quick, transform):
    model = quick(support=EXACT, transform=transform, n_basis=2, min_samples_leaf=30).fit(X, Y)
    heights = model.predict_density(X).pdf((1 + X) * np.linspace(1, 2, 5))
    assert_allclose(np.mean(heights * (1 + X), axis=0), 1, atol=0.1)


def test_open_ends_give_every_y_a_density(quick):
    densities = quick().fit(X, Y).predict_density(NEW)
    assert np.isfinite(densities.logpdf([-1e9, 1e9])).all()
    logged = quick(transform="log").fit(X, Y).predict_density(NEW)
    assert_array_equal(np.isfinite(logged.logpdf([-1, 0, 1e-9, 1e9])), [[0, 0, 1, 1]] * 2)


def test_a_query_with_an_empty_support_is_refused(quick):
    model = quick(support=EXACT).fit(X, Y)
    with pytest.raises(ValueError, match=r"empty for 1 row.* \[-2, -4\]"):
        model.predict([[0.5], [-3.0]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"support": (0, 3)}, f"has {np.sum(Y > 3)} value.* outside support"),
        ({"support": (lambda X: 2 + X[:, 0], None)}, "outside support"),
        ({"support": EXACT[::-1]}, "empty for 400 row"),
        ({"support": (9, "max")}, "empty for 400 row"),
        ({"support": (-1, 9), "transform": "log"}, "no density below 0"),
        ({"support": (0, lambda X: [9, 9])}, "upper end of support must return one number"),
        ({"support": (lambda X: np.nan, 9)}, "lower end of support returned 400 missing"),
        ({"support": (QuadraticBoundary("upper"), 9)}, "given as the lower end"),
    ],
)
def test_bounds_that_do_not_hold_the_data(quick, settings, message):
    with pytest.raises(ValueError, match=message):
        quick(**settings).fit(X, Y)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.Table])
def test_a_function_sees_the_kind_of_frame_it_was_written_for(quick, kind):
    def cap(table):
        assert isinstance(table, kind)
        return 2 + 2 * np.asarray(table["x"])

    frame = (pa.table if kind is pa.Table else kind)({"x": X[:, 0]})
    model = quick(support=(0, cap)).fit(frame, Y)
    for new in ({"x": 0.5}, pd.DataFrame({"x": [0.5]}), pa.table({"x": [0.5]})):
        assert model.predict_density(new).quantile([1]) == 3


@pytest.mark.parametrize("support", [(1, 4), EXACT], ids=["numbers", "functions"])
def test_the_band_of_a_quantile_stops_at_the_bounds(quick, support):
    model = quick(support=support, center=True).fit(X[:60], Y[:60])
    for densities in (model.predict_density(NEW), model.predict_density(NEW).average()):
        ends, levels = densities.quantile([0, 1]), [1e-2, 1 - 1e-3]
        band, plain = (
            densities.confidence_band(levels, 0.9999, of="quantile", bias=bias)
            for bias in ("auto", False)
        )
        assert plain["lower"][0] < ends[0, 0]
        assert_array_equal(band["lower"][::2], ends[:, 0])
        assert (band["upper"][1::2].to_numpy() <= ends[:, 1]).all()
