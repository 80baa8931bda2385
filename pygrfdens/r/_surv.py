"""The survival package's `Surv` objects, which are matrices whose last column is a status."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.data.censored import Censored

# The statuses of the type "interval". The other types have only the first two.
_ABOVE, _EXACT, _BELOW, _BETWEEN = range(4)


def from_surv(matrix: Floats, kind: str, name: str = "y") -> Censored:
    """`kind` is the object's attribute "type"."""
    if kind not in ("right", "left", "interval", "counting"):
        raise ValueError(
            "This Surv() has a factor as its status, which stands for competing risks or several "
            'states. They are not modelled. Name the one event, as in Surv(time, status == "dead").'
        )
    if n_missing := np.isnan(matrix).any(axis=1).sum():
        raise ValueError(f"The response, a Surv(), is missing in {n_missing} row(s). Drop them.")
    time, status = matrix[:, int(kind == "counting")], matrix[:, -1]
    if kind == "left":
        status = np.where(status == _EXACT, _EXACT, _BELOW)
    lower = np.where(status == _BELOW, -np.inf, time)
    upper = np.select([status == _ABOVE, status == _BETWEEN], [np.inf, matrix[:, 1]], time)
    censored = Censored.between(lower, upper, matrix[:, 0] if kind == "counting" else None)
    censored._name = name
    return censored
