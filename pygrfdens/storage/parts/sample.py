"""Training rows and query rows."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.models.sample import Query, Sample
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import FLAG, FLAGS, INTEGERS, REALS, Record, Stored

QUERY = Record(Query, covariates=REALS, limits=REALS, rows=INTEGERS)
SAMPLE = Record(
    Sample,
    covariates=REALS,
    working=REALS,
    limits=REALS,
    weights=REALS,
    units=INTEGERS,
    folds=INTEGERS,
    inside=FLAGS,
    integrates_unknowns=FLAG,
)


def from_version_1(sample: Stored) -> None:
    sample["integrates_unknowns"] = False


def check(sample: Sample, n_levels: Ints, n_responses: int) -> None:
    n_rows = len(sample.weights)
    check_rows(sample, n_rows, n_levels, n_responses)
    require_array(sample.working, (n_rows, n_responses), "working responses")
    require_array(sample.weights, (n_rows,), "weights", 0)
    require_array(sample.units, (n_rows,), "units", 0, n_rows - 1)
    require_array(sample.folds, (n_rows,), "folds", 0, n_rows - 1)
    require(np.bincount(sample.units), "units")
    require(sample.inside.shape == (n_rows,) and sample.weights[sample.inside].sum() > 0, "rows")
    require(sample.limits[..., 0] < sample.limits[..., 1], "limits")


def check_rows(rows: Query | Sample, count: int, n_levels: Ints, n_responses: int) -> None:
    require_array(rows.limits, (count, n_responses, 2), "limits", -np.inf, np.inf)
    require(rows.covariates.shape == (count, len(n_levels)), "shape of covariates")
    require(~np.isinf(rows.covariates), "covariates")
    for column in np.flatnonzero(n_levels):
        codes = np.nan_to_num(rows.covariates[:, column])
        require_array(codes, (count,), "category codes", 0, n_levels[column] - 1)
