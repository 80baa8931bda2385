"""Reads `point_masses` against the data, and so fits y as continuous, mixed or discrete."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pygrfdens._runtime.arguments import is_auto
from pygrfdens._runtime.language import literal
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Flags, Floats
from pygrfdens.fitting.continuous import Problem, Solution, fit_continuous
from pygrfdens.models.tuning.masses import (
    LEAST_OTHER_ROWS,
    LEAST_OTHER_UNITS,
    fit_discrete,
    fit_mixed,
    leaves_enough,
    other_rows,
)
from pygrfdens.responses.boundary import QuadraticBoundary
from pygrfdens.responses.lattice import Lattice, find_lattice
from pygrfdens.responses.point_masses import PointMasses, find_piles, point_masses_at, tally
from pygrfdens.responses.support import Support
from pygrfdens.responses.ties import heavy_ties, looks_discrete, warn_of_ties


def fit_responses(problem: Problem, is_copy: Flags, runner: Runner) -> Solution:
    """A copy of a row is no evidence of a pile, or of where a lattice ends."""
    asked, values = problem.settings.point_masses, _values(problem)
    if asked is not None and not is_auto(asked) and problem.sample.n_units < LEAST_OTHER_UNITS:
        raise ValueError(
            f"point_masses needs at least {LEAST_OTHER_UNITS} clusters, not "
            f"{problem.sample.n_units}. Give finer clusters, or use point_masses={literal(None)}."
        )
    if isinstance(asked, np.ndarray):
        return _listed(problem, point_masses_at(asked, values), runner)
    if asked == "all":
        return _discrete(problem, _lattice(problem, values[~is_copy]), runner)
    cure = _obstacle(problem)
    if asked == "auto" and cure is None:
        masses = point_masses_at(find_piles(values[~is_copy]), values)
        if len(masses) and leaves_enough(problem.sample, masses.classes(values) == len(masses)):
            return _mixed(problem, masses, runner)
        counts = tally(values[~is_copy])[1]
        if not len(masses) and not looks_discrete(counts[~heavy_ties(counts)]):
            return fit_continuous(problem, runner)  # any ties are mere rounding
    data, solution = problem.data, fit_continuous(problem, runner)
    for name, own in zip(data.response_names, data.response[data.used][~is_copy].T, strict=True):
        warn_of_ties(own, name, cure)
    return solution


def _values(problem: Problem) -> Floats:
    return problem.data.response[problem.data.used, 0]


def _obstacle(problem: Problem) -> str | None:
    """What the user must change before a point mass can have a probability."""
    if len(problem.data.response_names) > 1:
        return "To give it a probability, fit that response alone."
    if problem.settings.asked.deletion[1]:
        return "To give it a probability, use point_masses with jackknife='groups'."
    if problem.sample.n_units < LEAST_OTHER_UNITS:
        return f"To give it a probability, give at least {LEAST_OTHER_UNITS} clusters."
    return None


def _listed(problem: Problem, masses: PointMasses, runner: Runner) -> Solution:
    name, values = problem.data.response_names[0], _values(problem)
    classes = masses.classes(values)
    for value in np.delete(masses.values, classes[classes < len(masses)]):
        nearest = values[np.argmin(np.abs(values - value))]
        raise ValueError(
            f"point_masses lists {value:.12g}, which the response {name!r} never equals (the "
            f"nearest value is {nearest:.12g}). Correct it, or leave it out."
        )
    rest = values[classes == len(masses)]
    if not len(rest):
        _require_within_support(problem)
        ends = np.array([0.0, len(masses) - 1])
        return _discrete(problem, Lattice(masses.values, 0.0, masses.reach.max(), ends), runner)
    if not leaves_enough(problem.sample, classes == len(masses)) or not np.ptp(rest):
        raise ValueError(
            f"point_masses leaves {len(rest)} row(s) of {name!r}, and a density needs at least "
            f"{LEAST_OTHER_ROWS} that vary (in {LEAST_OTHER_UNITS} clusters, and within any "
            "parent_node). List fewer values, or use point_masses='all'."
        )
    return _mixed(problem, masses, runner)


def _mixed(problem: Problem, masses: PointMasses, runner: Runner) -> Solution:
    X, data, sample, settings = problem
    _require_within_support(problem)
    values, is_rest = masses.snapped(_values(problem)), data.used.copy()
    is_rest[data.used] = masses.classes(values) == len(masses)
    part, asked = other_rows(sample, is_rest[data.used], settings.asked)
    settings = replace(settings, asked=asked, supports=[_bounds_of_the_rest(problem, masses)])
    rest = Problem(X, replace(data, weights=is_rest.astype(np.float64)), part, settings)
    continuous, supports, limits = fit_continuous(rest, runner)
    supports[0].require_room(limits[data.used, 0])
    sample = replace(sample, working=values[:, None], limits=limits[data.used])
    return Solution(fit_mixed(sample, masses, continuous.continuous, runner), supports, limits)


def _declared_bounds(problem: Problem) -> list[Any]:
    """With "min" and "max" as numbers."""
    values, bounds = _values(problem), problem.settings.supports[0]
    extremes = (float(values.min()), float(values.max()))
    return [end if isinstance(own, str) else own for own, end in zip(bounds, extremes, strict=True)]


def _bounds_of_the_rest(problem: Problem, masses: PointMasses) -> tuple[Any, Any]:
    """Unless the user gave a support, a point mass at an end of the sample bounds y there."""
    lower, upper = _declared_bounds(problem)
    values = _values(problem)
    if not problem.settings.has_support:
        first, last = masses.classes(np.array([values.min(), values.max()]))
        lower = float(masses.values[0]) if first == 0 else None
        upper = float(masses.values[-1]) if last == len(masses) - 1 else None
    is_ours = lower != problem.settings.supports[0][0]
    return max(lower, 0.0) if is_ours and problem.settings.transforms[0] == "log" else lower, upper


def _require_within_support(problem: Problem) -> None:
    """The point masses too. A fitted boundary is no bound on them."""
    X, data, _, settings = problem
    bounds = (
        None if isinstance(own, QuadraticBoundary) else own for own in _declared_bounds(problem)
    )
    support, values = Support(data.response_names[0], False, *bounds), _values(problem)
    if settings.has_support:
        limits = support.limits(X, data.covariates, data.schema)[data.used]
        # Rounding error may put a pile just past the bound that it lies on.
        slack = 1e-12 * np.ptp(values) * np.array([-1, 1])
        support.require_within(values, limits + slack)


def _lattice(problem: Problem, values: Floats) -> Lattice:
    name = problem.data.response_names[0]
    if (lattice := find_lattice(values)) is None:
        raise ValueError(
            f"point_masses='all' needs a discrete response, but {name!r} has "
            f"{len(np.unique(values))} unevenly spaced values in {len(values)} rows. Round it, or "
            "use point_masses='auto'."
        )
    if not problem.settings.has_support:
        return lattice
    lower, upper = _declared_bounds(problem)
    if not isinstance(lower, float | None) or not isinstance(upper, float | None):
        raise ValueError(
            "point_masses='all' takes no support that moves with the covariates. Give numbers, "
            f"as in support={literal((0, 10))}."
        )
    _require_within_support(problem)
    return lattice.between(-np.inf if lower is None else lower, np.inf if upper is None else upper)


def _discrete(problem: Problem, lattice: Lattice, runner: Runner) -> Solution:
    X, data, sample, settings = problem
    transform, name = settings.transforms[0], data.response_names[0]
    if transform == "log" and np.isinf(lattice.ends[0]):
        raise ValueError(
            f"transform='log' needs a least value, but the discrete response {name!r} has none. "
            "Use transform='auto', or give a support."
        )
    sample = replace(sample, working=lattice.floor(_values(problem))[:, None])
    model = fit_discrete(sample, data.schema.n_levels, lattice, transform, settings.asked, runner)
    bounds = (float(end) if np.isfinite(end) else None for end in lattice.value(lattice.ends))
    support = Support(name, False, *bounds)
    return Solution(model, (support,), support.limits(X, data.covariates, data.schema)[:, None])
