"""Choosing among settings by out-of-bag log density, with a taste for the simpler."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from pygrfdens._runtime.parallel import Runner, shares
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.maps import MappedResponse
from pygrfdens.models.sample import Sample
from pygrfdens.series.basis import Basis
from pygrfdens.series.censored import CensoredPositions
from pygrfdens.series.pooling import Pool

Option = TypeVar("Option")

# Scores need θ to a few digits only.
_ROUGH_TOLERANCE = 1e-3


class RequiredGain(NamedTuple):
    """What a richer option must gain: so many paired standard errors, plus so many nats."""

    errors: float
    nats: float


# A smaller leaf or a higher degree adds noise to every band. A lighter penalty removes bias.
GAIN, PENALTY_GAIN = RequiredGain(0.5, 0.001), RequiredGain(0.0, 1e-4)
# Simplest first. Most tables end near the first one tried.
PENALTIES, FIRST_PENALTY = (1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5), 0.01


@dataclass(frozen=True)
class ValidationSet:
    """The rows whose log densities decide."""

    rows: Ints
    shares: Floats
    units: Ints

    @classmethod
    def draw(cls, sample: Sample, most: int, seed: int) -> ValidationSet:
        rows = sample.scored_rows(most, generator(seed, Stream.SCORED_ROWS))
        units = np.unique(sample.units[rows], return_inverse=True)[1]
        return cls(rows, sample.weights[rows] / sample.weights[rows].sum(), units)

    def mean(self, scores: Floats) -> float:
        return float(np.sum(self.shares * scores))

    def within_noise(self, scores: Floats, best: Floats, required: RequiredGain) -> bool:
        shortfall = self.mean(best - scores)
        by_unit = np.bincount(self.units, self.shares * (best - scores - shortfall))
        return shortfall <= required.errors * np.sqrt(np.sum(by_unit**2)) + required.nats

    def simplest(self, scores: Sequence[Floats], required: RequiredGain) -> int:
        """The first that is within noise of the best."""
        best = max(scores, key=self.mean)
        return next(i for i, one in enumerate(scores) if self.within_noise(one, best, required))

    def climb(
        self,
        options: Sequence[Option],
        start: Option,
        score: Callable[[Option], Floats],
        required: RequiredGain,
    ) -> Option:
        """Walk uphill over options listed simplest first, then back while within noise."""
        if len(options) == 1:
            return options[0]
        at = first = options.index(start)
        for step in (-1, 1):
            while 0 <= at + step < len(options) and (
                self.mean(score(options[at + step]) - score(options[at]))
                > max(step, 0) * required.nats / 2
            ):
                at += step
            if at != first:
                break
        best = score(options[at])
        while at and self.within_noise(score(options[at - 1]), best, required):
            at -= 1
        return options[at]


def series_scores(
    model: ForestModel, mapped: Sequence[MappedResponse], validation: ValidationSet, runner: Runner
) -> Callable[[int, float], Floats]:
    """The validation rows' log densities for any lower degree and penalty, from one forest."""
    pooled = model.pooled_moments
    tasks = [validation.rows[part] for part in shares(len(validation.rows), model.rows_per_task, 4)]
    out_of_bag = list(runner.map(_out_of_bag, (model, mapped), tasks))

    @cache
    def scores(degree: int, penalty: float) -> Floats:
        basis = Basis(len(model.response_maps), degree)
        pool = Pool.fit(basis, pooled[: basis.size], penalty, model.sample.n_units)
        return np.concatenate(list(runner.map(_score, pool, out_of_bag)))

    return scores


class _OutOfBag(NamedTuple):
    moments: Floats
    left_out: Floats
    cube: Floats
    log_jacobian: Floats
    censored: CensoredPositions | None


def _out_of_bag(job: tuple[ForestModel, Sequence[MappedResponse]], rows: Ints) -> _OutOfBag:
    model, mapped = job
    query, parts = model.query(rows), [response[rows] for response in mapped]
    leaves = model.leaves(query, [part.location_scale for part in parts])
    log_jacobian = np.sum([part.log_scores() for part in parts], axis=0)[:, None]
    cube = model.cube[rows, None]
    return _OutOfBag(
        model.moments(leaves)[0], model.left_out(query), cube, log_jacobian, parts[0].censored
    )


def _score(pool: Pool, out_of_bag: _OutOfBag) -> Floats:
    terms = slice(pool.series.basis.size)
    series = pool.solve(
        out_of_bag.moments[:, terms], out_of_bag.left_out[:, terms], _ROUGH_TOLERANCE
    )
    if out_of_bag.censored:  # with one map only, its own likelihood decides nothing
        return out_of_bag.censored.log_likelihood(series)
    return (series.log_density(out_of_bag.cube) + out_of_bag.log_jacobian)[:, 0]
