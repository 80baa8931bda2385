"""The negative binomial regression that release 0.2.0 could mix into a model of counts.

It is no longer fitted. What is here predicts from stored models.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.boosting.booster import Booster


@dataclass(frozen=True)
class NegativeBinomial(Rows):
    """Counts with variance mean + mean² / size."""

    log_mean: Floats  # (m, 1)
    size: float

    def log_pmf(self, counts: Floats) -> Floats:
        odds = self.log_mean - np.log(self.size)
        ways = -np.log(counts + self.size) - special.betaln(self.size, counts + 1)
        return ways + counts * odds - (counts + self.size) * np.logaddexp(0, odds)

    def cdf(self, counts: Floats) -> Floats:
        chance = special.expit(np.log(self.size) - self.log_mean)
        within = np.clip(counts, 0, 1e18)
        return np.where(counts < 0, 0.0, special.betainc(self.size, within + 1, chance))


@dataclass(frozen=True)
class CountRegression:
    log_mean: Booster  # with no trees
    log_mean_range: Floats  # (2,)
    size: float

    def predict(self, covariates: Floats, folds: Ints) -> NegativeBinomial:
        found = np.clip(self.log_mean.predict(covariates, folds), *self.log_mean_range)
        return NegativeBinomial(found[:, None], self.size)
