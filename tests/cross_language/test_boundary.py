import numpy as np
import pytest

from pygrfdens import DensityForest, QuadraticBoundary
from pygrfdens.datasets import load_timber


@pytest.fixture(scope="module")
def timber():
    volume, appraisal, bid = load_timber().select("volume", "appraisal", "bid").to_numpy().T
    return np.log(np.column_stack([volume, appraisal / volume])), bid


def compare(reference, agree, X, y, side):
    model = QuadraticBoundary(side).fit(X, y)
    expected = reference("boundary", X, y, side == "upper")
    unbounded, unique = (np.array(expected.rx2(name), bool) for name in ("unbounded", "unique"))
    np.testing.assert_array_equal(model._envelope.unbounded, unbounded)
    objective = np.array(expected.rx2("objective"))
    for cells, kind in ((~unbounded, "bounded"), (unbounded, "unbounded")):
        if cells.any():
            label = f"Boundary objective in {kind} cells, against Rglpk"
            agree(label, model._envelope.objective[cells], objective[cells], 1e-7)
    fitted = np.array(expected.rx2("fitted"))[unique]
    agree("Boundary values where the optimum is unique", model.predict(X)[unique], fitted, 1e-7)
    return unbounded


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_cells_that_the_points_fill(reference, agree, side):
    draw = np.random.default_rng(0)
    X = draw.uniform([-1, 10], [2, 14], (600, 2))
    y = np.sin(2 * X[:, 0]) + np.sqrt(X[:, 1]) * draw.random(600)
    assert not compare(reference, agree, X, y, side).any()


def test_timber_has_two_unbounded_cells(reference, agree, timber):
    X, bids = timber
    assert compare(reference, agree, X, np.log(bids), "upper").sum() == 2


def test_the_forest_sees_the_standardised_bids(reference, agree, timber):
    model = DensityForest.paper(
        support=("min", QuadraticBoundary()), transform="log", n_estimators=2, split="mu"
    ).fit(*timber)
    expected = reference("standardised_bids", *timber)
    agree("Standardised timber bids", model._fitted.model.cube[:, 0], expected, 1e-7)
