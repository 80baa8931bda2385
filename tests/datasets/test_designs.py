from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from pygrfdens.datasets import D1, D2, D3

POINTS = np.arange(1, 8) / 8
CENTRE = np.full((1, 4), 0.5)
each_design = pytest.mark.parametrize("design", [D1, D2, D3], ids=lambda design: design.name)


@pytest.mark.parametrize(
    ("design", "published"),
    [
        (D1, [0.956, 1.023, 1.058, 1.069, 1.058, 1.023, 0.956]),
        (D2, [1.028, 1.275, 1.259, 1.155, 1.029, 0.906, 0.794]),
        (D3, [0.956, 1.247, 1.083, 0.901, 1.083, 1.247, 0.956]),
    ],
)
def test_true_values_are_those_of_table_s1(design, published):
    np.testing.assert_allclose(design.pdf(POINTS, CENTRE)[0], published, atol=6e-4)


def test_table_1_lists_d3_with_variance_20():
    wider = replace(D3, coefficients=(5, 1, 1, 0, 20, 0.1))
    published = [0.943, 1.208, 1.094, 0.956, 1.094, 1.208, 0.943]
    np.testing.assert_allclose(wider.pdf(POINTS, CENTRE)[0], published, atol=6e-4)


@each_design
def test_density_off_centre_matches_scipy(design):
    x1, x2, x3, _ = x = [0.9, 0.3, 0.1, 0.7]
    spread = np.sqrt(18 + (x3 - 0.5) ** 2 / 10)
    laws, low, high = {
        "D1": ([stats.beta(1 + x1 / 4 + x2 / 4, 1 + x3 / 2)], 0.1, 0.9),
        "D2": ([stats.lognorm(np.hypot(1, x3 - 0.5), scale=np.exp(0.5 + x1 + x2))], 0.25, 5),
        "D3": ([stats.norm(sign * (5 + x1 + x2), spread) for sign in (-1, 1)], -12, 12),
    }[design.name]
    height = sum(law.pdf(low + (high - low) * POINTS) for law in laws)
    mass = sum(law.cdf(high) - law.cdf(low) for law in laws)
    np.testing.assert_allclose(design.pdf(POINTS, [x])[0], height * (high - low) / mass)


@each_design
def test_samples_follow_the_density_given_x(design):
    X, y = design.sample(20_000, random_state=0)
    grid = y[:, None] * np.linspace(0, 1, 41)
    levels = integrate.simpson(design.pdf(grid, X), x=grid)
    for rows in (X[:, 0] + X[:, 1] > 1.2, X[:, 0] + X[:, 1] < 0.8, X[:, 2] > 0.7):
        assert stats.kstest(levels[rows], "uniform").pvalue > 0.001
    covariate_law = stats.truncnorm(-(2**0.5), 2**0.5, loc=0.5, scale=8**-0.5)
    assert stats.kstest(X.ravel(), covariate_law.cdf).pvalue > 0.001


@each_design
def test_density_is_zero_outside_the_unit_interval(design):
    assert not design.pdf([-np.inf, -0.01, 1.01, np.inf], CENTRE).any()


def test_the_seed_fixes_the_sample():
    np.testing.assert_array_equal(D1.sample(5, 3)[1], D1.sample(5, 3)[1])
    assert (D1.sample(5, 3)[1] != D1.sample(5, 4)[1]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: D1.sample(2.5), "positive integer"),
        (lambda: D1.pdf(POINTS, [0.5] * 4), r"shape \(m, 4\)"),
        (lambda: D1.pdf(POINTS, [[0.5, 2, np.nan, 0.5]]), "X has 2 value"),
        (lambda: D1.pdf([np.nan], CENTRE), "grid has 1 missing"),
        (lambda: D1.pdf(np.zeros((2, 3)), CENTRE), "grid has shape"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
