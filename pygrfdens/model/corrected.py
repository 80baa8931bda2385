"""A model with less bias and more noise: its series undersmoothed, and its forest corrected."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.model.densities import Densities
from pygrfdens.model.model import Model
from pygrfdens.model.sample import Incomplete, Query
from pygrfdens.model.trend import Trend, shifted
from pygrfdens.series.basis import MAX_DEGREE, Basis
from pygrfdens.series.solve import Series

_PENALTY_SHARE, _MOST_PENALTY = 1 / 3, 0.3
# By number of responses. A joint basis gains many terms with each degree.
_MORE_DEGREES = {1: 2, 2: 1, 3: 1}


@dataclass(frozen=True, eq=False)
class CorrectedModel(Model):
    trend: Trend

    @classmethod
    def of(cls, model: Model) -> CorrectedModel:
        sample, n_responses = model.sample, len(model.response_maps)
        degree = min(model.plan.degree + _MORE_DEGREES[n_responses], MAX_DEGREE[n_responses])
        penalty = min(_PENALTY_SHARE * model.plan.penalty, _MOST_PENALTY)
        moments = Basis(n_responses, degree).at(model.cube)
        trend = Trend.fit(model.forest, sample.covariates, model.n_levels, moments, sample.weights)
        parts = {field.name: getattr(model, field.name) for field in fields(Model)}
        parts["plan"] = replace(model.plan, degree=degree, penalty=penalty)
        return cls(**parts, trend=trend)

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
