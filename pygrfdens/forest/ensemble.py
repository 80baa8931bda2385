"""A grown forest, and what can be asked of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.sampling import Subsampling
from pygrfdens.forest.traversal import Trees, add_leaf_means, find_leaves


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
            leaves,
        )
        return leaves

    def total_means(self, leaves: Ints, outcomes: Floats) -> Floats:
        """Leaf means of `in_fours` outcomes, summed over trees: shape (m, columns)."""
        out = np.zeros((leaves.shape[1], 1, outcomes.shape[1]))
        add_leaf_means(self.trees, leaves, outcomes, False, out)
        return out[:, 0]

    def tree_means(self, leaves: Ints, outcomes: Floats, batch: slice = slice(None)) -> Floats:
        """Leaf means of `in_fours` outcomes, 0 in an empty leaf: shape (m, trees, columns)."""
        first, leaves = batch.start or 0, leaves[batch]
        trees = self.trees._replace(
            node_starts=self.trees.node_starts[first:],
            member_starts=self.trees.member_starts[first:],
        )
        out = np.zeros((leaves.shape[1], len(leaves), outcomes.shape[1]))
        add_leaf_means(trees, leaves, outcomes, True, out)
        return out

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
