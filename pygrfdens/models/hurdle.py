"""A hurdle model: a probability for each point mass, and a density for the other rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import SERIAL, Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.data.training import MIN_ROWS
from pygrfdens.laws.hurdle import HurdleLaw
from pygrfdens.learners.candidates import boosted_trees, process_for_odds
from pygrfdens.learners.crossfit import Estimate, Learner, Task, assign_folds, refit_folds
from pygrfdens.learners.losses import LOGISTIC
from pygrfdens.learners.stack import Stack, fit_stack
from pygrfdens.learners.undersmoothing import undersmoothed_odds
from pygrfdens.learners.unlogged import Unlogged
from pygrfdens.models.base import FitDensity, Predicted
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.donors import normal_scores
from pygrfdens.models.plan import UserSettings
from pygrfdens.models.sample import Incomplete, Query, Sample
from pygrfdens.models.settings import LEAST_UNITS_FOR_MASSES
from pygrfdens.models.wrapper import Wrapper
from pygrfdens.responses.point_masses import PointMasses
from pygrfdens.responses.unit_map import working_scale

# No sample rules an outcome out.
_MOST_LOG_ODDS = 14.0
_ODDS_LEARNERS = (boosted_trees, process_for_odds)
_Query = TypeVar("_Query", bound=Query)


@dataclass(frozen=True)
class _Constant(Learner):
    """Log odds that ignore the covariates."""

    value: float

    @classmethod
    def fit(cls, task: Task) -> Self:
        return cls(float(special.logit(np.average(task.target, weights=task.weights))))

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        return Estimate(np.full(len(folds), self.value), np.empty((len(folds), 0)))

    def refit(self, task: Task, runner: Runner) -> _Constant:
        return self.fit(task)


@dataclass(frozen=True, eq=False)
class HurdleModel(Wrapper):
    sample: Sample  # all rows
    values: Floats  # (n,): their y
    limits: Floats  # on the working scale of `continuous`
    masses: PointMasses
    # For each point mass, the log odds that y is on it, given that y is on none before it.
    odds: tuple[Stack, ...]
    unlogged: Unlogged  # further covariates of `odds`
    continuous: ForestModel  # fitted to the rows on no point mass

    @classmethod
    def fit(
        cls,
        sample: Sample,
        values: Floats,
        limits: Floats,
        masses: PointMasses,
        continuous: ForestModel,
        runner: Runner,
    ) -> Self:
        """Add the probabilities to a model of the rows on no point mass."""
        seed, n_folds = continuous.plan.seed, int(sample.folds.max()) + 1
        folds = stratified_folds(sample.units, masses.classes(values), seed, n_folds)
        sample = replace(sample, folds=folds)
        unlogged = Unlogged.fit(sample.covariates, sample.n_levels)
        tasks = odds_tasks(sample, values, masses, unlogged, seed)
        odds = (fit_stack(task, _ODDS_LEARNERS, runner)[0] for task in tasks)
        return cls(sample, values, limits, masses, tuple(odds), unlogged, continuous)

    @property
    def point_masses(self) -> Floats:
        return self.masses.values

    @property
    def responses(self) -> Floats:
        return self.values[:, None]

    @cached_property
    def classes(self) -> Ints:
        return self.masses.classes(self.values)

    def predict_complete(self, query: Query) -> Predicted:
        rest = self.continuous.predict_complete(self._for_the_rest(query))
        return replace(rest, law=HurdleLaw(self._shares(query), self.masses, rest.law))

    def predict_mixture(self, query: Incomplete, completions: Query, shares: Floats) -> Predicted:
        """A completion counts towards the density as far as it leaves y off the point masses."""
        joint = self._shares(completions).reshape(*shares.shape, -1) * shares[..., None]
        total = joint.sum(axis=1)
        rest = self.continuous.predict_mixture(
            self._for_the_rest(query),
            self._for_the_rest(completions),
            joint[..., -1] / total[:, -1:],
        )
        return replace(rest, law=HurdleLaw(total, self.masses, rest.law))

    def undersmoothed(self) -> Self:
        odds = tuple(undersmoothed_odds(*pair) for pair in self._tasks(self.plan.seed))
        return replace(self, odds=odds, continuous=self.continuous.undersmoothed())

    def can_refit(self, rows: Ints) -> bool:
        rest, sample = self._rest_among(rows), self.continuous.sample
        return len(np.unique(sample.units[rest])) > 1 and self.continuous.can_refit(rest)

    def refit(self, rows: Ints, seed: int) -> Self:
        sample = self.sample.part(rows)
        folds = stratified_folds(sample.units, self.classes[rows], seed, refit_folds(len(rows)))
        part = replace(
            self,
            sample=replace(sample, folds=folds),
            values=self.values[rows],
            limits=self.limits[rows],
            continuous=self.continuous.refit(self._rest_among(rows), seed),
        )
        odds = tuple(stack.refit(task, SERIAL) for stack, task in part._tasks(seed))
        return replace(part, odds=odds)

    def _tasks(self, seed: int) -> Iterator[tuple[Stack, Task]]:
        tasks = odds_tasks(self.sample, self.values, self.masses, self.unlogged, seed)
        return zip(self.odds, tasks, strict=True)

    def without_covariates(self, fit_density: FitDensity) -> Self:
        sample, nothing = self.sample.without_covariates(), Unlogged(np.empty(0, dtype=np.int64))
        tasks = odds_tasks(sample, self.values, self.masses, nothing, self.plan.seed)
        odds = tuple(Stack.of(_Constant.fit(task)) for task in tasks)
        return replace(
            self,
            sample=sample,
            odds=odds,
            unlogged=nothing,
            continuous=self.continuous.without_covariates(fit_density),
        )

    def _shares(self, query: Query) -> Floats:
        folds = self.sample.folds_of(query)
        found, left = np.empty((len(query), len(self.masses) + 1)), np.ones(len(query))
        inputs = self.unlogged.added_to(query.covariates)
        for at, stack in enumerate(self.odds):
            odds = np.clip(stack.estimate(inputs, folds).values, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)
            odds[self._is_outside(query.limits)[:, at] & self._obeys_bounds[at]] = -np.inf
            found[:, at], left = left * special.expit(odds), left * special.expit(-odds)
        found[:, -1] = left
        return found

    def _is_outside(self, limits: Floats) -> Flags:
        """Whether each point mass lies past each row's bounds: shape (m, k)."""
        places = working_scale(self.masses.values, self.continuous.response_maps[0].logged)
        return (places < limits[:, 0, :1]) | (places > limits[:, 0, 1:])

    @cached_property
    def _obeys_bounds(self) -> Flags:
        """A boundary that was fitted to the other rows need not hold for a point mass."""
        is_on = self.classes[:, None] == np.arange(len(self.masses))
        return ~np.any(self._is_outside(self.limits) & is_on, axis=0)

    def _rest_among(self, rows: Ints) -> Ints:
        """Those of `rows` that `continuous` has, as it numbers them."""
        is_rest = self.classes == len(self.masses)
        return (np.cumsum(is_rest) - 1)[rows[is_rest[rows]]]

    def _for_the_rest(self, query: _Query) -> _Query:
        if (query.rows < 0).all():
            return query
        return replace(query, rows=np.where(query.rows < 0, -1, self._stand_ins[query.rows]))

    @cached_property
    def _stand_ins(self) -> Ints:
        """For each row, one in `continuous` whose unit it must leave out; −1 if there is none."""
        rows, units = np.flatnonzero(self.classes == len(self.masses)), self.sample.units
        of_unit, inside = np.full(self.sample.n_units, -1), self.sample.inside[rows]
        for chosen in (~inside, inside):
            of_unit[units[rows[chosen]]] = np.flatnonzero(chosen)
        stand_ins = of_unit[units]
        stand_ins[rows] = np.arange(len(rows))
        return stand_ins


def leaves_enough(sample: Sample, is_rest: Flags) -> bool:
    """Whether a forest can grow on these rows."""
    n_rows, n_units = sample.inside[is_rest].sum(), len(np.unique(sample.units[is_rest]))
    return bool(n_rows >= MIN_ROWS and n_units >= LEAST_UNITS_FOR_MASSES)


def other_rows(sample: Sample, is_rest: Flags, asked: UserSettings) -> tuple[Sample, UserSettings]:
    """The rows on no point mass, and settings that draw the same share of them."""
    part = sample.part(np.flatnonzero(is_rest))
    weights, folds = part.weights / part.weights.mean(), assign_folds(part.units, asked.seed)
    return replace(part, weights=weights, folds=folds), asked.for_part(part.n_units, sample.n_units)


def stratified_folds(units: Ints, classes: Ints, seed: int, n_folds: int) -> Ints:
    """Folds of whole units, over which each class is spread evenly."""
    last = np.zeros(units.max() + 1, np.int64)
    np.maximum.at(last, units, classes)
    order = np.lexsort((generator(seed, Stream.FOLDS).random(len(last)), last))
    return (np.argsort(order) % n_folds)[units]


def odds_tasks(
    sample: Sample, values: Floats, masses: PointMasses, unlogged: Unlogged, seed: int
) -> Iterator[Task]:
    """Each point mass against all later ones and the rest."""
    inputs, classes = unlogged.added_to(sample.covariates), masses.classes(values)
    scores = normal_scores(values)
    for at, value in enumerate(masses.values):
        # At an end of the range, y itself tells how near a row came to the point mass.
        side = np.mean(np.sign(value - values[classes > at]))
        yield Task(
            covariates=inputs,
            n_levels=unlogged.n_levels(sample.n_levels),
            target=(classes == at).astype(np.float64),
            weights=sample.weights * (classes >= at),
            folds=sample.folds,
            loss=LOGISTIC,
            seed=seed,
            units=sample.units,
            latent=side * scores if abs(side) == 1 else None,
        )
