"""How a population's covariates stand to the training rows': what moved, and whether too far."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import lsqr

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.inference.populations.calibration import effective_size
from pygrfdens.inference.populations.features import Splines
from pygrfdens.laws.average import thin
from pygrfdens.models.base import Fit

# A counterfactual changes a column or two, and each costs a cross-fitted regression.
_MOST_MOVED, _N_FOLDS = 3, 4
# Enough to see a share of 1%.
_MOST_ROWS = 20_000
# A few rows beyond the others move an average by less than its error.
_TOLERATED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Overlap:
    model: Fit
    covariates: Floats
    weights: Floats  # with sum 1

    def moved(self, among: Flags | bool = True) -> Ints:
        """The few columns whose distribution differs most from the training rows'."""
        distances = np.bincount(self._splines.columns, np.abs(self._excess)) * among
        order = np.argsort(-distances, kind="stable")[:_MOST_MOVED]
        return order[distances[order] > 0.1]

    def shortfall(self, among: Flags | bool = True) -> tuple[int, float] | None:
        """The column with the poorest overlap and the share of rows it affects, if that is poor."""
        shares = {int(column): self._unsupported(column) for column in self.moved(among)}
        by_chance = 3 * np.sqrt(min(6 / len(self._training), 0.05) / effective_size(self.weights))
        worst = max(shares, key=shares.__getitem__, default=None)
        is_poor = worst is not None and shares[worst] > _TOLERATED_SHARE + by_chance
        return (worst, shares[worst]) if worst is not None and is_poor else None

    def explained(self, column: int) -> float:
        """The share of the variance of a number's ranks that the other columns predict."""
        seen = self._scores(column, self._training[:, column], np.empty(0))[0]
        is_known, others = ~np.isnan(seen), np.flatnonzero(self._splines.columns != column)
        if not len(others):
            return 0.0
        seen, features = (
            seen[is_known] - np.nanmean(seen),
            self._features[0] @ self._ramps[:, others],
        )
        predicted = _cross_fitted(features[is_known], seen, features[:1])[0]
        return float(1 - np.var(seen - predicted) / np.var(seen))

    def _unsupported(self, column: int) -> float:
        """The share of rows whose value is not seen among training rows that are alike in what
        the other columns predict of it. For a treatment, these are strata of the propensity."""
        rows, shares = self._thinned
        seen, asked = self._scores(column, self._training[:, column], self.covariates[rows, column])
        is_known, others = ~np.isnan(seen), np.flatnonzero(self._splines.columns != column)
        seen = seen[is_known]
        if len(seen) < 4 or not len(others):
            return 0.0
        training, population = (own @ self._ramps[:, others] for own in self._features)
        index, predicted = _cross_fitted(training[is_known], seen - seen.mean(), population)
        n_rare = len(seen) - np.unique(seen, return_counts=True)[1].max()
        n_strata = max(int(min(len(seen) ** 0.5 / 3, n_rare / 20)), 1)
        cuts = np.quantile(index, np.arange(1, n_strata) / n_strata)
        strata, own = np.searchsorted(cuts, index), np.searchsorted(cuts, predicted)
        total = 0.0
        for stratum in np.flatnonzero(np.bincount(strata) >= 4):
            low, high = np.sort(seen[strata == stratum])[[1, -2]]
            is_beyond = np.abs(asked - (low + high) / 2) > 0.75 * (high - low) + 0.02
            total += shares[is_beyond & (own == stratum)].sum()
        return float(total)

    def _scores(self, column: int, seen: Floats, asked: Floats) -> tuple[Floats, Floats]:
        """Ranks from 0 to 1; for a category, the indicator of the level that grew most."""
        if self.model.sample.n_levels[column]:
            level = np.argmax(self._excess[self._splines.columns == column][:-1])
            return 1.0 * (seen == level), np.where(np.isnan(asked), np.nan, asked == level)
        values, counts = np.unique(seen[~np.isnan(seen)], return_counts=True)
        if not len(values):
            return seen, asked
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
        return np.interp(seen, values, ranks), np.interp(asked, values, ranks)

    @cached_property
    def _training(self) -> Floats:
        sample = self.model.sample
        return sample.covariates[thin(sample.inside.astype(np.float64), _MOST_ROWS)[0]]

    @cached_property
    def _thinned(self) -> tuple[Ints, Floats]:
        return thin(self.weights, _MOST_ROWS)

    @cached_property
    def _splines(self) -> Splines:
        return Splines.of(self._training, self.model.sample.n_levels)

    @cached_property
    def _features(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self._splines.at(self._training), self._splines.at(self.covariates[self._thinned[0]])

    @cached_property
    def _ramps(self) -> sparse.csr_array:
        """Sums B-splines into ramps, so that a ridge makes the ends flat, and not middling."""
        blocks = [
            sparse.eye_array(len(knots) + 1) if count else linalg.block_diag(np.tri(len(knots)), 1)
            for knots, count in zip(self._splines.knots, self.model.sample.n_levels, strict=True)
        ]
        return sparse.csr_array(sparse.block_diag([sparse.coo_array(own) for own in blocks]))

    @cached_property
    def _excess(self) -> Floats:
        """The population's mean of each feature, less the training rows'."""
        return self._thinned[1] @ self._features[1] - self._features[0].mean(axis=0)


def _cross_fitted(
    features: sparse.csr_array, target: Floats, new: sparse.csr_array
) -> tuple[Floats, Floats]:
    """A ridge regression's predictions for its own rows, each held out, and for new ones."""
    folds = np.arange(len(target)) % _N_FOLDS
    held_out, predicted = np.empty(len(target)), np.zeros(new.shape[0])
    for fold in range(_N_FOLDS):
        used = folds != fold
        slopes = lsqr(features[used], target[used], damp=3.0, atol=1e-4, btol=1e-4)[0]
        held_out[~used] = features[~used] @ slopes
        predicted += new @ slopes / _N_FOLDS
    return held_out, predicted
