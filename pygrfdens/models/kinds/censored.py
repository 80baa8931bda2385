"""A censored or truncated response: the scale that it lives on, and then the fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygrfdens._runtime.arguments import is_auto
from pygrfdens._runtime.language import literal, spelled
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.data.censored import Observations
from pygrfdens.models.censored import CensoredModel
from pygrfdens.models.kinds.problem import Problem, Solution
from pygrfdens.models.settings import LEAST_UNITS_FOR_MASSES
from pygrfdens.models.transformation_model import TransformationModel
from pygrfdens.responses.lattice import Lattice, find_lattice
from pygrfdens.responses.point_masses import tally
from pygrfdens.responses.support import Support
from pygrfdens.responses.ties import heavy_ties, looks_discrete, warn_of_ties
from pygrfdens.responses.transformation_fit import TransformationFit, first_transformation

# With fewer exact values, ties say nothing of whether y is discrete.
_LEAST_EXACT_ROWS = 10
# So many of a lattice's first cells get a knot each, since favoured values lie among them.
_KNOTTED_CELLS = 40


def fit_censored(problem: Problem, runner: Runner) -> Solution | None:
    data, sample, asked = problem.data, problem.sample, problem.settings.asked
    if data.censoring is None:
        return None
    observed = data.censoring[np.flatnonzero(data.used)]
    _require_plain_settings(problem)
    lattice = _lattice(problem, observed)
    floor = None if lattice else _floor(problem, observed)
    latent = _on_cells(observed, lattice) if lattice else _with_floor(observed, floor)
    line = first_transformation(latent, _origin(problem, latent, floor))
    if lattice:
        middles = line.scale(np.arange(0.5, _KNOTTED_CELLS, dtype=np.float64))
        knots = np.union1d(middles[middles < line.knots[-1]], line.knots[line.knots > middles[-1]])
        knots = np.union1d(knots, line.knots[-1:])
        line = replace(line, knots=knots, slopes=np.full(len(knots), line.slopes[0]))
    spline = TransformationFit(latent, sample.weights, line)
    regression = TransformationModel(sample, spline, asked.seed, runner)
    transformation, mapped = regression.fit(asked.center, problem.centre_learners)
    density = problem.fit_density(sample, [[mapped]], asked, runner)
    model = CensoredModel(observed, latent, transformation, density, lattice, floor)
    support = Support(problem.name, False, None, None)
    return Solution(model, (support,), support.limits(None, data.covariates, data.schema)[:, None])


def _require_plain_settings(problem: Problem) -> None:
    settings = problem.settings
    if settings.asked.deletion[1]:
        raise ValueError("jackknife='paper' cannot serve a censored y. Use jackknife='groups'.")
    if settings.supports[0] not in ((None, None), (0.0, None)):
        raise ValueError(
            "A censored y takes no support but a lower bound of 0, which it gets by itself if no "
            "value is negative. Use support='auto'."
        )
    if problem.sample.n_units < LEAST_UNITS_FOR_MASSES:
        raise ValueError(
            f"A censored y needs at least {LEAST_UNITS_FOR_MASSES} clusters, not "
            f"{problem.sample.n_units}. Give finer clusters."
        )


def _exact_values(observed: Observations) -> Floats:
    return observed.lower[observed.is_exact, 0]


def _lattice(problem: Problem, observed: Observations) -> Lattice | None:
    """Evenly spaced values from the least seen upwards, if asked for or if y ties that often."""
    asked, exact = problem.settings.point_masses, _exact_values(observed)
    is_asked = isinstance(asked, str) and asked == "all"
    counts = tally(exact)[1] if len(exact) >= _LEAST_EXACT_ROWS else None
    is_tied = counts is not None and looks_discrete(counts) and looks_discrete(counts[1:])
    if not (is_asked or (is_auto(asked) and is_tied)):
        return None
    values = np.append(exact, observed.upper[np.isfinite(observed.upper)])
    lattice = find_lattice(np.unique(values)) if np.ptp(values) else None
    if lattice and lattice.step:
        return replace(lattice, ends=np.array([0.0, np.inf]))
    if is_asked:
        raise ValueError(
            f"point_masses='all' needs a censored y to take evenly spaced values, but "
            f"{problem.name!r} does not. Round it, or use point_masses='auto'."
        )
    return None


def _on_cells(observed: Observations, lattice: Lattice) -> Observations:
    """The value of cell c stands for the interval from c to c + 1."""
    lower, upper, entry = (
        np.where(np.isinf(end), end, lattice.floor(end) + 1)
        for end in (observed.lower, observed.upper, observed.entry)
    )
    lower = lower - observed.is_exact[:, None]
    return Observations(
        np.where(lower > 0, lower, -np.inf), upper, np.where(entry > 0, entry, -np.inf)
    )


def _floor(problem: Problem, observed: Observations) -> float | None:
    """The least value, if it is exact and is 0 or heavily tied. No other can be a point mass."""
    asked, exact = problem.settings.point_masses, _exact_values(observed)
    values, counts = np.unique(exact, return_counts=True)
    is_least = len(exact) and values[0] <= observed.lower.min()
    if isinstance(asked, np.ndarray):
        if not (is_least and list(asked) == [values[0]]):
            raise ValueError(
                "With a censored y, point_masses can list only its least value, and only if no row "
                "may lie below that. Use point_masses='auto' or 'all'."
            )
        return float(values[0])
    has_floor = is_auto(asked) and is_least and (values[0] == 0 or heavy_ties(counts)[0])
    rest = exact[exact > values[0]] if has_floor else exact
    if len(rest):
        warn_of_ties(rest, problem.name, "If it is a cap, mark those rows as censored there.")
    return float(values[0]) if has_floor else None


def _with_floor(observed: Observations, floor: float | None) -> Observations:
    """A row on the floor says only that the value behind it is no greater."""
    is_on = observed.upper == floor
    return replace(observed, lower=np.where(is_on, -np.inf, observed.lower))


def _origin(problem: Problem, latent: Observations, floor: float | None) -> float | None:
    """What the log is measured from, or None to take no log."""
    transform, ends = problem.settings.transforms[0], np.hstack([latent.lower, latent.upper])
    ends = np.unique(ends[np.isfinite(ends)])
    if transform is None:
        return None
    # The data say nothing of values under the first entry, so the law is given that y passes it.
    if np.isfinite(first := latent.entry.min()):
        return float(first)
    if floor is not None:
        return float(floor - (np.median(ends) - floor) / 10)
    if ends[0] >= 0 and latent.upper.min() > 0:
        return 0.0
    if transform == "log" or problem.settings.supports[0][0] == 0:
        raise ValueError(
            f"transform='log' or a support from 0 needs a positive response, but {problem.name!r} "
            f"reaches {ends[0]:g}. Use support='auto' and transform="
            + spelled(f"'auto' or {literal(None)}.", "'auto' or 'none'.")
        )
    return None
