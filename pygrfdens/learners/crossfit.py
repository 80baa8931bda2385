"""Folds, what is to be learnt across them, and what every learner answers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.losses import Loss

SMALL_TABLE = 5000


def assign_folds(units: Ints, seed: int) -> Ints:
    """Each row's fold. A cluster is never split."""
    n_units = int(units.max()) + 1
    # On a small table each member needs nearly all rows, or held-out errors overstate new ones.
    n_folds = min(10 if len(units) < SMALL_TABLE else 6, n_units)
    return (generator(seed, Stream.FOLDS).permutation(n_units) % n_folds)[units]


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

    def standardised(self, most_rows: int) -> tuple[Task, float, float]:
        """On at most so many rows, with the target in standard units; then offset and spread."""
        used = np.flatnonzero(self.weights > 0)
        if len(used) > most_rows:
            draw = generator(self.seed, Stream.BOOSTING)
            used = np.sort(draw.choice(used, most_rows, replace=False))
        offset, spread, target = self.loss.standardise(self.target[used])
        part = replace(
            self,
            covariates=self.covariates[used],
            target=target,
            weights=self.weights[used] / self.weights[used].mean(),
            folds=self.folds[used],
            units=self.units[used],
        )
        return part, offset, spread


class Estimate(NamedTuple):
    values: Floats
    doubts: Floats  # (m, n_doubts): logs of quantities that grow with the size of the error


class Learner(Protocol):
    """A fitted function of the covariates, with one member for each fold that it did not see."""

    @property
    def n_doubts(self) -> int: ...

    @property
    def narrowing(self) -> float:
        """The size of a new row's error, over that of a held-out row."""
        ...

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        """By the member that did not see each row's fold. Fold −1 marks a new row."""
        ...

    def refit(self, task: Task, runner: Runner) -> Self:
        """Fitted afresh with every tuned choice kept."""
        ...
