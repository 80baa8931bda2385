"""A few training rows that stand for them all.

Each costs tens of predictions for every explained row, so they are chosen with care: their means
match the weighted table's, in what the model predicts and in each covariate's part of that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.laws.base import Law
from pygrfdens.models.base import Fit
from pygrfdens.models.sample import Query

# The means of so many rows are within 2% of a standard deviation of the table's.
_CANDIDATES = 2000
# Inner quantiles that cut a covariate into bins, which are finer in the tails.
_CUTS = (1 - np.cos(np.pi * np.arange(1, 16) / 16)) / 2
# Of backfitting and of exchanging rows. Neither gains from more.
_SWEEPS = 6
# Ranks count a little, for quantities that depend on other covariates than the mean and spread do.
_RANK_WEIGHT = 0.7
# A row with a rare gap costs 32 predictions, so it is passed over unless such rows are common.
_MOST_PASSED_OVER = 0.25


class Background(NamedTuple):
    rows: Ints  # of the model's sample; they may repeat
    weights: Floats  # sum to 1


def choose_background(fit: Fit, size: int, axis: int, runner: Runner) -> Background:
    """About `size` rows. A table that has no more is taken whole, as many times as it fits."""
    sample = fit.sample
    rows = np.flatnonzero(sample.inside)
    weights = sample.weights[rows] / sample.weights[rows].sum()
    if repeats := size // len(rows):
        return Background(np.tile(rows, repeats), np.tile(weights, repeats) / repeats)
    if len(rows) > (most := max(_CANDIDATES, 2 * size)):
        # At the golden ratio's multiples, which keep step with no period in the rows' order.
        levels = np.arange(1, most + 1) * (np.sqrt(5) - 1) / 2 % 1
        drawn = np.searchsorted(np.cumsum(weights)[:-1], levels)
        rows, counts = np.unique(rows[drawn], return_counts=True)
        weights = counts / most
    query = Query(sample.covariates[rows], fit.limits[rows], np.full(len(rows), -1))
    law = fit.predict(query, runner).law.marginal(axis)
    features = _features(query.covariates, sample.n_levels, law, weights)
    is_costly = sample.mark_unknowns(query).is_incomplete
    is_costly &= weights[is_costly].sum() <= _MOST_PASSED_OVER
    return Background(rows[_matched(features, ~is_costly, size)], np.full(size, 1 / size))


def _features(covariates: Floats, n_levels: Ints, law: Law, weights: Floats) -> Floats:
    """What the background should match, less its weighted mean."""
    low, high = law.quantile(law.tiled(np.array([0.1, 0.9]))).T
    targets = np.nan_to_num(np.column_stack([law.mean(), high - low]), posinf=0, neginf=0)
    targets -= np.average(targets, axis=0, weights=weights)
    targets /= np.maximum(np.sqrt(np.average(targets**2, axis=0, weights=weights)), 1e-300)
    bins = [_bins(values, count) for values, count in zip(covariates.T, n_levels, strict=True)]
    parts = [_additive_parts(bins, target, weights) for target in targets.T]
    ranks = stats.rankdata(np.nan_to_num(covariates, nan=np.inf), axis=0) / len(covariates)
    features = np.hstack([targets, *parts, ranks * _RANK_WEIGHT / np.sqrt(len(bins))])
    return features - np.average(features, axis=0, weights=weights)


def _bins(values: Floats, n_levels: int) -> Ints:
    known = values[~np.isnan(values)]
    cuts = np.unique(known)
    if not n_levels and len(cuts) > len(_CUTS):
        cuts = np.unique(np.quantile(known, _CUTS))
    return np.where(np.isnan(values), len(cuts) + 1, np.searchsorted(cuts, values))


def _additive_parts(bins: list[Ints], target: Floats, weights: Floats) -> Floats:
    """Each covariate's step function in an additive model of `target`, by backfitting: (n, d)."""
    parts, residuals = np.zeros((len(bins), len(target))), target.copy()
    for _ in range(_SWEEPS):
        for part, own in zip(parts, bins, strict=True):
            residuals += part
            # Shrunk by one row's weight, so that a rare level does not take all the credit.
            totals = np.bincount(own, weights) + 1 / len(weights)
            part[:] = (np.bincount(own, weights * residuals) / totals)[own]
            residuals -= part
    return parts.T


def _matched(features: Floats, is_allowed: Flags, size: int) -> Ints:
    """Rows whose features sum to nearly 0: added greedily, then each exchanged for the best."""
    squares = np.where(is_allowed, np.sum(features**2, axis=1), np.inf)
    chosen, total = np.full(size, -1), np.zeros(features.shape[1])
    uses = np.zeros(len(features))
    # Else the few rows nearest the mean would be taken again and again.
    repeat_cost = np.mean(squares[is_allowed])
    for slot in np.tile(np.arange(size), _SWEEPS):
        if chosen[slot] >= 0:
            total -= features[chosen[slot]]
            uses[chosen[slot]] -= 1
        losses = 2 * np.einsum("nf,f->n", features, total) + squares + repeat_cost * uses
        chosen[slot] = np.argmin(losses)
        total += features[chosen[slot]]
        uses[chosen[slot]] += 1
    return np.sort(chosen)
