"""The conditional centre: learners weighted by how well they predict held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import Runner, shares
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.algebra import dots, solve
from pygrfdens.learners.boosting.booster import Booster, first_steps, fit_booster
from pygrfdens.learners.crossfit import Estimate, Learner, Task
from pygrfdens.learners.gaussian_process.process import fit_gaussian_process

_TASK_ROWS = 8192
_LEAST_SMOOTH_UNITS = 40
# In nats a row: what the trees must find beyond a line, and what a further learner must add.
_LEAST_CURVATURE, _LEAST_GAIN = 0.004, 0.003
_LEAST_WEIGHT = 0.05
_UNDERSMOOTHED_FOLDS = 4
_LONG_TABLE, _CLEAR_CURVATURE = 15_000, 0.02


@dataclass(frozen=True)
class Stack:
    learners: tuple[Learner, ...]
    weights: Floats
    intercept: float = 0.0
    narrowing: float = 1.0

    @classmethod
    def of(cls, learner: Learner) -> Stack:
        return cls((learner,), np.ones(1), 0.0, learner.narrowing)

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        return self._combine([own.estimate(covariates, folds) for own in self.learners])

    def refit(self, task: Task, runner: Runner) -> tuple[Stack, Estimate]:
        """Fitted afresh with the same weights; and its held-out estimates."""
        learners = tuple(own.refit(task, runner) for own in self.learners)
        parts = [held_out(own, task, runner) for own in learners]
        return replace(self, learners=learners)._finish(task, parts)

    def undersmoothed(self, task: Task, runner: Runner) -> Stack:
        """Boosted over twice as long, even where tuning kept no tree, as it misses a faint curve.

        No training row is predicted, so a few folds will do.
        """
        task = replace(task, folds=task.folds % _UNDERSMOOTHED_FOLDS)
        learners = tuple(
            own.refit_for(2 * own.n_steps + 1, task, runner) if isinstance(own, Booster) else own
            for own in self.learners
        )
        return replace(self, learners=learners)

    def _combine(self, parts: Sequence[Estimate]) -> Estimate:
        values = sum(weight * own.values for weight, own in zip(self.weights, parts, strict=True))
        return Estimate(np.add(values, self.intercept), np.hstack([own.doubts for own in parts]))

    def _finish(self, task: Task, parts: Sequence[Estimate]) -> tuple[Stack, Estimate]:
        """A learner's members disagree independently of another's, so the variances add."""
        estimate = self._combine(parts)
        if len(parts) == 1:
            return replace(self, narrowing=self.learners[0].narrowing), estimate
        error, *errors = (np.median(np.abs(task.target - own.values)) for own in (estimate, *parts))
        narrowings = np.array([own.narrowing for own in self.learners])
        spared = np.sum((self.weights * errors / max(error, 1e-300)) ** 2 * (1 - narrowings**2))
        return replace(self, narrowing=float(np.sqrt(1 - min(spared, 0.3)))), estimate


def held_out(learner: Learner, task: Task, runner: Runner) -> Estimate:
    tasks = shares(len(task.folds), _TASK_ROWS, 4)
    values, doubts = zip(*runner.map(_estimate, (learner, task), tasks), strict=True)
    return Estimate(np.concatenate(values), np.concatenate(doubts))


def _estimate(job: tuple[Learner, Task], rows: slice) -> Estimate:
    learner, task = job
    return learner.estimate(task.covariates[rows], task.folds[rows])


def fit_stack(task: Task, runner: Runner) -> tuple[Stack, Estimate]:
    """The stack, and its held-out estimates. A slower learner is tried only where it may help."""
    smooth: tuple[Learner, Estimate] | None = None
    rival = np.inf
    if len(task.target) >= _LONG_TABLE:
        # Here the trees cost most, so they should know when the race is lost.
        first = first_steps(task, runner)
        smooth = _smooth(task, first, held_out(first, task, runner), _CLEAR_CURVATURE, runner)
    if smooth:
        offset, spread, target = task.loss.standardise(task.target)
        losses = task.loss.values(target, (smooth[1].values - offset) / spread)
        rival = float(np.average(losses, weights=task.weights))
    booster = fit_booster(task, runner, rival)
    boosted = held_out(booster, task, runner)
    smooth = smooth or _smooth(task, booster, boosted, _LEAST_CURVATURE, runner)
    if not smooth:
        return Stack.of(booster), boosted
    stack, estimate = _weigh(task, [booster, smooth[0]], [boosted, smooth[1]])
    # Every learner kept is paid for again in each refit and prediction.
    for learner, alone in ((booster, boosted), smooth):
        if _gain(task, alone.values, estimate.values) < _LEAST_GAIN:
            return Stack.of(learner), alone
    return stack, estimate


def _smooth(
    task: Task, booster: Booster, boosted: Estimate, least: float, runner: Runner
) -> tuple[Learner, Estimate] | None:
    """The Gaussian process, if the trees gain the `least` on the line that they start from."""
    has_covariates = len(booster.scaling.columns) > 0 or task.n_levels.any()
    if not (booster.n_steps and has_covariates) or len(np.unique(task.units)) < _LEAST_SMOOTH_UNITS:
        return None
    if _gain(task, held_out(booster.without_trees(), task, runner).values, boosted.values) < least:
        return None
    process = fit_gaussian_process(task, runner)
    return process, held_out(process, task, runner)


def _gain(task: Task, before: Floats, after: Floats) -> float:
    """About the nats a row that better predictions earn. No wild value decides."""
    errors = task.target - np.array([before, after])
    # The map has an offset of its own, so a shift earns nothing.
    errors = np.abs(errors - np.median(errors, axis=1, keepdims=True))
    errors = np.minimum(errors, 4 * np.quantile(errors[0], 0.9))
    first, second = np.sum(task.weights * errors, axis=1) + 1e-300
    return float(np.log(first / second))


def _weigh(task: Task, learners: list[Learner], parts: list[Estimate]) -> tuple[Stack, Estimate]:
    """Robust regression on the learners, less those whose weight would be small or negative."""
    offset, spread, target = task.loss.standardise(task.target)
    columns = (np.column_stack([own.values for own in parts]) - offset) / spread
    kept = np.arange(len(parts))
    while len(kept) > 1:
        weights = _huber_weights(columns[:, kept], target, task.weights)
        if weights.min() >= _LEAST_WEIGHT:
            break
        kept = np.delete(kept, weights.argmin())
    else:
        weights = np.ones(1)
    stack = Stack(tuple(learners[i] for i in kept), weights, offset * (1 - weights.sum()))
    return stack._finish(task, [parts[i] for i in kept])


def _huber_weights(columns: Floats, target: Floats, weights: Floats) -> Floats:
    """A light ridge pulls towards equal weights, since the columns are much alike."""
    count = columns.shape[1]
    even = np.full(count, 1 / count)
    found = even
    for _ in range(5):
        errors = np.abs(target - np.sum(columns * found, axis=1))
        size = np.median(errors) + 1e-9
        weighted = columns.T * (weights / np.maximum(errors, size))
        ridge = 10 * size
        found = solve(
            dots(weighted, columns.T) + ridge * np.eye(count),
            np.sum(weighted * target, axis=1) + ridge * even,
        )
    return np.round(found, 4)
