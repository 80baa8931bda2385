"""The log odds of an event: boosted trees, stacked with a smooth learner where that helps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Flags, Floats
from pygrfdens.learners.algebra import dots, solve
from pygrfdens.learners.boosting.booster import Booster, fit_booster
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.gaussian_process.process import GaussianProcess, fit_gaussian_process
from pygrfdens.learners.losses import HUBER, LOGISTIC
from pygrfdens.learners.stack import Stack, held_out

_LEAST_SMOOTH_UNITS = 40
# In nats a row: what the trees must find beyond a line, and what the smooth learner must add.
_LEAST_CURVATURE, _LEAST_GAIN = 0.004, 0.003
# A signal that leaves under this share of the loss is strong enough to hide curvature from trees.
_STRONG_SIGNAL = 0.7
_ROUGHNESS, _EXTRA_STEPS = 2, 3
_RIDGE, _NEWTON_STEPS = 2.0, 12


@dataclass(frozen=True)
class Event:
    task: Task  # its target is 1 where the event happens
    guide: Floats  # a number that is high where it does, and may say how near the other rows came

    @property
    def tasks(self) -> tuple[Task, Task]:
        """Of the booster and of the smooth learner."""
        return self.task, replace(self.task, target=self.guide, loss=HUBER)

    def loss(self, log_odds: Floats) -> float:
        losses = LOGISTIC.values(self.task.target, log_odds)
        return float(np.average(losses, weights=self.task.weights))

    @property
    def pooled_log_odds(self) -> float:
        return float(special.logit(np.average(self.task.target, weights=self.task.weights)))


def fit_odds(event: Event, runner: Runner) -> Stack:
    task = event.task
    booster = fit_booster(task, runner)
    own, line = (held_out(one, task, runner).values for one in (booster, booster.without_trees()))
    loss, pooled = event.loss(own), event.loss(np.full(len(own), event.pooled_log_odds))
    may_help = event.loss(line) - loss > _LEAST_CURVATURE or loss < _STRONG_SIGNAL * pooled
    if not may_help or len(np.unique(task.units[task.weights > 0])) < _LEAST_SMOOTH_UNITS:
        return Stack.of(booster)
    process = fit_gaussian_process(event.tasks[1], runner)
    columns = np.array([np.ones(len(own)), own, held_out(process, task, runner).values])
    found = _logistic_weights(columns, task, np.array([True, True, True]))
    if found[1] < 0:
        found = _logistic_weights(columns, task, np.array([True, False, True]))
    if found[2] <= 0 or loss - event.loss(np.sum(found * columns.T, axis=1)) < _LEAST_GAIN:
        return Stack.of(booster)
    return Stack((booster, process), found[1:], float(found[0]))


def refit_odds(stack: Stack, event: Event, runner: Runner) -> Stack:
    """With the same weights."""
    pairs = zip(stack.learners, event.tasks, strict=False)
    return replace(stack, learners=tuple(own.refit(task, runner) for own, task in pairs))


def undersmoothed(stack: Stack, event: Event, runner: Runner) -> Stack:
    """With less bias. Trees are added even where tuning kept none, as it misses a faint curve."""
    booster, *others = stack.learners
    assert isinstance(booster, Booster)
    longer = booster.refit_for(_ROUGHNESS * booster.n_steps + _EXTRA_STEPS, event.task, runner)
    rougher = (
        own.with_noise(1 / _ROUGHNESS).refit(event.tasks[1], runner)
        for own in others
        if isinstance(own, GaussianProcess)
    )
    return replace(stack, learners=(longer, *rougher))


def _logistic_weights(columns: Floats, task: Task, is_used: Flags) -> Floats:
    """Of an intercept, the booster and the smooth learner. A ridge pulls to the booster alone."""
    prior = np.array([0.0, 1.0, 0.0]) * is_used
    columns = columns * is_used[:, None]
    ridge, found = _RIDGE * np.array([0.01, 1.0, columns[2].var() + 1e-9]), prior.copy()
    for _ in range(_NEWTON_STEPS):
        chance = special.expit(np.sum(found * columns.T, axis=1))
        slope = np.sum(columns * task.weights * (task.target - chance), axis=1)
        curvature = dots(columns * task.weights * chance * (1 - chance), columns)
        step = solve(curvature + np.diag(ridge), slope - ridge * (found - prior))
        found += step / max(np.abs(step).max() / 2, 1)
    return np.round(found, 4)
