"""Stacking (Wolpert, 1992): learners weighted by how well they predict held-out rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.crossfit import Estimate, Learner, Task
from pygrfdens.learners.newton import minimise

# Every learner kept is paid for again in each refit and prediction. So it must gain so many nats a
# row, and have so much weight.
_LEAST_GAIN, _LEAST_WEIGHT = 0.003, 0.05
# Of a normal prior about equal weights, since learners' predictions are much alike.
_PRECISION = 10.0


class CrossFit(NamedTuple):
    learner: Learner
    held_out: Estimate


# Fits a learner, or declines where those fitted before it show that it would not pay.
Candidate = Callable[[Task, Sequence[CrossFit], Runner], Learner | None]


@dataclass(frozen=True)
class Stack:
    learners: tuple[Learner, ...]
    weights: Floats
    intercept: float = 0.0
    # The size of a new row's error over a held-out row's. Only stored models have another value.
    error_ratio: float = 1.0

    @classmethod
    def of(cls, learner: Learner) -> Stack:
        return cls((learner,), np.ones(1))

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        return self.combine([learner.estimate(covariates, folds) for learner in self.learners])

    def held_out(self, task: Task, runner: Runner) -> Estimate:
        return self.combine([learner.held_out(task, runner) for learner in self.learners])

    def refit(self, task: Task, runner: Runner) -> Stack:
        """Fitted afresh with the same weights."""
        return replace(self, learners=tuple(one.refit(task, runner) for one in self.learners))

    def undersmoothed(self, task: Task, runner: Runner) -> Stack:
        learners = tuple(learner.undersmoothed(task, runner) for learner in self.learners)
        return replace(self, learners=learners)

    def combine(self, parts: Sequence[Estimate]) -> Estimate:
        values = sum(weight * part.values for weight, part in zip(self.weights, parts, strict=True))
        terms = np.hstack([part.scale_terms for part in parts])
        return Estimate(np.add(values, self.intercept), terms)


def fit_stack(
    task: Task, candidates: Sequence[Candidate], runner: Runner
) -> tuple[Stack, Estimate]:
    """The stack of those `candidates` that pay, and its held-out estimates."""
    fits: list[CrossFit] = []
    for candidate in candidates:
        if learner := candidate(task, fits, runner):
            fits.append(CrossFit(learner, learner.held_out(task, runner)))
    return _select(task, fits)


def fit_weights(
    task: Task, columns: Floats, prior: Floats, precision: float, lower: Floats | float = 0.0
) -> Floats:
    """Of the `columns` (k, n), to predict a standard target, under a normal prior about `prior`."""
    losses = task.loss.smoothed(task.target, np.einsum("k,ki->i", prior, columns))

    def objective(weights: Floats) -> tuple[float, Floats]:
        values, slopes = losses(np.einsum("k,ki->i", weights, columns))
        loss = np.sum(task.weights * values) + precision * np.sum((weights - prior) ** 2) / 2
        gradient = np.sum(columns * (task.weights * slopes), axis=1) + precision * (weights - prior)
        return loss / len(values), gradient / len(values)

    # Rounding gives the very same weights on any processor, and in any units of y.
    return np.round(minimise(objective, prior, lower), 4)


def _select(task: Task, fits: list[CrossFit]) -> tuple[Stack, Estimate]:
    """Backward elimination, from the last learner."""
    stack, estimate = _weigh(task, fits)
    for index in reversed(range(len(fits) if len(fits) > 1 else 0)):
        others = fits[:index] + fits[index + 1 :]
        gain = task.gain(_weigh(task, others)[1].values, estimate.values)
        if gain < _LEAST_GAIN or stack.weights[index] < _LEAST_WEIGHT:
            return _select(task, others)
    return stack, estimate


def _weigh(task: Task, fits: list[CrossFit]) -> tuple[Stack, Estimate]:
    learners, parts = zip(*fits, strict=True)
    if len(fits) == 1:
        return Stack.of(*learners), parts[0]
    offset, spread, target = task.loss.standardise(task.target)
    columns = (np.array([part.values for part in parts]) - offset) / spread
    equal = np.full(len(fits), 1 / len(fits))
    weights = fit_weights(replace(task, target=target), columns, equal, _PRECISION)
    stack = Stack(learners, weights, offset * (1 - weights.sum()))
    return stack, stack.combine(parts)
