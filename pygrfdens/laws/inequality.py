"""The Gini coefficient."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.laws.base import Law


def gini(law: Law, _: Floats) -> Floats:
    """E |y − y′| / (2 E y) for independent draws, which is E y (2 F − 1) / E y at mid-ranks F."""
    out = np.empty((len(law), 1))
    for rows, values, mass in law.rules():
        means = np.sum(values * mass, axis=1)
        if not np.all(means > 0):
            raise ValueError(
                f"A Gini coefficient needs a positive mean, but one is {means.min():.3g}. "
                "Use of='std' for a response that can be negative."
            )
        ranks = np.cumsum(mass, axis=1) - mass / 2
        out[rows, 0] = np.sum(values * mass * (2 * ranks - 1), axis=1) / means
    return out
