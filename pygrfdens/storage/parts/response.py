"""A response's map to [0, 1]."""

from __future__ import annotations

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.responses.far_values import FarValues
from pygrfdens.responses.response_map import ResponseMap
from pygrfdens.responses.skew_logistic import SkewLogistic
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import (
    FLAG,
    FLAGS,
    REAL,
    REALS,
    Maybe,
    Record,
    Stored,
)
from pygrfdens.storage.parts import mixture, stack

RESPONSE_MAP = Record(
    ResponseMap,
    logged=FLAG,
    sample_range=REALS,
    tail_lengths=REALS,
    reference=Maybe(Record(SkewLogistic, skew=REAL, tail=REAL)),
    offset=REAL,
    spread=REAL,
    residual_range=REALS,
    log_scale_range=REALS,
    centre=Maybe(stack.STACK),
    scale=Maybe(stack.SCALE),
    mixture=Maybe(mixture.MIXTURE),
    margin=REAL,
    far_values=Maybe(
        Record(FarValues, weights=REALS, locations=REALS, scales=REALS, is_relative=FLAGS)
    ),
)


def from_version_1(response_map: Stored) -> None:
    response_map["reference"] = response_map.pop("bell")
    response_map.update(
        stack.from_version_1(response_map.pop("boosters")), mixture=None, margin=0.0
    )


def from_version_2(response_map: Stored) -> None:
    response_map["far_values"] = None


def check(response_map: ResponseMap, n_levels: Ints, n_folds: int) -> None:
    _ascending(response_map.sample_range, "sample range")
    _ascending(response_map.residual_range, "residual range")
    require_array(response_map.tail_lengths, (2,), "tail lengths", 0)
    require(response_map.spread > 0, "spread")
    require(0 <= response_map.margin <= 3, "margin")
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
    if response_map.centre is None:
        require(response_map.scale is None, "scale")
    else:
        require(response_map.reference is not None, "centre")
        stack.check(response_map.centre, response_map.scale, n_levels, n_folds)
    if response_map.mixture:
        require(response_map.scale is not None, "mixture")
        mixture.check(response_map.mixture, n_levels, n_folds)
    if (far := response_map.far_values) is not None:
        shape = (len(far.weights),)
        require_array(far.weights, shape, "far weights", 0, 1)
        require_array(far.locations, shape, "far locations")
        require_array(far.scales, shape, "far scales", 1e-300)
        require(far.is_relative.shape == shape and 0 < far.weights.sum() < 1, "far values")
        require(response_map.reference is not None, "far values")


def _ascending(pair: Floats, what: str) -> None:
    require_array(pair, (2,), what)
    require(pair[0] < pair[1], what)
