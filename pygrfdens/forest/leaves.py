"""What a forest's splits and leaves say about its own training rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.ensemble import Forest


def split_counts(forest: Forest) -> Ints:
    """How often each feature is split on."""
    n_features, features = len(forest.level_starts) - 1, forest.trees.feature
    return np.bincount(features[features >= 0] % n_features, minlength=n_features)


def within_leaves(
    forest: Forest, values: Floats, weights: Floats, n_trees: int
) -> tuple[Ints, Floats]:
    """The rows that fill any of the first trees, and their values less their leaves' means."""
    trees, n_trees = forest.trees, min(n_trees, forest.subsampling.n_trees)
    features = trees.feature[: trees.node_starts[n_trees]]
    members = trees.members[: trees.member_starts[n_trees]]
    bounds = np.concatenate([[0], np.cumsum(-1 - features[features < -1])])
    leaves = sparse.csr_array(
        (np.ones(len(members)), members, bounds), (len(bounds) - 1, len(values))
    )
    means = leaves @ (values * weights[:, None]) / np.maximum(leaves @ weights, 1e-300)[:, None]
    visits = np.bincount(members, minlength=len(values))
    rows = np.flatnonzero(visits)
    return rows, values[rows] - (leaves.T @ means)[rows] / visits[rows, None]
