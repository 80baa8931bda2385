"""One response's series on [0, 1]: its exponent, distribution function and quantiles."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.compile import inner, kernel
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.series.basis import series_at
from pygrfdens.series.quadrature import gauss

_NODES, _WEIGHTS = gauss(8)


def exponent(theta: Floats, points: Floats) -> Floats:
    """θ'φ(u) for each row at its own points: (m, J) and (m, g) give (m, g)."""
    out = np.array(points, order="C")
    _exponent_rows(theta, out)
    return out


def cdf(theta: Floats, log_normaliser: Floats, resolution: Ints, points: Floats) -> Floats:
    out = np.array(points, order="C")
    integrate_rows(theta, log_normaliser, resolution, out, False)
    return out


def quantile(theta: Floats, log_normaliser: Floats, resolution: Ints, levels: Floats) -> Floats:
    out = np.array(levels, order="C")
    integrate_rows(theta, log_normaliser, resolution, out, True)
    return out


@kernel
def _exponent_rows(theta: Floats, points: Floats) -> None:
    for row in range(len(points)):
        coefficients = theta[row]
        for column in range(points.shape[1]):
            points[row, column] = series_at(coefficients, points[row, column])


@inner
def _mass(theta: Floats, log_normaliser: float, left: float, right: float) -> float:
    total = 0.0
    for node in range(len(_NODES)):
        point = left + (right - left) * _NODES[node]
        total += _WEIGHTS[node] * np.exp(series_at(theta, point) - log_normaliser)
    return total * (right - left)


@inner
def _invert(theta: Floats, log_normaliser: float, left: float, right: float, mass: float) -> float:
    """The point with `mass` between `left` and itself, by Newton inside a shrinking bracket."""
    low, high, point = left, right, left
    for _ in range(100):
        excess = _mass(theta, log_normaliser, left, point) - mass
        if abs(excess) <= 1e-14 * mass:
            break
        low, high = (low, point) if excess > 0.0 else (point, high)
        proposal = point - excess * np.exp(log_normaliser - series_at(theta, point))
        if abs(proposal - point) <= 4e-16 * point:
            break
        point = proposal if low < proposal < high else 0.5 * (low + high)
    return point


@inner
def _last_not_above(ascending: Floats, value: float) -> int:
    """The panel that holds `value`."""
    low, high = 0, len(ascending) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ascending[middle] <= value else (low, middle)
    return low


@kernel
def integrate_rows(
    theta: Floats, log_normaliser: Floats, resolution: Ints, values: Floats, invert: bool
) -> None:
    for row in range(len(values)):
        coefficients, offset = theta[row], log_normaliser[row]
        n_panels = resolution[row] // 2
        edges, below = np.empty(n_panels + 1), np.empty(n_panels + 1)
        edges[0] = below[0] = 0.0
        for panel in range(n_panels):
            # Narrower towards the ends, where a polynomial turns fastest.
            edges[panel + 1] = np.sin(0.5 * np.pi * (panel + 1) / n_panels) ** 2
            mass = _mass(coefficients, offset, edges[panel], edges[panel + 1])
            below[panel + 1] = below[panel] + mass
        total = below[n_panels]
        for column in range(values.shape[1]):
            value = values[row, column]
            if not 0.0 < value < 1.0:
                continue
            if invert:
                panel = _last_not_above(below, value * total)
                mass = value * total - below[panel]
                value = _invert(coefficients, offset, edges[panel], edges[panel + 1], mass)
            else:
                panel = _last_not_above(edges, value)
                value = (below[panel] + _mass(coefficients, offset, edges[panel], value)) / total
            values[row, column] = value if value < 1.0 else 1.0
