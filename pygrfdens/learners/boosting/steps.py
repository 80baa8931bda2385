"""A few steps of one fold's boosting, as a task that any worker can take up."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.intrinsics import LANES, on_cache_lines
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.boosting.trees import BoostingSettings, Directions, Nodes, Singles, boost
from pygrfdens.learners.censored import Linearised
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.features import Additive, Scaling, level_codes

# They share their directions, whose projections cost about as much as one tree.
TREES_PER_STEP = 16
# The share of a feature's past gains that a step keeps, and that of draws which ignore them.
_MEMORY, _EXPLORATION = 0.7, 0.2
# Each step tries at least so many random directions, in at most so many vector registers.
_LEAST_RANDOM, _MOST_REGISTERS = 8, 4


class _Fold(NamedTuple):
    """What one fold's trees grow on. Its training rows come first, then the held-out ones."""

    additive: Additive
    start: Floats
    features: Singles
    target: Floats
    weights: Floats
    held_out_weights: Floats


@dataclass(frozen=True)
class BoostingJob:
    """What all folds share. Each process prepares a fold when it first meets it."""

    task: Task
    scaling: Scaling
    settings: BoostingSettings
    _folds: dict[int, _Fold] = field(default_factory=dict)

    @cached_property
    def _inputs(self) -> tuple[Floats, Ints]:
        covariates = self.task.covariates
        return self.scaling.scores(covariates), level_codes(covariates, self.task.n_levels)

    def fold(self, number: int) -> _Fold:
        if number not in self._folds:
            self._folds[number] = self._prepare(number)
        return self._folds[number]

    def _prepare(self, number: int) -> _Fold:
        task = self.task
        held_out = task.folds == number
        order, n_rows = np.argsort(held_out, kind="stable"), int(np.sum(~held_out))
        scores, codes, target = self._inputs[0][order], self._inputs[1][order], task.target[order]
        weights, held_out_weights = np.split(task.weights[order], [n_rows])
        additive, shift = task.loss.start(
            scores[:n_rows], codes[:n_rows], task.n_levels, target[:n_rows], weights
        )
        start = additive.predict(scores, codes) + shift
        additive = replace(additive, intercept=additive.intercept + shift)
        features = additive.features(scores, codes, additive.predict(scores, codes))
        return _Fold(additive, start, features, target, weights, held_out_weights)


class _State(NamedTuple):
    fitted: Floats
    usefulness: Floats  # of each feature, in recent steps
    draw: Draws


class Progress(NamedTuple):
    fold: int
    state: _State | None = None


class Round(NamedTuple):
    progress: Progress
    additive: Additive
    steps: list[Nodes]
    losses: list[float]  # held out, after each step; in the first round, also before any


def advance(job: BoostingJob, order: tuple[Progress, int]) -> Round:
    """Take so many more steps. The given progress stays whole, as a lost task is run again."""
    (number, state), count = deepcopy(order)
    fold, loss, steps, losses = job.fold(number), job.task.loss, [], []

    def held_out_loss(fitted: Floats) -> float:
        rows = slice(len(fold.weights), None)
        return float(np.sum(fold.held_out_weights * loss.values(fold.target[rows], fitted[rows])))

    if state is None:
        draw = generator(job.task.seed, Stream.BOOSTING, 1 + 2 * number + loss.code % 2)
        state = _State(fold.start.copy(), np.zeros(fold.features.shape[1]), draw)
        losses.append(held_out_loss(state.fitted))
    for _ in range(count):
        steps.append(_step(job, fold, state))
        losses.append(held_out_loss(state.fitted))
    return Round(Progress(number, state), fold.additive, steps, losses)


def _step(job: BoostingJob, fold: _Fold, state: _State) -> Nodes:
    fitted, usefulness, draw = state
    directions = _directions(usefulness, draw)
    nodes = Nodes.empty(TREES_PER_STEP << (job.settings.depth + 1), TREES_PER_STEP)
    gains = np.zeros(len(directions.first))
    target, weights = fold.target, fold.weights
    if isinstance(loss := job.task.loss, Linearised):
        target, factors = loss.linearised(target, fitted)
        weights = weights * factors[: len(weights)]
    boost(
        fold.features,
        target,
        weights,
        job.task.loss.code,
        directions,
        job.settings,
        draw.integers(2**64, dtype=np.uint64),
        fitted,
        on_cache_lines(len(fold.weights), len(gains), np.float32),
        gains,
        nodes,
    )
    paired = directions.slope != 0
    earned = np.bincount(directions.first, gains, len(usefulness))
    earned += np.bincount(directions.second[paired], gains[paired], len(usefulness))
    usefulness[:] = _MEMORY * usefulness + earned
    return Nodes.join([nodes])


def _directions(usefulness: Floats, draw: Draws) -> Directions:
    """Every feature alone, then more single features and pairs, favouring useful ones."""
    n_features = len(usefulness)
    width = LANES * min(-(-(n_features + _LEAST_RANDOM) // LANES), _MOST_REGISTERS)
    odds = usefulness + 1e-12
    odds = (1 - _EXPLORATION) * odds / odds.sum() + _EXPLORATION / n_features
    # One draw serves all, since this runs at every step and holds the GIL.
    levels, totals = draw.random((5, max(width, n_features))), np.cumsum(odds)
    first, second = np.searchsorted(totals[:-1], totals[-1] * levels[:2, :width])
    n_alone = min(n_features, width - _LEAST_RANDOM)
    # The first to arrive, at rates of `odds`, are a weighted sample without replacement.
    first[:n_alone] = np.argsort(-np.log1p(-levels[2, :n_features]) / odds)[:n_alone]
    slope = np.tan((0.1 + 0.8 * levels[3, :width]) * np.pi / 2)
    slope *= np.where(levels[4, :width] < 0.5, -1, 1) * (first != second)
    slope[: max(n_alone, width // 2)] = 0
    return Directions(first.astype(np.uint32), second.astype(np.uint32), slope.astype("f4"))
