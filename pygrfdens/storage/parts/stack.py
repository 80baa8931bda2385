"""The conditional centre and scale, and the smooth learners in them."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.learners.boosting.booster import Booster
from pygrfdens.learners.encoding import Encoding
from pygrfdens.learners.gaussian_process.covariance import Covariance
from pygrfdens.learners.gaussian_process.process import GaussianProcess, Surface
from pygrfdens.learners.scale import Scale
from pygrfdens.learners.stack import Stack
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import FLAGS, INTEGERS, REAL, REALS, OneOf, Record, Several, Stored
from pygrfdens.storage.parts import centre

ENCODING = Record(
    Encoding,
    scaling=centre.SCALING,
    n_levels=INTEGERS,
    origins=REALS,
    centres=REALS,
    spreads=REALS,
    axes=REALS,
    seen=FLAGS,
)
_COVARIANCE = Record(
    Covariance, columns=INTEGERS, smooth=REALS, rough=REALS, variances=REALS, noise_slopes=REALS
)
_PROCESS = Record(
    GaussianProcess,
    encoding=ENCODING,
    basis=REALS,
    basis_folds=INTEGERS,
    surfaces=Several(Record(Surface, covariance=_COVARIANCE, loads=REALS)),
    offset=REAL,
    spread=REAL,
    narrowing=REAL,
)
STACK = Record(
    Stack,
    learners=Several(OneOf(booster=centre.BOOSTER, gaussian_process=_PROCESS)),
    weights=REALS,
    intercept=REAL,
    narrowing=REAL,
)
SCALE = Record(Scale, booster=centre.BOOSTER, weights=REALS, origins=REALS)


def from_version_1(boosters: list[Stored]) -> Stored:
    """Version 1 lists a booster for the centre, and then one for the scale."""
    require(len(boosters) <= 2, "boosters")
    parts: Stored = {"centre": None, "scale": None}
    for booster in boosters:
        centre.from_version_1(booster)
    if boosters:
        parts["centre"] = {
            "learners": [{"kind": "booster"} | boosters[0]],
            "weights": np.ones(1),
            "intercept": 0.0,
            "narrowing": boosters[0]["narrowing"],
        }
    if len(boosters) == 2:
        parts["scale"] = {"booster": boosters[1], "weights": np.ones(1), "origins": np.empty(0)}
    return parts


def check(stack: Stack, scale: Scale | None, n_levels: Ints, n_folds: int) -> None:
    require(len(stack.learners) > 0 and 0 < stack.narrowing <= 1, "stack")
    require_array(stack.weights, (len(stack.learners),), "stack weights", 0, 1e6)
    for learner in stack.learners:
        if isinstance(learner, Booster):
            centre.check(learner, n_levels, n_folds)
        elif isinstance(learner, GaussianProcess):
            _check_process(learner, n_levels, n_folds)
    if scale:
        n_doubts = sum(learner.n_doubts for learner in stack.learners)
        centre.check(scale.booster, np.pad(n_levels, (0, 1)), n_folds)
        require_array(scale.weights, (1 + n_doubts,), "scale weights", 0, 1e6)
        require_array(scale.origins, (n_doubts,), "scale origins", -1e6, 1e6)


def check_encoding(encoding: Encoding, n_levels: Ints) -> None:
    require(np.array_equal(encoding.n_levels, n_levels), "encoding")
    require(encoding.seen.shape == (n_levels.sum(),), "encoding levels")
    centre.check_scaling(encoding.scaling, n_levels)
    shape = (len(encoding.scaling.columns) + len(encoding.scaling.with_gaps),)
    require_array(encoding.origins, shape, "encoding origins", -np.inf, 1e6)
    require_array(encoding.centres, shape, "encoding centres", -1e6, 1e6)
    require_array(encoding.spreads, shape, "encoding spreads", 1e-9, 1e6)
    require_array(encoding.axes, (*shape, encoding.axes.shape[-1]), "encoding axes", -1e12, 1e12)


def _check_process(process: GaussianProcess, n_levels: Ints, n_folds: int) -> None:
    check_encoding(process.encoding, n_levels)
    size, width = len(process.basis), process.encoding.width
    require(size > 0 and len(process.surfaces) in (1, 2), "Gaussian process")
    require(process.spread > 0 and 0 < process.narrowing <= 1, "Gaussian process")
    require_array(process.basis, (size, width), "basis points", -10, 10)
    require_array(process.basis_folds, (size,), "basis folds", 0, n_folds - 1)
    for surface in process.surfaces:
        covariance, k = surface.covariance, len(surface.covariance.columns)
        require_array(surface.loads, (n_folds + 1, size), "loads", -1e30, 1e30)
        require_array(covariance.columns, (k,), "covariance columns", 0, width - 1)
        require_array(covariance.smooth, (k, k), "smooth axes", -1e6, 1e6)
        require_array(covariance.rough, (k,), "rough lengths", 0, 1e6)
        require_array(covariance.variances, (4,), "variances", 1e-12, 1e6)
        require_array(covariance.noise_slopes, (k,), "noise slopes", -1e6, 1e6)
