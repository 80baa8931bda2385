"""Training rows and query rows."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.models.sample import Adjustments, Query, Sample
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import FLAG, FLAGS, INTEGERS, REALS, Maybe, Record, Stored

ADJUSTMENTS = Maybe(Record(Adjustments, drifts=REALS, constants=REALS))
QUERY = Record(Query, covariates=REALS, limits=REALS, rows=INTEGERS, adjustments=ADJUSTMENTS)
SAMPLE = Record(
    Sample,
    covariates=REALS,
    n_levels=INTEGERS,
    weights=REALS,
    units=INTEGERS,
    folds=INTEGERS,
    inside=FLAGS,
    integrates_unknowns=FLAG,
)


def from_version_1(sample: Stored) -> None:
    sample["integrates_unknowns"] = False


def query_from_version_2(query: Stored) -> None:
    query["adjustments"] = None


def check(sample: Sample, n_levels: Ints) -> None:
    n_rows = len(sample)
    require(np.array_equal(sample.n_levels, n_levels), "levels")
    check_covariates(sample.covariates, n_rows, n_levels)
    require_array(sample.weights, (n_rows,), "weights", 0)
    require_array(sample.units, (n_rows,), "units", 0, n_rows - 1)
    require_array(sample.folds, (n_rows,), "folds", 0, n_rows - 1)
    require(np.bincount(sample.units), "units")
    require(sample.inside.shape == (n_rows,) and sample.weights[sample.inside].sum() > 0, "rows")


def check_limits(limits: Floats, shape: tuple[int, ...]) -> None:
    require_array(limits, (*shape, 2), "limits", -np.inf, np.inf)
    require(limits[..., 0] < limits[..., 1], "limits")


def check_covariates(covariates: Floats, count: int, n_levels: Ints) -> None:
    require(covariates.shape == (count, len(n_levels)), "shape of covariates")
    require(~np.isinf(covariates), "covariates")
    for column in np.flatnonzero(n_levels):
        codes = np.nan_to_num(covariates[:, column])
        require_array(codes, (count,), "category codes", 0, n_levels[column] - 1)
