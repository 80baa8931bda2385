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

# The nats a row that a learner must add, as it is paid for again in each refit and prediction.
_LEAST_GAIN = 0.003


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
    # The size of a new row's error over a held-out row's. Under 1 in refits and old models.
    error_ratio: float = 1.0

    @classmethod
    def of(cls, learner: Learner) -> Stack:
        return cls((learner,), np.ones(1))

    @property
    def description(self) -> str:
        shares = zip(self.learners, self.weights / (self.weights.sum() or 1.0), strict=True)
        return ", ".join(f"{learner.name} {share:.0%}" for learner, share in shares)

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        return self.combine([learner.estimate(covariates, folds) for learner in self.learners])

    def held_out(self, task: Task, runner: Runner) -> Estimate:
        return self.combine([learner.held_out(task, runner) for learner in self.learners])

    def refit(self, task: Task, runner: Runner) -> Stack:
        """Fitted afresh with the same weights."""
        return replace(self, learners=tuple(one.refit(task, runner) for one in self.learners))

    def standing_in_for(self, fitted: Floats, held_out: Floats, task: Task) -> Stack:
        """A refit, whose errors are as narrow as those of the centre that gave `fitted`.

        On fewer rows a centre errs more, and densities that much flatter would vary too little.
        """
        return replace(self, error_ratio=float(np.exp(min(task.gain(fitted, held_out), 0.0))))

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


def fit_weights(task: Task, columns: Floats, prior: Floats) -> tuple[float, Floats]:
    """The intercept and weights, none negative, with which `columns` (k, n) predict best.

    The target is a standard one, and the weights have a normal prior about `prior`.
    """
    design = np.vstack([np.ones(len(task.target)), columns])
    start, is_weight = np.r_[0.0, prior], np.arange(len(design)) > 0
    losses = task.loss.smoothed(task.target, np.einsum("k,ki->i", start, design))

    def objective(point: Floats) -> tuple[float, Floats]:
        values, slopes = losses(np.einsum("k,ki->i", point, design))
        shrinkage = task.loss.precision * is_weight * (point - start)
        loss = np.sum(task.weights * values) + np.sum(shrinkage * (point - start)) / 2
        gradient = np.sum(design * (task.weights * slopes), axis=1) + shrinkage
        return loss / len(values), gradient / len(values)

    # Rounding gives the very same weights on any processor, and in any units of y.
    found = np.round(minimise(objective, start, np.where(is_weight, 0.0, -np.inf)), 4)
    return float(found[0]), found[1:]


def _select(task: Task, fits: list[CrossFit]) -> tuple[Stack, Estimate]:
    """Backward elimination, from the last learner."""
    stack, estimate = _weigh(task, fits)
    for index in reversed(range(len(fits) if len(fits) > 1 else 0)):
        others = fits[:index] + fits[index + 1 :]
        if task.gain(_weigh(task, others)[1].values, estimate.values) < _LEAST_GAIN:
            return _select(task, others)
    return stack, estimate


def _weigh(task: Task, fits: list[CrossFit]) -> tuple[Stack, Estimate]:
    learners, parts = zip(*fits, strict=True)
    if len(fits) == 1:
        return Stack.of(*learners), parts[0]
    offset, spread, target = task.loss.standardise(task.target)
    columns = (np.array([part.values for part in parts]) - offset) / spread
    equal = np.full(len(fits), 1 / len(fits))
    intercept, weights = fit_weights(replace(task, target=target), columns, equal)
    stack = Stack(learners, weights, offset * (1 - weights.sum()) + spread * intercept)
    return stack, stack.combine(parts)
