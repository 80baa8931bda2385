"""The one routine from terms and a model's replicates to standard errors and confidence limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.types import Flags, Floats, warn
from pygrfdens.inference import delta
from pygrfdens.inference.bands import Band
from pygrfdens.inference.errors import Correction, Errors
from pygrfdens.inference.jackknife import Jackknife
from pygrfdens.inference.replicates import Replicates
from pygrfdens.inference.terms import Term, difference
from pygrfdens.models.base import Fit

# Slopes that one task holds: 16 MB.
_CELLS_PER_TASK = 2_000_000
# A uniform band simulates row by row, and short tasks keep Ctrl-C prompt.
_UNIFORM_ROWS = 64
# On the scale of logs. With it, contrasts cover as rows do (benchmarks/band_coverage.py).
_UNCANCELLED = 1 / 3


class _Sources(NamedTuple):
    """The replicates that one request needs."""

    jackknife: Jackknife | None
    halves: Sequence[Fit]
    undersmoothed: Sequence[Fit]
    band: Band | None


def assess(
    terms: Sequence[Term], replicates: Replicates, band: Band | None, runner: Runner
) -> Floats:
    """Of the first term less any second.

    Standard errors, shape (1, m, g); with a band, estimates, errors and both limits, (4, m, g).
    """
    out = np.empty((4 if band else 1, *terms[0].grid.shape[:2]))
    if not out.size:
        return out
    by_refits = _beyond_the_jackknife(terms, replicates)
    undersmoothed = replicates.undersmoothed(band, runner)
    sources = _Sources(
        None if by_refits.all() else replicates.jackknife,
        replicates.halves(runner) if undersmoothed or by_refits.any() else [],
        undersmoothed,
        band,
    )
    parts = chunks(out.shape[1], _rows_per_task(terms[0], replicates.model, band))
    tasks = [([term[rows] for term in terms], by_refits[rows]) for rows in parts]
    freedoms = []
    results = runner.map(_assess, sources, tasks, "Standard errors")
    for rows, (values, freedom) in zip(parts, results, strict=True):
        out[:, rows] = values
        freedoms.extend(freedom)
    if sources.jackknife and freedoms:
        sources.jackknife.warn_if_unsteady(float(np.median(freedoms)))
    return out


def _beyond_the_jackknife(terms: Sequence[Term], replicates: Replicates) -> Flags:
    """The cells, (m, g), whose noise only refits can see. No cell's answer depends on its batch."""
    model, cells = replicates.model, np.zeros(terms[0].grid.shape[:2], dtype=np.bool_)
    # Groups of trees are too noisy for the covariance of two rows.
    is_joined = len(terms) > 1 or terms[0].is_population
    if model.needs_refits or (is_joined and not replicates.uses_algorithm_2):
        return ~cells
    for term in terms:
        cells |= term.query.is_incomplete[:, None]  # no tree sees the noise in a row's donors
        if term.query.adjustments:
            cells |= term.query.adjustments.applies[:, None]
        if term.functional.is_users:
            cells |= delta.has_steps(term, model)
    if replicates.uses_algorithm_2 and cells.any():
        warn(
            "jackknife='paper' cannot serve rows with unknown values, or a function with steps, "
            f"so {cells.sum()} standard error(s) come from half-sample refits."
        )
    return cells


def _rows_per_task(term: Term, model: Fit, band: Band | None) -> int:
    if term.functional.is_users:  # it may hold an array with a value for each row
        return len(term.grid)
    size = max(model.continuous.basis.size, 8)
    most = min(_CELLS_PER_TASK // (size * max(term.grid.shape[1], 4 * size)), model.rows_per_task)
    return min(most, _UNIFORM_ROWS) if band and band.uniform else most


def _assess(sources: _Sources, task: tuple[list[Term], Flags]) -> tuple[list[Floats], list[float]]:
    """The rows of `assess`, and the typical degrees of freedom if any error is positive."""
    terms, band = task[0], sources.band
    errors = _errors(sources, *task)
    counted = errors.freedom[errors.std_error > 0]
    freedom = [float(np.median(counted[:: 1 + len(counted) // 1000]))] if len(counted) else []
    if band is None:
        return [errors.std_error], freedom
    estimate = difference(terms, Term.estimate)
    return [estimate, errors.std_error, *band.limits(estimate, errors)], freedom


def _errors(sources: _Sources, terms: list[Term], by_refits: Flags) -> Errors:
    def values(fits: Sequence[Fit]) -> Floats:
        return np.dstack([difference(terms, partial(Term.under, refit=fit)) for fit in fits])

    halves = values(sources.halves) if sources.undersmoothed or by_refits.any() else np.empty(0)
    if sources.jackknife is None or by_refits.all():
        errors = Errors.from_half_samples(halves)
    else:
        errors = sources.jackknife.errors(terms)
        if by_refits.any():
            errors = errors.except_at(by_refits, Errors.from_half_samples(halves))
    if not sources.undersmoothed:
        return errors
    # Robust bias correction: estimate the bias, and count that estimate's noise.
    sides = [np.dstack([term.under(fit) for fit in sources.undersmoothed]) for term in terms]
    rough = sides[0] - sum(sides[1:])
    corrected = Errors.from_half_samples(rough)
    if len(sides) > 1:
        apart = np.sqrt(sum(side.var(axis=2, ddof=1) for side in sides))
        corrected = _with_uncancelled_bias(corrected, apart)
    return replace(errors, correction=Correction((rough - halves).mean(axis=2), corrected))


def _with_uncancelled_bias(errors: Errors, apart: Floats) -> Errors:
    """Of a contrast whose error would be `apart` if its two rows had nothing in common.

    Between similar rows a fit's noise cancels further than its bias, since what smoothing misses is
    the truth's fine detail. Unrelated rows keep their error, and equal rows still have none.
    """
    cancelled = errors.std_error
    blend = cancelled ** (1 - _UNCANCELLED) * apart**_UNCANCELLED
    return replace(errors, std_error=np.maximum(cancelled, blend))
