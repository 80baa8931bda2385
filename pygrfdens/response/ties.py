"""Point masses in a response, which no density has."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from pygrfdens._runtime.types import Flags, Floats, Ints, warn
from pygrfdens.response.skew_logistic import even_quantiles, robust_spread

_LEAST_COUNT = 10
_HEAVY_SHARE = 0.1
# A smaller share still counts when it towers over the neighbouring values, as top-coding does.
_SPIKE_SHARE, _SPIKE_HEIGHT, _SPIKE_COUNT = 0.02, 5, 20
_SPIKE_HALF_WIDTH = 0.125


def _point_masses(counts: Ints) -> Flags:
    neighbours = ndimage.maximum_filter(counts, footprint=[1, 1, 1, 0, 1, 1, 1], mode="constant")
    shares = counts / counts.sum()
    spikes = (shares >= _SPIKE_SHARE) & (
        counts >= np.maximum(_SPIKE_HEIGHT * neighbours, _SPIKE_COUNT)
    )
    return (counts >= _LEAST_COUNT) & (spikes | (shares >= _HEAVY_SHARE))


def warn_of_ties(values: Floats, name: str) -> None:
    distinct, counts = np.unique(values, return_counts=True)
    if (heavy := _point_masses(counts)).any():
        top = np.argmax(counts * heavy)
        warn(
            f"The response {name!r} equals {distinct[top]:g} in {counts[top] / len(values):.1%} "
            f"of rows ({counts[top]} of {len(values)}). A density smooths over such a point mass; "
            "if it matters, model it separately and fit the other rows."
        )


def spread_ties(working: Floats, limits: Floats, draw: np.random.Generator) -> Floats:
    """With a point mass present, move tied values apart, so that a spike earns tuning nothing."""
    distinct, index, counts = np.unique(working, return_inverse=True, return_counts=True)
    if not (heavy := _point_masses(counts)).any():
        return working
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    spread = robust_spread(even_quantiles(working, np.ones(len(working))))
    reach = np.minimum(np.minimum(gaps[:-1], gaps[1:]) / 2, spread) * (counts > 1)
    reach[heavy] = np.maximum(reach[heavy], _SPIKE_HALF_WIDTH * spread)
    moved = working + reach[index] * draw.uniform(-1, 1, len(working))
    inside = np.clip(moved, *limits.T)
    return np.clip(2 * inside - moved, *limits.T)
