"""Folds, what is to be learnt across them, and what every learner answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from pygrfdens._runtime.parallel import Runner, shares
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.censored import Linearised
from pygrfdens.learners.losses import HUBER, Loss

# Under so many rows, time is plentiful and rows are not: more folds, and shorter steps.
SMALL_TABLE, LARGE_TABLE = 1500, 8000
# Predicting fewer rows takes less time than handing them to a thread.
_TASK_ROWS = 2048
# A member with under a quarter of these rows would be shrunk much further than the fit is.
_REFIT_ROWS = 800
_Result = TypeVar("_Result")


def size_class(n_rows: int) -> int:
    """0, 1 or 2, for a small, middling or large table."""
    return (n_rows >= SMALL_TABLE) + (n_rows >= LARGE_TABLE)


def assign_folds(units: Ints, seed: int, n_folds: int | None = None) -> Ints:
    """Each row's fold. A cluster is never split."""
    n_units = int(units.max()) + 1
    # On a small table each member needs nearly all rows, or held-out errors overstate new ones.
    usual = (10, 6, 4)[size_class(len(units))]
    n_folds = min(n_folds or usual, n_units)
    return (generator(seed, Stream.FOLDS).permutation(n_units) % n_folds)[units]


def refit_folds(n_rows: int) -> int:
    """How many a half-sample gets. Refits need only vary as the fit does, so two mostly serve."""
    return int(np.clip(_REFIT_ROWS // n_rows, 2, 6))


@dataclass(frozen=True)
class Task:
    """What to learn."""

    covariates: Floats
    n_levels: Ints
    target: Floats
    weights: Floats
    folds: Ints
    loss: Loss
    seed: int
    units: Ints  # clusters, or else the rows' numbers
    margin: float = 0.0  # how far past a covariate's range a line goes on, as a share of it
    # For an event, a number that is high where it happens, and shows how near the other rows came.
    latent: Floats | None = None

    def as_regression(self) -> Task:
        """For a learner that knows no other loss. The stack turns its predictions into odds."""
        if isinstance(self.loss, Linearised):
            target, factors = self.loss.linearised(self.target, self.target[:, -1])
            return replace(self, target=target, weights=self.weights * factors, loss=HUBER)
        return replace(self, target=self.target if self.latent is None else self.latent, loss=HUBER)

    def standardised(self, most_rows: int) -> tuple[Task, float, float]:
        """On at most so many rows, with the target in standard units; then offset and spread."""
        used = np.flatnonzero(self.weights > 0)
        if len(used) > most_rows:
            draw = generator(self.seed, Stream.BOOSTING)
            used = np.sort(draw.choice(used, most_rows, replace=False))
        part = self.part(used)
        offset, spread, target = self.loss.standardise(part.target)
        return (
            replace(part, target=target, weights=part.weights / part.weights.mean()),
            offset,
            spread,
        )

    def gain(self, before: Floats, after: Floats) -> float:
        """About the nats a row that better predictions earn."""
        return self.loss.gain(self.target, self.weights, before, after)

    def part(self, rows: Ints) -> Task:
        names = ("covariates", "target", "weights", "folds", "units")
        return replace(self, latent=None, **{name: getattr(self, name)[rows] for name in names})


def in_shares(
    predict: Callable[[Floats, Ints], _Result], task: Task, runner: Runner
) -> list[_Result]:
    """`predict(covariates, folds)` for successive shares of the task's rows."""
    return list(runner.map(_predict, (predict, task), shares(len(task.folds), _TASK_ROWS, 4)))


def _predict(job: tuple[Callable[[Floats, Ints], _Result], Task], rows: slice) -> _Result:
    predict, task = job
    return predict(task.covariates[rows], task.folds[rows])


class Estimate(NamedTuple):
    values: Floats
    # (m, k): logs of quantities that grow with the size of the error, for the scale to follow.
    scale_terms: Floats


class Learner(ABC):
    """A fitted function of the covariates, with one member for each fold that it did not see."""

    n_scale_terms: ClassVar[int] = 0

    @property
    def name(self) -> str:
        """As a summary gives it."""
        return type(self).__name__

    @abstractmethod
    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        """By the member that did not see each row's fold. Fold −1 marks a new row."""

    @abstractmethod
    def refit(self, task: Task, runner: Runner) -> Learner:
        """Fitted afresh with every tuned choice kept."""

    def held_out(self, task: Task, runner: Runner) -> Estimate:
        parts = in_shares(self.estimate, task, runner)
        return Estimate(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
