"""Settles whatever the user left to "auto", and fits the model.

Small pilot forests choose each response's map and then the leaf size. The real forest's
out-of-bag moments then choose the degree and the penalty, with no further growing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pygrfdens._parallel import Runner
from pygrfdens._random import Stream, generator
from pygrfdens._types import Floats, Ints
from pygrfdens.model.building import Builder, Placed
from pygrfdens.model.model import Model
from pygrfdens.model.plan import Wishes
from pygrfdens.model.sample import Sample
from pygrfdens.model.search import Jury, Lead, series_scores
from pygrfdens.response.bell import even_quantiles, robust_spread

_PILOT_ROWS = 20_000
# What a richer choice must gain. A richer map costs most: it makes errors slower and wider.
_MAP_LEAD, _LEAD, _PENALTY_LEAD = Lead(1.0, 0.002), Lead(0.5, 0.001), Lead(0.0, 1e-4)
# By number of responses: candidate degrees, the one that pilots use, and their jury's size.
# Under 6 terms, truncation biases the bands and gains nothing that the penalty does not.
_DEGREES = {1: (6, 8, 12, 16, 24), 2: (2, 3, 4, 6, 8), 3: (2, 3, 4)}
_PILOT_DEGREE = {1: 8, 2: 4, 3: 3}
_JURY_ROWS = {1: 4000, 2: 2000, 3: 800}
# Simplest first.
_PENALTIES = (1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
_LEAF_SIZES = (3000, 1200, 500, 200, 80, 30, 12, 5, 2)
_FIRST_PENALTY, _FIRST_LEAF = 0.01, 12
_LEAST_UNITS_TO_CENTRE = 30
# In interquartile ranges. A linear map of a longer sample leaves the series a spike to fit.
_LONGEST_LINEAR_RANGE = 20


@dataclass(frozen=True)
class Reading:
    """One response on one working scale."""

    logged: bool
    working: Floats  # (n,)
    limits: Floats  # (n, 2)


def fit_model(
    sample: Sample,
    n_levels: Ints,
    readings: Sequence[Sequence[Reading]],
    wishes: Wishes,
    runner: Runner,
) -> Model:
    """`readings` lists each response's candidate scales; `sample` supplies all else."""
    base = Builder(sample, n_levels, runner)
    chosen, placed, pilots = zip(*(_choose_map(base, own, wishes) for own in readings), strict=True)
    builder, degrees = _reading(base, chosen), _DEGREES[len(placed)]
    pilot = cache(lambda: (len(placed) == 1 and pilots[0]) or _Pilot(builder, placed, wishes))
    leaf = wishes.min_leaf or pilot().choose_leaf()
    plan = wishes.plan(sample.covariates.shape, len(placed), wishes.degree or degrees[-1], leaf)
    model = builder.model(placed, plan)
    if wishes.degree is not None and wishes.penalty is not None:
        return model
    if plan.n_drawn <= 0.7 * sample.n_units and plan.n_trees >= 50:
        degree, penalty = _choose_series(model, placed, wishes, runner)
    else:
        # Too few trees leave any one row out to judge by.
        stand_in = pilot().model(leaf, plan.degree)
        degree, penalty = _choose_series(stand_in, pilot().placed, wishes, runner)
    return replace(model, plan=replace(plan, degree=degree, penalty=penalty))


def fit_marginal(model: Model, runner: Runner) -> Model:
    """A model of the same responses that ignores the covariates, tuned in the same way."""
    sample = model.sample
    readings = [
        [Reading(margin.logged, sample.working[:, axis], sample.limits[:, axis])]
        for axis, margin in enumerate(model.margins)
    ]
    n_drawn, seed = max(sample.n_units // 2, 2), model.plan.seed
    wishes = Wishes(None, None, len(sample), 1.0, 64, False, False, n_drawn, 0.0, (0, 0), seed)
    blank = replace(sample, covariates=np.zeros((len(sample), 1)))
    return fit_model(blank, np.zeros(1, dtype=np.int64), readings, wishes, runner)


def _reading(base: Builder, readings: Sequence[Reading]) -> Builder:
    working = np.column_stack([reading.working for reading in readings])
    limits = np.stack([reading.limits for reading in readings], axis=1)
    return replace(base, sample=replace(base.sample, working=working, limits=limits))


def _maps(
    base: Builder, readings: Sequence[Reading], wishes: Wishes
) -> Iterator[tuple[Reading, Placed]]:
    """The candidates, simplest first. Only the last reading, the likeliest, is centred."""
    center = wishes.center
    for reading in readings if center is not True else ():
        builder = _reading(base, [reading])
        # Declared bounds without a centre are the paper's map, and stay linear.
        may_curve = center is None or np.isinf(reading.limits).any()
        if not (may_curve and _is_long(reading.working, base.sample.weights)):
            yield reading, builder.uncentred(0, reading.logged, curved=False)
        if may_curve:
            yield reading, builder.uncentred(0, reading.logged, curved=True)
    if center or (center is None and base.sample.n_units >= _LEAST_UNITS_TO_CENTRE):
        builder = _reading(base, readings[-1:])
        placed = builder.uncentred(0, readings[-1].logged, curved=False)
        for _ in ("centre", "scale"):
            placed = builder.boosted(0, placed, wishes.seed)
            yield readings[-1], placed


def _is_long(working: Floats, weights: Floats) -> bool:
    spread = robust_spread(even_quantiles(working, weights))
    return bool(np.ptp(working) > _LONGEST_LINEAR_RANGE * spread)


def _choose_map(
    base: Builder, readings: Sequence[Reading], wishes: Wishes
) -> tuple[Reading, Placed, _Pilot | None]:
    """The winner, and the pilot that showed it."""
    candidates, pilots, scores = list(_maps(base, readings, wishes)), [], []
    if len(candidates) == 1:
        return *candidates[0], None
    with base.runner.bar("Choosing the map", len(candidates)) as advance:
        for reading, placed in candidates:
            pilots.append(_Pilot(_reading(base, [reading]), [placed], wishes))
            scores.append(pilots[-1].trial(pilots[-1].first_leaf))
            advance()
    winner = pilots[0].jury.simplest(scores, _MAP_LEAD)
    return *candidates[winner], pilots[winner]


def _choose_series(
    model: Model, placed: Sequence[Placed], wishes: Wishes, runner: Runner
) -> tuple[int, float]:
    n_responses = len(placed)
    jury = Jury.draw(model.sample, 2 * _JURY_ROWS[n_responses], wishes.seed)
    scores = series_scores(model, [own.placement for own in placed], jury, runner)
    degrees = _DEGREES[n_responses] if wishes.degree is None else (wishes.degree,)
    penalties = _PENALTIES if wishes.penalty is None else (wishes.penalty,)

    def best_penalty(degree: int, start: float) -> float:
        return jury.climb(penalties, start, lambda penalty: scores(degree, penalty), _PENALTY_LEAD)

    first = wishes.degree or _PILOT_DEGREE[n_responses]
    penalty = best_penalty(first, _FIRST_PENALTY)
    degree = jury.climb(degrees, first, lambda degree: scores(degree, penalty), _LEAD)
    return degree, best_penalty(degree, penalty)


class _Pilot:
    """Small forests on at most `_PILOT_ROWS` rows."""

    def __init__(self, whole: Builder, placed: Sequence[Placed], wishes: Wishes) -> None:
        everyone, draw = whole.sample, generator(wishes.seed, Stream.PILOT)
        rows = everyone.draw_units(max(everyone.n_units * _PILOT_ROWS // len(everyone), 20), draw)
        if everyone.inside[rows].sum() < 100:
            rows = np.arange(len(everyone))
        sample = everyone.part(rows)
        self.wishes = wishes
        self.placed = [Placed(own.margin, own.placement[rows]) for own in placed]
        self.builder = Builder(sample, whole.n_levels, whole.runner.threads)
        times = 2 if len(sample) > _PILOT_ROWS / 2 else 1
        self.jury = Jury.draw(sample, times * _JURY_ROWS[len(placed)], wishes.seed)
        self.trial = cache(self._trial)
        self.share = min(wishes.n_drawn / everyone.n_units, 0.7)
        # The best leaf size grows more slowly than the sample.
        self.growth = (len(everyone) / len(sample)) ** 0.5
        most = max(self.share * sample.inside.sum() / 6, _LEAF_SIZES[-1])
        self.leaves = [round(leaf * self.growth) for leaf in _LEAF_SIZES if leaf <= most]
        self.first_leaf = wishes.min_leaf or min(round(_FIRST_LEAF * self.growth), self.leaves[0])

    def model(self, leaf: int, degree: int) -> Model:
        sample, leaf = self.builder.sample, max(round(leaf / self.growth), 1)
        plan = replace(
            self.wishes.plan(sample.covariates.shape, len(self.placed), degree, leaf),
            n_trees=int(np.clip(400_000 // len(sample), 64, 400)),
            n_drawn=max(int(self.share * sample.n_units), 2),
        )
        return self.builder.model(self.placed, plan, is_pilot=True)

    def _trial(self, leaf: int) -> Floats:
        """Out-of-bag log densities under the best penalty for this leaf size."""
        degree = self.wishes.degree or _PILOT_DEGREE[len(self.placed)]
        placements = [own.placement for own in self.placed]
        scores = series_scores(self.model(leaf, degree), placements, self.jury, self.builder.runner)
        penalties = _PENALTIES[::2] if self.wishes.penalty is None else (self.wishes.penalty,)
        best = self.jury.climb(
            penalties, _FIRST_PENALTY, lambda p: scores(degree, p), _PENALTY_LEAD
        )
        return scores(degree, best)

    def choose_leaf(self) -> int:
        return self.jury.climb(self.leaves, self.first_leaf, self.trial, _LEAD)
