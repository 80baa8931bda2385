"""Fits the parts of a model whose settings are known: boosters, margins, then the forest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._parallel import Runner, chunks
from .._types import Floats, Ints
from ..boosting.crossfit import Booster, Task, fit_booster
from ..forest.growing import Growth, grow, sorted_table
from ..forest.sampling import grouped_design, paper_design, plain_design
from ..response.margin import Margin, fit_margin, place
from ..series.basis import Basis
from ..series.quadrature import ladder, rule
from .model import Model, Plan, unit_maps
from .sample import Sample

_PLACED_ROWS = 8192


@dataclass(frozen=True)
class Builder:
    sample: Sample
    n_levels: Ints
    runner: Runner

    def placement(self, boosters: tuple[Booster, ...]) -> Floats:
        """The training rows' cross-fitted centres and log scales."""
        threads = Runner(self.runner.n_jobs if boosters else 1, local=True)
        parts = [self.sample[rows] for rows in chunks(len(self.sample), _PLACED_ROWS)]
        return np.concatenate(list(threads.map(_place, boosters, parts)))

    def next_booster(
        self, axis: int, boosters: tuple[Booster, ...], seed: int, n_steps: int | None = None
    ) -> tuple[Booster, ...]:
        """Add a centre or, after a centre, a scale."""
        sample, target = self.sample, self.sample.working[:, axis]
        covariates, n_levels = sample.covariates, self.n_levels
        if boosters:
            centre = self.placement(boosters)
            target = np.abs(target - centre[:, 0])
            covariates, n_levels = np.hstack([covariates, centre]), np.append(n_levels, 0)
        task = Task(
            covariates, n_levels, target, sample.weights, sample.folds, bool(boosters), seed
        )
        return (*boosters, fit_booster(task, self.runner, n_steps))

    def margin(
        self, axis: int, logged: bool, curved: bool, boosters: tuple[Booster, ...] = ()
    ) -> tuple[Margin, Floats]:
        """A response's margin, and the training rows' placement under it."""
        placement, working = self.placement(boosters), self.sample.working[:, axis]
        margin = fit_margin(working, self.sample.weights, logged, curved, boosters, placement)
        return margin, placement

    def model(
        self, placed: Sequence[tuple[Margin, Floats]], plan: Plan, for_errors: bool = True
    ) -> Model:
        sample = self.sample
        margins, placements = tuple(m for m, _ in placed), [p for _, p in placed]
        cube = np.empty(sample.working.shape)
        for rows in chunks(len(sample), 65_536):
            maps = unit_maps(margins, [p[rows] for p in placements], sample.limits[rows])
            for axis, own in enumerate(maps):
                points = sample.working[rows, axis, None]
                cube[rows, axis] = own.from_working(points)[0][:, 0]

        # The centre and scale join the covariates: the shape often changes along them.
        n_added = sum(placement.shape[1] for placement in placements)
        table = sorted_table(
            np.hstack([sample.covariates, *placements]) if n_added else sample.covariates,
            np.pad(self.n_levels, (0, n_added)),
            sample.weights,
            np.where(sample.inside, sample.units, -1),
            self.runner,
        )
        sizes = (sample.n_units, plan.n_drawn, plan.n_trees)
        if not for_errors or n_added:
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
            boosters: tuple[Booster, ...] = ()
            for booster in margin.boosters:
                boosters = self.next_booster(axis, boosters, seed, booster.n_steps)
            placed.append(self.margin(axis, margin.logged, margin.bell is not None, boosters))
        n_drawn = min(model.plan.n_drawn, self.sample.n_units)
        return self.model(placed, replace(model.plan, seed=seed, n_trees=n_trees, n_drawn=n_drawn))


def _place(boosters: tuple[Booster, ...], sample: Sample) -> Floats:
    return place(boosters, sample.covariates, sample.folds)
