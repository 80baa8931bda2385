"""The one-step correction of a population's law, and versions of that law that show its noise.

With weights a on the population's rows x, and balancing weights γ on the training rows (X, Y),

    F̃(y) = Σ a F̂(y | x) + Σ γ (1{Y ≤ y} − F̂(y | X)),

where every F̂ is out of bag. Its error has two parts: the noise of the residuals, and the error of
F̂ as far as γ fails to balance it. The first rules in a large population, and the second in a small.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.inference.balancing import Splines, balance, effective_size
from pygrfdens.inference.distortion import Distorted
from pygrfdens.inference.overlap import Overlap
from pygrfdens.inference.refits import as_new
from pygrfdens.model.mixture import Knots, Mixture, thin
from pygrfdens.model.protocols import ConditionalModel, Law
from pygrfdens.model.sample import Query

_N_REPLICATES = 128
_ROWS_PER_TASK = 4096
_HEAVY_ATOM = 0.02


def single_law(law: Any, axis: int | None) -> Law:
    """Of one response. A marginal is worked out on a grid, so a few rows at a time."""
    if axis is None:
        return law
    parts = [law[rows].marginal(axis) for rows in chunks(len(law), 32)]
    return parts[0].join(parts)


class _Correction(NamedTuple):
    """Shifts of the cdf are given at all the mixture's knots."""

    balancing: Floats  # (n,): γ
    knots: Knots  # the few at which residuals are taken
    spline: Floats  # (all knots, few knots): interpolates from those
    shift: Floats  # F̃ less the mixture's cdf
    noise: Floats  # (replicates, all knots)
    freedom: float


@dataclass(frozen=True, eq=False)
class Population:
    """All that a band needs is worked out on first request, and never stored."""

    model: ConditionalModel
    query: Query
    mixture: Mixture
    axis: int | None
    runner: Runner

    def __reduce__(self) -> tuple[Any, ...]:
        return Population, (self.model, self.query, self.mixture, self.axis, self.runner)

    @cached_property
    def overlap(self) -> Overlap:
        return Overlap(self.model, self.query.covariates, self.mixture.weights)

    @property
    def freedom(self) -> float:
        """Of a variance that is taken from `replicates`."""
        return self._correction.freedom

    def undistorted(self) -> Law:
        return Distorted(self.mixture, np.zeros_like(self.mixture.table()[1]))

    def plug_in(self, fit: ConditionalModel) -> Law:
        """The mixture as `fit` has it."""
        return Distorted(self.mixture, self._target(fit) - self._target(self.model))

    def one_step(self, fit: ConditionalModel) -> Law:
        """F̃ with `fit` for F̂, and the same observed responses."""
        change = self._imbalance(fit) - self._imbalance(self.model)
        return Distorted(self.mixture, self._correction.shift + change)

    def replicates(self) -> list[Law]:
        """F̃ with the signs of groups of residuals flipped: balanced repeated replication."""
        own = self._correction
        return [Distorted(self.mixture, own.shift + noise) for noise in own.noise]

    @cached_property
    def _correction(self) -> _Correction:
        sample, (knots, below) = self.model.sample, self.mixture.table()
        training = self._laws(self.model, sample.query(np.arange(len(sample))), self.runner)
        # The residuals speak for out-of-bag laws, which are wider than new rows' and never overfit.
        rows = np.where(self.query.rows >= 0, self.query.rows, self.overlap.twins())
        target = self._laws(self.model, replace(self.query, rows=rows), self.runner)
        balancing = self._balancing(training, target)

        size = effective_size(np.bincount(sample.units, balancing))
        few = _few_knots(knots, below, size)
        spline = CubicSpline(
            np.concatenate([[0], below[few], [1]]), np.eye(len(few) + 2)[:, 1:-1], bc_type="natural"
        )(below)
        coarse = Knots(knots.values[few], knots.is_open[few])
        totals = np.einsum("gk,fk->gf", self._residuals(training, balancing, coarse), spline)
        shift = self._levels(target, self.mixture.weights, knots) - below + totals.sum(axis=0)
        noise = np.einsum("rg,gf->rf", linalg.hadamard(_N_REPLICATES)[:, 1:], totals)
        freedom = effective_size(np.bincount(self._groups, balancing) ** 2) - 1
        return _Correction(balancing, coarse, spline, shift, noise, max(freedom, 1.0))

    def _balancing(self, training: Law, target: Law) -> Floats:
        """The predicted median joins the covariates: it carries their interactions."""
        sample, weights = self.model.sample, self.mixture.weights
        seen, asked = (
            np.hstack([covariates, law.quantile(np.full((len(law), 1), 0.5))])
            for covariates, law in ((sample.covariates, training), (self.query.covariates, target))
        )
        splines = Splines.of(seen, np.append(self.model.continuous.n_levels, 0))
        parts = chunks(len(asked), _ROWS_PER_TASK)
        means = np.sum([weights[rows] @ splines.at(asked[rows]) for rows in parts], axis=0)
        start = sample.weights * sample.inside
        return balance(splines.at(seen), start, means, effective_size(weights))

    @cached_property
    def _groups(self) -> Ints:
        """Whole units, dealt into groups. They are the same for every population of a model."""
        sample, draw = self.model.sample, generator(self.model.plan.seed, Stream.GROUPS)
        return (draw.permutation(sample.n_units) % (_N_REPLICATES - 1))[sample.units]

    def _residuals(self, training: Law, balancing: Floats, knots: Knots) -> Floats:
        """Each group's sum of γ (1{Y ≤ y} − F̂(y | X)): shape (groups, knots)."""
        observed = self.model.responses[:, self.axis or 0, None]
        totals = np.zeros((_N_REPLICATES - 1, len(knots.values)))
        for rows in chunks(len(observed), _ROWS_PER_TASK):
            own = observed[rows]
            is_below = np.where(knots.is_open, own < knots.values, own <= knots.values)
            residuals = balancing[rows, None] * (is_below - knots.levels(training[rows]))
            np.add.at(totals, self._groups[rows], residuals)
        return totals

    @cached_property
    def _refitted(self) -> dict[tuple[str, int], tuple[ConditionalModel, Floats]]:
        """Each entry holds its fit, so that no other can take that fit's id."""
        return {}

    def _target(self, fit: ConditionalModel) -> Floats:
        """Σ a F̂(y | x) under `fit`."""
        if (key := ("target", id(fit))) not in self._refitted:
            rows, shares = thin(self.mixture.weights, self._most_rows)
            laws = self._laws(fit, as_new(self.query[rows]), self.runner.threads)
            self._refitted[key] = fit, self._levels(laws, shares, self.mixture.table()[0])
        return self._refitted[key][1]

    def _imbalance(self, fit: ConditionalModel) -> Floats:
        """Σ a F̂(y | x) − Σ γ F̂(y | X) under `fit`."""
        if (key := ("imbalance", id(fit))) not in self._refitted:
            own = self._correction
            rows, shares = thin(own.balancing, self._most_rows)
            laws = self._laws(fit, as_new(self.model.sample.query(rows)), self.runner.threads)
            balanced = np.sum(own.spline * self._levels(laws, shares, own.knots), axis=1)
            self._refitted[key] = fit, self._target(fit) - balanced
        return self._refitted[key][1]

    @property
    def _most_rows(self) -> int:
        """Refits only show how the law moves, which a sample of rows tells well enough."""
        return int(np.clip(len(self.model.sample) // 10, 500, 20_000))

    def _laws(self, fit: ConditionalModel, query: Query, runner: Runner) -> Law:
        return single_law(fit.predict(query, runner)[0], self.axis)

    def _levels(self, laws: Law, weights: Floats, knots: Knots) -> Floats:
        return knots.levels(Mixture(laws, weights, self.runner.threads))[0]


def _few_knots(knots: Knots, below: Floats, size: float) -> Ints:
    """Both edges of each heavy point mass, and between them knots that are even in arcsin √F.

    Their number grows as the cube root of the rows, like the bins of a histogram.
    """
    n_cells = int(np.clip(1.2 * size ** (1 / 3), 4, 24))
    places = np.arcsin(np.sqrt(below)) * 2 / np.pi * n_cells
    heavy = np.flatnonzero(knots.is_open[:-1] & (np.diff(below) > _HEAVY_ATOM))
    even = np.abs(places[:, None] - np.arange(1, n_cells)).argmin(axis=0)
    chosen: list[int] = []
    for candidates, gap in ((np.concatenate([heavy, heavy + 1]), 0.02), (even, 0.4)):
        for knot in candidates:
            if np.abs(np.append(places[chosen], [0, n_cells]) - places[knot]).min() > gap:
                chosen.append(knot)
    return np.sort(np.array(chosen, dtype=np.int64))
