"""The rows behind an `average()`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.inference.populations.one_step import OneStep, Training, one_step, predict_one
from pygrfdens.inference.populations.overlap import Overlap
from pygrfdens.inference.populations.targets import (
    LEAST_ROWS,
    Origins,
    Target,
    comparable_rows,
    differing,
    find_origins,
)
from pygrfdens.inference.replicates import Replicates
from pygrfdens.laws.average import AverageLaw
from pygrfdens.models.base import Fit
from pygrfdens.models.sample import Query


@dataclass(frozen=True, eq=False)
class Population:
    """All that a band needs is worked out on first request, and never stored."""

    replicates: Replicates
    query: Query
    mixture: AverageLaw
    axis: int | None
    runner: Runner

    def __reduce__(self) -> tuple[Any, ...]:
        return Population, (self.replicates, self.query, self.mixture, self.axis, self.runner)

    @property
    def model(self) -> Fit:
        return self.replicates.model

    @cached_property
    def overlap(self) -> Overlap:
        return Overlap(self.model, self.query.covariates, self.mixture.weights)

    @cached_property
    def one_step(self) -> OneStep:
        kept, weights = _distinct(self.query, self.mixture.weights)
        sample, asked = self.model.sample, self.query[kept]
        covariates = asked.covariates
        training = Training.of(self.replicates, self.axis or 0, self.runner)
        # The residuals correct the laws of constant groups already.
        plain = asked.without_constants()
        if plain.rows.min() >= 0:
            origins, laws = Origins(plain.rows, np.arange(len(sample))), self.mixture.parts[kept]
            if plain is not asked:
                laws = predict_one(self.model, plain, training.axis, self.runner)
        else:
            origins = find_origins(sample, covariates)
            query = origins.out_of_bag(sample, plain)
            laws = predict_one(self.model, query, training.axis, self.runner)
        changed = differing(sample.covariates[origins.rows], covariates) & (origins.rows[0] >= 0)
        comparable = comparable_rows(sample, covariates, weights, changed)
        target = Target(plain, laws, weights, origins.rows, changed, comparable, False)
        return one_step(training, target.within(sample, origins, np.arange(len(weights))))


def _distinct(query: Query, weights: Floats) -> tuple[Ints, Floats]:
    """Among a few rows, copies count as weight, lest they pass for a larger population."""
    if len(query) >= LEAST_ROWS:
        return np.arange(len(query)), weights
    table = np.nan_to_num(np.column_stack([query.covariates, query.rows]), nan=np.inf)
    _, first, classes = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return first, np.bincount(classes.ravel(), weights).astype(np.float64)
