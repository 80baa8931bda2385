"""Choosing among settings by out-of-bag log density, with a taste for the simpler."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from .._parallel import Runner, shares
from .._random import Stream, generator
from .._types import Floats, Ints
from ..series.basis import Basis
from ..series.pooling import Pool
from .model import Model
from .sample import Query

Option = TypeVar("Option")

# By number of responses, as each row's solve costs more.
_SCORED_ROWS = {1: 4000, 2: 2000, 3: 600}


@dataclass(frozen=True)
class Jury:
    """The rows whose log densities decide."""

    rows: Ints
    shares: Floats
    units: Ints

    @classmethod
    def draw(cls, model: Model, times: int = 1) -> Jury:
        sample, draw = model.sample, generator(model.plan.seed, Stream.SCORED_ROWS)
        rows = sample.scored_rows(times * _SCORED_ROWS[len(model.margins)], draw)
        units = np.unique(sample.units[rows], return_inverse=True)[1]
        return cls(rows, sample.weights[rows] / sample.weights[rows].sum(), units)

    def mean(self, scores: Floats) -> float:
        return float(np.sum(self.shares * scores))

    def within_noise(self, scores: Floats, best: Floats, errors: float) -> bool:
        """Whether `scores` fall short of `best` by at most so many paired standard errors."""
        shortfall = self.mean(best - scores)
        by_unit = np.bincount(self.units, self.shares * (best - scores - shortfall))
        return shortfall <= errors * np.sqrt(np.sum(by_unit**2)) + 1e-9

    def simplest(self, scores: Sequence[Floats], errors: float) -> int:
        """The first that is within noise of the best."""
        best = max(scores, key=self.mean)
        return next(i for i, own in enumerate(scores) if self.within_noise(own, best, errors))

    def climb(
        self,
        options: Sequence[Option],
        start: Option,
        score: Callable[[Option], Floats],
        errors: float,
    ) -> Option:
        """Walk uphill over options listed simplest first, then back while within noise."""
        at = options.index(start) if start in options else 0
        if len(options) == 1:
            return options[0]
        for step in (1, -1):
            while 0 <= at + step < len(options) and (
                self.mean(score(options[at + step])) > self.mean(score(options[at])) + 1e-9
            ):
                at += step
        best = score(options[at])
        while at and self.within_noise(score(options[at - 1]), best, errors):
            at -= 1
        return options[at]


def series_scores(model: Model, jury: Jury, runner: Runner) -> Callable[[int, float], Floats]:
    """The jury's log densities for any lower degree and penalty, from one pass of the forest."""
    threads, pooled = Runner(runner.n_jobs, local=True), model.pooled_moments
    rows = [jury.rows[part] for part in shares(len(jury.rows), model.rows_per_task)]
    evidence = list(threads.map(_evidence, model, [model.sample.query(own) for own in rows]))

    @cache
    def scores(degree: int, penalty: float) -> Floats:
        basis = Basis(len(model.margins), degree)
        pool = Pool.fit(basis, pooled[: basis.size], penalty, model.sample.n_units)
        return np.concatenate(list(threads.map(_score, pool, evidence)))

    return scores


class _Evidence(NamedTuple):
    moments: Floats
    left_out: Floats
    cube: Floats
    log_jacobian: Floats


def _evidence(model: Model, query: Query) -> _Evidence:
    leaves, maps = model.locate(query)
    working = model.sample.working[query.rows]
    slopes = [own.from_working(working[:, [axis]])[1] for axis, own in enumerate(maps)]
    cube = model.cube[query.rows, None]
    return _Evidence(model.moments(leaves)[0], model.left_out(query), cube, np.sum(slopes, axis=0))


def _score(pool: Pool, evidence: _Evidence) -> Floats:
    terms = slice(pool.series.basis.size)
    series = pool.solve(evidence.moments[:, terms], evidence.left_out[:, terms])
    return (series.log_density(evidence.cube) + evidence.log_jacobian)[:, 0]
