"""Fits one response's map to [0, 1]: its centre, scale and mixture, then its reference law."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pygrfdens._runtime.parallel import SERIAL, Runner, chunks
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats
from pygrfdens.data.training import MIN_ROWS
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.losses import HUBER
from pygrfdens.learners.mixture.ensemble import Mixture, fit_mixture
from pygrfdens.learners.scale import fit_scale
from pygrfdens.learners.stack import Candidate, fit_stack
from pygrfdens.learners.undersmoothing import undersmoothed_centre
from pygrfdens.models.sample import Sample
from pygrfdens.responses.response_map import ResponseMap, fit_response_map
from pygrfdens.series.censored import CensoredPositions

# Bounds the temporary arrays of a mixture's components.
_MAPPED_ROWS = 65_536
# Under this many rows, the sample's ranges understate the population's enough to narrow intervals.
_FEW_ROWS = 60


@dataclass(frozen=True)
class WorkingResponse(Rows):
    """One response on the scale that is modelled: y or log y, with heavy ties spread."""

    values: Floats  # (n,)
    limits: Floats  # (n, 2)
    logged: bool


@dataclass(frozen=True)
class MappedResponse(Rows):
    """With its map, and the rows' cross-fitted centres, log scales and mixture components."""

    response: WorkingResponse
    response_map: ResponseMap
    location_scale: Floats
    censored: CensoredPositions | None = (
        None  # `response` is then a working response for the centre
    )

    def positions(self) -> Floats:
        """Each row's place u on [0, 1]."""
        parts = (self[rows] for rows in chunks(len(self), _MAPPED_ROWS))
        return np.concatenate([part._forward()[0][:, 0] for part in parts])

    def log_scores(self) -> Floats:
        """The rows' log densities under the map alone, with no series."""
        return self._forward()[1][:, 0]

    def _forward(self) -> tuple[Floats, Floats]:
        unit_map = self.response_map.unit_map(self.location_scale, self.response.limits)
        return unit_map.from_working(self.response.values[:, None])


def uncentred(sample: Sample, response: WorkingResponse, curved: bool) -> MappedResponse:
    """The paper's linear map or, if `curved`, the cdf of one reference law for all rows."""
    nothing = np.empty((len(sample), 0))
    found = fit_response_map(
        response.values, sample.weights, response.logged, nothing if curved else None
    )
    return MappedResponse(response, found, nothing)


def centred(
    sample: Sample,
    response: WorkingResponse,
    learners: Sequence[Candidate],
    seed: int,
    runner: Runner,
) -> list[MappedResponse]:
    """The map with a centre, and the map with a scale as well."""
    task = regression_task(sample, response.values, seed, _margin(len(sample)))
    centre, estimate = fit_stack(task, learners, runner)
    scale, log_scales = fit_scale(task, estimate, runner)
    size = _independent_rows(sample, response.values - estimate.values)
    parts = {"centre": centre, "margin": _margin(size)}
    return [
        _located(sample, response, [estimate.values], **parts),
        _located(sample, response, [estimate.values, log_scales], scale=scale, **parts),
    ]


def with_mixture(
    sample: Sample, scaled: MappedResponse, seed: int, runner: Runner
) -> MappedResponse | None:
    """A centred and scaled map, blended with a mixture if held-out rows gain by that."""
    task = regression_task(sample, scaled.response.values, seed)
    densities = np.exp(scaled.log_scores() + scaled.response.logged * task.target)
    mixture = fit_mixture(task, densities, runner)
    return _blended(scaled, mixture, task, runner) if mixture else None


def refitted(
    like: ResponseMap, sample: Sample, response: WorkingResponse, centres: Floats, seed: int
) -> MappedResponse:
    """A map of the same parts and settings, for some rows of those that `like` gave `centres`."""
    if like.centre is None:
        return uncentred(sample, response, curved=like.reference is not None)
    task = regression_task(sample, response.values, seed, like.margin)
    centre = like.centre.refit(task, SERIAL)
    estimate = centre.held_out(task, SERIAL)
    centre = centre.standing_in_for(centres, estimate.values, task)
    columns, scale = [estimate.values], None
    if like.scale:
        scale, log_scales = like.scale.refit(task, estimate, SERIAL)
        columns.append(log_scales)
    found = _located(sample, response, columns, centre=centre, scale=scale, margin=like.margin)
    if like.mixture:
        return _blended(found, like.mixture.refit(task, SERIAL), task, SERIAL)
    return found


def undersmoothed(
    like: ResponseMap, sample: Sample, response: WorkingResponse, centres: Floats, seed: int
) -> ResponseMap:
    """With a centre that smooths less, and serves new rows only."""
    if like.centre is None:
        return like
    task = regression_task(sample, response.values, seed, like.margin)
    return replace(like, centre=undersmoothed_centre(like.centre, task, centres))


def without(part: str, sample: Sample, mapped: MappedResponse) -> MappedResponse:
    """Less its "mixture", or its "scale" too, or its "centre" as well."""
    like, columns = mapped.response_map, list(mapped.location_scale.T)
    if getattr(like, part) is None:
        return mapped
    if part == "centre":
        return uncentred(sample, mapped.response, curved=True)
    scale = like.scale if part == "mixture" else None
    parts = {"centre": like.centre, "scale": scale, "margin": like.margin}
    return _located(sample, mapped.response, columns[: 2 if scale else 1], **parts)


def regression_task(sample: Sample, target: Floats, seed: int, margin: float = 0.0) -> Task:
    """For the centre of `target`."""
    return Task(
        covariates=sample.covariates,
        n_levels=sample.n_levels,
        target=target,
        weights=sample.weights,
        folds=sample.folds,
        loss=HUBER,
        seed=seed,
        units=sample.units,
        margin=margin,
    )


def _margin(n_rows: float) -> float:
    return max(3 / (n_rows - 1) - 3 / (_FEW_ROWS - 1), 0.0)


def _independent_rows(sample: Sample, residuals: Floats) -> float:
    """The rows over the design effect of their clusters."""
    residuals = residuals - residuals.mean()
    between = np.sum(np.bincount(sample.units, residuals) ** 2) + 1e-300
    size = len(sample) * min(np.sum(residuals**2) / between, 1.0)
    return min(max(size, sample.n_units, MIN_ROWS), len(sample))


def _located(
    sample: Sample, response: WorkingResponse, columns: list[Floats], **parts: Any
) -> MappedResponse:
    location_scale = np.column_stack(columns)
    found = fit_response_map(response.values, sample.weights, response.logged, location_scale)
    return MappedResponse(response, replace(found, **parts), location_scale)


def _blended(
    scaled: MappedResponse, mixture: Mixture, task: Task, runner: Runner
) -> MappedResponse:
    columns = np.hstack([scaled.location_scale, mixture.held_out(task, runner).packed()])
    found = replace(scaled.response_map, mixture=mixture)
    # Afresh, since the mixture may cover some far values itself.
    found = found.with_far_values(task.target, task.weights, columns)[0]
    return MappedResponse(scaled.response, found, columns)
