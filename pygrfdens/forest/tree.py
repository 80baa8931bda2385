"""Algorithm 1 for a whole tree: choose every split from the splitting half."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.compile import inner
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.relabelling import NodeSolver, centre, precondition
from pygrfdens.forest.sampling import child_seed, draw_features
from pygrfdens.forest.splitting import (
    Node,
    best_cut,
    missing_first,
    partition,
    renumber,
    threshold_between,
)


class Half(NamedTuple):
    """A tree's splitting half. `order` is used up as the tree grows."""

    values: Floats  # (d, rows), missing as +inf
    order: Ints  # (d, rows)
    outcomes: Floats  # (rows, a multiple of 4)
    weights: Floats
    labels: Floats  # scratch, shaped like `outcomes`


def empty_half(n_features: int, most_rows: int, width: int) -> Half:
    """Room for any tree's half. NumPy's large arrays get huge pages, and numba's do not."""

    def on_cache_lines() -> Floats:
        block = np.empty(most_rows * width + 8)
        return block[-block.ctypes.data % 64 // 8 :][: most_rows * width].reshape(-1, width)

    values, order = np.empty((n_features, most_rows)), np.empty((n_features, most_rows), np.uint32)
    return Half(values, order, on_cache_lines(), np.empty(most_rows), on_cache_lines())


class Constraints(NamedTuple):
    min_leaf: int  # k
    min_fraction: float  # α
    feature_law: Floats
    tied: Flags  # features that may repeat a value
    weighted: bool


@inner
def choose_splits(
    half: Half,
    n_rows: int,
    limits: Constraints,
    solver: NodeSolver | None,
    tree_seed: np.uint64,
    feature: Ints,
    threshold: Floats,
    child: Ints,
) -> int:
    """Write the tree's nodes in the layout of `Trees`, and return how many there are."""
    values, order, outcomes, weights, labels = half
    n_features = len(order)
    width, capacity = outcomes.shape[1], n_rows // limits.min_leaf + 2
    all_rows = np.empty(n_rows, dtype=np.uint32)
    destination, spill = np.empty(n_rows, dtype=np.uint32), np.empty(n_rows + 1, dtype=np.uint32)
    rotated, candidates = np.empty(n_rows, dtype=np.uint32), np.empty(n_features, dtype=np.int32)
    sums, mean = np.empty(width), np.empty(width)
    balance, gains = np.empty(n_rows), np.empty(n_rows)
    for row in range(n_rows):
        all_rows[row] = row

    # The stack of nodes to split: index, start and stop; the seed; the parent's θ.
    pending, seeds = np.empty((capacity, 3), dtype=np.int64), np.empty(capacity, dtype=np.uint64)
    thetas = np.empty((capacity, width))
    for column in range(width):
        thetas[0, column] = 0.0
    pending[0, 0], pending[0, 1], pending[0, 2] = 0, 0, n_rows
    seeds[0] = child_seed(tree_seed, np.int64(1))
    feature[0], threshold[0] = -1, 0.0
    depth, n_nodes = np.int64(n_rows >= 2 * limits.min_leaf), 1

    while depth:
        depth -= 1
        index, start, stop = pending[depth, 0], pending[depth, 1], pending[depth, 2]
        rows, size, seed = all_rows[start:stop], stop - start, seeds[depth]
        least = np.int64(np.ceil(limits.min_fraction * size - 1e-9))
        least = least if least > limits.min_leaf else np.int64(limits.min_leaf)
        if size < 2 * least:
            continue
        centre(outcomes, weights, rows, mean, labels)
        if solver is not None:
            precondition(solver, mean, thetas[depth], labels, size)
        for i in range(size - 1):
            balance[i] = size / ((i + 1.0) * (size - i - 1.0))
        node = Node(rows, labels, weights, limits.weighted, least, balance, gains, sums)

        gain, n_left, chosen, missing_left = -1.0, np.int64(0), 0, False
        for candidate in range(draw_features(limits.feature_law, seed, candidates)):
            column = candidates[candidate]
            sequence, line, tied = order[column, start:stop], values[column], limits.tied[column]
            if tied and line[rows[sequence[0]]] == line[rows[sequence[size - 1]]]:
                continue
            gain, cut = best_cut(node, sequence, line, tied, gain)
            if cut:
                n_left, chosen, missing_left = cut, column, False
            if tied and line[rows[sequence[size - 1]]] == np.inf:
                missing_first(rows, sequence, line, rotated)
                gain, cut = best_cut(node, rotated[:size], line, tied, gain)
                if cut:
                    n_left, chosen, missing_left = cut, column, True
        if not n_left:
            continue

        sequence, line = order[chosen, start:stop], values[chosen]
        if missing_left:
            missing_first(rows, sequence, line, rotated)
            sequence = rotated[:size]
        elif line[rows[sequence[size - 1]]] < np.inf:
            # With none seen here, a missing value follows the majority.
            missing_left = 2 * n_left >= size
        below, above = line[rows[sequence[n_left - 1]]], line[rows[sequence[n_left]]]
        feature[index] = chosen + n_features * missing_left
        threshold[index], child[index] = threshold_between(below, above), n_nodes

        parent_depth = depth
        for side in range(2):
            first, last = (start + n_left, stop) if side else (start, start + n_left)
            feature[n_nodes], threshold[n_nodes] = -1, 0.0
            if last - first >= 2 * limits.min_leaf:
                pending[depth, 0], pending[depth, 1], pending[depth, 2] = n_nodes, first, last
                seeds[depth] = child_seed(seed, side)
                for column in range(width):
                    thetas[depth, column] = thetas[parent_depth, column]
                depth += 1
            n_nodes += 1
        if depth > parent_depth:
            renumber(sequence, n_left, rows, destination, spill)
            for column in range(n_features):
                partition(order[column, start:stop], n_left, destination, spill)
    return n_nodes
