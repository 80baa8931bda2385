"""When the boosted trees and the Gaussian process are worth their time, as a stack's candidates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import Runner
from pygrfdens.learners.boosting.booster import Booster, first_step, fit_booster
from pygrfdens.learners.crossfit import LARGE_TABLE, Learner, Task
from pygrfdens.learners.gaussian_process.process import GaussianProcess, fit_gaussian_process
from pygrfdens.learners.stack import CrossFit

# Each half of fewer could not tell the process's lengths.
_LEAST_UNITS = 40
# The nats a row that trees must gain on a line, so that a curve is there for the process to find.
_LEAST_CURVATURE = 0.004
# From so many rows the trees cost most. The process then goes first, if one step gains so much.
_LONG_TABLE, _CLEAR_CURVATURE = LARGE_TABLE, 0.02
# Odds that leave under this share of the loss make most rows sure, which hides a curve from trees.
_STRONG_SIGNAL = 0.7


def boosted_trees(task: Task, earlier: Sequence[CrossFit], runner: Runner) -> Learner:
    """They stop once they could not catch up with the best earlier learner."""
    offset, spread, target = task.loss.standardise(task.target)
    losses = (task.loss.values(target, (fit.held_out.values - offset) / spread) for fit in earlier)
    means = (float(np.average(loss, weights=task.weights)) for loss in losses)
    return fit_booster(task, runner, min(means, default=np.inf))


def process_on_a_long_table(
    task: Task, earlier: Sequence[CrossFit], runner: Runner
) -> Learner | None:
    if len(task.target) < _LONG_TABLE:
        return None
    return _process(task, first_step(task, runner), _CLEAR_CURVATURE, runner)


def process_after_trees(task: Task, earlier: Sequence[CrossFit], runner: Runner) -> Learner | None:
    if any(isinstance(fit.learner, GaussianProcess) for fit in earlier):
        return None
    return _process(task, _trees(earlier), _LEAST_CURVATURE, runner)


def process_for_odds(task: Task, earlier: Sequence[CrossFit], runner: Runner) -> Learner | None:
    chance = np.average(task.target, weights=task.weights)
    losses = task.loss.values(task.target, earlier[0].held_out.values)
    loss = np.average(losses, weights=task.weights)
    is_strong = loss < _STRONG_SIGNAL * (special.entr(chance) + special.entr(1 - chance))
    return _process(task, _trees(earlier), -np.inf if is_strong else _LEAST_CURVATURE, runner)


def _trees(earlier: Sequence[CrossFit]) -> Booster:
    return next(fit.learner for fit in earlier if isinstance(fit.learner, Booster))


def _process(task: Task, trees: Booster, least_gain: float, runner: Runner) -> Learner | None:
    """If the `trees` gain so much on the line that they start from."""
    has_covariates = len(trees.scaling.columns) > 0 or task.n_levels.any()
    n_units = len(np.unique(task.units[task.weights > 0]))
    if not has_covariates or n_units < _LEAST_UNITS:
        return None
    line, curve = (fit.held_out(task, runner).values for fit in (trees.without_trees(), trees))
    return fit_gaussian_process(task, runner) if task.gain(line, curve) >= least_gain else None
