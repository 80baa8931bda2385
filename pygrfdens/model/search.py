"""Choosing among settings by out-of-bag log density, with a taste for the simpler."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from pygrfdens._parallel import Runner, shares
from pygrfdens._random import Stream, generator
from pygrfdens._types import Floats, Ints
from pygrfdens.model.model import Model
from pygrfdens.model.sample import Sample
from pygrfdens.series.basis import Basis
from pygrfdens.series.pooling import Pool

Option = TypeVar("Option")

# Scores need θ to a few digits only.
_ROUGH_TOLERANCE = 1e-3


class Lead(NamedTuple):
    """What a richer option must gain: so many paired standard errors, plus so many nats."""

    errors: float
    nats: float


@dataclass(frozen=True)
class Jury:
    """The rows whose log densities decide."""

    rows: Ints
    shares: Floats
    units: Ints

    @classmethod
    def draw(cls, sample: Sample, most: int, seed: int) -> Jury:
        rows = sample.scored_rows(most, generator(seed, Stream.SCORED_ROWS))
        units = np.unique(sample.units[rows], return_inverse=True)[1]
        return cls(rows, sample.weights[rows] / sample.weights[rows].sum(), units)

    def mean(self, scores: Floats) -> float:
        return float(np.sum(self.shares * scores))

    def within_noise(self, scores: Floats, best: Floats, lead: Lead) -> bool:
        shortfall = self.mean(best - scores)
        by_unit = np.bincount(self.units, self.shares * (best - scores - shortfall))
        return shortfall <= lead.errors * np.sqrt(np.sum(by_unit**2)) + lead.nats

    def simplest(self, scores: Sequence[Floats], lead: Lead) -> int:
        """The first that is within noise of the best."""
        best = max(scores, key=self.mean)
        return next(i for i, own in enumerate(scores) if self.within_noise(own, best, lead))

    def climb(
        self,
        options: Sequence[Option],
        start: Option,
        score: Callable[[Option], Floats],
        lead: Lead,
    ) -> Option:
        """Walk uphill over options listed simplest first, then back while within noise."""
        if len(options) == 1:
            return options[0]
        at = first = options.index(start)
        for step in (-1, 1):
            while 0 <= at + step < len(options) and (
                self.mean(score(options[at + step]) - score(options[at]))
                > max(step, 0) * lead.nats / 2
            ):
                at += step
            if at != first:
                break
        best = score(options[at])
        while at and self.within_noise(score(options[at - 1]), best, lead):
            at -= 1
        return options[at]


def series_scores(
    model: Model, placements: Sequence[Floats], jury: Jury, runner: Runner
) -> Callable[[int, float], Floats]:
    """The jury's log densities for any lower degree and penalty, from one pass of the forest."""
    threads, pooled = runner.threads, model.pooled_moments
    tasks = [jury.rows[part] for part in shares(len(jury.rows), model.rows_per_task, 4)]
    evidence = list(threads.map(_evidence, (model, placements), tasks))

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


def _evidence(job: tuple[Model, Sequence[Floats]], rows: Ints) -> _Evidence:
    model, placements = job
    query, working = model.sample.query(rows), model.sample.working[rows]
    leaves, maps = model.locate(query, [placement[rows] for placement in placements])
    slopes = [own.from_working(working[:, [axis]])[1] for axis, own in enumerate(maps)]
    cube = model.cube[rows, None]
    return _Evidence(model.moments(leaves)[0], model.left_out(query), cube, np.sum(slopes, axis=0))


def _score(pool: Pool, evidence: _Evidence) -> Floats:
    terms = slice(pool.series.basis.size)
    series = pool.solve(evidence.moments[:, terms], evidence.left_out[:, terms], _ROUGH_TOLERANCE)
    return (series.log_density(evidence.cube) + evidence.log_jacobian)[:, 0]
