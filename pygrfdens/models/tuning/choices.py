"""Chooses the map from pilots, and the series' degree and penalty with no further growing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens.learners.crossfit import SMALL_TABLE
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.maps import MappedResponse
from pygrfdens.models.plan import UserSettings
from pygrfdens.models.tuning.pilot import MOST_DRAWN_SHARE, PILOT_DEGREE, VALIDATION_ROWS, Pilot
from pygrfdens.models.tuning.search import (
    FIRST_PENALTY,
    GAIN,
    PENALTIES,
    PENALTY_GAIN,
    RequiredGain,
    ValidationSet,
    series_scores,
)
from pygrfdens.series.basis import Basis

# A richer map must gain most, since it makes errors slower and wider.
_MAP_GAIN = RequiredGain(1.0, 0.002)
# The nats a row that a centre adds to a map. A forest alone lags far behind a strong one.
_WEAK_CENTRE, _STRONG_CENTRE = 0.002, 0.1
# What a series must gain on the reference law to show a shape that a mixture may follow better.
SHAPE_GAIN = 0.06
# In nats. A wrong skew or tail leaves less than this, and two clear modes leave more.
_MODES, _SMOOTH_TEST = 0.1, Basis(1, 8)
# By number of responses. Under 6 terms, truncation biases the bands and gains nothing that the
# penalty does not.
_DEGREES = {1: (6, 8, 12, 16, 24), 2: (2, 3, 4, 6, 8), 3: (2, 3, 4)}
# With fewer, out-of-bag moments are mostly the trees' own noise.
_LEAST_TREES_TO_JUDGE = 50


def highest_degree(n_responses: int) -> int:
    return _DEGREES[n_responses][-1]


def contenders(pilots: Sequence[Pilot]) -> list[Pilot]:
    """Those maps, listed simplest first, that are worth a pilot forest. Centred ones come last."""
    uncentred = [pilot for pilot in pilots if not pilot.is_centred]
    if not (centred := [pilot for pilot in pilots if pilot.is_centred]):
        return uncentred
    validation = pilots[0].validation
    best = centred[validation.simplest([pilot.map_scores for pilot in centred], _MAP_GAIN)]
    if best.lead_on_map([best]) > SHAPE_GAIN:
        return list(pilots)
    # On a larger table, the forest has the rows to mend what a centre does between two modes.
    is_open = len(best.sample) < SMALL_TABLE and _has_modes(pilots)
    is_strong = _centre_gain(best, pilots) > _STRONG_CENTRE
    return [best] if is_strong and not is_open else [*uncentred, best]


def _has_modes(pilots: Sequence[Pilot]) -> bool:
    """Whether y by itself is far from every uncentred map, by Neyman's smooth test."""

    def divergence(pilot: Pilot) -> float:
        terms = _SMOOTH_TEST.at(pilot.part[0].positions()[:, None])
        means = np.average(terms, axis=0, weights=pilot.sample.weights)
        return float(np.sum(means**2) - len(means) / len(terms)) / 2

    return min((divergence(one) for one in pilots if not one.is_centred), default=0) > _MODES


def _centre_gain(centred: Pilot, pilots: Sequence[Pilot]) -> float:
    """Over the best uncentred map, both without a forest."""
    others = (pilot.map_scores for pilot in pilots if not pilot.is_centred)
    return min(
        (centred.validation.mean(centred.map_scores - one) for one in others), default=np.inf
    )


def simplest_map(pilots: Sequence[Pilot]) -> Pilot:
    """Of maps listed simplest first, the first that is within noise of the best.

    But where y's location moves with x at all, a centre is preferred. A forest alone shrinks a weak
    signal at little cost in log density, and its bands then miss. That does not hold where y has
    several modes, since a centre then puts a peak in the gap between them.
    """
    validation, pilots = pilots[0].validation, list(pilots)
    centred = [pilot for pilot in pilots if pilot.is_centred]
    if centred and _centre_gain(centred[0], pilots) > _WEAK_CENTRE and not _has_modes(pilots):
        pilots.sort(key=lambda pilot: not pilot.is_centred)
    return pilots[validation.simplest([pilot.best_scores() for pilot in pilots], _MAP_GAIN)]


def choose_series(model: ForestModel, pilot: Pilot) -> tuple[int, float]:
    """The degree and the penalty, by `model`'s out-of-bag moments where it has enough."""
    plan, mapped, runner = model.plan, pilot.mapped, pilot.runner
    if (
        plan.n_drawn > MOST_DRAWN_SHARE * model.sample.n_units
        or plan.n_trees < _LEAST_TREES_TO_JUDGE
    ):
        model, mapped = pilot.model(plan.min_leaf, plan.degree, runner.quiet), pilot.part
    return runner.delegate(_search_series, (model, mapped), pilot.asked)


def _search_series(
    judged: tuple[ForestModel, Sequence[MappedResponse]], asked: UserSettings, runner: Runner
) -> tuple[int, float]:
    model, mapped = judged
    validation = ValidationSet.draw(model.sample, 2 * VALIDATION_ROWS[len(mapped)], asked.seed)
    scores = series_scores(model, mapped, validation, runner)
    degrees = _DEGREES[len(mapped)] if asked.degree is None else (asked.degree,)
    penalties = PENALTIES if asked.penalty is None else (asked.penalty,)

    def best_penalty(degree: int, start: float) -> float:
        return validation.climb(
            penalties, start, lambda penalty: scores(degree, penalty), PENALTY_GAIN
        )

    first = asked.degree or PILOT_DEGREE[len(mapped)]
    penalty = best_penalty(first, FIRST_PENALTY)
    degree = validation.climb(degrees, first, lambda degree: scores(degree, penalty), GAIN)
    return degree, best_penalty(degree, penalty)
