"""Checks that a model read from a file is whole, because compiled loops check no index."""

from __future__ import annotations

from typing import Any

import numpy as np

from pygrfdens._runtime.types import Ints


def require(condition: Any, what: str) -> None:
    if not np.all(condition):
        raise ValueError(f"invalid {what}")


def require_array(
    array: np.ndarray, shape: tuple[int, ...], what: str, low: float = -1e308, high: float = 1e308
) -> None:
    """Of this shape, with all values from `low` to `high`; NaN is never within."""
    require(array.shape == shape, f"shape of {what}")
    require(not array.size or (array.min() >= low and array.max() <= high), f"values in {what}")


def require_starts(starts: Ints, n_trees: int, total: int, least: int, what: str) -> None:
    """Each tree's first entry and then the total, with at least `least` entries to a tree."""
    require_array(starts, (n_trees + 1,), what, 0, total)
    require(starts[0] == 0 and starts[-1] == total and np.all(np.diff(starts) >= least), what)
