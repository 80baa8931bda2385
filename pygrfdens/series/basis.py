"""Orthonormal Legendre polynomials on [0, 1], and their products by total degree."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from pygrfdens._runtime.compile import inner, kernel
from pygrfdens._runtime.types import Floats, Ints

# Highest total degree, by number of responses.
MAX_DEGREE = {1: 30, 2: 10, 3: 8}

# Bonnet's recurrence for the orthonormal family: φ[j+1] = _RISE[j] t φ[j] − _FALL[j] φ[j−1].
_ORDERS = np.arange(128.0)
_RISE = np.sqrt((2 * _ORDERS + 1) * (2 * _ORDERS + 3)) / (_ORDERS + 1)
_FALL = _ORDERS / (_ORDERS + 1) * np.sqrt((2 * _ORDERS + 3) / np.abs(2 * _ORDERS - 1))


@kernel
def _legendre(points: Floats, first: int, out: Floats) -> None:
    for row in range(len(points)):
        centred = 2.0 * points[row] - 1.0
        previous, current = 0.0, 1.0
        for order in range(first + out.shape[1]):
            if order >= first:
                out[row, order - first] = current
            previous, current = current, _RISE[order] * centred * current - _FALL[order] * previous


def legendre(points: Floats, degree: int, first: int = 0) -> Floats:
    """φ_first … φ_degree at each point, one column each."""
    out = np.empty((len(points), degree + 1 - first))
    _legendre(np.array(points, dtype=np.float64), first, out)
    return out


@inner
def series_at(coefficients: Floats, point: float) -> float:
    """θ'φ(u) for one response; the first coefficient belongs to φ₁."""
    centred = 2.0 * point - 1.0
    previous, current, total = 0.0, 1.0, 0.0
    for order in range(len(coefficients)):
        previous, current = current, _RISE[order] * centred * current - _FALL[order] * previous
        total += coefficients[order] * current
    return total


@cache
def _exponents(n_responses: int, degree: int) -> Ints:
    terms = [e for e in product(range(degree + 1), repeat=n_responses) if 0 < sum(e) <= degree]
    return np.array(sorted(terms, key=lambda e: (sum(e), e[::-1])))


@dataclass(frozen=True)
class Basis:
    """The terms φ of total degree 1 … `degree`. A lower degree's terms are a prefix."""

    n_responses: int
    degree: int

    @property
    def exponents(self) -> Ints:
        """Each term's degree in each response: shape (J, p)."""
        return _exponents(self.n_responses, self.degree)

    @property
    def size(self) -> int:
        return len(self.exponents)

    @property
    def roughness(self) -> Floats:
        """Each term's weight in the penalty: its total degree, squared."""
        return self.exponents.sum(axis=1) ** 2.0

    def at(self, points: Floats) -> Floats:
        """Every term at points of shape (..., p): shape (..., J)."""
        flat = points.reshape(-1, self.n_responses)
        if self.n_responses == 1:
            return legendre(flat[:, 0], self.degree, first=1).reshape(*points.shape[:-1], self.size)
        values = np.take(legendre(flat[:, 0], self.degree), self.exponents[:, 0], axis=1)
        for axis in range(1, self.n_responses):
            values *= np.take(legendre(flat[:, axis], self.degree), self.exponents[:, axis], axis=1)
        return values.reshape(*points.shape[:-1], self.size)
