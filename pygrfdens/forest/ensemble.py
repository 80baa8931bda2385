"""A grown forest, and what can be asked of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.sampling import Subsampling
from pygrfdens.forest.traversal import LargeLeaves, Trees, add_leaf_means, find_leaves

_NONE = LargeLeaves(2**62, np.empty(0, np.int32), np.empty((0, 0)))


def level_starts(n_levels: Ints) -> Ints:
    """Where each feature's levels start in a tree's `level_ranks`."""
    return np.concatenate([[0], np.cumsum(n_levels)]).astype(np.int64)


def in_fours(columns: Floats, least: int = 0) -> Floats:
    """Pad with zero columns to a multiple of four, which the compiled loops unroll."""
    padded = np.zeros((len(columns), -(-max(columns.shape[1], least) // 4) * 4))
    padded[:, : columns.shape[1]] = columns
    return padded


@dataclass(frozen=True)
class Forest:
    trees: Trees
    level_starts: Ints
    subsampling: Subsampling

    def leaves(self, covariates: Floats, left_out: Ints | None = None) -> Ints:
        """Each row's leaf in each tree, shape (trees, m); −1 where the tree drew its unit."""
        units = np.full(len(covariates), -1) if left_out is None else left_out
        leaves = np.empty((self.subsampling.n_trees, len(covariates)), dtype=np.int32)
        find_leaves(
            self.trees,
            self.level_starts,
            np.require(covariates, np.float64, ["C", "W"]),
            units.astype(np.int32),
            np.empty((3, len(covariates)), np.uint32),
            np.empty((len(covariates), 2 * covariates.shape[1])),
            leaves,
        )
        return leaves

    def total_means(self, leaves: Ints, outcomes: Floats, large: LargeLeaves = _NONE) -> Floats:
        """Leaf means of `in_fours` outcomes, summed over trees: shape (m, columns)."""
        return _leaf_means(self.trees, leaves, outcomes, large, 1)[:, 0]

    def tree_means(self, leaves: Ints, outcomes: Floats, batch: slice = slice(None)) -> Floats:
        """Leaf means of `in_fours` outcomes, 0 in an empty leaf: shape (m, trees, columns)."""
        first, leaves = batch.start or 0, leaves[batch]
        trees = self.trees._replace(
            node_starts=self.trees.node_starts[first:],
            member_starts=self.trees.member_starts[first:],
        )
        return _leaf_means(trees, leaves, outcomes, _NONE, len(leaves))

    def large_leaves(self, outcomes: Floats) -> LargeLeaves:
        """With these, a row's cost does not grow with the leaves, nor so with the table."""
        # Their means then take no more memory than their members do.
        least, trees = 2 * outcomes.shape[1], self.trees
        nodes = np.flatnonzero(trees.feature < -least).astype(np.int64)
        if not len(nodes):
            return _NONE
        # Each leaf poses as a tree of its own.
        owners = np.searchsorted(trees.node_starts, nodes, side="right") - 1
        stumps = trees._replace(node_starts=nodes, member_starts=trees.member_starts[owners])
        roots, slots = np.zeros((len(nodes), 1), np.int32), np.zeros(len(trees.feature), np.int32)
        slots[nodes] = np.arange(len(nodes))
        return LargeLeaves(least, slots, _leaf_means(stumps, roots, outcomes, _NONE, len(nodes))[0])

    def trees_without(self, units: Ints) -> Ints:
        """The trees that drew none of `units`."""
        trees = np.arange(self.subsampling.n_trees)
        for part in chunks(len(units), 64):
            bits = self.trees.in_bag[trees[:, None], units[part] >> 3] >> (units[part] & 7)
            trees = trees[~(bits & 1).any(axis=1)]
        return trees

    def membership(self, n_rows: int) -> sparse.csr_array:
        """Shape (nodes, n): 1 / leaf size for each member of each leaf."""
        counts = np.maximum(-1 - self.trees.feature, 0)
        shares = np.repeat(1 / np.maximum(counts, 1), counts)
        bounds = np.concatenate([[0], np.cumsum(counts)])
        return sparse.csr_array((shares, self.trees.members, bounds), (len(counts), n_rows))

    def visits(self, leaves: Ints) -> sparse.csr_array:
        """Shape (m, nodes): 1 for each leaf that a row reaches."""
        nodes = (leaves + self.trees.node_starts[:-1, None]).T.ravel()
        bounds = np.arange(leaves.shape[1] + 1) * len(leaves)
        shape = (leaves.shape[1], len(self.trees.feature))
        return sparse.csr_array((np.ones(len(nodes)), nodes, bounds), shape)


def _leaf_means(
    trees: Trees, leaves: Ints, outcomes: Floats, large: LargeLeaves, n_sums: int
) -> Floats:
    n_rows, width = leaves.shape[1], outcomes.shape[1]
    memo = np.full((2, 4 << n_rows.bit_length()), -1, np.int64)
    out = np.zeros((n_rows, n_sums, width))
    add_leaf_means(trees, leaves, outcomes, large, memo, np.empty((n_rows, width)), out)
    return out
