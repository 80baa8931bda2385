"""Trains a mixture density network of two hidden layers, by Adam on small batches."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.compile import inner, kernel, vector_inner
from pygrfdens._runtime.random import uniform
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.adam import Memory, adam_step
from pygrfdens.learners.mixture.components import FREEDOM, HEIGHT

# Small, since the network need only place a few modes, and the forest corrects the rest.
HIDDEN, N_COMPONENTS, BATCH = 32, 3, 64
# In standard deviations of y, as for the neighbours: e⁻⁴ is about 0.02.
LEAST_LOG_SCALE = -4.0
# A high rate, whose noise the running mean of the weights removes, and so few steps.
_RATE, _WARM_UP, _MEMORY = 0.01, 20, Memory(0.9, 0.99, 1e-5)
# The penalty on all weights that leave one covariate, which fades on a table of more rows.
_LASSO, _LASSO_ROWS = 0.5, 1600
# A flat density under the components, so that no wild value moves them.
_FLOOR = 1e-3
# Thousands of steps would blow a last bit up into another network. Weights that are rounded to
# multiples of this lose it at once, and the rounding is far under the noise of a batch.
_GRID = 2.0**-20


def layer_sizes(width: int) -> Ints:
    """A layer's weights have shape (inputs + 1, outputs), the last row being its biases."""
    return np.array([width, HIDDEN, HIDDEN, 3 * N_COMPONENTS])


@kernel
def train(
    sizes: Ints, table: Floats, seed: np.uint64, start: int, stop: int, state: Floats
) -> None:
    """Take steps start … stop − 1 on the rows of `table`: points, then target and weight.

    The rows of `state` are the weights, Adam's two moments, and the weights' running mean;
    then each weight's rate of decay.
    """
    # Units of all layers, each followed by a constant one, across the batch.
    units = np.ones((sizes[0] + sizes[1] + sizes[2] + sizes[3] + 4, BATCH))
    # The activations' slopes, and the loss's derivatives in each unit's input.
    slopes, deltas = np.ones(units.shape), np.ones(units.shape)
    gradient, drawn = np.empty(state.shape[1]), np.empty((2, BATCH))
    for step in range(start, stop):
        for b in range(BATCH):
            row = table[int(uniform(seed, step * BATCH + b) * len(table))]
            for k in range(sizes[0]):
                units[k, b] = row[k]
            drawn[0, b], drawn[1, b] = row[-2], row[-1]
        _forward(sizes, state[0], units, slopes)
        _score(units, drawn, deltas)
        _backward(sizes, state[0], units, slopes, deltas, gradient)
        rate = _RATE * min(1.0, (step + 1) / _WARM_UP)
        adam_step(state, gradient, step, rate, _MEMORY)
        # The running mean covers the last eighth of the steps, and at most 100.
        recent = max(0.01, min(1.0, 8 / (step + 1)))
        for i in range(len(gradient)):
            state[0, i] = np.rint(state[0, i] * (1 - rate * state[4, i]) / _GRID) * _GRID
            state[3, i] += recent * (state[0, i] - state[3, i])
        _shrink_inputs(state[0], sizes[0], rate * _LASSO * min(1.0, _LASSO_ROWS / len(table)))


@inner
def _shrink_inputs(weights: Floats, width: int, amount: float) -> None:
    """The group lasso, which shuts out covariates that say nothing."""
    for start in range(0, width * HIDDEN, HIDDEN):
        square = 1e-12
        for i in range(start, start + HIDDEN):
            square += weights[i] ** 2
        for i in range(start, start + HIDDEN):
            weights[i] *= max(0.0, 1 - amount / np.sqrt(square))


@vector_inner
def _forward(sizes: Ints, weights: Floats, units: Floats, slopes: Floats) -> None:
    first = at = 0
    for layer in range(3):
        n_in, n_out = sizes[layer] + 1, sizes[layer + 1]
        for j in range(n_out):
            unit, slope = units[first + n_in + j], slopes[first + n_in + j]
            for b in range(BATCH):
                unit[b] = 0.0
            for i in range(n_in):
                weight, source = weights[at + i * n_out + j], units[first + i]
                for b in range(BATCH):
                    unit[b] += weight * source[b]
            if layer < 2:
                for b in range(BATCH):
                    root = 1 / np.sqrt(1 + unit[b] * unit[b])
                    gate = 0.5 + 0.5 * unit[b] * root
                    unit[b], slope[b] = unit[b] * gate, gate + 0.5 * unit[b] * root * root * root
        first, at = first + n_in, at + n_in * n_out


@inner
def _score(units: Floats, drawn: Floats, deltas: Floats) -> None:
    """The loss's gradient in the outputs: log odds, then locations, then log scales."""
    odds = len(units) - 1 - 3 * N_COMPONENTS
    locations, scales = odds + N_COMPONENTS, odds + 2 * N_COMPONENTS
    shares = np.empty((2, N_COMPONENTS))
    for b in range(BATCH):
        total = density = 0.0
        for k in range(N_COMPONENTS):
            log_scale = units[scales + k, b] - 1
            inverse = np.exp(-max(log_scale, LEAST_LOG_SCALE))
            residual = (drawn[0, b] - units[locations + k, b]) * inverse
            q = FREEDOM / (FREEDOM + residual * residual)
            shares[0, k] = np.exp(min(max(units[odds + k, b], -30.0), 30.0))
            shares[1, k] = shares[0, k] * HEIGHT * inverse * q**8 * np.sqrt(q)
            total, density = total + shares[0, k], density + shares[1, k]
            influence = (1 + 1 / FREEDOM) * residual * q
            deltas[locations + k, b] = -influence * inverse
            deltas[scales + k, b] = (
                1 - influence * residual if log_scale > LEAST_LOG_SCALE else -1.0
            )
        size = drawn[1, b] / (density + _FLOOR * total)
        for k in range(N_COMPONENTS):
            deltas[odds + k, b] = size * (shares[0, k] * density / total - shares[1, k])
            deltas[locations + k, b] *= size * shares[1, k]
            deltas[scales + k, b] *= size * shares[1, k]


@vector_inner
def _backward(
    sizes: Ints, weights: Floats, units: Floats, slopes: Floats, deltas: Floats, gradient: Floats
) -> None:
    outputs, at = len(units) - 1 - sizes[3], len(weights)
    for layer in range(2, -1, -1):
        n_in, n_out = sizes[layer] + 1, sizes[layer + 1]
        first, at = outputs - n_in, at - n_in * n_out
        for i in range(n_in):
            unit, delta = units[first + i], deltas[first + i]
            for b in range(BATCH):
                delta[b] = 0.0
            for j in range(n_out):
                weight, later, total = weights[at + i * n_out + j], deltas[outputs + j], 0.0
                for b in range(BATCH):
                    total += unit[b] * later[b]
                    delta[b] += weight * later[b]
                gradient[at + i * n_out + j] = total
            for b in range(BATCH):
                delta[b] *= slopes[first + i, b]
        outputs = first
