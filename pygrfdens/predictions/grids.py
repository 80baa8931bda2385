"""Reads `grid` and `of` for some rows of densities."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pygrfdens._runtime.language import named, shape_of, spelled
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.functionals import FUNCTIONALS
from pygrfdens.inference.terms import Term
from pygrfdens.laws.grid import COST, default_grid
from pygrfdens.predictions.prediction import Prediction, read_numbers, require_size
from pygrfdens.predictions.user_function import as_functional


def read_grid(rows: Prediction, grid: Any, name: str = "grid") -> Floats:
    values, count = read_numbers(name, grid), len(rows)
    if values.ndim > 2 or (values.ndim == 2 and len(values) != count):
        raise ValueError(
            f"{named(name)} has {shape_of(values.shape)}. Give a vector for all rows, or "
            + spelled(f"an array of shape ({count}, g)", f"a matrix of {count} rows")
            + " that gives each row its own values."
        )
    values = np.atleast_2d(values)
    require_size(count, values.shape[1])
    return np.broadcast_to(values, (count, values.shape[1]))


def grid_or_default(rows: Prediction, grid: Any) -> Floats:
    if grid is not None:
        return read_grid(rows, grid)
    found = rows._summary(default_grid, COST)
    return rows._follow_up.clipped(found) if rows._follow_up else found


def read_levels(rows: Prediction, levels: Any) -> Floats:
    values = read_grid(rows, levels, "levels")
    if values.size and not 0 <= values.min() <= values.max() <= 1:
        raise ValueError(f"{named('levels')} must lie from 0 to 1, such as 0.5 for the median.")
    return values


def one_for_each(rows: Prediction, name: str, values: Any) -> Floats:
    found = read_numbers(name, values)
    if found.shape not in ((), (len(rows),), (len(rows), 1)):
        raise ValueError(
            f"{name} has {shape_of(found.shape)}. Give one value for each of the "
            f"{len(rows)} row(s)."
        )
    return np.broadcast_to(found.ravel(), len(rows))


def read_terms(sides: list[Prediction], grid: Any, of: Any) -> list[Term]:
    """Without a `grid`, on one that has as many points as each side's own, and follows them all."""
    terms = [_term(side, grid, of) for side in sides]
    one, other = terms[0].grid, terms[-1].grid
    if grid is not None or np.array_equal(one, other):
        return terms
    both = np.sort(np.hstack([one, other]), axis=1)
    kept = np.linspace(0, both.shape[1] - 1, one.shape[1]).round().astype(np.int64)
    return [replace(term, grid=both[:, kept]) for term in terms]


def _term(rows: Prediction, grid: Any, of: Any) -> Term:
    if callable(of):
        points = grid_or_default(rows, grid)
        is_shared = grid is not None and np.ndim(grid) < 2 and len(rows) > 0
        return rows._term(as_functional(of, rows, is_shared), points)
    if not isinstance(of, str) or of not in FUNCTIONALS:
        listed = ", ".join(map(repr, FUNCTIONALS))
        raise ValueError(f"of must be {listed} or a function f(densities, grid), not {of!r}.")
    return rows._term(FUNCTIONALS[of], _points(rows, grid, of))


def _points(rows: Prediction, grid: Any, of: str) -> Floats:
    kind = FUNCTIONALS[of].grid
    if kind is None:
        if grid is not None:
            raise ValueError(f"of={of!r} takes no grid. Leave it out.")
        return np.zeros((len(rows), 1))
    if grid is None and (kind == "masses" or (of == "hazard" and rows._law.is_discrete)):
        if not len(values := rows._replicates.model.point_masses):
            raise ValueError(
                "This model has no point masses, so every probability of a single value is 0. "
                "Name them with point_masses, or ask for the density or the cdf."
            )
        return read_grid(rows, values)
    if kind != "level":
        return grid_or_default(rows, grid)
    if grid is None or not np.all(np.abs((levels := read_levels(rows, grid)) - 0.5) < 0.5):
        raise ValueError(
            spelled(
                "of='quantile' needs levels strictly between 0 and 1 as its grid.",
                "The error of a quantile needs p strictly between 0 and 1.",
            )
        )
    return levels
