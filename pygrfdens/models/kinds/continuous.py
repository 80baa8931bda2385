"""Continuous responses: the bounds and scales that each may have, and then the fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats
from pygrfdens.data.skew import is_log_scaled
from pygrfdens.models.kinds.problem import Problem, Solution
from pygrfdens.models.maps import WorkingResponse
from pygrfdens.models.settings import Settings
from pygrfdens.responses.support import Support, fit_support
from pygrfdens.responses.ties import spread_ties
from pygrfdens.responses.unit_map import working_scale


class _Candidate(NamedTuple):
    """One response on one scale, for tuning to take or leave."""

    support: Support
    response: WorkingResponse
    all_limits: Floats


def fit_continuous(problem: Problem, runner: Runner) -> Solution:
    data, settings = problem.data, problem.settings
    candidates = [_candidates(problem, axis) for axis in range(len(data.response_names))]
    responses = [[one.response for one in scales.values()] for scales in candidates]
    model = problem.fit_density(problem.sample, responses, settings.asked, runner)
    chosen = [
        scales[response_map.logged]
        for scales, response_map in zip(candidates, model.response_maps, strict=True)
    ]
    limits = np.stack([one.all_limits for one in chosen], axis=1)
    supports = tuple(one.support for one in chosen)
    plan = replace(model.plan, unbounded_logs=_unbounded(supports, settings))
    return Solution(replace(model, plan=plan), supports, limits)


def _unbounded(supports: tuple[Support, ...], settings: Settings) -> tuple[int, ...]:
    """The logged responses for which neither a bound nor the log itself was declared."""
    return tuple(
        axis
        for axis, support in enumerate(supports)
        if support.logged and support.lower is None and settings.transforms[axis] == "auto"
    )


def _candidates(problem: Problem, axis: int) -> dict[bool, _Candidate]:
    """A response's possible scales, by whether they are logged."""
    data, sample, settings = problem.data, problem.sample, problem.settings
    name, values = data.response_names[axis], data.response[data.used, axis]
    declared, asked, candidates = settings.supports[axis], settings.asked, {}
    for logged in _scales(settings.transforms[axis], declared[0], values):
        support = fit_support(declared, logged, name, data.schema, sample.covariates, values)
        all_limits = support.limits(problem.X, data.covariates, data.schema)
        limits, working = all_limits[data.used], working_scale(values, logged)
        support.require_room(limits)
        support.require_within(values, limits)
        if asked.degree is None or asked.penalty is None:
            working = spread_ties(working, limits, generator(asked.seed, Stream.TIES, axis))
        response = WorkingResponse(working, limits, logged)
        candidates[logged] = _Candidate(support, response, all_limits)
    return candidates


def _scales(transform: str | None, lower: Any, values: Floats) -> tuple[bool, ...]:
    """Whether to take logs: both answers where the data should decide."""
    if transform != "auto":
        return (transform == "log",)
    may_be_negative = callable(lower) or (isinstance(lower, float) and lower < 0)
    return (False, True) if not may_be_negative and is_log_scaled(values) else (False,)
