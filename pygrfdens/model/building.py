"""Fits the parts of a model whose settings are known: centres, maps, then the forest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.parallel import Runner, chunks, shares
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.centre.booster import Booster, fit_booster
from pygrfdens.centre.crossfit import Task
from pygrfdens.centre.losses import GAMMA, HUBER
from pygrfdens.forest.growing import Growth, grow, sort_sample
from pygrfdens.forest.sampling import grouped_subsampling, paper_subsampling, plain_subsampling
from pygrfdens.model.model import Model
from pygrfdens.model.plan import Plan
from pygrfdens.model.sample import Sample
from pygrfdens.response.response_map import ResponseMap, fit_response_map, predict_one
from pygrfdens.series.basis import Basis
from pygrfdens.series.quadrature import ladder, rule

_CENTRED_ROWS = 8192
_MAPPED_ROWS = 65_536


class FittedMap(NamedTuple):
    """A response's map, and the training rows' cross-fitted centres and log scales."""

    response_map: ResponseMap
    location_scale: Floats


@dataclass(frozen=True)
class Builder:
    sample: Sample
    n_levels: Ints
    runner: Runner

    def uncentred(self, axis: int, logged: bool, curved: bool) -> FittedMap:
        return self._fitted_map(axis, logged, curved, (), np.empty((len(self.sample), 0)))

    def boosted(
        self,
        axis: int,
        fitted_map: FittedMap,
        seed: int,
        like: Booster | None = None,
        roughness: float = 1.0,
    ) -> FittedMap:
        """Add a centre or, after a centre, a scale."""
        sample, (response_map, location_scale) = self.sample, fitted_map
        for_scale = bool(response_map.boosters)
        target, covariates = sample.working[:, axis], sample.covariates
        if for_scale:
            target = np.abs(target - location_scale[:, 0])
            covariates = np.hstack([covariates, location_scale])
        n_levels = np.pad(self.n_levels, (0, int(for_scale)))
        task = Task(
            covariates,
            n_levels,
            target,
            sample.weights,
            sample.folds,
            GAMMA if for_scale else HUBER,
            seed,
            sample.units,
        )
        booster = (
            like.refit(task, self.runner, roughness) if like else fit_booster(task, self.runner)
        )
        parts = self.runner.map(_place, (booster, task), shares(len(sample), _CENTRED_ROWS, 4))
        location_scale = np.column_stack([location_scale, np.concatenate(list(parts))])
        return self._fitted_map(
            axis, response_map.logged, True, (*response_map.boosters, booster), location_scale
        )

    def _fitted_map(
        self,
        axis: int,
        logged: bool,
        curved: bool,
        boosters: tuple[Booster, ...],
        location_scale: Floats,
    ) -> FittedMap:
        working, weights = self.sample.working[:, axis], self.sample.weights
        return FittedMap(
            fit_response_map(working, weights, logged, curved, boosters, location_scale),
            location_scale,
        )

    def model(self, fitted_maps: Sequence[FittedMap], plan: Plan, is_pilot: bool = False) -> Model:
        sample, response_maps = self.sample, tuple(own.response_map for own in fitted_maps)
        cube = np.empty(sample.working.shape)
        for axis, (response_map, location_scale) in enumerate(fitted_maps):
            working = sample.working[:, axis]
            for rows in chunks(len(sample), _MAPPED_ROWS):
                own = response_map.unit_map(location_scale[rows], sample.limits[rows, axis])
                cube[rows, axis] = own.from_working(working[rows, None])[0][:, 0]

        # The centre and scale join the covariates: the shape often changes along them.
        added = np.hstack([own.location_scale for own in fitted_maps])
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
        growth = Growth(plan.min_leaf, plan.min_fraction, plan.mean_features, nodes)
        forest = grow(table, basis.at(cube), subsampling, growth, self.runner)
        return Model(sample, self.n_levels, response_maps, cube, forest, plan)

    def imitate(self, model: Model, seed: int, n_trees: int, roughness: float = 1.0) -> Model:
        """`model` fitted afresh to this sample, with every choice that tuning made kept.

        With a `roughness` over 1, the centre and scale smooth less than they were tuned to.
        """
        fitted_maps = []
        for axis, response_map in enumerate(model.response_maps):
            own = self.uncentred(
                axis,
                response_map.logged,
                response_map.reference is not None and not response_map.boosters,
            )
            for booster in response_map.boosters:
                own = self.boosted(axis, own, seed, booster, roughness)
            fitted_maps.append(own)
        n_drawn = min(model.plan.n_drawn, self.sample.n_units)
        return self.model(
            fitted_maps, replace(model.plan, seed=seed, n_trees=n_trees, n_drawn=n_drawn)
        )


def _place(job: tuple[Booster, Task], rows: slice) -> Floats:
    booster, task = job
    return predict_one(
        booster, task.covariates[rows], task.folds[rows], task.loss.code == GAMMA.code
    )
