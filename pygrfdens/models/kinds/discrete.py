"""A discrete response: its values are numbered, and spread over intervals for a density to fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygrfdens._runtime.arguments import is_auto
from pygrfdens._runtime.language import literal
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats
from pygrfdens.data.skew import is_log_scaled
from pygrfdens.models.discrete import DiscreteModel
from pygrfdens.models.hurdle import HurdleModel, leaves_enough, other_rows
from pygrfdens.models.kinds.problem import Problem, Solution
from pygrfdens.models.maps import WorkingResponse
from pygrfdens.models.plan import UserSettings
from pygrfdens.models.sample import Sample
from pygrfdens.responses.cells import Intervals, fit_intervals
from pygrfdens.responses.lattice import Lattice, find_lattice
from pygrfdens.responses.point_masses import PointMasses, point_masses_at, tally
from pygrfdens.responses.support import Support
from pygrfdens.responses.unit_map import working_scale

# An end of a lattice with this share of the rows gets a probability of its own. Unless it
# outnumbers its neighbour, it needs ample rows, as it no longer learns from the other cells.
_CROWDED_SHARE, _LEAST_COUNT, _AMPLE_COUNT = 0.1, 10, 50


def fit_discrete(problem: Problem, runner: Runner) -> Solution | None:
    if (lattice := _lattice(problem)) is None:
        return None
    sample, settings, data = problem.sample, problem.settings, problem.data
    if settings.transforms[0] == "log" and np.isinf(lattice.ends[0]):
        raise ValueError(
            f"transform='log' needs a least value, but the discrete response {problem.name!r} has "
            "none. Use transform='auto', or give a support."
        )
    cells = lattice.floor(problem.values)
    crowded = _crowded_ends(sample, cells, lattice.ends)
    is_rest = ~np.isin(cells, crowded)
    ends = lattice.ends + np.isin(lattice.ends, crowded) * [1, -1]
    intervals = fit_intervals(cells[is_rest], ends)
    part, asked = other_rows(sample, is_rest, settings.asked)
    scales = _positions(cells[is_rest], intervals, settings.transforms[0], asked.seed)
    rest = problem.fit_density(part, [scales], _if_one_cell(asked, ends), runner)
    masses, limits = PointMasses(crowded, 0 * crowded), np.tile(rest.limits[:1], (len(cells), 1, 1))
    hurdle = HurdleModel.fit(sample, cells, limits, masses, rest, runner)
    model = DiscreteModel(lattice, intervals, hurdle)
    bounds = (float(end) if np.isfinite(end) else None for end in lattice.value(lattice.ends))
    support = Support(problem.name, False, *bounds)
    all_limits = support.limits(problem.X, data.covariates, data.schema)
    return Solution(model, (support,), all_limits[:, None])


def _lattice(problem: Problem) -> Lattice | None:
    """The possible values, if y is ordered or has two, or if `point_masses` says it is discrete."""
    asked, values = problem.settings.point_masses, problem.values
    if isinstance(asked, str) and problem.data.response_levels[0] and not problem.obstacle:
        return _ranks(problem)
    if is_auto(asked) and not problem.obstacle and len(distinct := tally(values)[0]) == 2:
        asked = distinct
    if isinstance(asked, np.ndarray):
        masses = point_masses_at(asked, values)
        if not np.array_equal(np.unique(masses.classes(values)), np.arange(len(masses))):
            return None
        problem.require_within_support()
        return Lattice(masses.values, 0.0, masses.reach.max(), np.array([0.0, len(masses) - 1]))
    if asked != "all":
        return None
    values = values[~problem.is_copy]  # a copy is no evidence of where a lattice ends
    if (lattice := find_lattice(values)) is None:
        raise ValueError(
            f"point_masses='all' needs a discrete response, but {problem.name!r} has "
            f"{len(np.unique(values))} unevenly spaced values in {len(values)} rows. Round it, or "
            "use point_masses='auto'."
        )
    return _within_support(problem, lattice) if problem.settings.has_support else lattice


def _ranks(problem: Problem) -> Lattice:
    """A level that no row has is possible too."""
    lattice = Lattice(np.unique(problem.values), 1.0, 0.0, np.zeros(2))
    lattice = lattice.between(1, len(problem.data.response_levels[0]))
    if not problem.settings.has_support:
        return lattice
    return replace(lattice, ends=np.clip(_within_support(problem, lattice).ends, *lattice.ends))


def _within_support(problem: Problem, lattice: Lattice) -> Lattice:
    lower, upper = problem.declared_bounds
    if not isinstance(lower, float | None) or not isinstance(upper, float | None):
        raise ValueError(
            "point_masses='all' takes no support that moves with the covariates. Give numbers, "
            f"as in support={literal((0, 10))}."
        )
    problem.require_within_support()
    return lattice.between(-np.inf if lower is None else lower, np.inf if upper is None else upper)


def _crowded_ends(sample: Sample, cells: Floats, ends: Floats) -> Floats:
    """As far as they leave rows for the forest; the smaller has first claim."""
    found, is_binary = list[float](), ends[1] - ends[0] == 1
    for end in sorted(ends, key=lambda end: np.sum(cells == end)):
        count, neighbour = (np.sum(np.abs(cells - end) == gap) for gap in (0, 1))
        least = _LEAST_COUNT if count > neighbour else _AMPLE_COUNT
        is_crowded = count >= max(_CROWDED_SHARE * len(cells), least)
        if (is_crowded or is_binary) and leaves_enough(sample, ~np.isin(cells, [*found, end])):
            found.append(end)
    return np.sort(found)


def _positions(
    cells: Floats, intervals: Intervals, transform: str | None, seed: int
) -> list[WorkingResponse]:
    """The rows spread over their cells' intervals, on each scale that may suit them."""
    positions = intervals.spread(cells, generator(seed, Stream.TIES))
    # An end that no row reaches stays open, and its cell takes the tail.
    is_reached = intervals.ends == [cells.min(), cells.max()]
    bounds = np.where(is_reached, intervals.start(intervals.knots[[0, -1]]), [-np.inf, np.inf])
    limits, scales = np.tile(bounds, (len(cells), 1)), [transform == "log"]
    if transform == "auto" and np.isfinite(intervals.ends[0]) and is_log_scaled(positions):
        scales.append(True)
    return [
        WorkingResponse(working_scale(positions, logged), working_scale(limits, logged), logged)
        for logged in scales
    ]


def _if_one_cell(asked: UserSettings, ends: Floats) -> UserSettings:
    """Positions within a single cell are pure noise, and not worth tuning for."""
    if ends[0] < ends[1]:
        return asked
    return replace(
        asked,
        degree=asked.degree or 4,
        penalty=1.0 if asked.penalty is None else asked.penalty,
        min_leaf=asked.min_leaf or 30,
        n_trees=asked.n_trees or 200,
        center=False,
    )
