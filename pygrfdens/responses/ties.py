"""Heavily tied values of a response, and how a density smooths over them."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.types import Flags, Floats, Ints, warn
from pygrfdens.responses.skew_logistic import even_quantiles, robust_spread

# Fewer rows could not teach a probability of their own.
_LEAST_COUNT = 10
# A value with this share of the rows would dominate a density's log score.
_HEAVY_SHARE = 0.1
# A smaller share still counts when it towers over the neighbouring values, as top-coding does.
_SPIKE_SHARE, _SPIKE_HEIGHT, _SPIKE_COUNT = 0.02, 5, 20
# In interquartile ranges: about the narrowest peak that a series can follow.
_SPIKE_HALF_WIDTH = 0.125
# Chances that two rows tie: under the first y is continuous, and with many values under the second.
_RARE_TIES, _SOME_TIES, _MANY_VALUES = 0.02, 0.05, 100


def heavy_ties(counts: Ints) -> Flags:
    """Of the distinct values in order, given their counts."""
    neighbours = ndimage.maximum_filter(counts, footprint=[1, 1, 1, 0, 1, 1, 1], mode="constant")
    shares = counts / counts.sum()
    spikes = (shares >= _SPIKE_SHARE) & (
        counts >= np.maximum(_SPIKE_HEIGHT * neighbours, _SPIKE_COUNT)
    )
    return (counts >= _LEAST_COUNT) & (spikes | (shares >= _HEAVY_SHARE))


def looks_discrete(counts: Ints) -> bool:
    """Whether rows with these counts of distinct values tie too often to be continuous."""
    n_rows = float(counts.sum())
    if n_rows < _LEAST_COUNT:
        return True
    chance = np.sum(counts * (counts - 1.0)) / (n_rows * (n_rows - 1))
    return bool(chance > (_SOME_TIES if len(counts) >= _MANY_VALUES else _RARE_TIES))


def warn_of_ties(values: Floats, name: str, cure: str | None = None) -> None:
    """Unless a `cure` is given, the warning names the `point_masses` that suits the values."""
    distinct, counts = np.unique(values, return_counts=True)
    if not (heavy := heavy_ties(counts)).any():
        return
    top = np.argmax(counts * heavy)
    listed = f"point_masses={spelled('[{:.12g}]', '{:.12g}').format(distinct[top])}"
    if cure is None and looks_discrete(counts[~heavy]):
        cure = f"It looks discrete: use point_masses='all', or {listed} for that value alone."
    warn(
        f"The response {name!r} equals {distinct[top]:g} in {counts[top] / len(values):.1%} of "
        f"rows ({counts[top]} of {len(values)}). A density smooths over such a point mass. "
        + (cure or f"To give it a probability, use {listed}.")
    )


def spread_ties(working: Floats, limits: Floats, draw: Draws) -> Floats:
    """With a point mass present, move tied values apart, so that a spike earns tuning nothing."""
    distinct, index, counts = np.unique(working, return_inverse=True, return_counts=True)
    if not (heavy := heavy_ties(counts)).any():
        return working
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    spread = robust_spread(even_quantiles(working, np.ones(len(working))))
    reach = np.minimum(np.minimum(gaps[:-1], gaps[1:]) / 2, spread) * (counts > 1)
    reach[heavy] = np.maximum(reach[heavy], _SPIKE_HALF_WIDTH * spread)
    moved = working + reach[index] * draw.uniform(-1, 1, len(working))
    inside = np.clip(moved, *limits.T)
    return np.clip(2 * inside - moved, *limits.T)
