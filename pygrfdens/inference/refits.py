"""Half-sample refits, for models whose fitted centre has noise that no group of trees can see."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._parallel import SERIAL, Runner
from .._random import Stream, generator
from .._types import Ints
from ..boosting.crossfit import assign_folds
from ..model.building import Builder
from ..model.model import Model
from ..model.sample import Query


@dataclass(frozen=True)
class Refit:
    """The centre, maps and forest fitted again to half of the units."""

    model: Model
    rows: Ints  # each training row's number in the half, or −1

    def query(self, query: Query) -> Query:
        return replace(query, rows=np.where(query.rows < 0, -1, self.rows[query.rows]))


def refit_halves(model: Model, runner: Runner) -> list[Refit]:
    count = 20 if len(model.sample) <= 5000 else 10
    return list(runner.map(_refit, model, range(count), "Refitting for standard errors"))


def _refit(model: Model, index: int) -> Refit:
    whole, draw = model.sample, generator(model.plan.seed, Stream.HALVES, index)
    for _ in range(100):
        rows = whole.draw_units(whole.n_units // 2, draw)
        if whole.inside[rows].any() and np.ptp(whole.working[rows], axis=0).all():
            break
    else:
        raise ValueError("Half-samples of y do not vary, so its standard errors need center=False.")
    half, seed = whole.part(rows), int(draw.integers(2**53))
    half = replace(half, folds=assign_folds(half.units, seed))
    numbers = np.full(len(whole), -1)
    numbers[rows] = np.arange(len(rows))
    n_trees = min(model.plan.n_trees, max(model.plan.n_trees // 4, 100))
    return Refit(Builder(half, model.n_levels, SERIAL).imitate(model, seed, n_trees), numbers)
