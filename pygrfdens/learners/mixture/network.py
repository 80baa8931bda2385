"""A few small mixture density networks (Bishop, 1994), for modes that move with x."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.random import Stream, generator, seeds
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.algebra import product
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.mixture.backprop import LEAST_LOG_SCALE, N_COMPONENTS, layer_sizes, train
from pygrfdens.learners.mixture.components import Components

# Each member serves so many folds, at half the cost of one for each.
_FOLDS_EACH = 2
# Rounds grow by half, so judging them costs little. Two that gain nothing end the training.
_FIRST_STEPS, _MAX_STEPS, _GROWTH, _PATIENCE = 80, 5000, 1.5, 2
# Data say less about the components' weights and scales than about their locations.
_DECAY, _SHAPE_DECAY = 0.15, 2.0
# The nats a row that each longer round must earn.
_LEAST_GAIN = 7e-4
# Enough to tell two rounds apart.
_JUDGED_ROWS = 4000
# With fewer, the components have hardly left their random start.
_LEAST_REFIT_STEPS = 150


@dataclass(frozen=True)
class Network:
    """On encoded points and a standard target. Fold f is served by member f modulo their number."""

    members: Floats  # (members, weights): layer after layer
    n_steps: int

    def components(self, points: Floats, folds: Ints) -> Components:
        """A new row gets the components of all members."""
        count = len(self.members)
        outputs, shares = (
            np.zeros((len(points), count, 3, N_COMPONENTS)),
            np.zeros((len(points), count)),
        )
        for index, weights in enumerate(self.members):
            rows = (folds < 0) | (folds % count == index)
            outputs[rows, index] = _outputs(weights, points[rows]).reshape(-1, 3, N_COMPONENTS)
            shares[rows, index] = np.where(folds[rows] < 0, 1 / count, 1.0)
        odds, locations, log_scales = np.moveaxis(outputs, 2, 0)
        arrays = (
            shares[..., None] * special.softmax(np.clip(odds, -30, 30), axis=2),
            locations,
            np.exp(np.clip(log_scales - 1, LEAST_LOG_SCALE, 2.0)),
        )
        return Components(*(array.reshape(len(points), count * N_COMPONENTS) for array in arrays))

    def refit(self, task: Task, runner: Runner) -> Network:
        """From random weights, as the fitted ones have seen the rows that a half-sample lacks."""
        states = _first_states(task)
        # As many passes over half of the rows as the fit made over all.
        n_steps = max(self.n_steps // 2, _LEAST_REFIT_STEPS)
        states = _advance_all(task, states, 0, n_steps, runner)
        return replace(self, members=np.array([state[3] for state in states]))


def fit_network(task: Task, runner: Runner) -> Network:
    """All members stop together, when the held-out log density stops rising."""
    states = _first_states(task)
    rows = slice(None, None, -(-len(task.target) // _JUDGED_ROWS))
    tried: list[Network] = []
    scores: list[float] = []
    start, stop = 0, _FIRST_STEPS
    while stop <= _MAX_STEPS and (not scores or len(scores) - np.argmax(scores) <= _PATIENCE):
        states = _advance_all(task, states, start, stop, runner)
        tried.append(Network(np.array([state[3] for state in states]), stop))
        held_out = tried[-1].components(task.covariates[rows], task.folds[rows])
        logs = np.log(held_out.density(task.target[rows]) + 1e-3)
        scores.append(np.average(logs, weights=task.weights[rows]) - _LEAST_GAIN * len(tried))
        start, stop = stop, round(stop * _GROWTH)
    return tried[int(np.argmax(scores))]


def layers(weights: Floats, width: int) -> list[Floats]:
    """Views of the weights, each of shape (inputs + 1, outputs)."""
    sizes = layer_sizes(width)
    parts = np.split(weights, np.cumsum((sizes[:-1] + 1) * sizes[1:])[:-1])
    return [part.reshape(-1, size) for part, size in zip(parts, sizes[1:], strict=True)]


def n_weights(width: int) -> int:
    sizes = layer_sizes(width)
    return int(np.sum((sizes[:-1] + 1) * sizes[1:]))


def _outputs(weights: Floats, units: Floats) -> Floats:
    for index, layer in enumerate(layers(weights, units.shape[1])):
        units = product(units, layer[:-1]) + layer[-1]
        if index < 2:
            units *= 0.5 + 0.5 * units / np.sqrt(1 + units**2)
    return units


def _first_states(task: Task) -> list[Floats]:
    return [
        _first_state(task, index) for index in range(max((task.folds.max() + 1) // _FOLDS_EACH, 2))
    ]


def _first_state(task: Task, index: int) -> Floats:
    """As `train` takes it. The components start at even quantiles of the target."""
    width = task.covariates.shape[1]
    weights = generator(task.seed, Stream.NETWORK, 1 + index).standard_normal(n_weights(width))
    first, second, last = layers(weights, width)
    for layer, size in ((first, 0.5), (second, 1.0), (last, 0.1)):
        layer[:-1] *= size / np.sqrt(len(layer))
    first[-1] *= 0.5
    second[-1] = last[-1] = 0.0
    levels = (np.arange(N_COMPONENTS) + 0.5) / N_COMPONENTS
    last[-1, N_COMPONENTS : 2 * N_COMPONENTS] = np.quantile(task.target, levels)

    decay = np.full(len(weights), _DECAY)
    parts = layers(decay, width)
    parts[-1][:, :N_COMPONENTS] = parts[-1][:, -N_COMPONENTS:] = _SHAPE_DECAY
    for layer in parts:
        layer[-1] = 0.0
    return np.array([weights, 0 * weights, 0 * weights, weights, decay])


def _advance_all(
    task: Task, states: list[Floats], start: int, stop: int, runner: Runner
) -> list[Floats]:
    orders = [(index, len(states), state, start, stop) for index, state in enumerate(states)]
    return list(runner.map(_advance, task, orders))


def _advance(task: Task, order: tuple[int, int, Floats, int, int]) -> Floats:
    index, count, state, start, stop = order
    table = np.column_stack([task.covariates, task.target, task.weights])
    table, state = np.ascontiguousarray(table[task.folds % count != index]), state.copy()
    seed = seeds(task.seed, Stream.NETWORK, count)[index]
    train(layer_sizes(task.covariates.shape[1]), table, seed, start, stop, state)
    return state
