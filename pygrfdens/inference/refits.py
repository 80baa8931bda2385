"""Half-sample refits, for models whose fitted centre has noise that no group of trees can see."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygrfdens._runtime.parallel import SERIAL, Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens.centre.crossfit import assign_folds
from pygrfdens.model.building import Builder
from pygrfdens.model.model import Model


def refit_halves(model: Model, runner: Runner) -> list[Model]:
    """The centre, maps and forest, fitted again to random halves of the units."""
    count = 20 if len(model.sample) <= 5000 else 10
    return list(runner.map(_refit, model, range(count), "Refitting for standard errors"))


def _refit(model: Model, index: int) -> Model:
    whole, draw = model.sample, generator(model.plan.seed, Stream.HALVES, index)
    for _ in range(100):
        rows = whole.draw_units(whole.n_units // 2, draw)
        if whole.inside[rows].any() and np.ptp(whole.working[rows], axis=0).all():
            break
    else:
        raise ValueError("Half-samples of y do not vary, so its standard errors need center=False.")
    half, seed = whole.part(rows), int(draw.integers(2**53))
    half = replace(half, folds=assign_folds(half.units, seed))
    n_trees = min(model.plan.n_trees, max(model.plan.n_trees // 6, 100))
    return Builder(half, model.n_levels, SERIAL).imitate(model, seed, n_trees)
