"""The continuous ranked probability score, ∫ (F(z) − 1{y ≤ z})² dz."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.models.protocols import Law
from pygrfdens.series.quadrature import gauss


def crps(law: Law, observed: Floats) -> Floats:
    """Of shape (m, 1), as is `observed`.

    The law's own nodes follow its mass and hold its point masses. With y, they cut the line into
    cells in which the integrand is smooth.
    """
    out, (nodes, weights) = np.empty(observed.shape), gauss(2)
    for rows, values, _ in law.rules() if len(law) else ():
        # Beyond the nodes the integrand is 1, up to y.
        y = np.clip(observed[rows], values[:, :1], values[:, -1:])
        edges = np.sort(np.hstack([values, y]), axis=1)
        left, widths = edges[:, :-1, None], np.diff(edges)[..., None]
        points = left + widths * nodes
        below = law[rows].cdf(points.reshape(len(rows), -1)).reshape(points.shape)
        cells = (below - (left >= y[..., None])) ** 2 * widths * weights
        out[rows] = cells.reshape(len(rows), -1).sum(axis=1)[:, None] + np.abs(observed[rows] - y)
    return out
