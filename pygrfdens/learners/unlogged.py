"""Second copies of skewed covariates, since a link function may be linear in them or their logs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.features import Scaling

# With more, the copies would dilute the regression.
_MOST_COPIES = 20


@dataclass(frozen=True)
class Unlogged:
    """Learners take the log of these columns. Their copies are negated, and so escape it."""

    columns: Ints

    @classmethod
    def fit(cls, covariates: Floats, n_levels: Ints) -> Unlogged:
        scaling = Scaling.fit(covariates, n_levels)
        columns = scaling.columns[scaling.logged]
        return cls(columns if len(columns) <= _MOST_COPIES else columns[:0])

    def added_to(self, covariates: Floats) -> Floats:
        if not len(self.columns):
            return covariates
        return np.hstack([covariates, -covariates[:, self.columns]])

    def n_levels(self, n_levels: Ints) -> Ints:
        return np.pad(n_levels, (0, len(self.columns)))
