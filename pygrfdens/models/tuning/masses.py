"""Fits the models of a response with point masses, choosing whatever the user left to "auto"."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.data.skew import is_log_scaled
from pygrfdens.learners.crossfit import assign_folds
from pygrfdens.learners.odds import fit_odds
from pygrfdens.learners.unlogged import Unlogged
from pygrfdens.models.continuous import Model
from pygrfdens.models.discrete import DiscreteModel
from pygrfdens.models.hurdle import MixedModel, events, stratified_folds
from pygrfdens.models.plan import UserSettings
from pygrfdens.models.sample import Sample
from pygrfdens.models.tuning.choices import WorkingResponse, fit_model
from pygrfdens.models.tuning.search import ValidationSet
from pygrfdens.responses.cells import Intervals, fit_intervals
from pygrfdens.responses.lattice import Lattice
from pygrfdens.responses.point_masses import PointMasses
from pygrfdens.responses.unit_map import working_scale

LEAST_OTHER_ROWS, LEAST_OTHER_UNITS = 5, 4
# An end of a lattice with this share of the rows gets a probability of its own. Unless it
# outnumbers its neighbour, it needs ample rows, as it no longer learns from the other cells.
_PILE_SHARE, _PILE_COUNT, _AMPLE_COUNT = 0.1, 10, 50
_VALIDATION_ROWS = 4000
_COUNT_SHARES = np.linspace(0, 0.95, 20)


def leaves_enough(sample: Sample, is_rest: Flags) -> bool:
    """Whether a forest can grow on these rows."""
    n_units = len(np.unique(sample.units[is_rest]))
    return bool(sample.inside[is_rest].sum() >= LEAST_OTHER_ROWS and n_units >= LEAST_OTHER_UNITS)


def other_rows(sample: Sample, is_rest: Flags, asked: UserSettings) -> tuple[Sample, UserSettings]:
    """The rows on no point mass, and settings that draw the same share of them."""
    part = sample.part(np.flatnonzero(is_rest))
    weights, folds = part.weights / part.weights.mean(), assign_folds(part.units, asked.seed)
    n_drawn = max(asked.n_drawn * part.n_units // sample.n_units, 2)
    return replace(part, weights=weights, folds=folds), replace(asked, n_drawn=n_drawn)


def fit_mixed(sample: Sample, masses: PointMasses, continuous: Model, runner: Runner) -> MixedModel:
    """Add the probabilities. `sample` is as `MixedModel` holds it."""
    classes, seed = masses.classes(sample.working[:, 0]), continuous.plan.seed
    folds = stratified_folds(sample.units, classes, seed, int(sample.folds.max()) + 1)
    sample = replace(sample, folds=folds)
    unlogged = Unlogged.fit(sample.covariates, continuous.n_levels)
    tasks = events(sample, continuous.n_levels, masses, unlogged, seed)
    odds = tuple(fit_odds(own, runner) for own in tasks)
    return MixedModel(sample, masses, odds, unlogged, continuous)


def fit_discrete(
    sample: Sample,
    n_levels: Ints,
    lattice: Lattice,
    transform: str | None,
    asked: UserSettings,
    runner: Runner,
) -> DiscreteModel:
    """`sample.working` holds each row's cell."""
    cells = sample.working[:, 0]
    piles = _piles(sample, lattice.ends)
    is_rest, ends = ~np.isin(cells, piles), lattice.ends + np.isin(lattice.ends, piles) * [1, -1]
    intervals = fit_intervals(cells[is_rest], ends)
    part, asked = other_rows(sample, is_rest, asked)
    scales = _positions(cells[is_rest], intervals, transform, asked.seed)
    rest = fit_model(part, n_levels, [scales], _if_one_cell(asked, ends), runner)
    sample = replace(sample, limits=np.tile(rest.sample.limits[:1], (len(sample), 1, 1)))
    hurdle = fit_mixed(sample, PointMasses(piles, np.zeros(len(piles))), rest, runner)
    model = DiscreteModel(lattice, intervals, hurdle)
    is_count = np.isfinite(lattice.ends[0]) and np.isinf(lattice.ends[1])
    return _with_count_regression(model, runner) if is_count else model


def _piles(sample: Sample, ends: Floats) -> Floats:
    """The crowded ends, as far as they leave rows for the forest; the smaller has first claim."""
    cells, piles = sample.working[:, 0], list[float]()
    is_binary = ends[1] - ends[0] == 1
    for end in sorted(ends, key=lambda end: np.sum(cells == end)):
        count, neighbour = (np.sum(np.abs(cells - end) == gap) for gap in (0, 1))
        least = _PILE_COUNT if count > neighbour else _AMPLE_COUNT
        is_crowded = count >= max(_PILE_SHARE * len(cells), least)
        if (is_crowded or is_binary) and leaves_enough(sample, ~np.isin(cells, [*piles, end])):
            piles.append(end)
    return np.sort(piles)


def _positions(
    cells: Floats, intervals: Intervals, transform: str | None, seed: int
) -> list[WorkingResponse]:
    """The rows spread over their cells' intervals, on each scale that may suit them."""
    positions = intervals.spread(cells, generator(seed, Stream.TIES))
    # An end that no row reaches stays open, and its cell takes the tail.
    is_reached = intervals.ends == [cells.min(), cells.max()]
    bounds = np.where(is_reached, intervals.start(intervals.knots[[0, -1]]), [-np.inf, np.inf])
    scales = [transform == "log"]
    if transform == "auto" and np.isfinite(intervals.ends[0]) and is_log_scaled(positions):
        scales.append(True)
    return [
        WorkingResponse(
            logged,
            working_scale(positions, logged),
            np.tile(working_scale(bounds, logged), (len(cells), 1)),
        )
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


def _with_count_regression(model: DiscreteModel, runner: Runner) -> DiscreteModel:
    """Mixed in with the weight of greatest out-of-bag likelihood."""
    sample, seed = model.sample, model.plan.seed
    regression = model.count_regression(int(sample.folds.max()) + 1, seed)
    validation = ValidationSet.draw(sample, _VALIDATION_ROWS, seed)
    query, cells = sample.query(validation.rows), sample.working[validation.rows]
    own = np.exp(model.predict(query, runner)[0].hurdle_log_pmf(cells))[:, 0]
    counts = model.counts(regression, query)
    other = np.exp(counts.log_pmf(cells - model.lattice.ends[0]))[:, 0]
    scores = [validation.mean(np.log(own + w * (other - own) + 1e-300)) for w in _COUNT_SHARES]
    share = float(_COUNT_SHARES[np.argmax(scores)])
    return replace(model, regression=regression, count_share=share) if share else model
