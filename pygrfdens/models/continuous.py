"""A fitted model, and the way from a query to its densities."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pygrfdens._runtime.parallel import SERIAL, Runner, chunks, shares
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.ensemble import Forest, in_fours
from pygrfdens.forest.traversal import LargeLeaves
from pygrfdens.laws.series import Densities
from pygrfdens.learners.crossfit import assign_folds
from pygrfdens.models.donors import (
    N_DONORS,
    complete,
    find_donors,
    incomplete_rows,
    n_levels_drawn,
)
from pygrfdens.models.mixing import mix
from pygrfdens.models.plan import Plan
from pygrfdens.models.sample import Incomplete, Query, Sample
from pygrfdens.responses.response_map import ResponseMap
from pygrfdens.responses.unit_map import NONPOSITIVE_SHARE, UnitMap
from pygrfdens.series.basis import Basis
from pygrfdens.series.pooling import Pool
from pygrfdens.series.solve import Series

# Leaf numbers held at once by one task.
_LEAVES_PER_TASK = 2_000_000


class Located(NamedTuple):
    leaves: Ints  # (trees, m); −1 where a tree may not speak for the row
    maps: tuple[UnitMap, ...]


@dataclass(frozen=True, eq=False)
class Model:
    sample: Sample
    n_levels: Ints
    response_maps: tuple[ResponseMap, ...]
    cube: Floats  # (n, p): the training responses under their cross-fitted maps
    forest: Forest
    plan: Plan

    @property
    def basis(self) -> Basis:
        return Basis(len(self.response_maps), self.plan.degree)

    @property
    def is_centred(self) -> bool:
        return any(response_map.centre for response_map in self.response_maps)

    @property
    def needs_refits(self) -> bool:
        return self.is_centred

    @property
    def continuous(self) -> Model:
        return self

    @property
    def on_all_rows(self) -> Model:
        return self

    @property
    def point_masses(self) -> Floats:
        return np.empty(0)

    @property
    def responses(self) -> Floats:
        """With any heavy ties spread."""
        pairs = zip(self.sample.working.T, self.response_maps, strict=True)
        return np.column_stack([np.exp(own) if mapped.logged else own for own, mapped in pairs])

    @property
    def rows_per_task(self) -> int:
        terms = self.basis.size
        return min(
            _LEAVES_PER_TASK // self.plan.n_trees + 1,
            200_000 // terms ** len(self.response_maps) + 16,
        )

    @property
    def mixtures_per_task(self) -> int:
        return max(self.rows_per_task // N_DONORS // len(self.response_maps), 1)

    @cached_property
    def outcomes(self) -> Floats:
        """What leaves average: the weight, then the weight times φ(u), padded `in_fours`."""
        outcomes = in_fours(np.ones((len(self.cube), 1)), 1 + self.basis.size)
        for rows in chunks(len(outcomes), 65_536):
            outcomes[rows, 1 : 1 + self.basis.size] = self.basis.at(self.cube[rows])
        outcomes *= (self.sample.weights * self.sample.inside)[:, None]
        return outcomes

    @cached_property
    def pooled_moments(self) -> Floats:
        return self.as_moments(self.outcomes.sum(axis=0))

    @cached_property
    def pool(self) -> Pool:
        return Pool.fit(self.basis, self.pooled_moments, self.plan.penalty, self.sample.n_units)

    def as_moments(self, totals: Floats) -> Floats:
        """Sums of `outcomes` as weighted means of φ."""
        return totals[..., 1 : 1 + self.basis.size] / np.maximum(totals[..., :1], 1e-300)

    def left_out(self, query: Query) -> Floats:
        """How the pooled moments change without each row's own unit: shape (m, J)."""
        changes, known = np.zeros((len(query), self.basis.size)), query.rows >= 0
        if known.any():
            members = self._members[self.sample.units[query.rows[known]]]
            own, total = members @ self.outcomes, self._total_weight
            excess = own[:, 1 : 1 + self.basis.size] - own[:, :1] * self.pooled_moments
            changes[known] = -excess / np.maximum(total - own[:, :1], 1e-9 * total)
        return changes

    @cached_property
    def _members(self) -> sparse.csr_array:
        """Shape (units, n): 1 for each row of a unit."""
        units = self.sample.units
        return sparse.csr_array((np.ones(len(units)), (units, np.arange(len(units)))))

    @cached_property
    def _large_leaves(self) -> LargeLeaves:
        return self.forest.large_leaves(self.outcomes)

    @cached_property
    def _total_weight(self) -> float:
        return float(self.outcomes[:, 0].sum())

    def locate(self, query: Query, location_scales: list[Floats] | None = None) -> Located:
        """Giving the rows' `location_scales`, if known, saves running the learners."""
        is_new = query.rows < 0
        if location_scales is None:
            folds = np.where(is_new, -1, self.sample.folds[query.rows])
            location_scales = [
                own.location_scale(query.covariates, folds) for own in self.response_maps
            ]
        left_out = np.where(is_new, -1, self.sample.units[query.rows])
        added = [own[:, :2] for own in location_scales]
        leaves = self.forest.leaves(np.hstack([query.covariates, *added]), left_out)
        leaves[:, ~(is_new | self.sample.inside[query.rows])] = -1
        maps = [
            response_map.unit_map(location_scales[axis], query.limits[:, axis], is_new)
            for axis, response_map in enumerate(self.response_maps)
        ]
        for axis in self.plan.unbounded_logs:
            maps[axis] = replace(maps[axis], nonpositive=NONPOSITIVE_SHARE)
        return Located(leaves, tuple(maps))

    def moments(self, leaves: Ints) -> tuple[Floats, Flags]:
        """μ̂(x), and the rows that reach no filled leaf and so get the pooled moments."""
        totals = self.forest.total_means(leaves, self.outcomes, self._large_leaves)
        stranded = totals[:, 0] == 0
        return np.where(stranded[:, None], self.pooled_moments, self.as_moments(totals)), stranded

    def series(self, query: Query, leaves: Ints) -> tuple[Series, Flags]:
        """θ̂(x), and the rows that reach no filled leaf."""
        moments, stranded = self.moments(leaves)
        return self.pool.solve(moments, self.left_out(query)), stranded

    def predict(self, query: Query, runner: Runner) -> tuple[Densities, int]:
        """The densities, and how many of them reached no filled leaf."""
        _ = self.pool  # once, before the threads race to it
        if not isinstance(query, Incomplete) or not (lacking := incomplete_rows(query)).any():
            tasks = [query[rows] for rows in shares(len(query), self.rows_per_task)]
            parts, stranded = zip(*runner.map(_predict, self, tasks, "Predicting"), strict=True)
            return Densities.join(parts), sum(stranded)
        order = np.argsort(lacking, kind="stable")
        whole, rest = (query[rows] for rows in np.split(order, [int(np.sum(~lacking))]))
        donors = find_donors(self.sample, self.n_levels, rest, self.plan.seed, runner)
        jobs = [(rest[rows], donors[rows]) for rows in chunks(len(rest), self.mixtures_per_task)]
        results = [self.predict(whole, runner)] if len(whole) else []
        results += runner.map(_predict_incomplete, self, jobs, "Integrating over unknown values")
        parts, stranded = zip(*results, strict=True)
        return Densities.join(parts)[np.argsort(order)], sum(stranded)

    def predict_mixture(
        self, query: Incomplete, completions: Query, shares: Floats
    ) -> tuple[Densities, int]:
        """`predict` for at most `mixtures_per_task` rows, from their `complete` versions.

        `shares`, shape (m, K), weighs those, and sums to 1 by row.
        """
        leaves, maps = self.locate(completions)
        if self.is_centred:
            series, stranded = self.series(completions, leaves)
            n_levels = n_levels_drawn(query, completions)
            laws = mix(Densities(series, maps), shares, query.limits, n_levels, self.response_maps)
        else:
            # All completions share one map, so their moments mix as their laws do.
            moments, stranded = self.moments(leaves)
            moments = np.einsum("mkj,mk->mj", moments.reshape(*shares.shape, -1), shares)
            maps = tuple(own[np.arange(len(query)) * N_DONORS] for own in maps)
            laws = Densities(self.pool.solve(moments, self.left_out(query)), maps)
        return laws, int(stranded.reshape(shares.shape).all(axis=1).sum())

    def marginal(self, continuous: Model) -> Model:
        return continuous

    def can_refit(self, rows: Ints) -> bool:
        sample = self.sample
        return bool(sample.inside[rows].any() and np.ptp(sample.working[rows], axis=0).all())

    def refit(self, rows: Ints, seed: int) -> Model:
        from pygrfdens.models.building import Builder  # which itself imports this module

        part = self.sample.part(rows)
        part = replace(part, folds=assign_folds(part.units, seed))
        n_trees = min(self.plan.n_trees, max(self.plan.n_trees // 6, 100))
        # Algorithm 2's deleted sets may not fit beside the subsample in a part of the rows.
        like = replace(self, plan=replace(self.plan, n_deleted=0, n_deleted_sets=0))
        return Builder(part, self.n_levels, SERIAL).imitate(like, seed, n_trees)

    def bias_corrected(self) -> Model:
        from pygrfdens.models.corrected import CorrectedModel  # which is a kind of this class

        return CorrectedModel.of(self)


def _predict(model: Model, query: Query) -> tuple[Densities, int]:
    leaves, maps = model.locate(query)
    series, stranded = model.series(query, leaves)
    return Densities(series, maps), int(stranded.sum())


def _predict_incomplete(model: Model, job: tuple[Incomplete, Ints]) -> tuple[Densities, int]:
    query, donors = job
    completions = complete(model.sample, query, donors)
    return model.predict_mixture(query, completions, np.full(donors.shape, 1 / N_DONORS))
