"""A model with less bias and more noise: undersmoothed, and corrected for its forest's bias."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from pygrfdens._runtime.parallel import SERIAL, chunks
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.laws.series import Densities
from pygrfdens.models.building import Builder
from pygrfdens.models.continuous import Model
from pygrfdens.models.sample import Incomplete, Query
from pygrfdens.models.trend import Trend, shifted
from pygrfdens.series.basis import MAX_DEGREE
from pygrfdens.series.solve import Series

_PENALTY_SHARE, _MOST_PENALTY = 1 / 3, 0.3
# Tukey's twicing, in part: the whole adds more noise than it takes bias.
_RESIDUAL_SHARE = 0.4
_FITTED_ROWS = 65_536


@dataclass(frozen=True, eq=False)
class CorrectedModel(Model):
    trend: Trend

    @classmethod
    def of(cls, model: Model) -> CorrectedModel:
        """Whichever of the centre and the forest follows the mean gets the stronger correction."""
        sample, n_responses = model.sample, len(model.response_maps)
        # A joint basis gains many terms with each degree, and residuals have a plainer shape.
        degree = model.plan.degree + (1 if model.is_centred or n_responses > 1 else 2)
        plan = replace(
            model.plan,
            degree=min(degree, MAX_DEGREE[n_responses]),
            penalty=min(_PENALTY_SHARE * model.plan.penalty, _MOST_PENALTY),
        )
        rough = replace(model, plan=plan)
        moments = rough.basis.at(model.cube)
        trend = Trend.fit(model, moments)
        if model.is_centred:
            maps = Builder(sample, model.n_levels, SERIAL).undersmoothed(model)
            rough = replace(rough, response_maps=maps)
        else:
            trend = trend.plus(_RESIDUAL_SHARE * (moments - _fitted(rough, trend)), sample.weights)
        return cls(**{own.name: getattr(rough, own.name) for own in fields(Model)}, trend=trend)

    def series(self, query: Query, leaves: Ints) -> tuple[Series, Flags]:
        series, stranded = super().series(query, leaves)
        return shifted(series, self.trend.shift(self.forest, query.covariates, leaves)), stranded

    def predict_mixture(
        self, query: Incomplete, completions: Query, shares: Floats
    ) -> tuple[Densities, int]:
        laws, n_stranded = super().predict_mixture(query, completions, shares)
        if self.is_centred:  # each completion was corrected before they were mixed
            return laws, n_stranded
        leaves = self.locate(completions).leaves
        shifts = self.trend.shift(self.forest, completions.covariates, leaves)
        shift = np.einsum("mkj,mk->mj", shifts.reshape(*shares.shape, -1), shares)
        return replace(laws, series=shifted(laws.series, shift)), n_stranded


def _fitted(model: Model, trend: Trend) -> Floats:
    """An uncentred forest's moments at its own rows, with the trend, so that none counts twice."""
    parts = []
    for rows in chunks(len(model.sample), _FITTED_ROWS):
        covariates = model.sample.covariates[rows]
        leaves = model.forest.leaves(covariates)
        parts.append(model.moments(leaves)[0] + trend.shift(model.forest, covariates, leaves))
    return np.concatenate(parts)
