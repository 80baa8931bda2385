"""Trains a mixture density network of two hidden layers, by Adam on small batches."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.compile import inner, kernel, vector_inner
from pygrfdens._runtime.random import uniform
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.mixture.components import FREEDOM, HEIGHT

HIDDEN, N_BUMPS, BATCH = 32, 3, 64
LEAST_LOG_SCALE = -4.0
_RATE = 0.01
# The pull to zero of all weights that leave one covariate, on a table of up to so many rows.
_LASSO, _LASSO_ROWS = 0.5, 1600
# A flat density under the bumps, so that no wild value pulls them.
_FLOOR = 1e-3


def layer_sizes(width: int) -> Ints:
    """A layer's weights have shape (inputs + 1, outputs), the last row being its biases."""
    return np.array([width, HIDDEN, HIDDEN, 3 * N_BUMPS])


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
    slopes, pulls = np.ones(units.shape), np.ones(units.shape)
    gradient, drawn = np.empty(state.shape[1]), np.empty((2, BATCH))
    for step in range(start, stop):
        for b in range(BATCH):
            row = table[int(uniform(seed, step * BATCH + b) * len(table))]
            for k in range(sizes[0]):
                units[k, b] = row[k]
            drawn[0, b], drawn[1, b] = row[-2], row[-1]
        _forward(sizes, state[0], units, slopes)
        _score(units, drawn, pulls)
        _backward(sizes, state[0], units, slopes, pulls, gradient)
        rate = _RATE * min(1.0, (step + 1) / 20)
        reach, recent = (
            rate * np.sqrt(1 - 0.99 ** (step + 1.0)),
            max(0.01, min(1.0, 8 / (step + 1))),
        )
        for i in range(len(gradient)):
            mean = 0.9 * state[1, i] + 0.1 * gradient[i]
            square = 0.99 * state[2, i] + 0.01 * gradient[i] ** 2
            weight = state[0, i] * (1 - rate * state[4, i]) - reach * mean / (
                np.sqrt(square) + 1e-5
            )
            state[0, i], state[1, i], state[2, i] = weight, mean, square
            state[3, i] += recent * (weight - state[3, i])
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
            own, slope = units[first + n_in + j], slopes[first + n_in + j]
            for b in range(BATCH):
                own[b] = 0.0
            for i in range(n_in):
                weight, source = weights[at + i * n_out + j], units[first + i]
                for b in range(BATCH):
                    own[b] += weight * source[b]
            if layer < 2:
                for b in range(BATCH):
                    root = 1 / np.sqrt(1 + own[b] * own[b])
                    gate = 0.5 + 0.5 * own[b] * root
                    own[b], slope[b] = own[b] * gate, gate + 0.5 * own[b] * root * root * root
        first, at = first + n_in, at + n_in * n_out


@inner
def _score(units: Floats, drawn: Floats, pulls: Floats) -> None:
    """The loss's gradient in the outputs: log odds, then locations, then log scales."""
    odds = len(units) - 1 - 3 * N_BUMPS
    locations, scales = odds + N_BUMPS, odds + 2 * N_BUMPS
    shares = np.empty((2, N_BUMPS))
    for b in range(BATCH):
        total = density = 0.0
        for k in range(N_BUMPS):
            log_scale = units[scales + k, b] - 1
            inverse = np.exp(-max(log_scale, LEAST_LOG_SCALE))
            residual = (drawn[0, b] - units[locations + k, b]) * inverse
            q = FREEDOM / (FREEDOM + residual * residual)
            shares[0, k] = np.exp(min(max(units[odds + k, b], -30.0), 30.0))
            shares[1, k] = shares[0, k] * HEIGHT * inverse * q**8 * np.sqrt(q)
            total, density = total + shares[0, k], density + shares[1, k]
            lever = (1 + 1 / FREEDOM) * residual * q
            pulls[locations + k, b] = -lever * inverse
            pulls[scales + k, b] = 1 - lever * residual if log_scale > LEAST_LOG_SCALE else -1.0
        size = drawn[1, b] / (density + _FLOOR * total)
        for k in range(N_BUMPS):
            pulls[odds + k, b] = size * (shares[0, k] * density / total - shares[1, k])
            pulls[locations + k, b] *= size * shares[1, k]
            pulls[scales + k, b] *= size * shares[1, k]


@vector_inner
def _backward(
    sizes: Ints, weights: Floats, units: Floats, slopes: Floats, pulls: Floats, gradient: Floats
) -> None:
    outputs, at = len(units) - 1 - sizes[3], len(weights)
    for layer in range(2, -1, -1):
        n_in, n_out = sizes[layer] + 1, sizes[layer + 1]
        first, at = outputs - n_in, at - n_in * n_out
        for i in range(n_in):
            own, pull = units[first + i], pulls[first + i]
            for b in range(BATCH):
                pull[b] = 0.0
            for j in range(n_out):
                weight, later, total = weights[at + i * n_out + j], pulls[outputs + j], 0.0
                for b in range(BATCH):
                    total += own[b] * later[b]
                    pull[b] += weight * later[b]
                gradient[at + i * n_out + j] = total
            for b in range(BATCH):
                pull[b] *= slopes[first + i, b]
        outputs = first
