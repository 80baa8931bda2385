"""A response's map to [0, 1]."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.response.response_map import ResponseMap
from pygrfdens.response.skew_logistic import SkewLogistic
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import (
    FLAG,
    REAL,
    REALS,
    Maybe,
    Record,
    Several,
    Stored,
)
from pygrfdens.storage.parts import centre

RESPONSE_MAP = Record(
    ResponseMap,
    logged=FLAG,
    sample_range=REALS,
    tail_lengths=REALS,
    reference=Maybe(Record(SkewLogistic, skew=REAL, tail=REAL)),
    offset=REAL,
    spread=REAL,
    residual_range=REALS,
    boosters=Several(centre.BOOSTER),
    log_scale_range=REALS,
)


def from_version_1(response_map: Stored) -> None:
    response_map["reference"] = response_map.pop("bell")
    for booster in response_map["boosters"]:
        centre.from_version_1(booster)


def check(response_map: ResponseMap, n_levels: Ints, n_folds: int) -> None:
    _ascending(response_map.sample_range, "sample range")
    _ascending(response_map.residual_range, "residual range")
    require_array(response_map.tail_lengths, (2,), "tail lengths", 0)
    require(response_map.spread > 0, "spread")
    if response_map.reference is not None:
        # Against a far wider reference, the sample would have no probability to divide by.
        low, high = response_map.sample_range
        require(response_map.spread < 1e9 * (high - low), "spread")
    require(
        response_map.reference is None
        or (response_map.reference.tail > 0.1 and abs(response_map.reference.skew) < 30),
        "reference",
    )
    require_array(response_map.log_scale_range, (2,), "scale range", -50, 50)
    require(len(response_map.boosters) <= (0 if response_map.reference is None else 2), "boosters")
    for n_added, booster in enumerate(response_map.boosters):
        centre.check(booster, np.pad(n_levels, (0, n_added)), n_folds)


def _ascending(pair: Floats, what: str) -> None:
    require_array(pair, (2,), what)
    require(pair[0] < pair[1], what)
