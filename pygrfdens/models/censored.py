"""A censored response: a transformation of y, and a model of the transformed density."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.data.censored import Observations
from pygrfdens.laws.base import Law
from pygrfdens.laws.discrete import DiscreteLaw
from pygrfdens.laws.hurdle import HurdleLaw
from pygrfdens.laws.transformed import TransformedLaw
from pygrfdens.learners.crossfit import assign_folds, refit_folds
from pygrfdens.models.base import FitDensity, Predicted
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.sample import Incomplete, Query, Sample
from pygrfdens.models.transformation_model import LATENT_LIMITS, TransformationModel
from pygrfdens.models.wrapper import Wrapper
from pygrfdens.responses.cells import Intervals
from pygrfdens.responses.lattice import Lattice
from pygrfdens.responses.point_masses import PointMasses
from pygrfdens.responses.transformation import Transformation
from pygrfdens.responses.transformation_fit import TransformationFit

_Query = TypeVar("_Query", bound=Query)


@dataclass(frozen=True, eq=False)
class CensoredModel(Wrapper):
    observed: Observations  # in the units of y
    latent: Observations  # of the continuous value behind y, which `transformation` takes
    transformation: Transformation
    continuous: ForestModel  # of the transformed value
    lattice: Lattice | None = None  # of a discrete y, whose cell c stands for (c, c + 1]
    floor: float | None = None  # a point mass at the least value

    @property
    def sample(self) -> Sample:
        return self.continuous.sample

    @property
    def limits(self) -> Floats:
        return self.continuous.limits

    @property
    def censoring(self) -> Observations:
        return self.observed

    @cached_property
    def responses(self) -> Floats:
        return self.observed.typical

    @property
    def point_masses(self) -> Floats:
        if self.lattice:
            return self.lattice.values
        return np.array([] if self.floor is None else [self.floor])

    @property
    def is_logged(self) -> tuple[bool, ...]:
        return (self.transformation.origin is not None,)

    def predict_complete(self, query: Query) -> Predicted:
        found = self.continuous.predict_complete(_on_latent_scale(query))
        return replace(found, law=self._wrapped(found.law))

    def predict_mixture(self, query: Incomplete, completions: Query, shares: Floats) -> Predicted:
        rows, completions = _on_latent_scale(query), _on_latent_scale(completions)
        found = self.continuous.predict_mixture(rows, completions, shares)
        return replace(found, law=self._wrapped(found.law))

    def _wrapped(self, latent: Law) -> Law:
        law, ones = (
            TransformedLaw(latent, self.transformation, self.floor),
            np.ones((len(latent), 1)),
        )
        if self.lattice is None:
            return law
        hurdle = HurdleLaw(ones, PointMasses(np.empty(0), np.empty(0)), law)
        cells = Intervals(np.arange(2.0), np.arange(2.0), self.lattice.ends)
        return DiscreteLaw(hurdle, None, 0 * ones, self.lattice, cells)

    def can_refit(self, rows: Ints) -> bool:
        part = self.latent[rows]
        has_both_ends = np.isfinite(part.upper).any() and np.isfinite(part.lower).any()
        return bool(has_both_ends and self.sample.inside[rows].any())

    def refit(self, rows: Ints, seed: int) -> Self:
        part, like = self.sample.part(rows), self.continuous.response_maps[0]
        part = replace(part, folds=assign_folds(part.units, seed, refit_folds(len(rows))))
        spline = TransformationFit(self.latent[rows], part.weights, self.transformation)
        guesses = like.location_scale(part.covariates, self.sample.folds[rows])
        transformation, mapped = TransformationModel(part, spline, seed, SERIAL).refit(
            like, guesses
        )
        plan = self.plan.for_refit(part.n_units, seed, self.continuous.is_centred)
        return replace(
            self,
            observed=self.observed[rows],
            latent=self.latent[rows],
            transformation=transformation,
            continuous=ForestModel.grow(part, [mapped], plan, SERIAL),
        )

    def undersmoothed(self) -> Self:
        return replace(self, continuous=self.continuous.undersmoothed())

    def without_covariates(self, fit_density: FitDensity) -> Self:
        sample = self.sample.without_covariates()
        spline = TransformationFit(self.latent, sample.weights, self.transformation)
        transformation, mapped = TransformationModel(sample, spline, 0, SERIAL).fit(False, ())
        return replace(
            self, transformation=transformation, continuous=fit_density(sample, [[mapped]])
        )


def _on_latent_scale(query: _Query) -> _Query:
    return replace(query, limits=np.tile(LATENT_LIMITS, (len(query), 1, 1)))
