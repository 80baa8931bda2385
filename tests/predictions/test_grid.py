"""The default grid holds the mass of any law, and asks only what every law can answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import trapezoid

from pygrfdens.laws.base import Law
from pygrfdens.laws.grid import default_grid, extent
from pygrfdens.laws.inequality import gini
from pygrfdens.predictions.plots.view import View


class Mixture(Law):
    """One row: SciPy's laws and point masses, each with its probability."""

    def __init__(self, *parts, masses=()):
        self.parts, self.masses = parts, dict(masses)
        self.is_discrete = not parts

    def __len__(self):
        return 1

    def __getitem__(self, rows):
        return self

    def atoms(self):
        return np.array(sorted(self.masses), dtype=float)

    def pmf(self, y):
        return sum((p * (y == at) for at, p in self.masses.items()), np.zeros(y.shape))

    def log_pdf(self, y):
        return np.log(self.pdf(y) + 1e-300)

    def pdf(self, y):
        return sum((p * law.pdf(y) for p, law in self.parts), np.zeros(y.shape))

    def cdf(self, y):
        steps = sum(p * (y >= at) for at, p in self.masses.items())
        return steps + sum(p * law.cdf(y) for p, law in self.parts)


NORMAL = stats.norm()
LAWS = {
    "log-normal": Mixture((1, stats.lognorm(1.8))),
    "wide log-normal": Mixture((1, stats.lognorm(4))),
    "pole": Mixture((1, stats.gamma(0.3))),
    "two poles": Mixture((1, stats.beta(0.5, 0.5))),
    "Cauchy": Mixture((1, stats.cauchy())),
    "Pareto": Mixture((1, stats.pareto(0.7))),
    "far modes": Mixture((0.7, NORMAL), (0.3, stats.norm(1000))),
    "spike": Mixture((0.95, NORMAL), (0.05, stats.norm(0.7, 0.001))),
    "steps": Mixture((0.5, stats.uniform()), (0.5, stats.uniform(30, 0.1))),
    "hurdle": Mixture((0.01, stats.lognorm(1.5)), masses={0: 0.99}),
    "inner masses": Mixture((0.4, stats.t(2)), masses={-1: 0.3, 0.5: 0.2, 90: 0.1}),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_the_trapezoid_rule_finds_the_continuous_mass(law):
    grid = default_grid(law)
    assert grid.shape == (1, 101)
    assert (np.diff(grid) > 0).all()
    share = 1 - sum(law.masses.values())
    assert trapezoid(law.pdf(grid), grid)[0] / share == pytest.approx(1, abs=0.02)


def test_a_bell_curve_keeps_even_points():
    expected = np.linspace(*NORMAL.ppf([0.002, 0.998]), 101)
    assert_allclose(default_grid(Mixture((1, NORMAL)))[0], expected, atol=1e-9)


def test_a_discrete_law_gets_its_range():
    grid = default_grid(Mixture(masses={1: 0.25, 2: 0.25, 6: 0.5}))
    assert_allclose(grid[0], np.linspace(1, 6, 101))


def test_a_fitted_rows_grid_holds_its_mass_whatever_rows_come_with_it(quick):
    rng = np.random.default_rng(0)
    X = rng.random((300, 1))
    densities = quick(transform="log").fit(X, rng.lognormal(0, 0.1 + 3 * X[:, 0])).oob_density()
    frame = densities.to_polars()
    grid, heights = (frame[name].to_numpy().reshape(300, 101) for name in ("y", "density"))
    assert_allclose(trapezoid(heights, grid), 1, atol=0.02)
    assert_array_equal(densities[7].to_polars()["y"], grid[7])


@pytest.mark.parametrize(
    ("law", "logged", "lower", "upper"),
    [
        (Mixture((1, stats.norm(3))), False, 0.12, 5.88),
        (LAWS["log-normal"], True, 0.0056, 178),
        (Mixture((0.995, stats.lognorm(1.8)), (0.005, stats.norm(-9))), True, 0.0056, 178),
        (LAWS["Cauchy"], False, -10, 10),  # where the density is a hundredth of its peak
        (Mixture((0.97, NORMAL), (0.03, stats.norm(50))), False, -2.87, 51.5),
        (Mixture((0.98, stats.lognorm(1)), masses={0: 0.02}), False, 0, 7.6),
    ],
    ids=["bell", "skewed", "a trace below 0", "heavy tails", "small far mode", "zeros"],
)
def test_a_plot_shows_all_that_can_be_seen(law, logged, lower, upper):
    view = View.of(extent(law))
    assert view.logged == logged
    assert_allclose(view[:2], [lower, upper], rtol=0.15, atol=1e-9)


def test_a_density_and_a_cdf_give_all_else():
    law, levels = Mixture((0.7, stats.gamma(3)), masses={0: 0.3}), np.array([[0.1, 0.3, 0.65]])
    assert_allclose(law.quantile(levels), [[0, 0, stats.gamma(3).median()]], atol=1e-12)
    assert_allclose([law.mean(), law.variance()], [[2.1], [0.7 * 12 - 2.1**2]], rtol=2e-3)
    scores = np.log([[0.3, 0.7 * stats.gamma(3).pdf(2)]])
    assert_allclose(law.log_score(np.array([[0.0, 2.0]])), scores)
    # The closed forms of Gneiting and Raftery (2007), and of an exponential law's inequality.
    score = Mixture((1, NORMAL)).crps(NORMAL.mean() * np.ones((1, 1)))
    assert_allclose(score, NORMAL.std() * (2**0.5 - 1) / np.pi**0.5, rtol=1e-4)
    assert_allclose(gini(Mixture((1, stats.expon)), None), 0.5, rtol=1e-4)
