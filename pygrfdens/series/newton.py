"""Damped Newton for one vector of moments on one quadrature rule.

It minimises the convex function log Z(θ) − θ'μ + ½ Σ ridgeⱼ θⱼ², whose gradient is the
mismatch of the moments and whose Hessian is V(θ) plus the ridge.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.compile import inner, vector_inner
from pygrfdens._runtime.types import Floats

# Moments that have a density are matched in far fewer steps.
_MAX_STEPS = 60
# A billionth of a Newton step is lost in rounding.
_MAX_HALVINGS = 30
# Past this size the iterates are running after moments that no density has.
_MAX_COEFFICIENT = 2e3
_LOG_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


class Workspace(NamedTuple):
    """Scratch arrays. After `newton`, `factor` is the Cholesky factor of the last Hessian."""

    mass: Floats
    centred: Floats
    factor: Floats
    mean: Floats
    step: Floats
    trial: Floats


def workspace(n_terms: int, n_nodes: int) -> Workspace:
    return Workspace(
        np.empty(n_nodes),
        np.empty((n_terms, n_nodes)),
        np.zeros((n_terms, n_terms)),
        *np.empty((3, n_terms)),
    )


@vector_inner
def _exp(exponent: float) -> float:
    """exp on [−700, 700]. Unlike the C library's, loops over it vectorise."""
    twos = np.floor(exponent * (1 / _LOG_2) + 0.5)
    rest, total = exponent - twos * _LOG_2, 0.0
    for coefficient in _TAYLOR:
        total = total * rest + coefficient
    return total * np.int64((np.int64(twos) + 1023) << 52).view(np.float64)


@vector_inner
def normalise(values: Floats, weights: Floats, theta: Floats, mass: Floats) -> tuple[float, float]:
    """Fill `mass` with each node's probability; return log Z and a bound on θ'φ's range."""
    n_terms, n_nodes = values.shape
    for node in range(n_nodes):
        mass[node] = 0.0
    for a in range(0, n_terms, 2):
        b = a + 1 if a + 1 < n_terms else a
        first, second = theta[a], theta[b] if b > a else 0.0
        for node in range(n_nodes):
            mass[node] += first * values[a, node] + second * values[b, node]
    # Whole nats are near enough, and an integer maximum is vectorised.
    highest = lowest = np.int32(mass[0])
    for node in range(n_nodes):
        whole = np.int32(mass[node])
        highest = whole if whole > highest else highest
        lowest = whole if whole < lowest else lowest
    top, bottom = float(highest), float(lowest)
    total = 0.0
    for node in range(n_nodes):
        # The floor keeps later products out of the slow subnormal range.
        exponent = mass[node] - top
        mass[node] = weights[node] * _exp(exponent if exponent > -200.0 else -200.0)
        total += mass[node]
    for node in range(n_nodes):
        mass[node] *= 1.0 / total
    return top + np.log(total), top - bottom + 2.0


@vector_inner
def factor_hessian(values: Floats, ridge: Floats, work: Workspace) -> bool:
    """From `work.mass`, fill `work.mean` and `work.factor`; False if the Hessian is singular."""
    n_terms, n_nodes = values.shape
    mass, centred, factor, mean = work.mass, work.centred, work.factor, work.mean
    for term in range(n_terms):
        total = 0.0
        for node in range(n_nodes):
            total += mass[node] * values[term, node]
        mean[term] = total
        for node in range(n_nodes):
            centred[term, node] = mass[node] * (values[term, node] - total)
        # Four sums at once share their reads and hide each other's latency.
        for i in range(0, term + 1, 4):
            j, k, last = min(i + 1, term), min(i + 2, term), min(i + 3, term)
            a = b = c = d = 0.0
            for node in range(n_nodes):
                deviation = centred[term, node]
                a += deviation * values[i, node]
                b += deviation * values[j, node]
                c += deviation * values[k, node]
                d += deviation * values[last, node]
            factor[term, last], factor[term, k], factor[term, j], factor[term, i] = d, c, b, a
        for other in range(term + 1):
            entry = factor[term, other]
            for earlier in range(other):
                entry -= factor[term, earlier] * factor[other, earlier]
            if other < term:
                factor[term, other] = entry / factor[other, other]
            elif entry + ridge[term] > 1e-14:
                factor[term, term] = np.sqrt(entry + ridge[term])
            else:
                return False
    return True


@inner
def evaluate(
    values: Floats, weights: Floats, thetas: Floats, ridges: Floats, row: int, work: Workspace
) -> tuple[float, float]:
    """`normalise`, and `factor_hessian` if the row has a ridge.

    Called straight from a kernel, both would be compiled a second time.
    """
    found = normalise(values, weights, thetas[row], work.mass)
    if row < len(ridges):
        factor_hessian(values, ridges[row], work)
    return found


@inner
def cholesky_solve(factor: Floats, vector: Floats) -> float:
    """Overwrite `vector` with H⁻¹ vector, and return vector' H⁻¹ vector."""
    size = len(vector)
    quadratic = 0.0
    for row in range(size):
        total = vector[row]
        for column in range(row):
            total -= factor[row, column] * vector[column]
        vector[row] = total / factor[row, row]
        quadratic += vector[row] * vector[row]
    for row in range(size - 1, -1, -1):
        total = vector[row]
        for column in range(row + 1, size):
            total -= factor[column, row] * vector[column]
        vector[row] = total / factor[row, row]
    return quadratic


@inner
def newton(
    values: Floats,
    weights: Floats,
    moments: Floats,
    ridge: Floats,
    tolerance: float,
    theta: Floats,
    work: Workspace,
) -> bool:
    """Improve `theta` in place until the squared Newton decrement is below `tolerance`."""
    step, trial = work.step, work.trial
    size = len(theta)
    for term in range(size):
        step[term] = 0.0
    objective, decrement = np.inf, 0.0
    for _ in range(_MAX_STEPS):
        length = 1.0
        for _ in range(_MAX_HALVINGS):
            value = norm = 0.0
            for term in range(size):
                trial[term] = theta[term] + length * step[term]
                value += trial[term] * (0.5 * ridge[term] * trial[term] - moments[term])
                norm += abs(trial[term])
            # A wilder step would overflow the whole nats that `normalise` counts.
            value += normalise(values, weights, trial, work.mass)[0] if norm < 1e7 else np.nan
            # Near the optimum, rounding hides the decrease and a full step is safe.
            if value <= objective - 0.1 * length * decrement + 1e-11:
                break
            length *= 0.5
        else:
            return False
        objective = value
        for term in range(size):
            theta[term] = trial[term]
            if abs(trial[term]) > _MAX_COEFFICIENT:
                return False
        if not factor_hessian(values, ridge, work):
            return False
        for term in range(size):
            step[term] = moments[term] - work.mean[term] - ridge[term] * theta[term]
        decrement = cholesky_solve(work.factor, step)
        if decrement < tolerance:
            for term in range(size):
                theta[term] += step[term]
            return True
    return False
