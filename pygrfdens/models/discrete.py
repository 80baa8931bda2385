"""A discrete response: a hurdle model of its cells, mixed with a regression for counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.discrete import DiscreteLaw
from pygrfdens.laws.hurdle import HurdleLaw
from pygrfdens.learners.counts import CountRegression, Counts, NegativeBinomial, fit_counts
from pygrfdens.models.base import Fit, Predicted
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.hurdle import HurdleModel
from pygrfdens.models.sample import Incomplete, Query, Sample
from pygrfdens.models.wrapper import Wrapper
from pygrfdens.responses.cells import Intervals
from pygrfdens.responses.lattice import Lattice

_Query = TypeVar("_Query", bound=Query)


@dataclass(frozen=True, eq=False)
class DiscreteModel(Wrapper):
    lattice: Lattice
    intervals: Intervals
    hurdle: HurdleModel  # of the cells; its continuous part is of their positions in `intervals`
    regression: CountRegression | None = None
    count_share: float = 0.0  # the regression's weight in the mixture

    @property
    def sample(self) -> Sample:
        return self.hurdle.sample

    @property
    def continuous(self) -> ForestModel:
        return self.hurdle.continuous

    @property
    def limits(self) -> Floats:
        return self.hurdle.limits

    @property
    def point_masses(self) -> Floats:
        return self.lattice.values

    @cached_property
    def responses(self) -> Floats:
        return self.lattice.value(self.hurdle.responses)

    def predict_complete(self, query: Query) -> Predicted:
        hurdle = self.hurdle.predict_complete(self._for_the_hurdle(query))
        return self._wrapped(hurdle, query, self.count_share)

    def predict_mixture(self, query: Incomplete, completions: Query, shares: Floats) -> Predicted:
        rows, completions = self._for_the_hurdle(query), self._for_the_hurdle(completions)
        # Only the hurdle can integrate an unknown covariate out.
        return self._wrapped(self.hurdle.predict_mixture(rows, completions, shares), query, 0.0)

    def _for_the_hurdle(self, query: _Query) -> _Query:
        """With the bounds of the positions, in place of those of y."""
        return replace(query, limits=np.tile(self.limits[:1], (len(query), 1, 1)))

    def _wrapped(self, hurdle: Predicted, query: Query, count_share: float) -> Predicted:
        assert isinstance(hurdle.law, HurdleLaw)
        counts = self.counts(self.regression, query) if self.regression else None
        shares = np.full((len(query), 1), count_share)
        law = DiscreteLaw(hurdle.law, counts, shares, self.lattice, self.intervals)
        return replace(hurdle, law=law)

    def counts(self, regression: CountRegression, query: Query) -> NegativeBinomial:
        folds = self.sample.folds_of(query)
        return regression.predict(self.hurdle.unlogged.added_to(query.covariates), folds)

    def undersmoothed(self) -> Self:
        """Without the regression, whose straight line is the heaviest smoothing of all."""
        return type(self)(self.lattice, self.intervals, self.hurdle.undersmoothed())

    def can_refit(self, rows: Ints) -> bool:
        return self.hurdle.can_refit(rows)

    def refit(self, rows: Ints, seed: int) -> Self:
        part = replace(self, hurdle=self.hurdle.refit(rows, seed))
        return replace(part, regression=self.regression and part.count_regression(0, seed))

    def without_covariates(self, density: Fit) -> Self:
        return type(self)(self.lattice, self.intervals, self.hurdle.without_covariates(density))

    def count_regression(self, n_folds: int, seed: int) -> CountRegression:
        sample, unlogged = self.sample, self.hurdle.unlogged
        counts = self.hurdle.values - self.lattice.ends[0]
        rows = Counts(unlogged.added_to(sample.covariates), counts, sample.weights, sample.folds)
        return fit_counts(rows, unlogged.n_levels(sample.n_levels), n_folds, seed)
