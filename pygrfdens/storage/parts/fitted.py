"""All that `fit` learns: the root of the schema."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.data.frames import LIBRARIES
from pygrfdens.models.fitted import Fitted
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import (
    FLAG,
    FLAGS,
    INTEGER,
    REALS,
    TEXT,
    OneOf,
    Record,
    Several,
    Stored,
)
from pygrfdens.storage.parts import censored, columns, masses, model, sample, support

ANY_MODEL = OneOf(
    continuous=model.MODEL, mixed=masses.MIXED, discrete=masses.DISCRETE, censored=censored.CENSORED
)
_CHECKS: dict[type, Callable[[Any, Ints, int], None]] = {
    model.MODEL.cls: model.check,
    masses.MIXED.cls: masses.check_mixed,
    masses.DISCRETE.cls: masses.check_discrete,
    censored.CENSORED.cls: censored.check,
}
FITTED = Record(
    Fitted,
    schema=columns.COLUMNS,
    supports=Several(support.SUPPORT),
    box=REALS,
    model=ANY_MODEL,
    response=REALS,
    response_levels=Several(Several(TEXT)),
    used=FLAGS,
    idle=sample.QUERY,
    library=TEXT,
    n_copies=INTEGER,
    adjusts=FLAG,
)


def from_version_1(fitted: Stored) -> None:
    fitted["n_copies"] = 0
    model.from_version_1(fitted["model"])


def from_version_2(fitted: Stored) -> None:
    fitted["response_levels"] = [[] for _ in fitted["supports"]]
    fitted["adjusts"] = False
    sample.query_from_version_2(fitted["idle"])
    columns.from_version_2(fitted["schema"])
    model_from_version_2(fitted["model"])


def model_from_version_2(stored: Stored) -> None:
    """Of any kind of model."""
    if stored["kind"] == "continuous":
        model.from_version_2(stored)
    else:
        masses.from_version_2(stored)


def check(fitted: Fitted) -> None:
    columns.check(fitted.schema)
    n_levels, n_responses = fitted.schema.n_levels, len(fitted.supports)
    _CHECKS[type(fitted.model)](fitted.model, n_levels, n_responses)
    n_rows = len(fitted.model.sample.weights)
    require(len(fitted.response_levels) == n_responses, "response levels")
    require(fitted.library in LIBRARIES, "library")
    require(0 <= fitted.n_copies <= n_rows - fitted.model.sample.n_units, "copies")
    require_array(fitted.box, (len(n_levels), 2), "box", -np.inf, np.inf)
    require_array(fitted.response, (n_rows, n_responses), "response")
    require(fitted.used.ndim == 1 and fitted.used.sum() == n_rows, "used rows")
    require_array(fitted.idle.rows, (len(fitted.used) - n_rows,), "idle rows", -1, -1)
    n_idle = len(fitted.idle.rows)
    sample.check_covariates(fitted.idle.covariates, n_idle, n_levels)
    require_array(fitted.idle.limits, (n_idle, n_responses, 2), "limits", -np.inf, np.inf)
    for bounds, response_map in zip(
        fitted.supports, fitted.model.continuous.response_maps, strict=True
    ):
        is_discrete = type(fitted.model) is masses.DISCRETE.cls  # its log is not of y itself
        require(bounds.logged == response_map.logged or is_discrete, "transform")
        support.check(bounds, len(n_levels))
