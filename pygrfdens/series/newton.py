"""Damped Newton for one vector of moments on one quadrature rule.

It minimises the convex function log Z(θ) − θ'μ + ½ Σ ridgeⱼ θⱼ², whose gradient is the
mismatch of the moments and whose Hessian is V(θ) plus the ridge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._compile import kernel, vector_kernel
from .._types import Floats

_MAX_STEPS = 60
_MAX_HALVINGS = 30
# Past this size the iterates are running after moments that no density has.
_MAX_COEFFICIENT = 2e3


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


@vector_kernel
def normalise(values: Floats, weights: Floats, theta: Floats, mass: Floats) -> tuple[float, float]:
    """Fill `mass` with each node's probability; return log Z and the range of θ'φ."""
    n_terms, n_nodes = values.shape
    for node in range(n_nodes):
        mass[node] = 0.0
    for term in range(n_terms):
        coefficient = theta[term]
        for node in range(n_nodes):
            mass[node] += coefficient * values[term, node]
    top = bottom = mass[0]
    for node in range(n_nodes):
        top = mass[node] if mass[node] > top else top
        bottom = mass[node] if mass[node] < bottom else bottom
    total = 0.0
    for node in range(n_nodes):
        # The floor keeps later products out of the slow subnormal range.
        exponent = mass[node] - top
        mass[node] = weights[node] * np.exp(exponent if exponent > -200.0 else -200.0)
        total += mass[node]
    for node in range(n_nodes):
        mass[node] *= 1.0 / total
    return top + np.log(total), top - bottom


@vector_kernel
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
        for other in range(term + 1):
            entry = 0.0
            for node in range(n_nodes):
                entry += centred[term, node] * values[other, node]
            for earlier in range(other):
                entry -= factor[term, earlier] * factor[other, earlier]
            if other < term:
                factor[term, other] = entry / factor[other, other]
            elif entry + ridge[term] > 1e-14:
                factor[term, term] = np.sqrt(entry + ridge[term])
            else:
                return False
    return True


@kernel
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


@kernel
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
            value = 0.0
            for term in range(size):
                trial[term] = theta[term] + length * step[term]
                value += trial[term] * (0.5 * ridge[term] * trial[term] - moments[term])
            value += normalise(values, weights, trial, work.mass)[0]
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
