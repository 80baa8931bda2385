"""The model of continuous responses: their maps, and the forest."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.maps import WorkingResponse
from pygrfdens.series.basis import MAX_DEGREE
from pygrfdens.series.censored import CensoredPositions, PooledDensity
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import (
    FLAG,
    REALS,
    Maybe,
    Record,
    Several,
    Stored,
)
from pygrfdens.storage.parts import forest, plan, response, sample, stack

_POSITIONS = Record(
    CensoredPositions,
    lower=REALS,
    upper=REALS,
    entry=REALS,
    pooled=Record(PooledDensity, theta=REALS),
)
MODEL = Record(
    ForestModel,
    sample=sample.SAMPLE,
    working=Several(Record(WorkingResponse, values=REALS, limits=REALS, logged=FLAG)),
    response_maps=Several(response.RESPONSE_MAP),
    cube=REALS,
    forest=forest.FOREST,
    plan=plan.PLAN,
    censored=Maybe(_POSITIONS),
)


def from_version_1(model: Stored) -> None:
    model["kind"] = "continuous"
    model["response_maps"] = model.pop("margins")
    for response_map in model["response_maps"]:
        response.from_version_1(response_map)
    sample.from_version_1(model["sample"])
    forest.from_version_1(model["forest"])
    plan.from_version_1(model["plan"])


def from_version_2(model: Stored) -> None:
    rows = model["sample"]
    rows["n_levels"] = model.pop("n_levels")
    working, limits = rows.pop("working"), rows.pop("limits")
    require(working.shape[1] == limits.shape[1] == len(model["response_maps"]), "responses")
    model["working"] = [
        {"values": working[:, axis], "limits": limits[:, axis], "logged": response_map["logged"]}
        for axis, response_map in enumerate(model["response_maps"])
    ]
    for response_map in model["response_maps"]:
        stack.from_version_2(response_map["centre"], response_map["scale"])
    model["censored"] = None
    plan.from_version_2(model["plan"])
    for response_map in model["response_maps"]:
        response.from_version_2(response_map)


def check(model: ForestModel, n_levels: Ints, n_responses: int) -> None:
    n_rows = len(model.sample.weights)
    require(n_responses in MAX_DEGREE and len(model.response_maps) == n_responses, "responses")
    require_array(model.cube, (n_rows, n_responses), "cube", 0, 1)
    if positions := model.censored:
        for end in (positions.lower, positions.upper, positions.entry):
            require_array(end, (n_rows * n_responses,), "censored positions", 0, 1)
        theta = positions.pooled.theta
        require_array(theta, (min(theta.size, MAX_DEGREE[1]),), "pooled density", -50, 50)
    sample.check(model.sample, n_levels)
    for working, response_map in zip(model.working, model.response_maps, strict=True):
        require_array(working.values, (n_rows,), "working responses")
        sample.check_limits(working.limits, (n_rows,))
        require(working.logged == response_map.logged, "transform")
        response.check(response_map, n_levels, int(model.sample.folds.max()) + 1)
    plan.check(model)
    n_added = sum(response_map.n_features for response_map in model.response_maps)
    forest.check(model.forest, np.pad(n_levels, (0, n_added)), n_rows)
