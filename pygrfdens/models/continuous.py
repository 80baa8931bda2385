"""The model of a density: maps to [0, 1], a forest of moments, and a series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pygrfdens._runtime.parallel import SERIAL, Runner, chunks
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.ensemble import Forest, in_fours
from pygrfdens.forest.traversal import LargeLeaves
from pygrfdens.laws.series import SeriesLaw
from pygrfdens.learners.crossfit import assign_folds, refit_folds
from pygrfdens.models import maps
from pygrfdens.models.adjusting import adjusted
from pygrfdens.models.base import Fit, FitDensity, Predicted
from pygrfdens.models.donors import N_DONORS, n_levels_drawn
from pygrfdens.models.growing import grow_forest
from pygrfdens.models.mixing import mix, mixed
from pygrfdens.models.plan import Plan
from pygrfdens.models.sample import Incomplete, Query, Sample
from pygrfdens.models.trend import Trend, shifted
from pygrfdens.responses.response_map import ResponseMap
from pygrfdens.responses.unit_map import NONPOSITIVE_SHARE, UnitMap
from pygrfdens.series.basis import Basis
from pygrfdens.series.censored import CensoredPositions
from pygrfdens.series.pooling import Pool
from pygrfdens.series.solve import Series

# Leaf numbers held at once by one task.
_LEAVES_PER_TASK = 2_000_000


class Located(NamedTuple):
    leaves: Ints  # (trees, m); −1 where a tree may not speak for the row
    maps: tuple[UnitMap, ...]


@dataclass(frozen=True, eq=False)
class ForestModel(Fit):
    sample: Sample
    working: tuple[maps.WorkingResponse, ...]
    response_maps: tuple[ResponseMap, ...]
    cube: Floats  # (n, p): the training responses under their cross-fitted maps
    forest: Forest
    plan: Plan
    censored: CensoredPositions | None = None  # what counts in place of `cube`
    trend: Trend | None = field(default=None, metadata={"stored": False})  # if undersmoothed
    # (n, p) and cross-fitted. Kept only to spare refits the time of predicting them again.
    centres: Floats | None = field(default=None, metadata={"stored": False})

    @classmethod
    def grow(
        cls,
        sample: Sample,
        mapped: Sequence[maps.MappedResponse],
        plan: Plan,
        runner: Runner,
        is_pilot: bool = False,
    ) -> Self:
        cube = np.column_stack([response.positions() for response in mapped])
        added = _added_covariates([response.location_scale for response in mapped])
        basis = Basis(len(mapped), plan.split_degree)
        censored = mapped[0].censored
        terms = censored.terms(basis) if censored else basis.at(cube)
        forest = grow_forest(sample, added, terms, basis, plan, runner, is_pilot)
        working = tuple(response.response for response in mapped)
        response_maps = tuple(response.response_map for response in mapped)
        centres = np.column_stack([one.location_scale[:, :1].sum(axis=1) for one in mapped])
        return cls(sample, working, response_maps, cube, forest, plan, censored, centres=centres)

    @property
    def needs_refits(self) -> bool:
        return self.is_centred or any(each.far_values for each in self.response_maps)

    @cached_property
    def limits(self) -> Floats:
        return np.stack([response.limits for response in self.working], axis=1)

    @property
    def basis(self) -> Basis:
        return Basis(len(self.response_maps), self.plan.degree)

    @property
    def is_centred(self) -> bool:
        return any(response_map.centre for response_map in self.response_maps)

    @property
    def continuous(self) -> ForestModel:
        return self

    @property
    def on_all_rows(self) -> ForestModel:
        return self

    @cached_property
    def responses(self) -> Floats:
        """With any heavy ties spread."""
        return np.column_stack([np.exp(y.values) if y.logged else y.values for y in self.working])

    @property
    def rows_per_task(self) -> int:
        terms = self.basis.size
        return min(
            _LEAVES_PER_TASK // self.plan.n_trees + 1,
            200_000 // terms ** len(self.response_maps) + 16,
        )

    def terms(self, rows: slice) -> Floats:
        """These training rows' φ(u)."""
        if self.censored:
            return self.censored[rows].terms(self.basis)
        return self.basis.at(self.cube[rows])

    @cached_property
    def outcomes(self) -> Floats:
        """What leaves average: the weight, then the weight times φ(u), padded `in_fours`."""
        outcomes = in_fours(np.ones((len(self.cube), 1)), 1 + self.basis.size)
        for rows in chunks(len(outcomes), 65_536):
            outcomes[rows, 1 : 1 + self.basis.size] = self.terms(rows)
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
            totals, total = members @ self.outcomes, self._total_weight
            excess = totals[:, 1 : 1 + self.basis.size] - totals[:, :1] * self.pooled_moments
            changes[known] = -excess / np.maximum(total - totals[:, :1], 1e-9 * total)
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

    def locate(self, query: Query) -> Located:
        folds, is_new = self.sample.folds_of(query), query.rows < 0
        location_scales = [
            each.location_scale(query.covariates, folds) for each in self.response_maps
        ]
        unit_maps = [
            response_map.unit_map(location_scales[axis], query.limits[:, axis], is_new)
            for axis, response_map in enumerate(self.response_maps)
        ]
        for axis in self.plan.unbounded_logs:
            unit_maps[axis] = replace(unit_maps[axis], nonpositive=NONPOSITIVE_SHARE)
        return Located(self.leaves(query, location_scales), tuple(unit_maps))

    def leaves(self, query: Query, location_scales: Sequence[Floats]) -> Ints:
        is_new = query.rows < 0
        covariates = np.hstack([query.covariates, _added_covariates(location_scales)])
        leaves = self.forest.leaves(covariates, np.where(is_new, -1, self.sample.units[query.rows]))
        leaves[:, ~(is_new | self.sample.inside[query.rows])] = -1
        return leaves

    def moments(self, leaves: Ints) -> tuple[Floats, Flags]:
        """μ̂(x), and the rows that reach no filled leaf and so get the pooled moments."""
        totals = self.forest.total_means(leaves, self.outcomes, self._large_leaves)
        no_leaf = totals[:, 0] == 0
        return np.where(no_leaf[:, None], self.pooled_moments, self.as_moments(totals)), no_leaf

    def series(self, query: Query, leaves: Ints) -> tuple[Series, Flags]:
        """θ̂(x), and the rows that reach no filled leaf."""
        moments, no_leaf = self.moments(leaves)
        series = self.pool.solve(moments, self.left_out(query))
        if self.trend:
            series = shifted(series, self.trend.shift(self.forest, query.covariates, leaves))
        return series, no_leaf

    def predict_complete(self, query: Query) -> Predicted:
        leaves, unit_maps = self.locate(query)
        series, no_leaf = self.series(query, leaves)
        return self._predicted(query, SeriesLaw(series, unit_maps), no_leaf)

    def predict_mixture(self, query: Incomplete, completions: Query, shares: Floats) -> Predicted:
        leaves, unit_maps = self.locate(completions)
        if self.is_centred:
            series, no_leaf = self.series(completions, leaves)
            parts, n_levels = SeriesLaw(series, unit_maps), n_levels_drawn(query, completions)
            law = mix(parts, shares, query.limits, n_levels, self.response_maps)
        else:
            # All completions share one map, so their moments mix as their laws do.
            moments, no_leaf = self.moments(leaves)
            series = self.pool.solve(mixed(moments, shares), self.left_out(query))
            if self.trend:
                shifts = self.trend.shift(self.forest, completions.covariates, leaves)
                series = shifted(series, mixed(shifts, shares))
            firsts = np.arange(len(query)) * N_DONORS
            law = SeriesLaw(series, tuple(unit_map[firsts] for unit_map in unit_maps))
        return self._predicted(query, law, np.asarray(no_leaf.reshape(shares.shape).all(axis=1)))

    def _predicted(self, query: Query, law: SeriesLaw, no_leaf: Flags) -> Predicted:
        law = adjusted(law, query, self.response_maps, self.plan.drift_score)
        return Predicted(law, no_leaf, law.series.penalty > self.plan.penalty)

    def without_covariates(self, fit_density: FitDensity) -> Self:
        return fit_density(self.sample.without_covariates(), [[y] for y in self.working])

    def with_density(self, density: Self) -> Self:
        return density

    def can_refit(self, rows: Ints) -> bool:
        varies = all(np.ptp(response.values[rows]) for response in self.working)
        return varies and bool(self.sample.inside[rows].any())

    def refit(self, rows: Ints, seed: int) -> Self:
        part = self.sample.part(rows)
        part = replace(part, folds=assign_folds(part.units, seed, refit_folds(len(rows))))
        mapped = [
            maps.refitted(like, part, response[rows], self._centres(axis, rows), seed)
            for axis, (like, response) in enumerate(
                zip(self.response_maps, self.working, strict=True)
            )
        ]
        plan = self.plan.for_refit(part.n_units, seed, self.is_centred)
        return self.grow(part, mapped, plan, SERIAL)

    def undersmoothed(self) -> Self:
        """Whichever of the centre and the forest follows the mean gets the stronger correction."""
        rough = replace(self, plan=self.plan.undersmoothed(len(self.working), self.is_centred))
        terms = rough.terms(slice(None))
        trend = Trend.fit(self.forest, self.sample, terms)
        if not self.is_centred:
            return replace(
                rough, trend=trend.twiced(self.forest, self.sample, terms, rough.moments)
            )
        response_maps = tuple(
            maps.undersmoothed(like, self.sample, response, self._centres(axis), self.plan.seed)
            for axis, (like, response) in enumerate(
                zip(self.response_maps, self.working, strict=True)
            )
        )
        return replace(rough, response_maps=response_maps, trend=trend)

    def _centres(self, axis: int, rows: Ints | slice = slice(None)) -> Floats:
        if self.centres is not None:
            return self.centres[rows, axis]
        centre, folds = self.response_maps[axis].centre, self.sample.folds[rows]
        if centre is None:
            return np.zeros(len(folds))
        return centre.estimate(self.sample.covariates[rows], folds).values


def _added_covariates(location_scales: Sequence[Floats]) -> Floats:
    """The centres and scales join the covariates, since the shape often changes along them."""
    return np.hstack([location_scale[:, :2] for location_scale in location_scales])
