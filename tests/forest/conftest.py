"""Grows small forests from plain arrays, and reads them back in plain terms."""

from dataclasses import dataclass

import numpy as np
import pytest

from pygrfdens._runtime.parallel import Runner
from pygrfdens.forest.ensemble import Forest
from pygrfdens.forest.growing import Growth, grow
from pygrfdens.forest.sampling import FILLS, SPLITS, draw_roles, grouped_subsampling
from pygrfdens.forest.sorting import sort_sample
from pygrfdens.series.basis import Basis
from pygrfdens.series.quadrature import rule


@dataclass
class Grown:
    forest: Forest
    growth: Growth
    X: np.ndarray
    outcomes: np.ndarray
    weights: np.ndarray
    units: np.ndarray

    @property
    def trees(self):
        return range(self.forest.subsampling.n_trees)

    def halves(self, tree):
        """The rows that choose the splits (I₁) and those that fill the leaves (I₀)."""
        subsampling = self.forest.subsampling
        group, roles = subsampling.groups[tree], np.empty(subsampling.n_units, dtype=np.uint8)
        n_deleted = subsampling.n_deleted if group >= 0 else 0
        seeds = subsampling.group_seeds()[group], subsampling.tree_seeds()[tree]
        draw_roles(n_deleted, subsampling.n_drawn, *seeds, roles)
        return [np.flatnonzero(roles[self.units] == role) for role in (SPLITS, FILLS)]

    def nodes(self, tree):
        """The tree's feature, threshold and child arrays."""
        trees = self.forest.trees
        own = slice(*trees.node_starts[tree : tree + 2])
        return trees.feature[own], trees.threshold[own], trees.child[own]

    def members(self, tree, leaf):
        node = self.forest.trees.node_starts[tree] + leaf
        return self.forest.membership(len(self.X))[[node]].indices

    def in_bag(self):
        """Shape (trees, units)."""
        bits = np.unpackbits(self.forest.trees.in_bag, axis=1, bitorder="little")
        return bits[:, : self.forest.subsampling.n_units].astype(bool)

    def means(self, queries):
        """μ̂ of unweighted outcomes, over the trees with a filled leaf."""
        padded = np.zeros((len(self.X), 4))
        padded[:, :2] = np.c_[np.ones(len(self.X)), self.outcomes[:, 0]]
        totals = self.forest.total_means(self.forest.leaves(queries), padded)
        return totals[:, 1] / totals[:, 0]


@pytest.fixture(scope="session")
def grown():
    def build(
        X,
        y,
        *,
        degree=3,
        split="mu",
        min_leaf=5,
        min_fraction=0.05,
        mean_features=2.0,
        n_trees=8,
        share=0.5,
        weights=None,
        units=None,
        n_levels=None,
        subsampling=None,
        n_jobs=1,
    ):
        weights = np.ones(len(X)) if weights is None else weights
        units = np.arange(len(X)) if units is None else units
        n_levels = np.zeros(X.shape[1], dtype=np.int64) if n_levels is None else np.array(n_levels)
        n_units, basis, runner = int(units.max()) + 1, Basis(1, degree), Runner(n_jobs)
        subsampling = subsampling or grouped_subsampling(n_units, int(share * n_units), n_trees, 7)
        nodes = rule(basis, 32) if split == "theta" else None
        growth, outcomes = (
            Growth(min_leaf, min_fraction, mean_features, nodes),
            basis.at(y[:, None]),
        )
        table = sort_sample(np.ascontiguousarray(X), n_levels, weights, units, runner)
        forest = grow(table, outcomes, subsampling, growth, runner)
        return Grown(forest, growth, X, outcomes, weights, units)

    return build


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.random((400, 4))
    return X, rng.beta(1 + 3 * X[:, 0], 1 + 2 * X[:, 1])
