"""Rows are paired by position, which a user of pandas may not expect."""

from __future__ import annotations

from typing import Any

import numpy as np

from pygrfdens._runtime.types import warn
from pygrfdens.data.arrow import comes_from


def index_of(obj: Any) -> Any:
    """The row labels of a pandas frame or series, or None."""
    return obj.index if comes_from(obj, "pandas", "DataFrame", "Series") else None


def warn_if_reordered(index: Any, name: str, reference: Any, reference_name: str) -> None:
    """Warn if two pandas indexes list the same rows in different orders."""
    if index is None or reference is None or len(index) != len(reference):
        return
    if index.nlevels == reference.nlevels and _is_reordered(index, reference):
        warn(
            f"The index of {name} is in another order than that of {reference_name}, but rows "
            "are paired by position. To pair them by label, select both with .loc and one index; "
            "if the positions are right, pass the values with .to_numpy()."
        )


def _is_reordered(index: Any, reference: Any) -> bool:
    if index.equals(reference):
        return False
    codes = index.append(reference).factorize(use_na_sentinel=False)[0]
    ours, theirs = np.split(codes, 2)
    ours, theirs = ours[np.isin(ours, theirs)], theirs[np.isin(theirs, ours)]
    # A fresh 0, 1, 2, … beside other labels names no rows, though some numbers coincide.
    if len(ours) + len(theirs) < len(codes) and (_is_fresh(index) or _is_fresh(reference)):
        return False
    # Shared rows in the same order are no fault: a lagged series is shifted against its frame.
    return np.array_equal(np.sort(ours), np.sort(theirs)) and not np.array_equal(ours, theirs)


def _is_fresh(index: Any) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
