"""Maps a censored response to [0, 1] by a model in which (h(y) − m(x)) / s(x) is logistic.

This is the proportional odds model, with a boosted centre m and scale s. They and the
transformation h are fitted in turn, each by the censored likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.learners.boosting.booster import Booster, fit_booster
from pygrfdens.learners.censored import CENSORED_CENTRE, CENSORED_SCALE
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.features import Scaling, level_codes
from pygrfdens.learners.scale import Scale
from pygrfdens.learners.stack import Stack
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
# What a centre or a scale must gain on held-out rows, in nats over all of them, as by the AIC.
_LEAST_GAIN = 2.0
# As for an uncensored response, an odd x must not blow the scale up.
_LOG_SCALES = np.array([-2.0, 2.0])


class Transformed(NamedTuple):
    transformation: Transformation
    mapped: maps.MappedResponse  # of h(y)


@dataclass(frozen=True)
class TransformationModel:
    sample: Sample
    spline: TransformationFit
    seed: int
    runner: Runner
    undersmooth: bool = False  # whether a refit boosts for longer

    def fit(self, center: bool | None) -> Transformed:
        pooled = self.spline.tuned()
        if center is False:
            return self._transformed(pooled)
        booster, centres, centred = self._boosted(*self._linear(pooled))
        if centred.multiplier > _MOST_MULTIPLIER:
            booster, centres, centred = self._boosted(centred.transformation, centres)
        if center is None and (
            centred.multiplier <= 0 or self._gain(pooled, centred) < _LEAST_GAIN
        ):
            return self._transformed(pooled)
        scale, log_scales, scaled = self._scaled(centred, centres)
        if self._gain(centred, scaled) < _LEAST_GAIN:
            return self._transformed(centred, booster, centres)
        return self._transformed(scaled, booster, centres, scale, log_scales)

    def refit(self, like: ResponseMap, guesses: Floats) -> Transformed:
        """With the parts and the steps of `like`. `guesses` holds its centres and log scales."""
        if like.centre is None:
            return self._transformed(self.spline.fit(self.spline.like))
        (learner,) = like.centre.learners
        assert isinstance(learner, Booster)
        booster, centres, centred = self._boosted(self.spline.like, guesses[:, 0], learner)
        if like.scale is None:
            return self._transformed(centred, booster, centres)
        scale, log_scales, scaled = self._scaled(
            centred, centres, guesses[:, 1], like.scale.booster
        )
        return self._transformed(scaled, booster, centres, scale, log_scales)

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

    def _boosted(
        self, transformation: Transformation, guesses: Floats, like: Booster | None = None
    ) -> tuple[Booster, Floats, SplineFit]:
        """The booster, its held-out centres times their multiplier, and the fit given those."""
        target = np.column_stack([self.spline.ends(transformation), guesses])
        task = replace(maps.regression_task(self.sample, target, self.seed), loss=CENSORED_CENTRE)
        booster, centres = self._learn(task, like)
        found = self.spline.fit(transformation, centres, multiply=True)
        return booster, found.multiplier * centres, found

    def _scaled(
        self,
        centred: SplineFit,
        centres: Floats,
        guesses: Floats | float = 0.0,
        like: Booster | None = None,
    ) -> tuple[Booster, Floats, SplineFit]:
        residuals = self.spline.ends(centred.transformation) - centres[:, None]
        task = replace(
            maps.regression_task(self.sample, centres, self.seed),
            covariates=np.column_stack([self.sample.covariates, centres]),
            n_levels=np.pad(self.sample.n_levels, (0, 1)),
            target=np.column_stack([residuals, guesses + 0 * centres]),
            loss=CENSORED_SCALE,
        )
        booster, log_scales = self._learn(task, like)
        log_scales = np.clip(log_scales, *_LOG_SCALES)
        found = self.spline.fit(centred.transformation, centres, log_scales)
        return booster, log_scales, found._replace(multiplier=centred.multiplier)

    def _learn(self, task: Task, like: Booster | None) -> tuple[Booster, Floats]:
        if like is None:
            booster = fit_booster(task, self.runner)
        else:
            booster = (like.undersmoothed if self.undersmooth else like.refit)(task, self.runner)
        return booster, booster.held_out(task, self.runner).values

    def _gain(self, before: SplineFit, after: SplineFit) -> float:
        return float(np.sum(self.sample.weights * (after.log_likelihoods - before.log_likelihoods)))

    def _transformed(
        self,
        found: SplineFit,
        booster: Booster | None = None,
        centres: Floats | None = None,
        scale: Booster | None = None,
        log_scales: Floats | None = None,
    ) -> Transformed:
        n_rows, columns = len(self.sample), [c for c in (centres, log_scales) if c is not None]
        response_map = ResponseMap(
            logged=False,
            sample_range=LATENT_LIMITS,
            tail_lengths=np.zeros(2),
            reference=_LOGISTIC,
            offset=0.0,
            spread=1.0,
            residual_range=LATENT_LIMITS,
            log_scale_range=_LOG_SCALES * (scale is not None),
            centre=Stack((booster,), np.array([found.multiplier])) if booster else None,
            scale=Scale(scale, np.ones(1), np.empty(0)) if scale else None,
        )
        centre, log_scale = np.vstack([*columns, np.zeros((2, n_rows))])[:2, :, None]
        ends = special.expit((self.spline.ends(found.transformation) - centre) / np.exp(log_scale))
        lower, upper, entry = ends.T.copy()
        positions = CensoredPositions.fit(lower, upper, entry, self.sample.weights)
        typical = found.transformation.forward(self.spline.observed.typical[:, 0])[0]
        response = maps.WorkingResponse(
            np.clip(typical, *LATENT_LIMITS), np.tile(LATENT_LIMITS, (n_rows, 1)), logged=False
        )
        location_scale = np.reshape(columns, (len(columns), n_rows)).T
        mapped = maps.MappedResponse(response, response_map, location_scale, positions)
        return Transformed(found.transformation, mapped)
