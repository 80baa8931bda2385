"""Fits the parts of a model whose settings are known: centres, maps, then the forest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.growing import Growth, grow
from pygrfdens.forest.sampling import grouped_subsampling, paper_subsampling, plain_subsampling
from pygrfdens.forest.sorting import sort_sample
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.losses import HUBER
from pygrfdens.learners.mixture.ensemble import Mixture, fit_mixture
from pygrfdens.learners.scale import fit_scale
from pygrfdens.learners.stack import fit_stack
from pygrfdens.models.continuous import Model
from pygrfdens.models.plan import Plan
from pygrfdens.models.sample import Sample
from pygrfdens.responses.response_map import ResponseMap, fit_response_map
from pygrfdens.series.basis import Basis
from pygrfdens.series.quadrature import ladder, rule

_MAPPED_ROWS = 65_536
_FEW_ROWS = 60


class FittedMap(NamedTuple):
    """A response's map, and the training rows' cross-fitted centres, log scales and bumps."""

    response_map: ResponseMap
    location_scale: Floats


@dataclass(frozen=True)
class Builder:
    sample: Sample
    n_levels: Ints
    runner: Runner

    def uncentred(self, axis: int, logged: bool, curved: bool) -> FittedMap:
        nothing = np.empty((len(self.sample), 0))
        return FittedMap(self._fit_map(axis, logged, nothing if curved else None), nothing)

    def centred(self, axis: int, logged: bool, seed: int) -> list[FittedMap]:
        """The map with a centre, and the map with a scale as well."""
        margin = max(3 / (len(self.sample) - 1) - 3 / (_FEW_ROWS - 1), 0.0)
        task = replace(self._task(axis, seed), margin=margin)
        centre, estimate = fit_stack(task, self.runner)
        scale, log_scales = fit_scale(task, estimate, self.runner)
        parts = {"centre": centre, "margin": margin}
        return [
            self._located(axis, logged, [estimate.values], **parts),
            self._located(axis, logged, [estimate.values, log_scales], scale=scale, **parts),
        ]

    def with_bumps(self, axis: int, scaled: FittedMap, seed: int) -> FittedMap | None:
        """A centred and scaled map, blended with a mixture if held-out rows gain by that."""
        task, logged = self._task(axis, seed), scaled.response_map.logged
        bell = np.exp(self.log_slopes(axis, scaled) + logged * task.target)
        mixture = fit_mixture(task, bell, self.runner)
        return self._blended(scaled, mixture, task) if mixture else None

    def log_slopes(
        self, axis: int, fitted_map: FittedMap, rows: Ints | slice = slice(None)
    ) -> Floats:
        """The rows' log densities under the map alone."""
        response_map, location_scale = fitted_map
        own = response_map.unit_map(location_scale[rows], self.sample.limits[rows, axis])
        return own.from_working(self.sample.working[rows, axis, None])[1][:, 0]

    def _blended(self, scaled: FittedMap, mixture: Mixture, task: Task) -> FittedMap:
        columns = [scaled.location_scale, mixture.held_out(task, self.runner).packed()]
        return FittedMap(replace(scaled.response_map, mixture=mixture), np.hstack(columns))

    def _imitate_map(self, axis: int, like: ResponseMap, seed: int) -> FittedMap:
        if like.centre is None:
            return self.uncentred(axis, like.logged, curved=like.reference is not None)
        task = replace(self._task(axis, seed), margin=like.margin)
        centre, estimate = like.centre.refit(task, self.runner)
        columns, scale = [estimate.values], None
        if like.scale:
            scale, log_scales = like.scale.refit(task, estimate, self.runner)
            columns.append(log_scales)
        own = self._located(
            axis, like.logged, columns, centre=centre, scale=scale, margin=like.margin
        )
        if like.mixture:
            return self._blended(own, like.mixture.refit(task, self.runner), task)
        return own

    def undersmoothed(self, model: Model) -> tuple[ResponseMap, ...]:
        """The maps of `model`, which is of this sample, with centres that serve new rows only."""
        maps = list(model.response_maps)
        for axis, own in enumerate(maps):
            if own.centre:
                task = replace(self._task(axis, model.plan.seed), margin=own.margin)
                maps[axis] = replace(own, centre=own.centre.undersmoothed(task, self.runner))
        return tuple(maps)

    def _task(self, axis: int, seed: int) -> Task:
        sample = self.sample
        return Task(
            covariates=sample.covariates,
            n_levels=self.n_levels,
            target=sample.working[:, axis],
            weights=sample.weights,
            folds=sample.folds,
            loss=HUBER,
            seed=seed,
            units=sample.units,
        )

    def _located(self, axis: int, logged: bool, columns: list[Floats], **parts: Any) -> FittedMap:
        location_scale = np.column_stack(columns)
        response_map = self._fit_map(axis, logged, location_scale)
        return FittedMap(replace(response_map, **parts), location_scale)

    def _fit_map(self, axis: int, logged: bool, location_scale: Floats | None) -> ResponseMap:
        working, weights = self.sample.working[:, axis], self.sample.weights
        return fit_response_map(working, weights, logged, location_scale)

    def model(self, fitted_maps: Sequence[FittedMap], plan: Plan, is_pilot: bool = False) -> Model:
        sample, response_maps = self.sample, tuple(own.response_map for own in fitted_maps)
        cube = np.empty(sample.working.shape)
        for axis, (response_map, location_scale) in enumerate(fitted_maps):
            working = sample.working[:, axis]
            for rows in chunks(len(sample), _MAPPED_ROWS):
                own = response_map.unit_map(location_scale[rows], sample.limits[rows, axis])
                cube[rows, axis] = own.from_working(working[rows, None])[0][:, 0]

        # The centre and scale join the covariates: the shape often changes along them.
        added = np.hstack([own.location_scale[:, :2] for own in fitted_maps])
        table = sort_sample(
            np.hstack([sample.covariates, added]) if added.size else sample.covariates,
            np.pad(self.n_levels, (0, added.shape[1])),
            sample.weights,
            np.where(sample.inside, sample.units, -1),
            self.runner,
        )
        sizes = (sample.n_units, plan.n_drawn, plan.n_trees)
        if is_pilot or added.size:
            subsampling = plain_subsampling(*sizes, plan.seed)
        elif plan.n_deleted_sets:
            subsampling = paper_subsampling(*sizes, plan.n_deleted, plan.n_deleted_sets, plan.seed)
        else:
            subsampling = grouped_subsampling(*sizes, plan.seed)
        basis = Basis(len(response_maps), plan.split_degree)
        nodes = rule(basis, ladder(basis)[0]) if plan.split_on_theta else None
        growth = Growth(plan.min_leaf, plan.min_fraction, plan.mean_features, nodes, plan.binned)
        forest = grow(table, basis.at(cube), subsampling, growth, self.runner)
        return Model(sample, self.n_levels, response_maps, cube, forest, plan)

    def imitate(self, model: Model, seed: int, n_trees: int) -> Model:
        """`model` fitted afresh to this sample, with every choice that tuning made kept."""
        fitted_maps = [
            self._imitate_map(axis, own, seed) for axis, own in enumerate(model.response_maps)
        ]
        n_drawn = min(model.plan.n_drawn, self.sample.n_units)
        return self.model(
            fitted_maps, replace(model.plan, seed=seed, n_trees=n_trees, n_drawn=n_drawn)
        )
