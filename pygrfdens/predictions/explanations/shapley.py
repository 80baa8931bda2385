"""Predicts mixtures of each row and the background, and adds them up to Shapley values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pygrfdens._runtime.arguments import is_auto, whole_number
from pygrfdens._runtime.language import named, spelled
from pygrfdens._runtime.parallel import SERIAL, Runner, chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.inference.functionals import Functional
from pygrfdens.inference.terms import Term
from pygrfdens.laws.base import Law
from pygrfdens.models.fitted import Fitted
from pygrfdens.models.sample import Incomplete, Query
from pygrfdens.predictions.explanations.background import Background, choose_background
from pygrfdens.predictions.explanations.coalitions import Coalitions, choose_coalitions, cost
from pygrfdens.predictions.prediction import require_size

# A default fit takes about as long as so many predictions, and one more for each training row.
_LEAST_PREDICTIONS = 12_000
# Fewer background rows cannot match a table, and more change nothing that a plot would show.
_LEAST_BACKGROUND, _MOST_BACKGROUND = 8, 256
# Mixed rows in one task, which takes under a second, and the numbers that they may hold.
_ROWS_PER_TASK, _CELLS_PER_TASK = 2000, 1_000_000

Block = tuple[slice, slice]  # of the explained rows, and of the coalitions


def background_size(fitted: Fitted, n_rows: int, given: Any) -> int:
    if not is_auto(given):
        return whole_number("n_background", given, 1, 1_000_000, "'auto'")
    budget = _LEAST_PREDICTIONS + len(fitted.model.sample)
    size = budget // (max(n_rows, 1) * cost(len(fitted.schema.names)))
    return int(np.clip(size, _LEAST_BACKGROUND, _MOST_BACKGROUND))


def require_mixable(fitted: Fitted) -> None:
    if fitted.has_support_functions:
        raise ValueError(
            "explain mixes the covariates of different rows, and a function in support gives no "
            f"bounds for such a mixture. Fit with numbers or a {named('QuadraticBoundary')} as "
            "the support."
        )


def shapley_values(
    fitted: Fitted, term: Term, axis: int, size: int, runner: Runner
) -> tuple[Floats, Background]:
    """Each covariate's contribution and then the baseline, (m, d + 1, g), and the background."""
    (n_rows, width), count = term.grid.shape, len(fitted.schema.names)
    require_size(n_rows, count + 1, width)
    background = choose_background(fitted.model, size, axis, runner)
    draw = generator(fitted.model.plan.seed, Stream.PERMUTATIONS, index=1)
    coalitions = choose_coalitions(count, len(background.rows), draw)
    coefficients = coalitions.coefficients(background.weights)
    found = np.zeros((n_rows, count + 1, width))
    if not found.size:
        return found, background
    functional, donors = term.functional, background.rows[coalitions.donors]
    # A function of the user's stays on this thread, and need not be one that pickles.
    sent = None if functional.is_users else functional
    job = _Job(fitted, term.query, term.grid, sent, axis, coalitions, donors)
    blocks = _blocks(n_rows, len(donors), max(count, width), functional.is_users)
    if functional.is_users:
        laws = runner.map(_laws, job, blocks, "Explaining")
        results: Iterator[Floats] = (_users_values(term, law, places) for law, _, places in laws)
    else:
        results = runner.map(_values, job, blocks, "Explaining")
    for (rows, part), values in zip(blocks, results, strict=True):
        _require_finite(values, functional, rows)
        own = coefficients[:, part]
        found[rows] += np.stack([own @ row for row in values])
    return found, background


@dataclass(frozen=True)
class _Job:
    fitted: Fitted
    query: Query
    grid: Floats
    functional: Functional | None
    axis: int
    coalitions: Coalitions
    donors: Ints  # each coalition's row of the sample


def _blocks(n_rows: int, n_coalitions: int, width: int, keeps_rows_together: bool) -> list[Block]:
    size = min(_ROWS_PER_TASK, _CELLS_PER_TASK // width)
    height = n_rows if keeps_rows_together else max(size // n_coalitions, 1)
    parts = chunks(n_coalitions, size // height)
    return [(rows, part) for rows in chunks(n_rows, height) for part in parts]


def _laws(job: _Job, block: Block) -> tuple[Law, Ints, Ints]:
    """The distinct mixed rows' laws, each one's explained row, and which is where: (rows, P)."""
    (rows, part), sample = block, job.fitted.model.sample
    query = job.query[rows]
    # No covariate is infinite, so that can mark an unseen level, which is not a gap.
    own = np.where(query.unseen if isinstance(query, Incomplete) else 0, np.inf, query.covariates)
    mixed = np.where(
        job.coalitions.members(part), own[:, None], sample.covariates[job.donors[part]]
    )
    grids = _distinct(job.grid[rows])[1]
    keys = np.dstack([mixed, np.broadcast_to(grids[:, None], mixed.shape[:2])])
    firsts, places = _distinct(keys.reshape(-1, keys.shape[2]))
    covariates = mixed.reshape(-1, mixed.shape[2])[firsts]
    law = job.fitted.model.predict(_mixed_query(job.fitted, covariates), SERIAL).law
    owners = rows.start + firsts // mixed.shape[1]
    return law.marginal(job.axis), owners, places.reshape(mixed.shape[:2])


def _values(job: _Job, block: Block) -> Floats:
    """Shape (rows, P, g)."""
    assert job.functional is not None
    law, owners, places = _laws(job, block)
    return job.functional.evaluate(law, job.grid[owners])[places]


def _users_values(term: Term, law: Law, places: Ints) -> Floats:
    """One call for each coalition, so that the function sees m rows in the order of X."""
    calls = [
        term.functional.evaluate(law[np.ascontiguousarray(own)], term.grid) for own in places.T
    ]
    return np.stack(calls, axis=1)


def _distinct(table: Floats) -> tuple[Ints, Ints]:
    """The first of each kind of row, and each row's kind. As bytes, gaps equal one another."""
    rows = np.ascontiguousarray(table).view(f"V{table.itemsize * table.shape[1]}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def _mixed_query(fitted: Fitted, covariates: Floats) -> Query:
    unseen = np.isinf(covariates)
    covariates = np.where(unseen, np.nan, covariates)
    limits = fitted.limits(None, covariates)
    if np.any(limits[..., 0] >= limits[..., 1]):
        raise ValueError(
            "explain mixes the covariates of different rows, and the fitted boundary leaves no "
            "room for y in some mixtures. Fit it on fewer columns, or give numbers as the support."
        )
    return fitted.made_up_query(covariates, limits, unseen)


def _require_finite(values: Floats, functional: Functional, rows: slice) -> None:
    if not np.isfinite(values).all():
        row = rows.start + np.argwhere(~np.isfinite(values))[0, 0]
        raise ValueError(
            f"of={functional.name!r} is not finite for row {spelled(str(row), str(row + 1))}, or "
            "for a mixture of it and a training row, so it has no contributions. Keep "
            f"{named('grid')} where every row's y can fall."
        )
