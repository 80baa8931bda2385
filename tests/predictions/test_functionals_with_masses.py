"""Averages, contrasts and the CRPS of laws with point masses."""

import numpy as np
import pytest
from scipy import integrate

from pygrfdens import contrast

pytestmark = pytest.mark.filterwarnings("error")
LEVELS = np.array([1e-12, 0.01, 0.2, 0.5, 0.9, 0.999, 1 - 1e-11])


@pytest.fixture(scope="module", params=["censored", "counts"])
def fitted(request, quick):
    rng = np.random.default_rng(0)
    X = rng.random((400, 1))
    if request.param == "counts":
        y, masses = rng.poisson(1 + 3 * X[:, 0]), "all"
    else:
        y, masses = np.clip(rng.normal(3 * X[:, 0]), 0, 3), [0, 3]
    return quick(point_masses=masses, min_samples_leaf=20).fit(X, y).predict_density(X), y


def test_the_crps_is_its_integral(fitted):
    for law in (fitted[0][0], fitted[0][:5].average()):
        for y in (-2.0, 0.0, 1.4, 3.0, 25.0):
            edges = np.union1d(np.arange(-2, 61), [y])
            z = np.linspace(edges[:-1] + 1e-7, edges[1:] - 1e-7, 41, axis=1)
            heights = (law.cdf(z.ravel()).reshape(z.shape) - (z > y)) ** 2
            assert law.crps(y)[0] == pytest.approx(integrate.simpson(heights, x=z).sum(), rel=2e-4)


def test_the_average_keeps_the_masses(fitted):
    rows, values = fitted[0][:30], [0, 0.5, 1, 3]
    average = rows.average()
    assert average.pmf(values)[0] == pytest.approx(rows.pmf(values).mean(axis=0))
    assert average.mean()[0] == pytest.approx(rows.mean().mean())
    quantiles = average.quantile(LEVELS)[0]
    below, on = rows.cdf(quantiles).mean(axis=0), rows.pmf(quantiles).mean(axis=0)
    assert np.all((below - on - 1e-9 <= LEVELS) & (below + 1e-9 >= LEVELS))
    assert np.array_equal(quantiles[on > 0], quantiles[on > 0].round())
    share = average.pmf([0])[0, 0]
    assert np.mean(average.sample(4000, 0) == 0) == pytest.approx(share, abs=0.02)
    assert average.highest_density_region(0.9)["mass"].sum() == pytest.approx(0.93, abs=0.04)


def test_a_probability_gets_about_a_binomial_band(fitted):
    rows, y = fitted
    average, share = rows.average(), np.mean(y == 0)
    band = average.confidence_band([0], of="pmf").row(0, named=True)
    assert band["lower"] < share < band["upper"]
    reach = 1.96 * np.sqrt(share * (1 - share) / len(y))
    assert (band["upper"] - band["lower"]) / 2 == pytest.approx(reach, rel=0.25)
    found = contrast(rows[:1], average, of="pmf")
    assert found["difference"][0] == pytest.approx(rows.pmf([0])[0, 0] - band["pmf"])
    assert found["lower"][0] < found["difference"][0] < found["upper"][0]


def test_no_rows_have_no_scores(fitted):
    for densities in (fitted[0], fitted[0][:5].average()):
        assert densities[:0].crps(1.0).shape == (0,)
