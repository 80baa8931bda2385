"""The series in NumPy's polynomials, under SciPy's adaptive integrator."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy import integrate


class Oracle:
    @staticmethod
    def terms(points, degree):
        """φ₁ … φ_degree, along a new last axis."""
        values = legendre.legvander(2 * np.asarray(points) - 1.0, degree)
        return (values * np.sqrt(2 * np.arange(degree + 1) + 1))[..., 1:]

    @classmethod
    def integral(cls, series, row=0, upto=1.0):
        """∫ f and ∫ φ f from 0 to `upto`, with the normaliser taken on trust."""
        theta, offset = series.theta[row], series.log_normaliser[row]
        scaled = np.r_[0, theta] * np.sqrt(2 * np.arange(len(theta) + 1) + 1)
        # Breaks at every turning point, so that the integrator cannot step over a spike.
        turns = (legendre.Legendre(scaled).trim(1e-12).deriv().roots().real + 1) / 2

        def integrand(point):
            terms = cls.terms([point], len(theta))[0]
            return np.r_[1, terms] * np.exp(terms @ theta - offset)

        breaks = turns[(turns > 0) & (turns < upto)]
        found = integrate.quad_vec(integrand, 0, upto, points=breaks, epsabs=1e-9, epsrel=1e-9)[0]
        return found[0], found[1:]


@pytest.fixture(scope="session")
def oracle():
    return Oracle
