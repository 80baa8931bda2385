"""Whether a column is better seen on the log scale."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Floats

# The usual mark of clear skew, and the most of it that logs may leave if they are to be of use.
_LEAST_SKEW, _MOST_SHARE_LEFT = 0.8, 0.7


def skewness(values: Floats) -> float:
    deviations = values - values.mean()
    deviations /= max(np.abs(deviations).max(), 1e-300)
    squares = deviations**2  # a cube would call pow, which is slow for negative numbers
    return float(np.mean(squares * deviations) / max(np.mean(squares) ** 1.5, 1e-300))


def is_log_scaled(values: Floats) -> bool:
    """Positive, skewed to the right, and much less so as logarithms."""
    if values.min() <= 0:
        return False
    skew = skewness(values)
    return skew > _LEAST_SKEW and abs(skewness(np.log(values))) < _MOST_SHARE_LEFT * skew
