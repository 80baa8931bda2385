"""Confidence limits that are values of y."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.laws.base import Law


def possible_limits(law: Law, limits: Floats, ends: Floats, on_values: bool) -> Floats:
    """`limits`, shape (2, m, g), kept within each row's `ends` of y, shape (m, 2).

    With `on_values`, those of a discrete law move out to the next possible values, since an
    interval that stops short of one would never hold it.
    """
    lower, upper = limits
    if on_values and law.is_discrete:
        atoms = law.atoms()
        below = np.maximum(np.searchsorted(atoms, lower, side="right") - 1, 0)
        above = np.minimum(np.searchsorted(atoms, upper), len(atoms) - 1)
        lower, upper = np.minimum(lower, atoms[below]), np.maximum(upper, atoms[above])
    return np.clip([lower, upper], ends[:, :1], ends[:, 1:])
