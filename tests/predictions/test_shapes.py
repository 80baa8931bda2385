"""Shapes, indexing, frames and refusals of `ConditionalDensity`."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygrfdens.inference import assess
from pygrfdens.predictions import prediction

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:With n_estimators")
GRID = [0.2, 0.5, 0.7]


@pytest.fixture(scope="module", params=[False, True], ids=["uncentred", "centred"])
def model(request, quick, line):
    return quick(center=request.param).fit(*line(100), clusters=np.arange(100) % 4)


@pytest.fixture(scope="module")
def five(model, line):
    return model.predict_density(line(5, seed=1)[0])


@pytest.mark.parametrize("m", [0, 1, 3])
def test_every_method_has_its_shape(model, m):
    densities = model.predict_density(np.full((m, 2), 0.5))
    assert len(densities) == m
    for name in ("pdf", "logpdf", "cdf", "quantile", "std_error"):
        for grid, g in ((GRID, 3), (np.tile(GRID, (m, 1)), 3), (0.5, 1), ([], 0)):
            assert getattr(densities, name)(grid).shape == (m, g)
    for values in (densities.mean(), densities.var(), densities.mode()):
        assert values.shape == (m,)
    assert densities.std_error(of="mean").shape == (m,)
    assert densities.std_error().shape == (m, 101)
    assert [densities.sample(k).shape for k in (0, 4)] == [(m, 0), (m, 4)]
    assert densities.prediction_interval().shape == (m, 2)
    assert densities.highest_density_region()["row"].n_unique() == m
    assert densities.confidence_band(GRID, uniform=True).shape == (3 * m, 6)
    assert densities.confidence_band(of="mean").shape == (m, 5)
    assert densities.to_polars().shape == densities.to_arrow().shape == (101 * m, 3)


def test_each_row_can_have_its_own_grid(five):
    own = np.arange(10).reshape(5, 2) / 4
    assert_array_equal(five.pdf(own), [five.pdf(own[row])[row] for row in range(5)])


@pytest.mark.parametrize(
    "grid",
    [
        range(3),
        pl.Series([0, 1, 2]),
        pd.array([0, 1, 2]),
        [Decimal(0), 1, 2.0],
        np.float32([0, 1, 2]),
    ],
)
def test_forms_of_a_grid(five, grid):
    assert_array_equal(five.cdf(grid), five.cdf([0.0, 1.0, 2.0]))


@pytest.mark.parametrize(
    "rows", [3, -1, slice(1, 3), slice(None, None, -2), [4, 0, 0], [], np.arange(5) > 2]
)
def test_rows_are_chosen_as_in_numpy(five, rows):
    chosen = np.atleast_1d(np.arange(5)[rows])
    assert_array_equal(five[rows].pdf(GRID), five.pdf(GRID)[chosen])
    assert_allclose(five[rows].std_error(GRID), five.std_error(GRID)[chosen], rtol=1e-8)


def test_iteration_gives_single_rows(five):
    assert_allclose([one.mean()[0] for one in five], five.mean())


def test_frames_are_row_major(five):
    frame = five.to_polars(GRID)
    assert frame.columns == ["row", "y", "density"]
    assert frame["row"].to_list() == np.repeat(range(5), 3).tolist()
    assert frame["y"].to_list() == GRID * 5
    assert_array_equal(frame["density"], five.pdf(GRID).ravel())
    assert pl.from_arrow(five.to_arrow(GRID)).equals(frame)


def test_results_do_not_depend_on_how_work_is_cut(five, monkeypatch):
    def everything():
        band, region = five.confidence_band(GRID, uniform=True), five.highest_density_region()
        return five.cdf(GRID), five.sample(3, 0), five.var(), band.to_numpy(), region.to_numpy()

    whole = everything()
    monkeypatch.setattr(prediction, "_CELLS_PER_TASK", 2)
    monkeypatch.setattr(assess, "_CELLS_PER_TASK", 2)
    for in_pieces, at_once in zip(everything(), whole, strict=True):
        assert_allclose(in_pieces, at_once, rtol=1e-7)


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda d: d.pdf(np.zeros((4, 2))), ValueError, r"grid has shape \(4, 2\).*\(5, g\)"),
        (lambda d: d.pdf(np.zeros((5, 2, 1))), ValueError, "grid has shape"),
        (lambda d: d.pdf([1, np.nan]), ValueError, "grid has 1 missing"),
        (lambda d: d.pdf([1, None]), ValueError, "grid has 1 missing"),
        (lambda d: d.pdf(np.ma.masked_less([1, 2], 2)), ValueError, "grid has 1 missing"),
        (lambda d: d.pdf(None), TypeError, "grid must be"),
        (lambda d: d.pdf(["1"]), TypeError, "grid must be"),
        (lambda d: d.pdf([1j]), TypeError, "grid must be"),
        (lambda d: d.pdf([[1], [1, 2]]), TypeError, "grid must be a rectangular"),
        (lambda d: d.pdf([pd.Timestamp(0)]), TypeError, "grid must be"),
        (lambda d: d.quantile([50]), ValueError, "levels must lie from 0 to 1"),
        (lambda d: d.sample(-1), ValueError, "k must be"),
        (lambda d: d.sample(1, "x"), ValueError, "random_state must be"),
        (lambda d: d.prediction_interval(90), ValueError, "level must be between 0 and 1"),
        (lambda d: d.highest_density_region(1), ValueError, "level must be"),
        (lambda d: d.confidence_band(GRID, 95), ValueError, "level must be"),
        (lambda d: d.confidence_band(GRID, uniform="no"), ValueError, "uniform must be"),
        (lambda d: d.std_error(GRID, of="mode"), ValueError, "of must be 'pdf'"),
        (lambda d: d.std_error(GRID, of="mean"), ValueError, "takes no grid"),
        (lambda d: d.std_error([0, 0.5], of="quantile"), ValueError, "strictly between"),
        (lambda d: d[1.5], TypeError, "Choose rows"),
        (lambda d: d[0, 1], TypeError, "Choose rows"),
        (lambda d: d[5], IndexError, "5"),
    ],
)
def test_refusals(five, ask, error, message):
    with pytest.raises(error, match=message):
        ask(five)
