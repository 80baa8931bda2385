"""Negative binomial regression, cross-fitted: hard to beat on counts with a weak signal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.boosting.booster import Booster, Member
from pygrfdens.learners.boosting.trees import BoostingSettings, Nodes
from pygrfdens.learners.features import Additive, Scaling, level_codes

_MAX_ROWS = 30_000
_STEPS, _STEPS_OF_A_FOLD = 6, 2
# The largest is Poisson's law for all purposes.
_SIZES = np.geomspace(0.01, 1e6, 17)
# The log mean stays so close to the range that it had in training.
_REACH = 1.0
_NO_TREES = BoostingSettings(depth=0, min_leaf=1.0, rate=1.0)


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
class Counts(Rows):
    """Training rows."""

    covariates: Floats
    counts: Floats
    weights: Floats
    folds: Ints


@dataclass(frozen=True)
class CountRegression:
    log_mean: Booster  # with no trees
    log_mean_range: Floats  # (2,)
    size: float

    def predict(self, covariates: Floats, folds: Ints) -> NegativeBinomial:
        found = np.clip(self.log_mean.predict(covariates, folds), *self.log_mean_range)
        return NegativeBinomial(found[:, None], self.size)


def fit_counts(rows: Counts, n_levels: Ints, n_folds: int, seed: int) -> CountRegression:
    """With no folds, the result serves new rows only."""
    if len(rows) > _MAX_ROWS:
        draw = generator(seed, Stream.BOOSTING)
        rows = rows[np.sort(draw.choice(len(rows), _MAX_ROWS, replace=False))]
    scaling = Scaling.fit(rows.covariates, n_levels)
    inputs = scaling.scores(rows.covariates), level_codes(rows.covariates, n_levels)
    mean = (np.sum(rows.weights * rows.counts) + 0.5) / rows.weights.sum()
    fitted = np.full(len(rows), np.log(mean))

    def improve(fitted: Floats, weights: Floats, size: float) -> tuple[Additive, Floats]:
        """One step of reweighted least squares."""
        means = np.exp(fitted)
        weights = weights * means / (size + means)
        working = fitted + rows.counts / means - 1
        additive = Additive.fit(*inputs, n_levels, working, weights / weights.mean())
        return additive, fitted + np.clip(additive.predict(*inputs) - fitted, -2, 2)

    for _ in range(_STEPS):
        size = _size(rows, fitted)
        whole, fitted = improve(fitted, rows.weights, size)
    members = []
    for fold in range(n_folds):
        own, weights = fitted, rows.weights * np.where(rows.folds == fold, 1e-12, 1.0)
        for _ in range(_STEPS_OF_A_FOLD):
            member, own = improve(own, weights, size)
        members.append(member)
    limits = np.array([fitted.min() - _REACH, fitted.max() + _REACH])
    treeless = tuple(Member(own, Nodes.join([])) for own in members or [whole])
    log_mean = Booster(n_levels, scaling, treeless, _NO_TREES, offset=0.0, spread=1.0)
    regression = CountRegression(log_mean, limits, size)
    # Held-out errors are those that a new row will have.
    held_out = regression.predict(rows.covariates, rows.folds if n_folds else rows.folds * 0 - 1)
    return replace(regression, size=_size(rows, held_out.log_mean[:, 0]))


def _size(rows: Counts, log_mean: Floats) -> float:
    """Of greatest likelihood: on a coarse grid, and then on a fine one."""

    def best(sizes: Floats) -> float:
        laws = (NegativeBinomial(log_mean, size) for size in sizes)
        return sizes[np.argmax([np.sum(rows.weights * law.log_pmf(rows.counts)) for law in laws])]

    return float(best(best(_SIZES) * np.geomspace(0.45, 2.2, 17)))
