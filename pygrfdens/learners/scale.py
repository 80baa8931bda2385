"""The conditional scale: boosted on held-out residuals, and widened where the centre is unsure."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.algebra import dots, solve
from pygrfdens.learners.boosting.booster import Booster, fit_booster
from pygrfdens.learners.crossfit import Estimate, Task
from pygrfdens.learners.losses import GAMMA
from pygrfdens.learners.stack import held_out

# The conditional scale stays within this many powers of e of the typical one.
_REACH = 4.0
_RIDGE = 2.0


@dataclass(frozen=True)
class Scale:
    """Log-linear in the booster, which has the centre as a last covariate, and in its doubts."""

    booster: Booster
    weights: Floats  # (1 + doubts,)
    origins: Floats  # (doubts,): their means in training

    def predict(self, covariates: Floats, folds: Ints, centre: Estimate) -> Floats:
        """The log of the scale over the typical one."""
        known = np.column_stack([covariates, centre.values])
        return self._combine(self.booster.predict(known, folds), centre.doubts)

    def refit(self, task: Task, centre: Estimate, runner: Runner) -> tuple[Scale, Floats]:
        task = _residual_task(task, centre)
        booster = self.booster.refit(task, runner)
        scale = replace(self, booster=booster, origins=centre.doubts.mean(axis=0))
        return scale, scale._combine(held_out(booster, task, runner).values, centre.doubts)

    def _combine(self, boosted: Floats, doubts: Floats) -> Floats:
        columns = np.column_stack([boosted - self.booster.offset, doubts - self.origins])
        return np.clip(np.sum(columns * self.weights, axis=1), -_REACH, _REACH)


def fit_scale(task: Task, centre: Estimate, runner: Runner) -> tuple[Scale, Floats]:
    """The scale of the errors of `centre` on its `task`, and its held-out values."""
    task = _residual_task(task, centre)
    booster = fit_booster(task, runner)
    boosted, origins = held_out(booster, task, runner).values, centre.doubts.mean(axis=0)
    weights = np.ones(1)
    if len(origins):
        weights = _gamma_weights(np.column_stack([boosted, centre.doubts]), task)
    scale = Scale(booster, weights, origins)
    return scale, scale._combine(boosted, centre.doubts)


def _residual_task(task: Task, centre: Estimate) -> Task:
    return replace(
        task,
        covariates=np.column_stack([task.covariates, centre.values]),
        n_levels=np.pad(task.n_levels, (0, 1)),
        target=np.abs(task.target - centre.values),
        loss=GAMMA,
    )


def _gamma_weights(columns: Floats, task: Task) -> Floats:
    """Fisher scoring, with no negative weight."""
    target, columns = GAMMA.standardise(task.target)[2], columns - columns.mean(axis=0)
    columns = np.column_stack([np.ones(len(target)), columns])
    found, kept = np.zeros(columns.shape[1]), np.ones(columns.shape[1], dtype=np.bool_)
    while True:
        weighted = columns[:, kept].T * task.weights
        information = dots(weighted, columns[:, kept].T) + _RIDGE * np.eye(kept.sum())
        for _ in range(12):
            excess = np.minimum(target * np.exp(-np.sum(columns * found, axis=1)), 5.0) - 1
            score = np.sum(weighted * excess, axis=1) - _RIDGE * found[kept]
            found[kept] += 0.8 * solve(information.copy(), score)
        worst = 1 + found[1:].argmin()
        if found[worst] >= 0:
            return np.round(found[1:], 4)
        found[worst], kept[worst] = 0.0, False
