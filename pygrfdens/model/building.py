"""Fits the parts of a model whose settings are known: boosters, margins, then the forest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pygrfdens._parallel import Runner, chunks, shares
from pygrfdens._types import Floats, Ints
from pygrfdens.boosting.crossfit import Booster, Task, fit_booster
from pygrfdens.forest.growing import Growth, grow, sorted_table
from pygrfdens.forest.sampling import grouped_design, paper_design, plain_design
from pygrfdens.model.model import Model
from pygrfdens.model.plan import Plan
from pygrfdens.model.sample import Sample
from pygrfdens.response.margin import Margin, fit_margin, place_one
from pygrfdens.series.basis import Basis
from pygrfdens.series.quadrature import ladder, rule

_PLACED_ROWS = 8192
_MAPPED_ROWS = 65_536


class Placed(NamedTuple):
    """A response's margin, and the training rows' cross-fitted centres and log scales."""

    margin: Margin
    placement: Floats


@dataclass(frozen=True)
class Builder:
    sample: Sample
    n_levels: Ints
    runner: Runner

    def uncentred(self, axis: int, logged: bool, curved: bool) -> Placed:
        return self._placed(axis, logged, curved, (), np.empty((len(self.sample), 0)))

    def boosted(self, axis: int, placed: Placed, seed: int, like: Booster | None = None) -> Placed:
        """Add a centre or, after a centre, a scale."""
        sample, (margin, placement) = self.sample, placed
        for_scale = bool(margin.boosters)
        target, covariates = sample.working[:, axis], sample.covariates
        if for_scale:
            target = np.abs(target - placement[:, 0])
            covariates = np.hstack([covariates, placement])
        n_levels = np.pad(self.n_levels, (0, int(for_scale)))
        task = Task(
            covariates,
            n_levels,
            target,
            sample.weights,
            sample.folds,
            for_scale,
            seed,
            sample.units,
        )
        booster = fit_booster(task, self.runner, like)
        threads = self.runner.threads
        parts = threads.map(_place, (booster, task), shares(len(sample), _PLACED_ROWS, 4))
        placement = np.column_stack([placement, np.concatenate(list(parts))])
        return self._placed(axis, margin.logged, True, (*margin.boosters, booster), placement)

    def _placed(
        self,
        axis: int,
        logged: bool,
        curved: bool,
        boosters: tuple[Booster, ...],
        placement: Floats,
    ) -> Placed:
        working, weights = self.sample.working[:, axis], self.sample.weights
        return Placed(fit_margin(working, weights, logged, curved, boosters, placement), placement)

    def model(self, placed: Sequence[Placed], plan: Plan, is_pilot: bool = False) -> Model:
        sample, margins = self.sample, tuple(own.margin for own in placed)
        cube = np.empty(sample.working.shape)
        for axis, (margin, placement) in enumerate(placed):
            working = sample.working[:, axis]
            for rows in chunks(len(sample), _MAPPED_ROWS):
                own = margin.unit_map(placement[rows], sample.limits[rows, axis])
                cube[rows, axis] = own.from_working(working[rows, None])[0][:, 0]

        # The centre and scale join the covariates: the shape often changes along them.
        added = np.hstack([own.placement for own in placed])
        table = sorted_table(
            np.hstack([sample.covariates, added]) if added.size else sample.covariates,
            np.pad(self.n_levels, (0, added.shape[1])),
            sample.weights,
            np.where(sample.inside, sample.units, -1),
            self.runner,
        )
        sizes = (sample.n_units, plan.n_drawn, plan.n_trees)
        if is_pilot or added.size:
            design = plain_design(*sizes, plan.seed)
        elif plan.n_deleted_sets:
            design = paper_design(*sizes, plan.n_deleted, plan.n_deleted_sets, plan.seed)
        else:
            design = grouped_design(*sizes, plan.seed)
        basis = Basis(len(margins), plan.split_degree)
        nodes = rule(basis, ladder(basis)[0]) if plan.split_on_theta else None
        growth = Growth(plan.min_leaf, plan.min_fraction, plan.mean_features, nodes)
        forest = grow(table, basis.at(cube), design, growth, self.runner)
        return Model(sample, self.n_levels, margins, cube, forest, plan)

    def imitate(self, model: Model, seed: int, n_trees: int) -> Model:
        """`model` fitted afresh to this sample, with every choice that tuning made kept."""
        placed = []
        for axis, margin in enumerate(model.margins):
            own = self.uncentred(
                axis, margin.logged, margin.bell is not None and not margin.boosters
            )
            for booster in margin.boosters:
                own = self.boosted(axis, own, seed, booster)
            placed.append(own)
        n_drawn = min(model.plan.n_drawn, self.sample.n_units)
        return self.model(placed, replace(model.plan, seed=seed, n_trees=n_trees, n_drawn=n_drawn))


def _place(job: tuple[Booster, Task], rows: slice) -> Floats:
    booster, task = job
    return place_one(booster, task.covariates[rows], task.folds[rows], task.for_scale)
