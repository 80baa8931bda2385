"""The one-step correction of a population's law, and versions of that law that show its noise.

With weights a on the population's rows x, and balancing weights γ on the training rows (X, Y),

    F̃(y) = Σ a F̂(y | x) + Σ γ (1{Y ≤ y} − F̂(y | X)),

where F̂ is out of bag. Its error has two parts: the noise of the residuals, and the error of
F̂ as far as γ fails to balance it. The first rules in a large population, and the second in a small.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.inference.populations.balancing import WeightedRows, balance, effective_size
from pygrfdens.inference.populations.distortion import Distorted, Smoother
from pygrfdens.inference.populations.overlap import Overlap
from pygrfdens.laws.average import AverageLaw, Knots, thin
from pygrfdens.laws.base import Law
from pygrfdens.models.base import Fit
from pygrfdens.models.sample import Query

_N_REPLICATES = 128
_ROWS_PER_TASK = 4096
_FEW_ROWS = 100


class _Correction(NamedTuple):
    """Shifts of the cdf are given at the mixture's knots."""

    balancing: Floats  # (n,): γ
    smoother: Smoother
    shift: Floats  # F̃ less the mixture's cdf
    noise: Floats  # (replicates, knots)
    freedom: float


@dataclass(frozen=True, eq=False)
class Population:
    """All that a band needs is worked out on first request, and never stored."""

    model: Fit
    query: Query
    mixture: AverageLaw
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

    def plug_in(self, fit: Fit) -> Law:
        """The mixture as `fit` has it."""
        return Distorted(self.mixture, self._target(fit) - self._target(self.model))

    def one_step(self, fit: Fit) -> Law:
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
        training = self._laws(self.model, self.model.query(np.arange(len(sample))), self.runner)
        balancing = balance(
            WeightedRows(sample.covariates, sample.weights * sample.inside),
            WeightedRows(self.query.covariates, self.mixture.weights),
            self.model.sample.n_levels,
        )

        smoother = Smoother.of(knots, below, effective_size(np.bincount(sample.units, balancing)))
        totals = smoother(self._residuals(training, balancing, knots))
        shift = self._out_of_bag() - below + totals.sum(axis=0)
        noise = np.einsum("rg,gf->rf", linalg.hadamard(_N_REPLICATES)[:, 1:], totals)
        freedom = effective_size(np.bincount(self._groups, balancing) ** 2) - 1
        return _Correction(balancing, smoother, shift, noise, max(freedom, 1.0))

    def _out_of_bag(self) -> Floats:
        """Σ a F̂(y | x). The residuals speak for out-of-bag laws, which never overfit and are wider
        than those of new rows. For a few rows, their extra noise would outweigh that."""
        if effective_size(self.mixture.weights) < _FEW_ROWS:
            return self.mixture.table()[1]
        rows = np.where(self.query.rows >= 0, self.query.rows, self.overlap.twins())
        laws = self._laws(self.model, replace(self.query, rows=rows), self.runner)
        return self._levels(laws, self.mixture.weights)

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
    def _refitted(self) -> dict[tuple[str, int], tuple[Fit, Floats]]:
        """Each entry holds its fit, so that no other can take that fit's id."""
        return {}

    def _target(self, fit: Fit) -> Floats:
        """Σ a F̂(y | x) under `fit`."""
        if (key := ("target", id(fit))) not in self._refitted:
            rows, shares = thin(self.mixture.weights, self._most_rows)
            laws = self._laws(fit, self.query[rows].as_new(), self.runner.threads)
            self._refitted[key] = fit, self._levels(laws, shares)
        return self._refitted[key][1]

    def _imbalance(self, fit: Fit) -> Floats:
        """Σ a F̂(y | x) − Σ γ F̂(y | X) under `fit`."""
        if (key := ("imbalance", id(fit))) not in self._refitted:
            own = self._correction
            rows, shares = thin(own.balancing, self._most_rows)
            laws = self._laws(fit, self.model.query(rows).as_new(), self.runner.threads)
            balanced = own.smoother(self._levels(laws, shares))
            self._refitted[key] = fit, self._target(fit) - balanced
        return self._refitted[key][1]

    @property
    def _most_rows(self) -> int:
        """Refits only show how the law moves, which a sample of rows tells well enough."""
        return int(np.clip(len(self.model.sample) // 10, 500, 20_000))

    def _laws(self, fit: Fit, query: Query, runner: Runner) -> Law:
        return fit.predict(query, runner).law.marginal(self.axis or 0)

    def _levels(self, laws: Law, weights: Floats) -> Floats:
        return self.mixture.table()[0].levels(AverageLaw(laws, weights, self.runner.threads))[0]
