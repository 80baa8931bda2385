"""The trees, and how their subsamples were drawn."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.forest.ensemble import Forest, level_starts
from pygrfdens.forest.sampling import Subsampling
from pygrfdens.forest.traversal import Trees
from pygrfdens.storage.checks import require, require_array, require_starts
from pygrfdens.storage.kinds import (
    INTEGER,
    INTEGERS,
    REALS,
    Array,
    Record,
    Stored,
)

_TREES = Record(
    Trees,
    feature=Array(np.int32),
    threshold=REALS,
    child=Array(np.int32),
    members=Array(np.int32),
    node_starts=INTEGERS,
    member_starts=INTEGERS,
    level_ranks=Array(np.float32),
    in_bag=Array(np.uint8),
)
_SUBSAMPLING = Record(
    Subsampling, n_units=INTEGER, n_drawn=INTEGER, n_deleted=INTEGER, groups=INTEGERS, seed=INTEGER
)
FOREST = Record(Forest, trees=_TREES, level_starts=INTEGERS, subsampling=_SUBSAMPLING)


def from_version_1(forest: Stored) -> None:
    forest["subsampling"] = forest.pop("design")


def check(forest: Forest, n_levels: Ints, n_rows: int) -> None:
    trees, subsampling = forest.trees, forest.subsampling
    n_nodes, n_trees = len(trees.feature), subsampling.n_trees
    require(np.array_equal(forest.level_starts, level_starts(n_levels)), "level starts")
    require(trees.level_ranks.shape == (n_trees, n_levels.sum()), "level ranks")
    require(trees.in_bag.shape == (n_trees, (subsampling.n_units + 7) // 8), "subsamples")
    require_array(trees.feature, (n_nodes,), "features", -1 - n_rows, 2 * len(n_levels) - 1)
    require_array(trees.threshold, (n_nodes,), "thresholds", -np.inf, np.inf)
    require_array(trees.child, (n_nodes,), "children", 0)
    require_array(trees.members, (len(trees.members),), "members", 0, n_rows - 1)
    require_starts(trees.node_starts, n_trees, n_nodes, 1, "node starts")
    require_starts(trees.member_starts, n_trees, len(trees.members), 0, "member starts")
    for tree, n_members in enumerate(np.diff(trees.member_starts)):
        nodes = slice(*trees.node_starts[tree : tree + 2])
        feature, child = trees.feature[nodes].astype(np.int64), trees.child[nodes]
        # Children that always lie further on rule out a cycle.
        inner, counts = np.flatnonzero(feature >= 0), -1 - feature[feature < 0]
        require((child[inner] > inner) & (child[inner] < len(child) - 1), "children")
        require(np.array_equal(child[feature < 0], np.cumsum(counts) - counts), "leaves")
        require(counts.sum() == n_members, "leaves")
