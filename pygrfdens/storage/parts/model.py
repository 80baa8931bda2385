"""The model of continuous responses: their maps, and the forest."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.models.continuous import Model
from pygrfdens.series.basis import MAX_DEGREE
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import (
    INTEGERS,
    REALS,
    Record,
    Several,
    Stored,
)
from pygrfdens.storage.parts import forest, plan, response, sample

MODEL = Record(
    Model,
    sample=sample.SAMPLE,
    n_levels=INTEGERS,
    response_maps=Several(response.RESPONSE_MAP),
    cube=REALS,
    forest=forest.FOREST,
    plan=plan.PLAN,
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
    plan.from_version_2(model["plan"])


def check(model: Model, n_levels: Ints, n_responses: int) -> None:
    n_rows = len(model.sample.weights)
    require(n_responses in MAX_DEGREE and len(model.response_maps) == n_responses, "responses")
    require(np.array_equal(model.n_levels, n_levels), "levels")
    require_array(model.cube, (n_rows, n_responses), "cube", 0, 1)
    sample.check(model.sample, n_levels, n_responses)
    for response_map in model.response_maps:
        response.check(response_map, n_levels, int(model.sample.folds.max()) + 1)
    plan.check(model)
    n_added = sum(response_map.n_features for response_map in model.response_maps)
    forest.check(model.forest, np.pad(n_levels, (0, n_added)), n_rows)
