"""The smallest jobs that compile the growing of trees, and what follows it."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.ahead import Rehearsal
from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.forest.ensemble import Forest
from pygrfdens.forest.growing import Growth, empty_trees, grow, grow_trees, sort_sample
from pygrfdens.forest.sampling import plain_subsampling
from pygrfdens.forest.traversal import add_leaf_means, find_leaves
from pygrfdens.series.basis import Basis
from pygrfdens.series.solve import evaluate_rows, newton_rows, solve
from pygrfdens.series.univariate import integrate_rows

_ONE_TREE = plain_subsampling(4, 2, 1, 0)


def rehearse_growing() -> None:
    covariates = np.arange(8.0).reshape(4, 2)
    table = sort_sample(covariates, np.zeros(2, np.int64), np.ones(4), np.arange(4), SERIAL)
    grow(table, covariates, _ONE_TREE, Growth(1, 0.0, 1.0, None), SERIAL)


def rehearse_predicting() -> None:
    trees = empty_trees(1, 1, 1, 0, _ONE_TREE.n_units)
    trees.feature[0], trees.child[0], trees.node_starts[1] = -1, 0, 1  # one empty leaf
    forest = Forest(trees, np.zeros(3, np.int64), _ONE_TREE)
    moments = forest.total_means(forest.leaves(np.zeros((1, 2))), np.zeros((4, 4)))
    solve(Basis(1, 4), moments, 0.0).quantile(np.full((1, 1), 0.5))


GROWING = Rehearsal(rehearse_growing, (grow_trees,))
PREDICTING = Rehearsal(
    rehearse_predicting, (find_leaves, add_leaf_means, newton_rows, evaluate_rows, integrate_rows)
)
