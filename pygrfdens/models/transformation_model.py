"""Maps a censored response to [0, 1] by a model in which (h(y) − m(x)) / s(x) is logistic.

This is the proportional odds model, with a learnt centre m and scale s. They and the
transformation h are fitted in turn, each by the censored likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.learners.boosting.booster import Booster, fit_booster
from pygrfdens.learners.censored import CENSORED_CENTRE, CENSORED_SCALE, score_residuals
from pygrfdens.learners.features import Scaling, level_codes
from pygrfdens.learners.scale import Scale
from pygrfdens.learners.stack import Candidate, Stack, fit_stack
from pygrfdens.models import maps
from pygrfdens.models.sample import Sample
from pygrfdens.responses.response_map import ResponseMap
from pygrfdens.responses.skew_logistic import SkewLogistic
from pygrfdens.responses.transformation import Transformation
from pygrfdens.responses.transformation_fit import SplineFit, TransformationFit
from pygrfdens.series.censored import CensoredPositions

# Bounds of h(y) that no row comes near, so that the map needs no tails of its own.
LATENT_LIMITS = np.array([-1e4, 1e4])
_LOGISTIC = SkewLogistic(skew=0.0, tail=1e6)
# A strong signal leaves little noise, which h and the linear centre find out in a few turns.
_LINEAR_TURNS = 3
# A larger multiplier says that the trees were grown for far more noise than they left.
_MOST_MULTIPLIER = 1.3
# What a centre or a scale must gain on held-out rows, in nats a row and beyond a standard error,
# as for an uncensored response. One that is kept by chance moves some rows' curves far.
_LEAST_GAIN = 0.002
# As for an uncensored response, an odd x must not blow the scale up.
_LOG_SCALES = np.array([-2.0, 2.0])


class Transformed(NamedTuple):
    transformation: Transformation
    mapped: maps.MappedResponse  # of h(y)


class _Parts(NamedTuple):
    """A fit of the transformation, and the learners whose held-out values it was given."""

    spline: SplineFit
    centre: Stack | None = None
    scale: Scale | None = None
    columns: tuple[Floats, ...] = ()  # the centres, and then the log scales


@dataclass(frozen=True)
class TransformationModel:
    sample: Sample
    spline: TransformationFit
    seed: int
    runner: Runner

    def fit(self, center: bool | None, learners: Sequence[Candidate]) -> Transformed:
        pooled = _Parts(self.spline.tuned())
        if center is False:
            return self._transformed(pooled)
        centred = self._centred(*self._linear(pooled.spline), learners)
        if centred.spline.multiplier > _MOST_MULTIPLIER:
            centred = self._centred(centred.spline.transformation, centred.columns[0], learners)
        if center is None and not (centred.spline.multiplier and self._gains(pooled, centred)):
            return self._transformed(pooled)
        scaled = self._scaled(centred, np.zeros(len(self.sample)))
        return self._transformed(scaled if self._gains(centred, scaled) else centred)

    def refit(self, like: ResponseMap, guesses: Floats) -> Transformed:
        """With the parts and the settings of `like`. `guesses` holds its centres and log scales."""
        if like.centre is None:
            return self._transformed(_Parts(self.spline.fit(self.spline.like)))
        parts = self._centred(self.spline.like, guesses[:, 0], like.centre)
        if like.scale:
            parts = self._scaled(parts, guesses[:, 1], like.scale.booster)
        return self._transformed(parts)

    def _linear(self, found: SplineFit) -> tuple[Transformation, Floats]:
        """A start for boosting: the transformation, and the centres of an additive fit."""
        sample, centres = self.sample, np.zeros(len(self.sample))
        scores = Scaling.fit(sample.covariates, sample.n_levels).scores(sample.covariates)
        inputs = scores, level_codes(sample.covariates, sample.n_levels)
        for _ in range(_LINEAR_TURNS):
            target = np.column_stack([self.spline.ends(found.transformation), centres])
            additive = CENSORED_CENTRE.start(*inputs, sample.n_levels, target, sample.weights)[0]
            centres = additive.predict(*inputs)
            found = self.spline.fit(found.transformation, centres, multiply=True)
            centres = found.multiplier * centres
        return found.transformation, centres

    def _centred(
        self, start: Transformation, guesses: Floats, learners: Sequence[Candidate] | Stack
    ) -> _Parts:
        target = np.column_stack([self.spline.ends(start), guesses])
        task = replace(maps.regression_task(self.sample, target, self.seed), loss=CENSORED_CENTRE)
        if isinstance(learners, Stack):
            stack = learners.refit(task, self.runner)
            estimate = stack.held_out(task, self.runner)
            stack = stack.standing_in_for(guesses, estimate.values, task)
        else:
            stack, estimate = fit_stack(task, learners, self.runner)
        found = self.spline.fit(start, estimate.values, multiply=True)
        if found.multiplier < 0:  # held-out noise leans the wrong way
            found = self.spline.fit(start)._replace(multiplier=0.0)
        factor = found.multiplier
        stack = replace(stack, weights=factor * stack.weights, intercept=factor * stack.intercept)
        return _Parts(found, stack, None, (factor * estimate.values,))

    def _scaled(self, centred: _Parts, guesses: Floats, like: Booster | None = None) -> _Parts:
        sample, start, (centres,) = self.sample, centred.spline.transformation, centred.columns
        task = replace(
            maps.regression_task(sample, centres, self.seed),
            covariates=np.column_stack([sample.covariates, centres]),
            n_levels=np.pad(sample.n_levels, (0, 1)),
            target=np.column_stack([self.spline.ends(start) - centres[:, None], guesses]),
            loss=CENSORED_SCALE,
        )
        booster = like.refit(task, self.runner) if like else fit_booster(task, self.runner)
        log_scales = np.clip(booster.held_out(task, self.runner).values, *_LOG_SCALES)
        assert centred.centre is not None
        # The scale follows the booster alone, and none of the centre's scale terms.
        n_terms = centred.centre.estimate(sample.covariates[:1], sample.folds[:1]).scale_terms.size
        scale = Scale(booster, np.eye(1 + n_terms)[0], np.zeros(n_terms))
        found = self.spline.fit(start, centres, log_scales)
        return _Parts(found, centred.centre, scale, (centres, log_scales))

    def _gains(self, before: _Parts, after: _Parts) -> bool:
        gains = after.spline.log_likelihoods - before.spline.log_likelihoods
        shares = self.sample.weights / self.sample.weights.sum()
        mean = np.sum(shares * gains)
        return bool(mean > np.sum((shares * (gains - mean)) ** 2) ** 0.5 + _LEAST_GAIN)

    def _transformed(self, parts: _Parts) -> Transformed:
        transformation, weights = parts.spline.transformation, self.sample.weights
        response_map = ResponseMap(
            logged=False,
            sample_range=LATENT_LIMITS,
            tail_lengths=np.zeros(2),
            reference=_LOGISTIC,
            offset=0.0,
            spread=1.0,
            residual_range=LATENT_LIMITS,
            log_scale_range=_LOG_SCALES * (parts.scale is not None),
            centre=parts.centre,
            scale=parts.scale,
        )
        columns = np.vstack([*parts.columns, np.zeros((2, len(weights)))])
        centres, scales = columns[0], np.exp(columns[1])
        residuals = (self.spline.ends(transformation) - centres[:, None]) / scales[:, None]
        lower, upper, entry = special.expit(residuals).T.copy()
        response = maps.WorkingResponse(
            centres + scales * score_residuals(residuals, weights),
            np.tile(LATENT_LIMITS, (len(weights), 1)),
            logged=False,
        )
        positions = CensoredPositions.fit(lower, upper, entry, weights)
        location_scale = columns[: len(parts.columns)].T
        return Transformed(
            transformation, maps.MappedResponse(response, response_map, location_scale, positions)
        )
