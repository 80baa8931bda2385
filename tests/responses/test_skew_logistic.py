import numpy as np
import pytest
from scipy import integrate, stats

from pygrfdens.responses.skew_logistic import SkewLogistic, even_quantiles, fit_skew_logistic

LEVELS = (np.arange(1000) + 0.5) / 1000


@pytest.mark.parametrize(
    "reference", [SkewLogistic(0.0, 20.0), SkewLogistic(-2.0, 2.0), SkewLogistic(1.0, 5.0)], ids=str
)
def test_density_cdf_quantile_and_mills_ratio_agree(reference):
    for point in (-6.0, 0.3, 9.0):
        below = integrate.quad(lambda r: np.exp(reference.log_pdf(r)), -np.inf, point)[0]
        masses = np.exp(reference.log_pdf(point)) * reference.mills_ratio(point, np.array([-1, 1]))
        assert reference.cdf(point) == pytest.approx(below, rel=1e-6)
        assert reference.quantile(reference.cdf(point)) == pytest.approx(point)
        np.testing.assert_allclose(masses, [below, 1 - below], rtol=1e-5)


def test_a_light_tail_is_the_logistic_and_a_heavy_one_a_power_law():
    points = np.linspace(-8, 8, 17)
    np.testing.assert_allclose(
        SkewLogistic(0.0, 1e6).log_pdf(points), stats.logistic.logpdf(points)
    )
    fall = np.diff(SkewLogistic(0.5, 3.0).log_pdf(np.array([1e200, 1e201])))
    assert fall == pytest.approx(-4 * np.log(10))


def test_fitting_recovers_a_bell_and_ignores_rows_without_weight():
    values = np.r_[40 + 3 * SkewLogistic(-0.7, 4.0).quantile(LEVELS), np.full(500, 90.0)]
    reference, offset, spread = fit_skew_logistic(values, np.r_[np.ones(1000), np.zeros(500)], 0.0)
    np.testing.assert_allclose(
        [reference.skew, reference.tail, offset, spread], [-0.7, 4, 40, 3], rtol=0.05
    )


def test_a_point_mass_does_not_collapse_the_bell():
    values = np.r_[np.zeros(4000), stats.norm.ppf(LEVELS)]
    assert fit_skew_logistic(values, np.ones(5000), 0.0)[2] > 0.003


def test_even_quantiles_repeat_values_by_weight():
    found = even_quantiles(np.array([3.0, 1.0, 2.0, 4.0]), np.array([1.0, 3.0, 0.0, 0.0]))
    np.testing.assert_array_equal(found, [1, 1, 1, 3])
