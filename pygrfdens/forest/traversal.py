"""Sends rows down trees, and averages outcomes over the leaves they reach."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.compile import inner, kernel
from pygrfdens._runtime.intrinsics import AHEAD, add_four, prefetch_row
from pygrfdens._runtime.types import Floats, Ints


class Trees(NamedTuple):
    """All trees, in flat arrays. Node and member numbers count from the tree's own start.

    An inner node sends a row to `child` when its value of `feature` is at most `threshold`,
    else to `child + 1`. A `feature` of d or more stands for `feature − d` with missing values
    going left. In a leaf, `feature` is −1 − the number of members, the first being `child`.
    """

    feature: NDArray[np.int32]
    threshold: Floats
    child: NDArray[np.int32]
    members: NDArray[np.int32]  # the filling half's rows, leaf by leaf
    node_starts: NDArray[np.int64]
    member_starts: NDArray[np.int64]
    level_ranks: NDArray[np.float32]  # (trees, levels of all categorical features)
    in_bag: NDArray[np.uint8]  # (trees, units / 8), one bit per unit


@inner
def routing_table(covariates: Floats, rows: Ints, table: Floats) -> None:
    """Each row twice over, missing as +inf and then as −inf, so that routing never branches."""
    n_features = covariates.shape[1]
    for position in range(len(rows)):
        prefetch_row(covariates, rows[min(position + AHEAD, len(rows) - 1)])
        for column in range(n_features):
            value = covariates[rows[position], column]
            table[position, column] = value if value == value else np.inf
            table[position, n_features + column] = value if value == value else -np.inf


@inner
def rank_levels(
    covariates: Floats, rows: Ints, level_starts: Ints, ranks: Floats, table: Floats
) -> None:
    """Replace category codes in the routing table by one tree's ranks."""
    n_features = covariates.shape[1]
    for column in range(n_features):
        if level_starts[column + 1] > level_starts[column]:
            for position in range(len(rows)):
                code = covariates[rows[position], column]
                rank = ranks[level_starts[column] + int(code)] if code == code else np.nan
                table[position, column] = rank if rank == rank else np.inf
                table[position, n_features + column] = rank if rank == rank else -np.inf


@inner
def descend(
    feature: Ints, threshold: Floats, child: Ints, table: Floats, active: Ints, nodes: Ints
) -> None:
    """Move the `active` rows from the root to their leaves, one level at a time.

    Rows do not depend on one another, so the processor overlaps their memory reads.
    """
    n_active = np.uint64(len(active) if feature[0] >= 0 else 0)
    for row in active:
        nodes[row] = 0
    while n_active:
        kept = np.uint64(0)
        for i in range(n_active):
            row = active[i]
            node = nodes[row]
            goes_right = table[row, np.uint32(feature[node])] > threshold[node]
            node = np.uint32(child[node] + goes_right)
            nodes[row], active[kept] = node, row
            kept += np.uint64(feature[node] >= 0)
        n_active = kept


@kernel
def find_leaves(
    trees: Trees,
    level_starts: Ints,
    covariates: Floats,
    left_out: Ints,
    numbers: Ints,
    table: Floats,
    leaves: Ints,
) -> None:
    """Fill `leaves`, shape (trees, m), with node numbers.

    A row gets −1 from the trees that drew its unit in `left_out`; a negative unit has none.
    `numbers`, shape (3, m), and the routing `table` are working space.
    """
    n_rows, rows, active, nodes = len(covariates), numbers[0], numbers[1], numbers[2]
    for row in range(n_rows):
        rows[row] = row
    routing_table(covariates, rows, table)
    for tree in range(len(leaves)):
        start, stop = trees.node_starts[tree], trees.node_starts[tree + 1]
        rank_levels(covariates, rows, level_starts, trees.level_ranks[tree], table)
        n_active = 0
        for row in range(n_rows):
            unit = left_out[row]
            drawn = unit >= 0 and (trees.in_bag[tree, unit >> 3] >> (unit & 7)) & 1 == 1
            active[n_active], nodes[row] = row, 0xFFFFFFFF
            n_active += not drawn
        descend(
            trees.feature[start:stop],
            trees.threshold[start:stop],
            trees.child[start:stop],
            table,
            active[:n_active],
            nodes,
        )
        for row in range(n_rows):
            leaves[tree, row] = np.int32(nodes[row])


class LargeLeaves(NamedTuple):
    """The mean outcomes of the leaves with at least `least` members, worked out in advance."""

    least: int
    slots: NDArray[np.int32]  # by node of the forest: a large leaf's row of `means`
    means: Floats


@kernel
def add_leaf_means(
    trees: Trees,
    leaves: Ints,
    outcomes: Floats,
    large: LargeLeaves,
    memo: Ints,
    means: Floats,
    out: Floats,
) -> None:
    """Add the mean outcome of each row's leaf to out[row, tree], or to out[row, 0] if that is all.

    An empty leaf adds nothing. Columns come in fours. Trees are added in order. A leaf's mean is
    kept in `means` from its first visit. `memo`, shape (2, a power of two), finds it again by the
    last bits of the node's number, and starts at −1.
    """
    mask = memo.shape[1] - 1
    for tree in range(len(leaves)):
        start, slot, n_known = trees.node_starts[tree], tree if out.shape[1] > 1 else 0, 0
        for row in range(leaves.shape[1]):
            if leaves[tree, row] < 0:
                continue
            node = np.uint64(start + leaves[tree, row])
            count, place = -1 - trees.feature[node], np.uint64(np.int64(node) & mask)
            if count >= large.least:
                source, at = large.means, np.int64(large.slots[node])
            else:
                if memo[0, place] != np.int64(node):
                    first = trees.member_starts[tree] + trees.child[node]
                    _average(outcomes, trees.members[first : first + count], means[n_known])
                    memo[0, place], memo[1, place] = node, n_known
                    n_known += 1
                source, at = means, memo[1, place]
            for column in range(0, outcomes.shape[1], 4):
                add_four(out[row], slot, source, at, column)


@inner
def _average(outcomes: Floats, members: Ints, mean: Floats) -> None:
    share = 1.0 / len(members) if len(members) else 0.0
    for block in range(len(mean) // 4):
        j = 4 * block
        a = b = c = d = 0.0
        for member in members:
            source = np.uint32(member)
            a += outcomes[source, j]
            b += outcomes[source, j + 1]
            c += outcomes[source, j + 2]
            d += outcomes[source, j + 3]
        mean[j], mean[j + 1], mean[j + 2], mean[j + 3] = a * share, b * share, c * share, d * share
