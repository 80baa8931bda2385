"""The smallest jobs that compile the growing of trees, and what follows it."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.ahead import WarmUp
from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.forest.ensemble import Forest
from pygrfdens.forest.filling import fill_leaves
from pygrfdens.forest.growing import Growth, grow
from pygrfdens.forest.halves import copy_halves, draw_halves
from pygrfdens.forest.sampling import plain_subsampling
from pygrfdens.forest.sorting import sort_sample
from pygrfdens.forest.traversal import Trees, add_leaf_means, find_leaves
from pygrfdens.forest.tree import choose_splits
from pygrfdens.series.basis import Basis
from pygrfdens.series.solve import evaluate_rows, newton_rows, solve
from pygrfdens.series.univariate import integrate_rows

_ONE_TREE = plain_subsampling(4, 2, 1, 0)


def _grow() -> None:
    covariates = np.arange(8.0).reshape(4, 2)
    table = sort_sample(covariates, np.zeros(2, np.int64), np.ones(4), np.arange(4), SERIAL)
    grow(table, covariates, _ONE_TREE, Growth(1, 0.0, 1.0, None), SERIAL)


def _predict() -> None:
    zero, starts = np.zeros(1, np.int32), np.arange(2)
    ranks, in_bag = np.empty((1, 0), np.float32), np.zeros((1, 1), np.uint8)
    one_leaf = Trees(zero - 2, np.zeros(1), zero, zero, starts, starts, ranks, in_bag)
    forest = Forest(one_leaf, np.zeros(3, np.int64), _ONE_TREE)
    moments = forest.total_means(forest.leaves(np.zeros((1, 2))), np.zeros((4, 4)))
    solve(Basis(1, 4), moments, 0.0).quantile(np.full((1, 1), 0.5))


GROWING = WarmUp(_grow, (draw_halves, copy_halves, choose_splits, fill_leaves))
PREDICTING = WarmUp(
    _predict, (find_leaves, add_leaf_means, newton_rows, evaluate_rows, integrate_rows)
)
