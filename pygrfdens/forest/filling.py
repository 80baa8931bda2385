"""Sends each tree's filling half down to its leaves."""

from __future__ import annotations

from pygrfdens._runtime.compile import kernel
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.traversal import Trees, descend, rank_levels, routing_table


@kernel
def fill_leaves(
    covariates: Floats, level_starts: Ints, filling: Ints, space: Ints, routed: Floats, trees: Trees
) -> None:
    """Sort each tree's `filling` rows into its `members`, and write their counts into its leaves.

    `space` has two rows as long as a half, and `routed` holds a block of the routing table.
    """
    for tree in range(len(trees.node_starts) - 1):
        start, stop = trees.node_starts[tree], trees.node_starts[tree + 1]
        feature, child = trees.feature[start:stop], trees.child[start:stop]
        offset, thresholds = trees.member_starts[tree], trees.threshold[start:stop]
        rows = filling[offset : trees.member_starts[tree + 1]]
        active, leaves = space[0], space[1, : len(rows)]
        for first in range(0, len(rows), len(routed)):
            block = rows[first : first + len(routed)]
            routing_table(covariates, block, routed)
            rank_levels(covariates, block, level_starts, trees.level_ranks[tree], routed)
            for position in range(len(block)):
                active[position] = position
            descend(feature, thresholds, child, routed, active[: len(block)], leaves[first:])
        for leaf in leaves:
            feature[leaf] -= 1
        # Fill each leaf from its end, which leaves `child` at its first member.
        filled = 0
        for node in range(stop - start):
            if feature[node] < 0:
                filled += -1 - feature[node]
                child[node] = filled
        for position in range(len(rows) - 1, -1, -1):
            child[leaves[position]] -= 1
            trees.members[offset + child[leaves[position]]] = rows[position]
