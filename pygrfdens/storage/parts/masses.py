"""The models of a response with point masses: mixed, or discrete."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.learners.counts import CountRegression
from pygrfdens.learners.unlogged import Unlogged
from pygrfdens.models.discrete import DiscreteModel
from pygrfdens.models.hurdle import HurdleModel
from pygrfdens.responses.cells import Intervals
from pygrfdens.responses.lattice import FARTHEST_CELL, Lattice
from pygrfdens.responses.point_masses import PointMasses
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import INTEGERS, REAL, REALS, Maybe, Record, Several, Stored
from pygrfdens.storage.parts import booster, model, sample, stack

MIXED = Record(
    HurdleModel,
    sample=sample.SAMPLE,
    values=REALS,
    limits=REALS,
    masses=Record(PointMasses, values=REALS, reach=REALS),
    odds=Several(stack.STACK),
    unlogged=Record(Unlogged, columns=INTEGERS),
    continuous=model.MODEL,
)
_REGRESSION = Record(CountRegression, log_mean=booster.BOOSTER, log_mean_range=REALS, size=REAL)
LATTICE = Record(Lattice, values=REALS, step=REAL, reach=REAL, ends=REALS)
DISCRETE = Record(
    DiscreteModel,
    lattice=LATTICE,
    intervals=Record(Intervals, knots=REALS, positions=REALS, ends=REALS),
    hurdle=MIXED,
    regression=Maybe(_REGRESSION),
    count_share=REAL,
)


def from_version_2(stored: Stored) -> None:
    """Of a mixed or a discrete model."""
    if stored.get("regression"):
        del stored["regression"]["log_mean"]["narrowing"]
    hurdle = stored.get("hurdle", stored)
    rows = hurdle["sample"]
    rows["n_levels"] = hurdle["continuous"]["n_levels"]
    hurdle.update(values=rows.pop("working")[:, 0], limits=rows.pop("limits"))
    model.from_version_2(hurdle["continuous"])
    for odds in hurdle["odds"]:
        stack.from_version_2(odds)


def check_mixed(mixed: HurdleModel, n_levels: Ints, n_responses: int) -> None:
    require(n_responses == 1, "responses")
    model.check(mixed.continuous, n_levels, 1)
    sample.check(mixed.sample, n_levels)
    require_array(mixed.values, (len(mixed.sample),), "responses")
    sample.check_limits(mixed.limits, (len(mixed.sample), 1))
    masses, shape = mixed.masses, (len(mixed.odds),)
    require_array(masses.values, shape, "point masses")
    require_array(masses.reach, shape, "point masses", 0)
    require(np.diff(masses.values - masses.reach) > 0, "point masses")
    counts = np.bincount(mixed.classes, minlength=len(masses) + 1)
    require(counts.all() and counts[-1] == len(mixed.continuous.sample), "rows on point masses")
    columns = mixed.unlogged.columns
    require_array(columns, (columns.size,), "unlogged columns", 0, len(n_levels) - 1)
    n_levels = mixed.unlogged.n_levels(n_levels)
    for odds in mixed.odds:
        stack.check(odds, None, n_levels, int(mixed.sample.folds.max()) + 1)


def check_discrete(discrete: DiscreteModel, n_levels: Ints, n_responses: int) -> None:
    check_mixed(discrete.hurdle, n_levels, n_responses)
    lattice, intervals, regression = discrete.lattice, discrete.intervals, discrete.regression
    for ascending in (lattice.values, intervals.knots, intervals.positions):
        require_array(ascending, (max(ascending.size, 2),), "lattice")
        require(np.diff(ascending) > 0, "lattice")
    require(intervals.knots.shape == intervals.positions.shape, "lattice")
    require(lattice.step >= 0 and lattice.reach >= 0, "lattice")
    for ends in (lattice.ends, intervals.ends):
        require_array(ends, (2,), "ends of the lattice", -np.inf, np.inf)
        require(ends[0] <= ends[1] and np.all(np.floor(ends) == ends), "ends of the lattice")
    cells = lattice.cells
    require(lattice.ends[0] <= 0 < cells[-1] <= min(lattice.ends[1], FARTHEST_CELL), "lattice")
    require(np.isin(discrete.hurdle.values, cells), "cells")
    require(0 <= discrete.count_share < 1, "share of the regression")
    require((regression is None) == (discrete.count_share == 0), "share of the regression")
    if regression is not None:
        n_levels = discrete.hurdle.unlogged.n_levels(n_levels)
        booster.check(regression.log_mean, n_levels, int(discrete.sample.folds.max()) + 1)
        require(regression.size > 0 and np.isfinite(lattice.ends[0]), "counts")
        require_array(regression.log_mean_range, (2,), "counts", -700, 700)
