"""Versions of a stack that differ from it by about as much as the truth does, for bands.

Refits of one learner share its bias, so their spread cannot show it. Other learners can: one that
is fitted to the residuals, and the stack's own, where they disagree.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats
from pygrfdens.learners.boosting.booster import first_step
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.stack import Stack

# At 1, the weights would vary as if one learner were right. But learners also share much of their
# bias, and on real covariates it takes this for 95% bands to cover (benchmarks/band_coverage.py).
_DISAGREEMENT = 2.25
# What the learners miss grows with what they find. So the trees on the residuals have this weight,
# plus the centre's R². Where that is near 0, the band is then as narrow as still covers.
_LEAST_WEIGHT = 0.7
# With fewer rows for each covariate, trees find too little of the bias. Their weight then grows as
# 1/√n, up to twofold.
_AMPLE_ROWS, _MOST_SCARCITY = 40, 4
# In logs: the centre's error is never taken to exceed the noise.
_MOST_NARROWING = np.log(2) / 2
# The trees on the residuals predict no training row, so the fewest folds will do.
_FOLDS = 2
# Enough to tell the mean and the size of the changes to a centre.
_JUDGED_ROWS = 1000


def reweighted(stack: Stack, seed: int) -> Stack:
    """Moved towards one of its learners, drawn at random, and past it.

    Over the draws, the mean square move is a multiple of the weighted variance among the learners.
    """
    weights, count = stack.weights, len(stack.weights)
    chosen = generator(seed, Stream.DISAGREEMENT).integers(count)
    towards = weights.sum() * (np.arange(count) == chosen) - weights
    step = _DISAGREEMENT * np.sqrt(count * weights[chosen] / weights.sum())
    return replace(stack, weights=weights + step * towards)


def undersmoothed_centre(centre: Stack, task: Task, held_out: Floats) -> Stack:
    """Reweighted, and with a few trees boosted on its `held_out` residuals (Tukey's twicing)."""
    residuals = replace(task, target=task.target - held_out, folds=task.folds % _FOLDS)
    trees = first_step(residuals, SERIAL)
    weights = np.append(reweighted(centre, task.seed).weights, _twicing_weight(task, held_out))
    moved = Stack((*centre.learners, trees), weights, centre.intercept)
    rows = generator(task.seed, Stream.DISAGREEMENT, 1).permutation(len(held_out))[:_JUDGED_ROWS]
    task, residuals = task.part(rows), residuals.part(rows)
    parts = [learner.held_out(task, SERIAL) for learner in centre.learners]
    moves = moved.combine([*parts, trees.held_out(residuals, SERIAL)]).values - held_out[rows]
    # Under skewed noise, learners aim at different centres, and the map allows for the first only.
    drift = float(np.average(moves, weights=task.weights))
    ratio = centre.error_ratio * _noise_share(residuals, moves)
    return replace(moved, intercept=moved.intercept - drift, error_ratio=ratio)


def _twicing_weight(task: Task, held_out: Floats) -> float:
    r_squared = 1 - np.exp(-2 * max(task.gain(np.zeros(len(held_out)), held_out), 0.0))
    scarcity = np.clip(_AMPLE_ROWS * len(task.n_levels) / len(held_out), 1, _MOST_SCARCITY)
    return float((_LEAST_WEIGHT + r_squared) * np.sqrt(scarcity))


def _noise_share(residuals: Task, moves: Floats) -> float:
    """The spread of y around the true centre, over that around the fitted one.

    The fitted spread holds the centre's error too, which flattens every density. The `moves` are
    of that error's size.
    """
    gain = residuals.gain(moves, np.zeros(len(moves)))
    return float(np.exp(-np.clip(gain, 0.0, _MOST_NARROWING)))
