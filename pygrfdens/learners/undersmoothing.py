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
from pygrfdens.learners.boosting.booster import Booster, first_step
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.stack import Stack

# At 1, the weights would vary as if one learner were right. But learners also share much of their
# bias, and on real covariates it takes this for 95% bands to cover (benchmarks/band_coverage.py).
_DISAGREEMENT = 2.25
# Trees on the residuals find only a part of the bias, so they are weighted up. The harder a centre
# is to learn, the more a refit's held-out error exceeds the fit's, and the more they miss. Their
# weight rises with the log of that ratio, at this slope.
_LEAST_WEIGHT, _MOST_WEIGHT, _WEIGHT_SLOPE = 0.6, 2.2, 30.0
# Likewise for odds, whose held-out errors are too noisy to set a weight by.
_ODDS_WEIGHT = 1.3
# In logs: the centre's error is never taken to exceed the noise.
_MOST_NARROWING = np.log(2) / 2
# The trees on the residuals predict no training row, so the fewest folds will do.
_FOLDS = 2
# Enough to tell the mean and the size of the changes to a centre.
_JUDGED_ROWS = 500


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
    """A refit, reweighted, and with a few trees boosted on its residuals (Tukey's twicing)."""
    residuals = replace(task, target=task.target - held_out, folds=task.folds % _FOLDS)
    learners = (*centre.learners, first_step(residuals, SERIAL))
    weights = np.append(reweighted(centre, task.seed).weights, _twicing_weight(centre))
    draw = generator(task.seed, Stream.DISAGREEMENT, 1)
    judged = residuals.part(draw.permutation(len(held_out))[:_JUDGED_ROWS])
    change = Stack(learners, weights - np.append(centre.weights, 0.0))
    moves = change.estimate(judged.covariates, np.full(len(judged.target), -1)).values
    # Under skewed noise, learners aim at different centres, and the map allows for the first only.
    drift = float(np.average(moves, weights=judged.weights))
    ratio = centre.error_ratio * _noise_share(judged, moves)
    return Stack(learners, weights, centre.intercept - drift, ratio)


def undersmoothed_odds(odds: Stack, task: Task) -> Stack:
    """Reweighted, and moved towards trees that are boosted for longer, and past them."""
    odds = reweighted(odds, task.seed)
    learners, weights = list(odds.learners), list(odds.weights)
    for index, learner in enumerate(odds.learners):
        if isinstance(learner, Booster):
            learners.append(learner.boosted_further(task, SERIAL))
            weights.append(_ODDS_WEIGHT * weights[index])
            weights[index] -= weights[-1]
    return replace(odds, learners=tuple(learners), weights=np.array(weights))


def _twicing_weight(refit: Stack) -> float:
    return float(min(_LEAST_WEIGHT - _WEIGHT_SLOPE * np.log(refit.error_ratio), _MOST_WEIGHT))


def _noise_share(residuals: Task, moves: Floats) -> float:
    """The spread of y around the true centre, over that around the fitted one.

    The fitted spread holds the centre's error too, which flattens every density. The `moves` are
    of that error's size. They have seen their own rows, and so are set against others.
    """
    gain = residuals.gain(np.roll(moves, 1), np.zeros(len(moves)))
    return float(np.exp(-np.clip(gain, 0.0, _MOST_NARROWING)))
