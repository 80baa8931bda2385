"""The delete-D jackknife of μ̂(x), read off the trees that are already grown."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse, special

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Flags, Floats, Ints, warn
from pygrfdens.inference import delta
from pygrfdens.inference.errors import Errors
from pygrfdens.inference.terms import Term
from pygrfdens.models.continuous import ForestModel

# Student's 95% quantile is 42% above the normal one at the first, and 11% at the second.
_LEAST_FREEDOM, _AMPLE_FREEDOM = 4.0, 12.0
# With fewer, the degrees of freedom are themselves too noisy to go by.
_LEAST_TREES = 100
# Algorithm 2 holds every tree's means for these rows at once.
_PUBLISHED_ROWS = 32


@dataclass(frozen=True)
class Scatter:
    """For each row, covariances of μ̂ between groups of trees and of single trees within them."""

    between: Floats  # (m, J, J)
    within: Floats  # (m, J, J)
    through_target: Floats  # (m, J, J): the part of `between` due to the penalty's pooled target
    n_groups: Floats  # (m,), as are the next: only trees that speak for the row count
    n_trees: Floats
    inverse_size: Floats  # mean of 1 / group size, so that within × this is the noise in between


@dataclass(frozen=True)
class Jackknife(ABC):
    """Errors by the delta method, from a covariance of μ̂."""

    model: ForestModel

    @abstractmethod
    def variance(self, leaves: Sequence[Ints], slopes: Floats) -> tuple[Floats, Floats, Floats]:
        """For each term's leaves, and their slopes T̂ side by side, (m, g, k): variances, their
        degrees of freedom, and a covariance of μ̂, (m, k, k), that gives their correlations."""

    @abstractmethod
    def warn_if_unsteady(self, freedom: float) -> None:
        """`freedom` is the typical number of degrees of freedom of the errors just computed."""

    def errors(self, terms: Sequence[Term]) -> Errors:
        """Of the first term less any second."""
        slopes = np.dstack(
            [s * delta.slopes(t, self.model) for s, t in zip((1, -1), terms, strict=False)]
        )
        # Far in a tail, or in extreme units, the slopes' squares would vanish or overflow.
        size = np.ones(slopes.shape[:2])
        squares = np.einsum("mgj,mgj->mg", slopes, slopes)
        extreme = (squares < 1e-100) | (squares > 1e100)
        size[extreme] = np.maximum(np.abs(slopes[extreme]).max(axis=1), 1e-300)
        slopes[extreme] /= size[extreme][:, None]
        leaves = [self.model.locate(term.query).leaves for term in terms]
        variance, freedom, covariance = self.variance(leaves, slopes)
        return Errors(size * np.sqrt(variance), freedom, slopes, covariance)


@dataclass(frozen=True)
class Groups(Jackknife):
    """The default: groups of trees that share a deleted set, less their Monte Carlo noise."""

    pooled_shifts: Floats  # (groups, J): what each deletion does through the penalty's target

    @classmethod
    def of(cls, model: ForestModel) -> Groups:
        subsampling = model.forest.subsampling
        if not subsampling.n_deleted:
            raise ValueError(
                f"Standard errors need rows or clusters that trees leave out, but each tree "
                f"draws all {subsampling.n_units}. Lower max_samples, or give more clusters than 2."
            )
        if subsampling.n_groups < 2:
            raise ValueError(
                f"Standard errors need groups of trees, and n_estimators={subsampling.n_trees} "
                "gives none. Fit with 2000 or so."
            )
        shifts = np.zeros((subsampling.n_groups, model.basis.size))
        for group, seed in enumerate(subsampling.group_seeds() if model.plan.penalty else ()):
            kept = np.ones(subsampling.n_units)
            kept[subsampling.deleted_units(seed)] = 0.0
            totals = np.einsum("i,ij->j", kept[model.sample.units], model.outcomes)
            shifts[group] = (model.as_moments(totals) - model.pooled_moments) * (totals[0] > 0)
        return cls(model, shifts @ model.pool.influence.T)

    @property
    def inflation(self) -> float:
        subsampling = self.model.forest.subsampling
        return (subsampling.n_units - subsampling.n_deleted) / subsampling.n_deleted

    def scatter(self, leaves: Ints) -> Scatter:
        model, subsampling = self.model, self.model.forest.subsampling
        n_rows, width, size = leaves.shape[1], model.outcomes.shape[1], model.basis.size
        sums = np.empty((n_rows, subsampling.n_groups, width))
        squares = np.zeros((n_rows, 1 + size, width))
        starts = np.searchsorted(subsampling.groups, np.arange(subsampling.n_groups + 1))
        for group, (start, stop) in enumerate(pairwise(starts)):
            means = model.forest.tree_means(leaves, model.outcomes, slice(start, stop))
            sums[:, group] = np.ones(stop - start) @ means
            squares += means[..., : 1 + size].transpose(0, 2, 1) @ means
        counts = np.add.reduceat(leaves >= 0, starts[:-1], axis=0, dtype=np.int32).T
        present, inverse = counts > 0, 1 / np.maximum(counts, 1)
        n_groups, n_trees, totals = present.sum(axis=1), counts.sum(axis=1), sums.sum(axis=1)

        # μ̂ is a ratio of sums over trees; this is its derivative in one tree's means.
        slope = np.zeros((n_rows, width, size))
        slope[:, 0], slope[:, 1 : 1 + size] = -model.as_moments(totals), np.eye(size)
        reached = totals[:, 0] > 0
        slope *= (reached * n_trees / np.where(reached, totals[:, 0], 1))[:, None, None]
        deviations = (sums @ slope) * inverse[..., None]
        within = slope[:, : 1 + size].transpose(0, 2, 1) @ squares @ slope
        within -= (deviations * counts[..., None]).transpose(0, 2, 1) @ deviations
        within /= np.maximum(n_trees - n_groups, 1)[:, None, None]

        local = _covariance(deviations, present)
        is_pulled = model.plan.penalty > 0
        between = (
            _covariance(deviations + self.pooled_shifts, present) if is_pulled else local.copy()
        )
        unjudged = ~reached | (n_groups < 2)
        if unjudged.any():
            between[unjudged] = self._pooled_covariance() / self.inflation
            within[unjudged] = local[unjudged] = 0.0
        inverse_size = (inverse * present).sum(axis=1) / np.maximum(n_groups, 1)
        return Scatter(
            between, within, between - local, np.maximum(n_groups, 2.0), n_trees * 1.0, inverse_size
        )

    def warn_if_unsteady(self, freedom: float) -> None:
        n_trees = self.model.plan.n_trees
        if freedom < _LEAST_FREEDOM or n_trees < _LEAST_TREES:
            needed = max(n_trees * _AMPLE_FREEDOM / freedom, 1000)
            warn(
                f"With n_estimators={n_trees}, standard errors are noisy and tend to be too "
                f"large. About {int(-(-needed // 500) * 500)} trees would steady them."
            )

    def _pooled_covariance(self) -> Floats:
        """Of the pooled moments, which stand in for a row that no filled leaf speaks for."""
        model = self.model
        weights = model.outcomes[:, :1]
        deviations = model.outcomes[:, 1 : 1 + model.basis.size] - weights * model.pooled_moments
        by_unit = np.column_stack(
            [np.bincount(model.sample.units, column) for column in deviations.T]
        )
        return by_unit.T @ by_unit / weights.sum() ** 2

    def variance(self, leaves: Sequence[Ints], slopes: Floats) -> tuple[Floats, Floats, Floats]:
        scatter = self.scatter(*leaves)
        between, precision = _steadied(scatter)
        total = _quadratic(slopes, between)
        noise = np.maximum(_quadratic(slopes, scatter.within), 0) * scatter.inverse_size[:, None]
        group_freedom = ((scatter.n_groups - 1) * precision)[:, None]
        tree_freedom = np.maximum(scatter.n_trees - scatter.n_groups, 1)[:, None]
        scale = np.maximum(np.maximum(total, noise), 1e-300)
        total, noise = np.maximum(total / scale, 0), noise / scale
        spread = np.sqrt(2 / group_freedom + 2 * noise**2 / tree_freedom)
        # The forest's own Monte Carlo error counts too: it is a mean over finitely many groups.
        variance = self.inflation * positive_mean(total - noise, spread)
        variance += total / scatter.n_groups[:, None]
        freedom = np.maximum(2 * (variance / (self.inflation * spread)) ** 2, 1.0)
        return np.where(scale > 1e-300, variance * scale, 0.0), freedom, between


def _covariance(deviations: Floats, present: Flags) -> Floats:
    """Across the groups that are present for each row."""
    counts, present = present.sum(axis=1)[:, None, None], present[..., None]
    deviations = deviations * present
    deviations -= deviations.sum(axis=1, keepdims=True) / np.maximum(counts, 1) * present
    return deviations.transpose(0, 2, 1) @ deviations / np.maximum(counts - 1, 1)


def positive_mean(estimate: Floats, spread: Floats) -> Floats:
    """The mean of a normal with this centre and spread, given that it is positive."""
    return estimate + spread * np.sqrt(2 / np.pi) / special.erfcx(-estimate / (spread * np.sqrt(2)))


def _steadied(scatter: Scatter) -> tuple[Floats, Floats]:
    """Shrink `between`, which rests on few groups, towards a multiple of `within`, which rests on
    all trees, as far as chance explains their difference (after Ledoit and Wolf).

    Also returns the factor by which that multiplies the degrees of freedom.
    """
    between, size = scatter.between - scatter.through_target, scatter.between.shape[1]
    level = np.trace(scatter.within + between, axis1=1, axis2=2) / size
    target = scatter.within + (1e-9 * level + 1e-24)[:, None, None] * np.eye(size)
    ratio = np.linalg.solve(target, between)
    mean = np.trace(ratio, axis1=1, axis2=2) / size
    seen = np.einsum("mij,mji->m", ratio, ratio) - size * mean**2
    by_chance = (size**2 + size - 2) * mean**2 / (scatter.n_groups - 1)
    # Half of the usual share: the whole flattens the one direction in which a strong signal lies.
    share = by_chance / np.maximum(np.maximum(seen, by_chance), 1e-300) / 2
    share *= scatter.n_trees - scatter.n_groups > 2 * size
    steadied = scatter.between + share[:, None, None] * (mean[:, None, None] * target - between)
    return steadied, 1 / (1 - share + share / size)


def _quadratic(slopes: Floats, covariance: Floats) -> Floats:
    return np.einsum("mgj,mgj->mg", slopes @ covariance, slopes)


@dataclass(frozen=True)
class Published(Jackknife):
    """The paper's σ̂_fe, on the subsamples of its Algorithm 2."""

    avoiding: sparse.csr_array  # (deleted sets, trees): 1 where the tree drew none of the set

    @classmethod
    def of(cls, model: ForestModel) -> Published:
        forest, subsampling = model.forest, model.forest.subsampling
        trees = [
            forest.trees_without(subsampling.deleted_units(seed))
            for seed in subsampling.group_seeds()
        ]
        bounds = np.cumsum([0, *map(len, trees)])
        entries = (np.ones(bounds[-1]), np.concatenate(trees), bounds)
        return cls(model, sparse.csr_array(entries, (len(trees), subsampling.n_trees)))

    def variance(self, leaves: Sequence[Ints], slopes: Floats) -> tuple[Floats, Floats, Floats]:
        model, subsampling = self.model, self.model.forest.subsampling
        covariance = np.zeros((len(slopes), slopes.shape[2], slopes.shape[2]))
        for rows in chunks(len(slopes), _PUBLISHED_ROWS):
            means = [
                model.forest.tree_means(np.ascontiguousarray(side[:, rows]), model.outcomes)
                for side in leaves
            ]
            for *sides, out in zip(*means, covariance[rows], strict=True):
                totals = np.stack([self.avoiding @ side for side in sides], axis=1)
                estimates = model.as_moments(totals[np.all(totals[..., 0] > 0, axis=1)])
                if len(estimates) < 2:
                    raise ValueError(
                        "jackknife='paper' found fewer than 2 deleted sets with a filled leaf for "
                        "some row. Raise n_deleted_sets, or use jackknife='groups'."
                    )
                out[:] = np.cov(estimates.reshape(len(estimates), -1), rowvar=False, bias=True)
        covariance *= (subsampling.n_units - subsampling.n_deleted) / subsampling.n_deleted
        variance = np.maximum(_quadratic(slopes, covariance), 0)
        return variance, np.full(variance.shape, np.inf), covariance

    def warn_if_unsteady(self, freedom: float) -> None:
        """Algorithm 2 is reported as published."""
