"""The conditional scale: boosted on held-out residuals, and widened where the centre is unsure."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.boosting.booster import Booster, fit_booster
from pygrfdens.learners.crossfit import Estimate, Task
from pygrfdens.learners.losses import GAMMA
from pygrfdens.learners.stack import fit_weights

# The conditional scale stays within this many powers of e of the typical one.
_REACH = 4.0


@dataclass(frozen=True)
class Scale:
    """Log-linear in the booster, which has the centre as a last covariate, and its scale terms."""

    booster: Booster
    weights: Floats  # (1 + terms,)
    origins: Floats  # (terms,): their means in training

    def predict(self, covariates: Floats, folds: Ints, centre: Estimate) -> Floats:
        """The log of the scale over the typical one."""
        known = np.column_stack([covariates, centre.values])
        return self._combine(self.booster.predict(known, folds), centre.scale_terms)

    def refit(self, task: Task, centre: Estimate, runner: Runner) -> tuple[Scale, Floats]:
        task = _residual_task(task, centre)
        booster = self.booster.refit(task, runner)
        scale = replace(self, booster=booster, origins=centre.scale_terms.mean(axis=0))
        return scale, scale._combine(booster.held_out(task, runner).values, centre.scale_terms)

    def _combine(self, boosted: Floats, terms: Floats) -> Floats:
        columns = np.column_stack([boosted - self.booster.offset, terms - self.origins])
        return np.clip(np.sum(columns * self.weights, axis=1), -_REACH, _REACH)


def fit_scale(task: Task, centre: Estimate, runner: Runner) -> tuple[Scale, Floats]:
    """The scale of the errors of `centre` on its `task`, and its held-out values."""
    task = _residual_task(task, centre)
    booster = fit_booster(task, runner)
    boosted, origins = booster.held_out(task, runner).values, centre.scale_terms.mean(axis=0)
    weights = np.ones(1)
    if len(origins):
        weights = _gamma_weights(np.column_stack([boosted, centre.scale_terms]), task)
    scale = Scale(booster, weights, origins)
    return scale, scale._combine(boosted, centre.scale_terms)


def _residual_task(task: Task, centre: Estimate) -> Task:
    return replace(
        task,
        covariates=np.column_stack([task.covariates, centre.values]),
        n_levels=np.pad(task.n_levels, (0, 1)),
        target=np.abs(task.target - centre.values),
        loss=GAMMA,
    )


def _gamma_weights(columns: Floats, task: Task) -> Floats:
    """The slopes of a gamma regression, none negative."""
    standard = replace(task, target=GAMMA.standardise(task.target)[2])
    return fit_weights(standard, (columns - columns.mean(axis=0)).T, np.zeros(columns.shape[1]))[1]
