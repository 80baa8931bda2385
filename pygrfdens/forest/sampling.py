"""Which rows and features each tree sees.

Draws act on units: clusters where the user gave them, otherwise rows. Trees come in groups
that all avoid one deleted set of units, which is what the jackknife later compares.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pygrfdens._runtime.compile import inner
from pygrfdens._runtime.random import Stream, mix, seeds, shuffle_range, uniform
from pygrfdens._runtime.types import Floats, Ints

UNUSED, SPLITS, FILLS = 0, 1, 2
# Past this size, further trees steady the errors more as further groups.
_MAX_GROUP_SIZE = 32


@dataclass(frozen=True)
class Subsampling:
    """The subsamples of a forest."""

    n_units: int
    n_drawn: int  # s
    n_deleted: int  # D
    groups: Ints  # each tree's deleted set, or −1 for none
    seed: int

    @property
    def n_trees(self) -> int:
        return len(self.groups)

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    def tree_seeds(self) -> NDArray[np.uint64]:
        return seeds(self.seed, Stream.TREES, self.n_trees)

    def group_seeds(self) -> NDArray[np.uint64]:
        return seeds(self.seed, Stream.DELETED_SETS, self.n_groups)

    def deleted_units(self, group_seed: np.uint64) -> Ints:
        units = np.arange(self.n_units, dtype=np.int32)
        shuffle_range(units, 0, self.n_deleted, group_seed)
        return units[: self.n_deleted]


def grouped_subsampling(n_units: int, n_drawn: int, n_trees: int, seed: int) -> Subsampling:
    """Groups of trees that share a deleted half, or as much as the subsample leaves room for."""
    group_size = min(max(round((n_trees / 2) ** 0.5), 2), _MAX_GROUP_SIZE)
    groups = np.arange(n_trees) * max(n_trees // group_size, 1) // n_trees
    return Subsampling(n_units, n_drawn, min(n_units // 2, n_units - n_drawn), groups, seed)


def plain_subsampling(n_units: int, n_drawn: int, n_trees: int, seed: int) -> Subsampling:
    """Independent subsamples, for a forest that needs no jackknife."""
    return Subsampling(n_units, n_drawn, 0, np.zeros(n_trees, dtype=np.int64), seed)


def paper_subsampling(
    n_units: int, n_drawn: int, n_trees: int, n_deleted: int, n_sets: int, seed: int
) -> Subsampling:
    """Algorithm 2: two trees avoid each deleted set, and the rest draw from all units."""
    groups = np.arange(n_trees) // 2
    return Subsampling(n_units, n_drawn, n_deleted, np.where(groups < n_sets, groups, -1), seed)


@inner
def draw_roles(
    n_deleted: int, n_drawn: int, group_seed: np.uint64, tree_seed: np.uint64, roles: Ints
) -> None:
    """Mark each unit as UNUSED, SPLITS (the paper's I₁) or FILLS (I₀)."""
    units = np.empty(len(roles), dtype=np.int32)
    for unit in range(len(roles)):
        units[unit], roles[unit] = unit, UNUSED
    shuffle_range(units, np.int64(0), n_deleted, group_seed)
    shuffle_range(units, n_deleted, n_deleted + n_drawn, np.uint64(mix(tree_seed, np.int64(0))))
    for position in range(n_drawn):
        roles[units[n_deleted + position]] = SPLITS if position < n_drawn // 2 else FILLS


def feature_count_law(mean_features: float, n_features: int) -> Floats:
    """P(count ≤ k) for k = 1 … d − 1, where count = min(max(Poisson, 1), d)."""
    return special.pdtr(np.arange(1, n_features), mean_features)


@inner
def draw_features(law: Floats, seed: np.uint64, features: NDArray[np.int32]) -> np.int64:
    """Put a node's candidate features first in `features`, and return their number."""
    level, count = uniform(seed, np.int64(2)), np.int64(1)
    for feature in range(len(features)):
        features[feature] = feature
    for bound in law:
        count += bound <= level
    shuffle_range(features, np.int64(0), count, np.uint64(mix(seed, np.int64(3))))
    return count


@inner
def node_seed(parent_seed: np.uint64, side: int) -> np.uint64:
    """Seeds follow the path from the root (side 1 of the tree's seed), not the growing order."""
    return mix(parent_seed, side)
