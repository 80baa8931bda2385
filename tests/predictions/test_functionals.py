"""Errors and bands for the user's own function of a row's law."""

import copy
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pygrfdens import ConditionalDensity, DensityForest, contrast, use_executor

ROWS = np.array([[0.3, 0.5], [0.5, 0.2], [0.6, 0.8]])
GRID = [1.2, 1.5]


@pytest.fixture(scope="module", params=[False, True], ids=["jackknife", "refits"])
def rows(request, quick, line):
    model = quick(center=request.param, n_estimators=600, n_jobs=2)
    return model.fit(*line(300)).predict_density(ROWS)


@pytest.mark.parametrize("uniform", [False, True])
def test_a_built_in_quantity_gets_the_built_in_band(rows, uniform):
    for law in (rows, rows.average()):
        found, expected = (
            law.confidence_band([0.2, 0.7], of=of, uniform=uniform)
            for of in (lambda own, levels: own.quantile(levels), "quantile")
        )
        assert found.columns[:6] == ["row", "y", "estimate", "std_error", "lower", "upper"]
        assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)
        assert law.std_error(GRID, of=ConditionalDensity.pdf) == pytest.approx(
            law.std_error(GRID), rel=1e-4
        )


def test_the_function_gets_all_rows_and_its_grid_on_the_calling_thread(quick, line):
    X, y = line(300)
    rows, factors, seen = quick(n_jobs=2).fit(X, y).predict_density(X), np.arange(300.0), set()

    def scaled(densities, grid):
        seen.add((type(densities), len(densities), grid.shape, threading.get_ident()))
        found = (1 + factors[:, None]) * densities.cdf(grid)
        grid[:] = 0
        return found

    with ThreadPoolExecutor(2) as pool, use_executor(pool):
        band = rows.confidence_band(GRID, of=scaled, uniform=True)
    assert seen == {(ConditionalDensity, 300, (2,), threading.get_ident())}
    expected = (1 + factors[:, None]) * rows.std_error(GRID, of="cdf")
    assert band["std_error"].to_numpy() == pytest.approx(expected.ravel(), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("decimals", [2, 4])
def test_a_function_with_steps_gets_its_error_in_any_company(rows, decimals):
    def mixed(law, _):
        mean, median = law.mean(), law.median().round(decimals)
        return np.column_stack([mean, median, mean + median])

    def smooth(law, _):
        return np.column_stack([law.mean(), law.median(), law.mean() + law.median()])

    found = rows.std_error([0, 1, 2], of=mixed)
    assert found == pytest.approx(rows.std_error([0, 1, 2], of=smooth), rel=0.6)
    assert found[:, 0] == pytest.approx(rows.std_error(of="mean"), rel=1e-4)
    assert found[1] == pytest.approx(rows[1].std_error([0, 1, 2], of=mixed)[0], rel=1e-6)


@pytest.mark.parametrize("of", ["sf", "std", "gini"])
def test_built_in_quantities_match_their_definitions(rows, of):
    def gini(law, _):
        values = law.quantile((np.arange(100) + 0.5) / 100)
        gaps = np.abs(values[:, None] - values[..., None]).mean(axis=(1, 2))
        return (gaps / (2 * values.mean(axis=1)))[:, None]

    function, grid = {
        "sf": (lambda law, y: 1 - law.cdf(y), [1.5]),
        "std": (lambda law, _: law.var()[:, None] ** 0.5, None),
        "gini": (gini, None),
    }[of]
    found = rows.confidence_band(grid, of=of, bias=False)[of, "std_error"].to_numpy()
    expected = rows.confidence_band([1.5], of=function, bias=False)["estimate", "std_error"]
    assert found == pytest.approx(expected.to_numpy(), rel=0.1)


def test_a_contrast_of_rows_uses_algorithm_2(line):
    X, y = line(80)
    settings = {"n_basis": 2, "n_estimators": 60, "max_samples": 0.5, "support": (-2, 5)}
    model = DensityForest.paper(**settings, jackknife="paper", random_state=0).fit(X, y)
    law = model.predict_density(ROWS)
    assert contrast(law[0], law[0], GRID)["std_error"].max() < 1e-6 * law.std_error(GRID).max()
    one, two = law.std_error(GRID)[:2]
    found = contrast(law[0], law[1], GRID)["std_error"].to_numpy()
    assert np.all((np.abs(one - two) < found) & (found < one + two))
    assert np.all(found > 0.3 * np.hypot(one, two))
    with pytest.raises(ValueError, match="jackknife='paper'"):
        law.average().std_error(GRID)


def test_copies_belong_to_the_same_fit(rows):
    expected = contrast(rows[0], rows[1], GRID)
    for other in (copy.copy(rows), copy.deepcopy(rows), pickle.loads(pickle.dumps(rows))):
        assert contrast(rows[0], other[1], GRID).equals(expected)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda own, grid: own.mean(), ValueError, r"shape \(3,\), but must return shape \(3, 2\)"),
        (lambda own, grid: 1.0, ValueError, "returned one number"),
        (lambda own, grid: None, TypeError, "must return an array of numbers"),
        (lambda own, grid: np.where(grid > 1.3, np.nan, own.pdf(grid)), ValueError, "3 non-finite"),
        (lambda own, grid: 1 // 0, ZeroDivisionError, "by zero"),
        ("hazzard", ValueError, "or a function"),
    ],
)
def test_a_faulty_function_is_named(rows, function, error, message):
    with pytest.raises(error, match=message):
        rows.confidence_band(GRID, of=function)


def test_a_value_that_only_a_replicate_lacks_is_reported(rows):
    estimate = rows.pdf(GRID)
    with pytest.raises(ValueError, match="on a replicate"):
        rows.std_error(GRID, of=lambda own, grid: np.where(own.pdf(grid) < estimate, np.inf, 1))
