"""A discrete response: a hurdle model of its cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.discrete import DiscreteLaw
from pygrfdens.laws.hurdle import HurdleLaw
from pygrfdens.learners.counts import CountRegression
from pygrfdens.models.base import FitDensity, Predicted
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
    # Only stored models have a regression mixed in, with this weight. Their refits omit it.
    regression: CountRegression | None = None
    count_share: float = 0.0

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
        counts = None
        if self.regression:
            inputs = self.hurdle.unlogged.added_to(query.covariates)
            counts = self.regression.predict(inputs, self.sample.folds_of(query))
        shares = np.full((len(query), 1), count_share)
        law = DiscreteLaw(hurdle.law, counts, shares, self.lattice, self.intervals)
        return replace(hurdle, law=law)

    def undersmoothed(self) -> Self:
        return type(self)(self.lattice, self.intervals, self.hurdle.undersmoothed())

    def with_density(self, density: ForestModel) -> Self:
        return replace(self, hurdle=self.hurdle.with_density(density))

    def can_refit(self, rows: Ints) -> bool:
        return self.hurdle.can_refit(rows)

    def refit(self, rows: Ints, seed: int) -> Self:
        return type(self)(self.lattice, self.intervals, self.hurdle.refit(rows, seed))

    def without_covariates(self, fit_density: FitDensity) -> Self:
        return type(self)(self.lattice, self.intervals, self.hurdle.without_covariates(fit_density))
