"""Settles whatever the user left to "auto", and fits the model.

Small pilot forests choose each response's map and then the leaf size. The real forest's
out-of-bag moments then choose the degree and the penalty, with no further growing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.models.building import Builder, FittedMap
from pygrfdens.models.continuous import Model
from pygrfdens.models.plan import UserSettings
from pygrfdens.models.sample import Sample
from pygrfdens.models.tuning.search import RequiredGain, ValidationSet, series_scores
from pygrfdens.responses.skew_logistic import even_quantiles, robust_spread

_PILOT_ROWS = 20_000
# What a richer choice must gain. A richer map costs most: it makes errors slower and wider.
_MAP_GAIN, _GAIN, _PENALTY_GAIN = (
    RequiredGain(1.0, 0.002),
    RequiredGain(0.5, 0.001),
    RequiredGain(0.0, 1e-4),
)
# By number of responses: candidate degrees, the one that pilots use, and their validation rows.
# Under 6 terms, truncation biases the bands and gains nothing that the penalty does not.
_DEGREES = {1: (6, 8, 12, 16, 24), 2: (2, 3, 4, 6, 8), 3: (2, 3, 4)}
_PILOT_DEGREE = {1: 8, 2: 4, 3: 3}
_VALIDATION_ROWS = {1: 4000, 2: 2000, 3: 800}
# Simplest first.
_PENALTIES = (1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
_LEAF_SIZES = (3000, 1200, 500, 200, 80, 30, 12, 5, 2)
_FIRST_PENALTY, _FIRST_LEAF = 0.01, 12
# What a series must gain on the bell before a mixture is worth fitting, in nats a row.
_SHAPE_GAIN = 0.06
_LEAST_UNITS_TO_CENTRE = 5
# In interquartile ranges. A linear map of a longer sample leaves the series a spike to fit.
_LONGEST_LINEAR_RANGE = 20


@dataclass(frozen=True)
class WorkingResponse:
    """One response on one working scale."""

    logged: bool
    working: Floats  # (n,)
    limits: Floats  # (n, 2)


def fit_model(
    sample: Sample,
    n_levels: Ints,
    responses: Sequence[Sequence[WorkingResponse]],
    asked: UserSettings,
    runner: Runner,
) -> Model:
    """`responses` lists each response's candidate scales; `sample` supplies all else."""
    base = Builder(sample, n_levels, runner)
    chosen, fitted_maps, pilots = zip(
        *(_choose_map(base, own, asked) for own in responses), strict=True
    )
    builder, degrees = _with_responses(base, chosen), _DEGREES[len(fitted_maps)]
    pilot = cache(
        lambda: (len(fitted_maps) == 1 and pilots[0]) or _Pilot(builder, fitted_maps, asked)
    )
    leaf = asked.min_leaf or pilot().choose_leaf()
    plan = asked.plan(sample.covariates.shape, len(fitted_maps), asked.degree or degrees[-1], leaf)
    model = builder.model(fitted_maps, plan)
    if asked.degree is not None and asked.penalty is not None:
        return model
    judged: tuple[Model, Sequence[FittedMap]] = model, fitted_maps
    if plan.n_drawn > 0.7 * sample.n_units or plan.n_trees < 50:
        # Too few trees leave any one row out to judge by.
        judged = pilot().model(leaf, plan.degree, runner.quiet), pilot().fitted_maps
    degree, penalty = runner.delegate(_choose_series, judged, asked)
    return replace(model, plan=replace(plan, degree=degree, penalty=penalty))


def fit_marginal(model: Model, runner: Runner) -> Model:
    """A model of the same responses that ignores the covariates, tuned in the same way."""
    sample = model.sample
    responses = [
        [WorkingResponse(response_map.logged, sample.working[:, axis], sample.limits[:, axis])]
        for axis, response_map in enumerate(model.response_maps)
    ]
    n_drawn, seed = max(sample.n_units // 2, 2), model.plan.seed
    asked = UserSettings(None, None, len(sample), 1.0, 64, False, False, n_drawn, 0.0, (0, 0), seed)
    blank = replace(sample, covariates=np.zeros((len(sample), 1)))
    return fit_model(blank, np.zeros(1, dtype=np.int64), responses, asked, runner)


def _with_responses(base: Builder, responses: Sequence[WorkingResponse]) -> Builder:
    working = np.column_stack([response.working for response in responses])
    limits = np.stack([response.limits for response in responses], axis=1)
    return replace(base, sample=replace(base.sample, working=working, limits=limits))


def _maps(
    base: Builder, responses: Sequence[WorkingResponse], asked: UserSettings
) -> Iterator[tuple[WorkingResponse, FittedMap]]:
    """The candidates, simplest first. Only the last scale, the likeliest, is centred."""
    center = asked.center
    for response in responses if center is not True else ():
        builder = _with_responses(base, [response])
        # Declared bounds without a centre are the paper's map, and stay linear.
        may_curve = center is None or np.isinf(response.limits).any()
        if not (may_curve and _is_long(response.working, base.sample.weights)):
            yield response, builder.uncentred(0, response.logged, curved=False)
        if may_curve:
            yield response, builder.uncentred(0, response.logged, curved=True)
    if center or (center is None and base.sample.n_units >= _LEAST_UNITS_TO_CENTRE):
        builder = _with_responses(base, responses[-1:])
        for fitted_map in builder.centred(0, responses[-1].logged, asked.seed):
            yield responses[-1], fitted_map


def _is_long(working: Floats, weights: Floats) -> bool:
    spread = robust_spread(even_quantiles(working, weights))
    return bool(np.ptp(working) > _LONGEST_LINEAR_RANGE * spread)


def _choose_map(
    base: Builder, responses: Sequence[WorkingResponse], asked: UserSettings
) -> tuple[WorkingResponse, FittedMap, _Pilot | None]:
    """The winner, and the pilot that showed it."""
    candidates, pilots, scores = list(_maps(base, responses, asked)), [], []
    if len(candidates) == 1:
        return *candidates[0], None

    def judge(response: WorkingResponse, fitted_map: FittedMap) -> None:
        pilots.append(_Pilot(_with_responses(base, [response]), [fitted_map], asked))
        scores.append(pilots[-1].trial(pilots[-1].first_leaf))

    with base.runner.bar("Choosing the map", len(candidates)) as advance:
        for candidate in candidates:
            judge(*candidate)
            advance()
    response, last = candidates[-1]
    if last.response_map.scale and pilots[-1].lead_on_map(scores) > _SHAPE_GAIN:
        blended = _with_responses(base, [response]).with_bumps(0, last, asked.seed)
        if blended:
            candidates.append((response, blended))
            judge(response, blended)
    winner = pilots[0].validation.simplest(scores, _MAP_GAIN)
    return *candidates[winner], pilots[winner]


def _choose_series(
    judged: tuple[Model, Sequence[FittedMap]], asked: UserSettings, runner: Runner
) -> tuple[int, float]:
    model, fitted_maps = judged
    n_responses = len(fitted_maps)
    validation = ValidationSet.draw(model.sample, 2 * _VALIDATION_ROWS[n_responses], asked.seed)
    scores = series_scores(model, [own.location_scale for own in fitted_maps], validation, runner)
    degrees = _DEGREES[n_responses] if asked.degree is None else (asked.degree,)
    penalties = _PENALTIES if asked.penalty is None else (asked.penalty,)

    def best_penalty(degree: int, start: float) -> float:
        return validation.climb(
            penalties, start, lambda penalty: scores(degree, penalty), _PENALTY_GAIN
        )

    first = asked.degree or _PILOT_DEGREE[n_responses]
    penalty = best_penalty(first, _FIRST_PENALTY)
    degree = validation.climb(degrees, first, lambda degree: scores(degree, penalty), _GAIN)
    return degree, best_penalty(degree, penalty)


class _Pilot:
    """Small forests on at most `_PILOT_ROWS` rows."""

    def __init__(
        self, whole: Builder, fitted_maps: Sequence[FittedMap], asked: UserSettings
    ) -> None:
        everyone, draw = whole.sample, generator(asked.seed, Stream.PILOT)
        rows = everyone.draw_units(max(everyone.n_units * _PILOT_ROWS // len(everyone), 20), draw)
        if everyone.inside[rows].sum() < 100:
            rows = np.arange(len(everyone))
        sample = everyone.part(rows)
        self.asked = asked
        self.fitted_maps = [
            FittedMap(own.response_map, own.location_scale[rows]) for own in fitted_maps
        ]
        self.builder = Builder(sample, whole.n_levels, whole.runner)
        times = 2 if len(sample) > _PILOT_ROWS / 2 else 1
        self.validation = ValidationSet.draw(
            sample, times * _VALIDATION_ROWS[len(fitted_maps)], asked.seed
        )
        self._trials: dict[int, Floats] = {}
        self.share = min(asked.n_drawn / everyone.n_units, 0.7)
        # The best leaf size grows more slowly than the sample.
        self.growth = (len(everyone) / len(sample)) ** 0.5
        most = max(self.share * sample.inside.sum() / 6, _LEAF_SIZES[-1])
        self.leaves = [round(leaf * self.growth) for leaf in _LEAF_SIZES if leaf <= most]
        self.first_leaf = asked.min_leaf or min(round(_FIRST_LEAF * self.growth), self.leaves[0])

    def model(self, leaf: int, degree: int, runner: Runner) -> Model:
        sample, leaf = self.builder.sample, max(round(leaf / self.growth), 1)
        plan = replace(
            self.asked.plan(sample.covariates.shape, len(self.fitted_maps), degree, leaf),
            n_trees=int(np.clip(400_000 // len(sample), 64, 400)),
            n_drawn=max(int(self.share * sample.n_units), 2),
        )
        return replace(self.builder, runner=runner).model(self.fitted_maps, plan, is_pilot=True)

    def trial(self, leaf: int) -> Floats:
        """Out-of-bag log densities under the best penalty for this leaf size."""
        if leaf not in self._trials:
            self._trials[leaf] = self.builder.runner.delegate(_Pilot._try, self, leaf)
        return self._trials[leaf]

    def _try(self, leaf: int, runner: Runner) -> Floats:
        degree = self.asked.degree or _PILOT_DEGREE[len(self.fitted_maps)]
        location_scales = [own.location_scale for own in self.fitted_maps]
        model = self.model(leaf, degree, runner)
        scores = series_scores(model, location_scales, self.validation, runner)
        penalties = _PENALTIES[::2] if self.asked.penalty is None else (self.asked.penalty,)
        best = self.validation.climb(
            penalties, _FIRST_PENALTY, lambda p: scores(degree, p), _PENALTY_GAIN
        )
        return scores(degree, best)

    def lead_on_map(self, scores: Sequence[Floats]) -> float:
        """How far the best of these scores lies above that of this pilot's map alone."""
        alone = self.builder.log_slopes(0, self.fitted_maps[0], self.validation.rows)
        return max(self.validation.mean(own - alone) for own in scores)

    def choose_leaf(self) -> int:
        return self.validation.climb(self.leaves, self.first_leaf, self.trial, _GAIN)
