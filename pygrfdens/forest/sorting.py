"""The training rows, with each feature's order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.ensemble import level_starts


class SortedSample(NamedTuple):
    """The training rows as trees see them, sorted once for any number of forests."""

    covariates: Floats
    order: NDArray[np.uint32]  # (d, n), missing values last
    tied: Flags
    level_starts: Ints
    weights: Floats
    units: NDArray[np.int32]  # −1 for a row that no tree may use


def sort_sample(
    covariates: Floats, n_levels: Ints, weights: Floats, units: Ints, runner: Runner
) -> SortedSample:
    n_rows, n_features = covariates.shape
    order, tied = np.empty((n_features, n_rows), dtype=np.uint32), n_levels > 0
    sorter = Runner(runner.n_jobs if n_rows > 5000 else 1, local=True)
    for column, (ascending, repeats) in enumerate(sorter.map(_sort, covariates, range(n_features))):
        order[column] = ascending
        tied[column] |= repeats
    return SortedSample(
        covariates, order, tied, level_starts(n_levels), weights, units.astype(np.int32)
    )


def _sort(covariates: Floats, column: int) -> tuple[Ints, bool]:
    """The stable order of a column, and whether it has ties or gaps."""
    # Integers sort many times faster, so a value's leading bits and its row make one key.
    values, mask = covariates[:, column] + 0.0, (1 << len(covariates).bit_length()) - 1
    bits = np.where(np.isnan(values), np.inf, values).view(np.int64)
    keys = (bits ^ (bits >> 63 & (2**63 - 1))) & ~mask | np.arange(len(values))
    ascending = np.sort(keys) & mask
    in_order = values[ascending]
    if not np.all(in_order[:-1] <= in_order[1:]):
        settled = np.argsort(in_order, kind="stable")
        ascending, in_order = ascending[settled], in_order[settled]
    return ascending, not np.all(in_order[:-1] < in_order[1:])
