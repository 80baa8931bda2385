"""A hurdle model: a probability for each point mass, and a density for the other rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import SERIAL, Runner, chunks, shares
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.laws.hurdle import MixedLaw
from pygrfdens.learners.crossfit import Estimate, Task
from pygrfdens.learners.losses import LOGISTIC
from pygrfdens.learners.odds import Event, refit_odds, undersmoothed
from pygrfdens.learners.stack import Stack
from pygrfdens.learners.unlogged import Unlogged
from pygrfdens.models.building import Builder
from pygrfdens.models.continuous import Model
from pygrfdens.models.donors import complete, find_donors, incomplete_rows, normal_scores
from pygrfdens.models.plan import Plan
from pygrfdens.models.sample import Incomplete, Query, Sample
from pygrfdens.responses.point_masses import PointMasses
from pygrfdens.responses.unit_map import working_scale

# No sample rules an outcome out.
_MOST_LOG_ODDS = 14.0
_ROWS_PER_TASK = 8192
# A refit predicts none of its own rows, so a few folds will do.
_REFIT_FOLDS = 3
_Query = TypeVar("_Query", bound=Query)


@dataclass(frozen=True)
class _Constant:
    """Log odds that ignore the covariates."""

    value: float
    narrowing, n_doubts = 1.0, 0

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        return Estimate(np.full(len(folds), self.value), np.empty((len(folds), 0)))

    def refit(self, task: Task, runner: Runner) -> _Constant:
        return _Constant(Event(task, task.target).pooled_log_odds)


@dataclass(frozen=True, eq=False)
class MixedModel:
    sample: Sample  # all rows; `working` is y itself, and `limits` are those of `continuous`
    masses: PointMasses
    # For each point mass, the log odds that y is on it, given that y is on none before it.
    odds: tuple[Stack, ...]
    unlogged: Unlogged  # further covariates of `odds`
    continuous: Model  # fitted to the rows on no point mass

    needs_refits = True

    @property
    def plan(self) -> Plan:
        return self.continuous.plan

    @property
    def rows_per_task(self) -> int:
        return self.continuous.rows_per_task

    @property
    def point_masses(self) -> Floats:
        return self.masses.values

    @property
    def responses(self) -> Floats:
        return self.sample.working

    @cached_property
    def on_all_rows(self) -> Model:
        """Grown on first use, on the ranks of y. Having no centre, it needs small leaves."""
        ranks = special.ndtr(normal_scores(self.sample.working[:, 0]))[:, None]
        limits = np.tile([-np.inf, np.inf], (len(ranks), 1, 1))
        sample, rest = replace(self.sample, working=ranks, limits=limits), self.continuous
        n_drawn = self.plan.n_drawn * sample.n_units // rest.sample.n_units
        leaf = min(self.plan.min_leaf, round(len(sample) ** 0.5 / 2))
        plan = replace(self.plan, n_drawn=n_drawn, min_leaf=leaf)
        builder = Builder(sample, rest.n_levels, SERIAL)
        return builder.model([builder.uncentred(0, logged=False, curved=False)], plan)

    @cached_property
    def classes(self) -> Ints:
        return self.masses.classes(self.sample.working[:, 0])

    def predict(self, query: Query, runner: Runner) -> tuple[MixedLaw, int]:
        if not isinstance(query, Incomplete) or not (lacking := incomplete_rows(query)).any():
            rest, n_stranded = self.continuous.predict(self._for_the_rest(query), runner)
            tasks = [query[rows] for rows in shares(len(query), _ROWS_PER_TASK)]
            found = np.concatenate(list(runner.map(MixedModel._shares, self, tasks)))
            return MixedLaw(found, self.masses, rest), n_stranded
        whole, others = query[np.flatnonzero(~lacking)], query[np.flatnonzero(lacking)]
        donors = find_donors(self.sample, self.continuous.n_levels, others, self.plan.seed, runner)
        parts = chunks(len(others), self.continuous.mixtures_per_task)
        jobs = [(others[rows], donors[rows]) for rows in parts]
        results = [self.predict(whole, runner)] if len(whole) else []
        results += runner.map(MixedModel._mixture, self, jobs, "Integrating over unknown values")
        laws, stranded = zip(*results, strict=True)
        return MixedLaw.join(laws)[np.argsort(np.argsort(lacking, kind="stable"))], sum(stranded)

    def _mixture(self, job: tuple[Incomplete, Ints]) -> tuple[MixedLaw, int]:
        """A completion counts towards the density as far as it leaves y off the point masses."""
        query, donors = job
        completions = complete(self.sample, query, donors)
        found = self._shares(completions).reshape(*donors.shape, -1)
        weights = found[..., -1] / found[..., -1].sum(axis=1, keepdims=True)
        rest, n_stranded = self.continuous.predict_mixture(
            self._for_the_rest(query), self._for_the_rest(completions), weights
        )
        return MixedLaw(found.mean(axis=1), self.masses, rest), n_stranded

    def bias_corrected(self) -> MixedModel:
        odds = tuple(
            undersmoothed(*own, SERIAL) for own in self._tasks(self.sample, self.plan.seed)
        )
        return replace(self, odds=odds, continuous=self.continuous.bias_corrected())

    def can_refit(self, rows: Ints) -> bool:
        rest, sample = self._rest_among(rows), self.continuous.sample
        return len(np.unique(sample.units[rest])) > 1 and self.continuous.can_refit(rest)

    def refit(self, rows: Ints, seed: int) -> MixedModel:
        part = self.sample.part(rows)
        folds = stratified_folds(part.units, self.classes[rows], seed, _REFIT_FOLDS)
        part = replace(part, folds=folds)
        rest = self.continuous.refit(self._rest_among(rows), seed)
        odds = tuple(refit_odds(*own, SERIAL) for own in self._tasks(part, seed))
        return replace(self, sample=part, odds=odds, continuous=rest)

    def _tasks(self, sample: Sample, seed: int) -> Iterator[tuple[Stack, Event]]:
        own = events(sample, self.continuous.n_levels, self.masses, self.unlogged, seed)
        return zip(self.odds, own, strict=True)

    def marginal(self, continuous: Model) -> MixedModel:
        sample = replace(self.sample, covariates=np.zeros((len(self.sample), 1)))
        nothing = Unlogged(np.empty(0, dtype=np.int64))
        pooled = events(sample, continuous.n_levels, self.masses, nothing, self.plan.seed)
        odds = tuple(Stack.of(_Constant(event.pooled_log_odds)) for event in pooled)
        return MixedModel(sample, self.masses, odds, nothing, continuous)

    def _shares(self, query: Query) -> Floats:
        folds = np.where(query.rows < 0, -1, self.sample.folds[query.rows])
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
        is_own = self.classes[:, None] == np.arange(len(self.masses))
        return ~np.any(self._is_outside(self.sample.limits) & is_own, axis=0)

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


def stratified_folds(units: Ints, classes: Ints, seed: int, n_folds: int) -> Ints:
    """Folds of whole units, over which each class is spread evenly."""
    last = np.zeros(units.max() + 1, np.int64)
    np.maximum.at(last, units, classes)
    order = np.lexsort((generator(seed, Stream.FOLDS).random(len(last)), last))
    return (np.argsort(order) % n_folds)[units]


def events(
    sample: Sample, n_levels: Ints, masses: PointMasses, unlogged: Unlogged, seed: int
) -> list[Event]:
    """Each point mass against all later ones and the rest."""
    values, inputs, found = sample.working[:, 0], unlogged.added_to(sample.covariates), []
    classes, scores = masses.classes(values), normal_scores(values)
    for at, value in enumerate(masses.values):
        task = Task(
            covariates=inputs,
            n_levels=unlogged.n_levels(n_levels),
            target=(classes == at).astype(np.float64),
            weights=sample.weights * (classes >= at),
            folds=sample.folds,
            loss=LOGISTIC,
            seed=seed,
            units=sample.units,
        )
        # At an end of the range, y itself tells how near a row came to the point mass.
        side = np.mean(np.sign(value - values[classes > at]))
        found.append(Event(task, side * scores if abs(side) == 1 else task.target))
    return found
