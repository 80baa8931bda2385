"""Draws each tree's subsample, and copies the half that chooses its splits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.compile import kernel
from pygrfdens._runtime.intrinsics import AHEAD, on_cache_lines, prefetch_row
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.sampling import FILLS, SPLITS, UNUSED, draw_roles
from pygrfdens.forest.sorting import SortedSample


class Halves(NamedTuple):
    """The splitting halves of a batch of trees, end to end. `order` is used up as they grow."""

    values: Floats  # (d, rows), missing as +inf
    order: Ints  # (d, rows), counting from the start of the tree, and later of the node
    outcomes: Floats  # (rows, a multiple of 4)
    weights: Floats


def empty_halves(n_features: int, n_rows: int, width: int) -> Halves:
    """NumPy's large arrays get huge pages, and numba's do not."""
    values, order = np.empty((n_features, n_rows)), np.empty((n_features, n_rows), np.uint32)
    return Halves(values, order, on_cache_lines(n_rows, width), np.empty(n_rows))


@kernel
def draw_halves(
    units: Ints,
    n_drawn: int,
    n_deleted: Ints,
    seeds: NDArray[np.uint64],
    roles: Ints,
    in_bag: Ints,
    rows: Ints,
    starts: Ints,
) -> None:
    """List each tree's splitting rows in rows[0] and its filling rows in rows[1], from `starts`.

    `seeds` holds each tree's group's and then its own. The last of the `roles` is for unit −1.
    """
    n_splitting = n_filling = np.int64(0)
    for tree in range(len(n_deleted)):
        draw_roles(n_deleted[tree], n_drawn, seeds[0, tree], seeds[1, tree], roles[:-1])
        for unit in range(len(roles) - 1):
            in_bag[tree, unit >> 3] |= (roles[unit] != UNUSED) << (unit & 7)
        for row in range(len(units)):
            role = roles[units[row]]
            rows[0, n_splitting] = rows[1, n_filling] = row
            n_splitting += role == SPLITS
            n_filling += role == FILLS
        starts[0, tree + 1], starts[1, tree + 1] = n_splitting, n_filling


@kernel
def copy_halves(
    table: SortedSample,
    outcomes: Floats,
    rows: Ints,
    starts: Ints,
    numbers: Ints,
    present: Ints,
    halves: Halves,
) -> None:
    """Copy the `rows`, and read their feature orders off the table's.

    `numbers` has room for each row of the table, and `present` a bit. Bits stay in the cache.
    """
    n_features, width = len(table.order), outcomes.shape[1]
    values, order, own_outcomes, weights = halves
    for tree in range(len(starts) - 1):
        start, stop = starts[tree], starts[tree + 1]
        for byte in range(len(present)):
            present[byte] = 0
        for position in range(start, stop):
            row, later = rows[position], rows[min(position + AHEAD, stop - 1)]
            prefetch_row(table.covariates, later)
            prefetch_row(outcomes, later)
            numbers[row], weights[position] = position - start, table.weights[row]
            present[row >> 3] |= 1 << (row & 7)
            for column in range(width):
                own_outcomes[position, column] = outcomes[row, column]
            for column in range(n_features):
                value = table.covariates[row, column]
                values[column, position] = value if value == value else np.inf
        for column in range(n_features):
            if table.level_starts[column + 1] > table.level_starts[column]:
                continue
            taken, source = np.uint64(start), np.uint64(0)
            while taken < np.uint64(stop):
                row = table.order[column, source]
                order[column, taken] = row
                taken += np.uint64((present[np.uint32(row >> 3)] >> (row & 7)) & 1)
                source += np.uint64(1)
            for position in range(np.uint64(start), np.uint64(stop)):
                order[column, position] = numbers[order[column, position]]
