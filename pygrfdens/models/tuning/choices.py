"""Chooses the map from pilots, and the series' degree and penalty with no further growing."""

from __future__ import annotations

from collections.abc import Sequence

from pygrfdens._runtime.parallel import Runner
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

# A richer map must gain most, since it makes errors slower and wider.
_MAP_GAIN = RequiredGain(1.0, 0.002)
# Beyond so many clusters, a gain that matters stands out. Smaller ones behave like single rows.
_FEW_CLUSTERS, _LEAST_CLUSTER = 100, 3
# By number of responses. Under 6 terms, truncation biases the bands and gains nothing that the
# penalty does not.
_DEGREES = {1: (6, 8, 12, 16, 24), 2: (2, 3, 4, 6, 8), 3: (2, 3, 4)}
# With fewer, out-of-bag moments are mostly the trees' own noise.
_LEAST_TREES_TO_JUDGE = 50


def highest_degree(n_responses: int) -> int:
    return _DEGREES[n_responses][-1]


def simplest_map(pilots: Sequence[Pilot]) -> Pilot:
    """Of maps listed simplest first, the first that is within noise of the best.

    Over a few clusters, that noise hides even a large gain. There a centre needs only to win, with
    or without a series, whose small leaves would fit the clusters' own noise.
    """
    scores, validation = [pilot.first_scores() for pilot in pilots], pilots[0].validation
    chosen, sample = pilots[validation.simplest(scores, _MAP_GAIN)], pilots[0].sample
    centred = [pilot for pilot in pilots if pilot.is_centred]
    if chosen.is_centred or sample.n_units > min(_FEW_CLUSTERS, len(sample) / _LEAST_CLUSTER):
        return chosen
    return max([chosen, *centred[:1]], key=Pilot.score_with_or_without_series)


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
