"""A normal far from the cube's faces is in the family, and its marginals are known."""

import numpy as np
import pytest
from scipy import stats

from pygrfdens.series import tensor
from pygrfdens.series.basis import Basis
from pygrfdens.series.solve import solve

MEAN, SPREAD = np.array([0.46, 0.55, 0.5]), np.array([0.09, 0.08, 0.1])
CORRELATION = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])


@pytest.fixture(scope="module", params=[2, 3])
def normal(request):
    size = request.param
    covariance = (CORRELATION * np.outer(SPREAD, SPREAD))[:size, :size]
    # These 2p points have the normal's first two moments, which is all that degree 2 reads.
    arms = np.sqrt(size) * np.linalg.cholesky(covariance).T
    basis, points = Basis(size, 2), MEAN[:size] + np.r_[arms, -arms]
    series = solve(basis, basis.at(points).mean(axis=0)[None], 0.0)
    return series, stats.multivariate_normal(MEAN[:size], covariance)


def test_the_joint_density_is_the_normals(normal):
    series, law = normal
    points = law.rvs(20, random_state=0)
    np.testing.assert_allclose(series.log_density(points[None])[0], law.logpdf(points), atol=1e-3)


def test_marginals_are_the_normals(normal):
    series, law = normal
    points = np.linspace(0.25, 0.75, 11)
    for axis in range(law.dim):
        found = tensor.marginal(tensor.coefficients(series), axis)
        expected, logs = (
            stats.norm(MEAN[axis], SPREAD[axis]),
            found.log_density(points[None, :, None]),
        )
        np.testing.assert_allclose(logs[0], expected.logpdf(points), atol=1e-3)
        np.testing.assert_allclose(found.cdf(points[None])[0], expected.cdf(points), atol=1e-4)


def test_draws_are_successive_conditional_quantiles(normal):
    series, law = normal
    levels = np.random.default_rng(0).uniform(0.02, 0.98, (1, 30, law.dim))
    expected = law.mean + stats.norm.ppf(levels) @ np.linalg.cholesky(law.cov).T
    np.testing.assert_allclose(
        tensor.draw(tensor.coefficients(series), levels), expected, atol=1e-4
    )
