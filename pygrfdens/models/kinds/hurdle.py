"""A continuous response with a few point masses, which the user lists or the data show."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pygrfdens._runtime.arguments import is_auto
from pygrfdens._runtime.parallel import Runner
from pygrfdens.data.training import MIN_ROWS
from pygrfdens.models.hurdle import HurdleModel, leaves_enough, other_rows
from pygrfdens.models.kinds.continuous import fit_continuous
from pygrfdens.models.kinds.problem import Problem, Solution
from pygrfdens.models.settings import LEAST_UNITS_FOR_MASSES
from pygrfdens.responses.point_masses import PointMasses, find_point_masses, point_masses_at, tally
from pygrfdens.responses.ties import heavy_ties, looks_discrete, warn_of_ties


def fit_hurdle(problem: Problem, runner: Runner) -> Solution | None:
    asked, data, sample = problem.settings.point_masses, problem.data, problem.sample
    masses = _listed(problem, asked) if isinstance(asked, np.ndarray) else _found(problem)
    if masses is None:
        return None
    problem.require_within_support()
    values = masses.snapped(problem.values)
    is_rest = masses.classes(values) == len(masses)
    density, supports, limits = fit_continuous(_rest(problem, masses, is_rest), runner)
    supports[0].require_room(limits[data.used, 0])
    model = HurdleModel.fit(sample, values, limits[data.used], masses, density.continuous, runner)
    return Solution(model, supports, limits)


def _listed(problem: Problem, listed: np.ndarray) -> PointMasses:
    name, values = problem.name, problem.values
    masses = point_masses_at(listed, values)
    classes = masses.classes(values)
    for value in np.delete(masses.values, classes[classes < len(masses)]):
        nearest = values[np.argmin(np.abs(values - value))]
        raise ValueError(
            f"point_masses lists {value:.12g}, which the response {name!r} never equals (the "
            f"nearest value is {nearest:.12g}). Correct it, or leave it out."
        )
    rest = values[classes == len(masses)]
    if not leaves_enough(problem.sample, classes == len(masses)) or not np.ptp(rest):
        raise ValueError(
            f"point_masses leaves {len(rest)} row(s) of {name!r}, and a density needs at least "
            f"{MIN_ROWS} that vary (in {LEAST_UNITS_FOR_MASSES} clusters, and within any "
            "parent_node). List fewer values, or use point_masses='all'."
        )
    return masses


def _found(problem: Problem) -> PointMasses | None:
    """Under "auto". Heavy ties that are left to the density get a warning."""
    # A copy of a row is no evidence of a point mass.
    originals, cure = problem.data.response[problem.data.used][~problem.is_copy], problem.obstacle
    if is_auto(problem.settings.point_masses) and cure is None:
        masses = point_masses_at(find_point_masses(originals[:, 0]), problem.values)
        is_rest = masses.classes(problem.values) == len(masses)
        if len(masses) and leaves_enough(problem.sample, is_rest):
            return masses
        counts = tally(originals[:, 0])[1]
        if not len(masses) and not looks_discrete(counts[~heavy_ties(counts)]):
            return None  # any ties are mere rounding
    for name, values in zip(problem.data.response_names, originals.T, strict=True):
        warn_of_ties(values, name, cure)
    return None


def _rest(problem: Problem, masses: PointMasses, is_rest: np.ndarray) -> Problem:
    """The problem of the rows on no point mass."""
    weights = problem.data.used.astype(np.float64)
    weights[problem.data.used] = is_rest
    part, asked = other_rows(problem.sample, is_rest, problem.settings.asked)
    return replace(
        problem,
        data=replace(problem.data, weights=weights),
        sample=part,
        is_copy=problem.is_copy[is_rest],
        settings=replace(problem.settings, asked=asked, supports=[_bounds(problem, masses)]),
    )


def _bounds(problem: Problem, masses: PointMasses) -> tuple[Any, Any]:
    """Unless the user gave a support, a point mass at an end of the sample bounds y there."""
    (lower, upper), values, settings = problem.declared_bounds, problem.values, problem.settings
    if not settings.has_support:
        first, last = masses.classes(np.array([values.min(), values.max()]))
        lower = float(masses.values[0]) if first == 0 else None
        upper = float(masses.values[-1]) if last == len(masses) - 1 else None
    is_ours = lower != settings.supports[0][0]
    return max(lower, 0.0) if is_ours and settings.transforms[0] == "log" else lower, upper
