"""The forest's smoothing bias, from the trend that is left within its leaves.

A leaf averages rows that lie around x, not at it. If the moments change with covariates z at slopes
B, the forest is off by B′(z̄(x) − z(x)), where z̄ is its own average of z. B comes from a ridge
regression with a fixed effect for each leaf, so a step that the trees have found adds nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.ensemble import Forest, in_fours
from pygrfdens.forest.leaves import split_counts, within_leaves
from pygrfdens.learners.algebra import eigh
from pygrfdens.models.sample import Sample
from pygrfdens.series.solve import Series, solve

# At most some 200 terms, which a half-sample's regression can bear.
_MOST_COLUMNS, _MOST_INTERACTING, _MOST_LEVELS = 24, 4, 8
# Enough quantiles for interpolation to give a rank.
_N_KNOTS = 33
# Nearly every row fills a leaf in one of so many trees.
_N_TREES = 12
# Curvature and interactions are expected to be half as strong as slopes.
_SECOND_ORDER = 0.5
# Times the rows: from next to no shrinkage to no trend at all.
_RIDGES = np.logspace(-3, 4, 22)
# A trend too faint to detect still biases the mean. So the first moment gets less than the ridge of
# greatest likelihood, which errs towards noise, and bands count that.
_FIRST_SHARE, _MOST_FIRST_RIDGE = 0.5, 1.0
# Tukey's twicing, in part: the whole adds more noise than it takes bias.
_RESIDUAL_SHARE, _FITTED_ROWS = 0.4, 65_536
# Light, but enough for a density to exist whatever the shift.
_SHIFT_PENALTY = 0.005


@dataclass(frozen=True)
class Terms:
    """Ranks of the numeric covariates, their squares and products, and indicators of levels."""

    numeric: Ints
    knots: tuple[Floats, ...]  # for each, some quantiles and their ranks: shape (2, k)
    levels: Ints  # (indicators, 2): column and code

    @classmethod
    def choose(cls, covariates: Floats, n_levels: Ints, n_splits: Ints) -> Terms:
        """From the covariates that trees split most, as those matter most."""
        numeric, knots, levels = [], [], []
        for column in np.argsort(-n_splits, kind="stable")[:_MOST_COLUMNS]:
            seen = np.sort(covariates[~np.isnan(covariates[:, column]), column])
            if n_levels[column]:
                counts = np.bincount(seen.astype(np.int64))
                levels += [(column, c) for c in np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
            elif len(seen):
                values = np.unique(np.quantile(seen, np.linspace(0, 1, _N_KNOTS), method="lower"))
                below, upto = (np.searchsorted(seen, values, side) for side in ("left", "right"))
                numeric.append(column)
                knots.append(np.array([values, (below + upto) / len(seen) - 1]))
        pairs = np.array(levels, dtype=np.int64).reshape(-1, 2)
        return cls(np.array(numeric, dtype=np.int64), tuple(knots), pairs)

    def at(self, covariates: Floats) -> Floats:
        """The terms, each with a spread near 1 or less."""
        ranks = [
            np.nan_to_num(np.interp(covariates[:, column], *knots)) * 3**0.5
            for column, knots in zip(self.numeric, self.knots, strict=True)
        ]
        second = [a * b for a, b in combinations(ranks[:_MOST_INTERACTING], 2)]
        second += [term**2 for term in ranks]
        indicators = covariates[:, self.levels[:, 0]] == self.levels[:, 1]
        return np.column_stack([*ranks, *(_SECOND_ORDER * term for term in second), indicators])


@dataclass(frozen=True)
class Trend:
    terms: Terms
    slopes: Floats  # (terms, J)
    averaged: Floats  # (n, …): the weight, then the weight times each training row's fitted trend

    @classmethod
    def fit(cls, forest: Forest, sample: Sample, moments: Floats) -> Trend:
        """`moments` holds each training row's φ(u)."""
        covariates, n_levels, weights = sample.covariates, sample.n_levels, sample.weights
        terms = Terms.choose(covariates, n_levels, split_counts(forest)[: len(n_levels)])
        values = terms.at(covariates)
        rows, within = within_leaves(forest, np.hstack([values, moments]), weights, _N_TREES)
        within = within * np.sqrt(weights[rows] / weights[rows].mean())[:, None]
        slopes = _regress(*np.split(within, [values.shape[1]], axis=1))
        fitted = np.column_stack([np.ones(len(values)), np.einsum("ik,kj->ij", values, slopes)])
        return cls(terms, slopes, in_fours(fitted * weights[:, None]))

    def twiced(
        self,
        forest: Forest,
        sample: Sample,
        terms: Floats,
        moments_at: Callable[[Ints], tuple[Floats, Flags]],
    ) -> Trend:
        """With part of the forest's average of what it and the trend leave of `terms` added."""
        averaged, columns = self.averaged.copy(), slice(1, 1 + terms.shape[1])
        for rows in chunks(len(sample), _FITTED_ROWS):
            leaves = forest.leaves(covariates := sample.covariates[rows])
            fitted = moments_at(leaves)[0] + self.shift(forest, covariates, leaves)
            residuals = _RESIDUAL_SHARE * (terms[rows] - fitted)
            averaged[rows, columns] -= residuals * sample.weights[rows, None]
        return replace(self, averaged=averaged)

    def shift(self, forest: Forest, covariates: Floats, leaves: Ints) -> Floats:
        """What the moments lack at these rows: shape (m, J)."""
        totals = forest.total_means(leaves, self.averaged)[:, : 1 + self.slopes.shape[1]]
        term = np.einsum("mk,kj->mj", self.terms.at(covariates), self.slopes)
        return (term * totals[:, :1] - totals[:, 1:]) / np.maximum(totals[:, :1], 1e-300)


def shifted(series: Series, shift: Floats) -> Series:
    """The densities whose moments differ by `shift`, or nearly, as no density may have those."""
    pull = _SHIFT_PENALTY * series.basis.roughness * series.theta
    return solve(series.basis, series.curvature()[0] + shift + pull, _SHIFT_PENALTY, series.theta)


def _regress(terms: Floats, moments: Floats) -> Floats:
    """Slopes, with a ridge for each uncorrelated part of the moments."""
    count, size = max(len(terms), 1), moments.shape[1]
    covariance = np.einsum("ij,ik->jk", moments, moments) / count + 1e-6 * np.eye(size)
    root = np.linalg.cholesky(covariance)
    spectrum, axes = eigh(np.einsum("ij,ik->jk", terms, terms))
    spectrum = np.maximum(spectrum, 0)[:, None]
    products = np.linalg.solve(root, np.einsum("ij,ik->jk", moments, terms))
    loads, ridges = np.einsum("ka,jk->aj", axes, products), count * _RIDGES
    likelihoods = [np.sum(loads**2 / (spectrum + r) - np.log1p(spectrum / r), 0) for r in ridges]
    ridge = ridges[np.argmax(likelihoods, axis=0)]
    ridge[0] = min(_FIRST_SHARE * ridge[0], _MOST_FIRST_RIDGE * count)
    return np.einsum("ka,aj,lj->kl", axes, loads / (spectrum + ridge), root)
