"""The model of a censored response."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.data.censored import Observations
from pygrfdens.models.censored import CensoredModel
from pygrfdens.responses.transformation import Transformation
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import REAL, REALS, Maybe, Record
from pygrfdens.storage.parts import masses, model

_OBSERVATIONS = Record(Observations, lower=REALS, upper=REALS, entry=REALS)
CENSORED = Record(
    CensoredModel,
    observed=_OBSERVATIONS,
    latent=_OBSERVATIONS,
    transformation=Record(
        Transformation, origin=Maybe(REAL), knots=REALS, slopes=REALS, start=REAL, stiffness=REAL
    ),
    continuous=model.MODEL,
    lattice=Maybe(masses.LATTICE),
    floor=Maybe(REAL),
)


def check(censored: CensoredModel, n_levels: Ints, n_responses: int) -> None:
    require(n_responses == 1 and censored.continuous.censored is not None, "responses")
    model.check(censored.continuous, n_levels, 1)
    for rows in (censored.observed, censored.latent):
        for end in (rows.lower, rows.upper, rows.entry):
            require_array(end, (len(censored.sample), 1), "censored responses", -np.inf, np.inf)
        require((rows.lower <= rows.upper) & (rows.entry < rows.upper), "censored responses")
    knots, slopes = censored.transformation.knots, censored.transformation.slopes
    require_array(knots, (max(knots.size, 2),), "knots")
    require_array(slopes, knots.shape, "slopes", 1e-308)
    require(np.diff(knots) > 0, "knots")
    require(censored.transformation.stiffness >= 0, "stiffness")
    if lattice := censored.lattice:
        require_array(lattice.values, (max(lattice.values.size, 2),), "lattice")
        require(
            lattice.step > 0 and lattice.reach >= 0 and np.all(np.diff(lattice.values) > 0),
            "lattice",
        )
        require(np.array_equal(lattice.ends, [0, np.inf]), "ends of the lattice")
