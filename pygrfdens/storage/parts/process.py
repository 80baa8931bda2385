"""The Gaussian process, and the encoding of covariates that it shares with the mixture."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.learners.encoding import Encoding
from pygrfdens.learners.gaussian_process.blocks import Blocks
from pygrfdens.learners.gaussian_process.covariance import Covariance
from pygrfdens.learners.gaussian_process.process import GaussianProcess
from pygrfdens.learners.gaussian_process.surface import Surface
from pygrfdens.learners.gaussian_process.warp import KNOTS, Warp
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import FLAGS, INTEGERS, REAL, REALS, Maybe, Record, Several, Stored
from pygrfdens.storage.parts import booster

ENCODING = Record(
    Encoding,
    scaling=booster.SCALING,
    n_levels=INTEGERS,
    origins=REALS,
    centres=REALS,
    spreads=REALS,
    axes=REALS,
    seen=FLAGS,
)
_COVARIANCE = Record(
    Covariance,
    columns=INTEGERS,
    smooth=REALS,
    rough=REALS,
    variances=REALS,
    noise_slopes=REALS,
    warp=Maybe(Record(Warp, index=REALS, slopes=REALS)),
)
_BLOCKS = Record(Blocks, boxes=REALS, starts=INTEGERS, points=REALS, folds=INTEGERS, loads=REALS)
_SURFACES = Several(Record(Surface, covariance=_COVARIANCE, loads=REALS, blocks=Maybe(_BLOCKS)))
PROCESS = Record(
    GaussianProcess,
    encoding=ENCODING,
    basis=REALS,
    basis_folds=INTEGERS,
    surfaces=_SURFACES,
    offset=REAL,
    spread=REAL,
    retuned=_SURFACES,
)


def from_version_2(process: Stored) -> None:
    process["retuned"] = []
    for surface in process["surfaces"]:
        surface["blocks"] = surface["covariance"]["warp"] = None


def check_encoding(encoding: Encoding, n_levels: Ints) -> None:
    require(np.array_equal(encoding.n_levels, n_levels), "encoding")
    require(encoding.seen.shape == (n_levels.sum(),), "encoding levels")
    booster.check_scaling(encoding.scaling, n_levels)
    shape = (len(encoding.scaling.columns) + len(encoding.scaling.with_gaps),)
    require_array(encoding.origins, shape, "encoding origins", -np.inf, 1e6)
    require_array(encoding.centres, shape, "encoding centres", -1e6, 1e6)
    require_array(encoding.spreads, shape, "encoding spreads", 1e-9, 1e6)
    require_array(encoding.axes, (*shape, encoding.axes.shape[-1]), "encoding axes", -1e12, 1e12)


def check(process: GaussianProcess, n_levels: Ints, n_folds: int) -> None:
    check_encoding(process.encoding, n_levels)
    size, width = len(process.basis), process.encoding.width
    require(size > 0 and len(process.surfaces) in (1, 2), "Gaussian process")
    require(process.spread > 0, "Gaussian process")
    require_array(process.basis, (size, width), "basis points", -10, 10)
    require_array(process.basis_folds, (size,), "basis folds", 0, n_folds - 1)
    require(len(process.retuned) in (0, len(process.surfaces)), "Gaussian process")
    for surfaces, n_loads in ((process.surfaces, n_folds + 1), (process.retuned, 1)):
        for surface in surfaces:
            require_array(surface.loads, (n_loads, size), "loads", -1e30, 1e30)
            _check_covariance(surface.covariance, width)
            if surface.blocks:
                _check_blocks(surface.blocks, len(surface.covariance.rough), width, n_loads)


def _check_covariance(covariance: Covariance, width: int) -> None:
    k = len(covariance.columns)
    require_array(covariance.columns, (k,), "covariance columns", 0, width - 1)
    if warp := covariance.warp:
        k += 1
        require_array(warp.index, (k,), "index", -1e9, 1e9)
        require_array(warp.slopes, (len(KNOTS) + 1, k), "warp", 0, 1e6)
    require_array(covariance.smooth, (k, k), "smooth axes", -1e6, 1e6)
    require_array(covariance.rough, (k,), "rough lengths", 0, 1e6)
    require_array(covariance.variances, (4,), "variances", 1e-12, 1e6)
    require_array(covariance.noise_slopes, (k,), "noise slopes", -1e6, 1e6)


def _check_blocks(blocks: Blocks, k: int, width: int, n_loads: int) -> None:
    count, size = len(blocks.boxes), len(blocks.points)
    require_array(blocks.boxes, (count, 2, k), "boxes", -np.inf, np.inf)
    require_array(blocks.starts, (count + 1,), "blocks", 0, size)
    require(count > 0 and bool(np.all(np.diff(blocks.starts) > 0)), "blocks")
    require_array(blocks.points, (size, width), "block points", -10, 10)
    require_array(blocks.folds, (size,), "block folds", 0, n_loads - 2)
    require_array(blocks.loads, (n_loads, size), "block loads", -1e30, 1e30)
