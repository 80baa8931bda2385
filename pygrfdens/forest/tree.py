"""Algorithm 1: choose every split of a batch of trees from their splitting halves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.compile import inner, kernel
from pygrfdens._runtime.intrinsics import on_cache_lines
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.halves import Halves
from pygrfdens.forest.relabelling import NodeSolver, centre, precondition
from pygrfdens.forest.sampling import draw_features, node_seed
from pygrfdens.forest.splitting import (
    Node,
    best_cut,
    missing_first,
    partition,
    renumber,
    threshold_between,
)


class Constraints(NamedTuple):
    min_leaf: int  # k
    min_fraction: float  # α
    feature_law: Floats
    tied: Flags  # features that may repeat a value
    weighted: bool


class Nodes(NamedTuple):
    """As in `Trees`, but with a row for each tree, of which `counts` entries are in use."""

    feature: NDArray[np.int32]
    threshold: Floats
    child: NDArray[np.int32]
    counts: Ints


class Pending(NamedTuple):
    """Nodes yet to be split. Each has the seed `node_seed(parent_seed, side)`."""

    spans: Ints  # (k, 5): tree, node, start and stop in the halves, and side
    parent_seeds: NDArray[np.uint64]


def roots(starts: Ints, tree_seeds: NDArray[np.uint64], min_leaf: int) -> tuple[Nodes, Pending]:
    """Trees that are one leaf each, with room to grow."""
    n_trees = len(tree_seeds)
    shape = (n_trees, 2 * (np.diff(starts).max() // min_leaf) + 1)
    ones = np.ones(n_trees, np.int64)
    nodes = Nodes(np.full(shape, -1, np.int32), np.zeros(shape), np.empty(shape, np.int32), ones)
    spans = np.column_stack([np.arange(n_trees), 0 * ones, starts[:-1], starts[1:], ones])
    return nodes, Pending(spans, tree_seeds)


class Scratch(NamedTuple):
    """Working space for one node. Rows of one array, since each array slows compiling."""

    numbers: Ints  # (3, rows + 1): orders of the node's rows
    reals: Floats  # (2, rows): its balance and gains
    labels: Floats  # (rows, width)
    sums: Floats  # (width,)
    candidates: Ints  # (d,)
    # The stack of nodes to split.
    spans: Ints  # node, start and stop
    seeds: NDArray[np.uint64]
    thetas: Floats  # the parent's θ


def empty_scratch(halves: Halves, most_rows: int, min_leaf: int) -> Scratch:
    width, capacity = halves.outcomes.shape[1], most_rows // min_leaf + 2
    return Scratch(
        numbers=np.empty((3, most_rows + 1), np.uint32),
        reals=np.empty((2, most_rows)),
        labels=on_cache_lines(most_rows, width),
        sums=np.empty(width),
        candidates=np.empty(len(halves.order), np.int32),
        spans=np.empty((capacity, 3), np.int64),
        seeds=np.empty(capacity, np.uint64),
        thetas=np.empty((capacity, width)),
    )


@inner
def least_rows(size: int, min_leaf: int, min_fraction: float) -> np.int64:
    """What each child of a node of this size must get."""
    least = np.int64(np.ceil(min_fraction * size - 1e-9))
    return least if least > min_leaf else np.int64(min_leaf)


@kernel
def choose_splits(
    halves: Halves,
    all_rows: Ints,
    limits: Constraints,
    solver: NodeSolver | None,
    pending: Pending,
    scratch: Scratch,
    nodes: Nodes,
) -> None:
    """Split the `pending` nodes down to leaves. `all_rows` lists the halves' rows, node by node."""
    values, order, outcomes, weights = halves
    numbers, reals, labels, sums, candidates, spans, seeds, thetas = scratch
    destination, spill, rotated = numbers[0], numbers[1], numbers[2]
    balance, gains = reals[0], reals[1]
    for top in range(len(pending.spans)):
        tree, depth = pending.spans[top, 0], 1
        seeds[0] = node_seed(pending.parent_seeds[top], pending.spans[top, 4])
        for column in range(3):
            spans[0, column] = pending.spans[top, 1 + column]
        for column in range(len(sums)):
            thetas[0, column] = 0.0
        while depth:
            depth -= 1
            index, start, stop = spans[depth, 0], spans[depth, 1], spans[depth, 2]
            rows, seed = all_rows[start:stop], seeds[depth]
            least = least_rows(stop - start, limits.min_leaf, limits.min_fraction)
            if len(rows) < 2 * least:
                continue
            centre(outcomes, weights, rows, sums, labels)
            if solver is not None:
                precondition(solver, sums, thetas[depth], labels, len(rows))
            node = Node(rows, labels, weights, limits.weighted, least, balance, gains, sums)
            count = draw_features(limits.feature_law, seed, candidates)
            chosen, n_left, missing_left = _best_split(
                node, values, order, start, limits.tied, candidates[:count], rotated
            )
            if not n_left:
                continue
            sequence, line = order[chosen, start:stop], values[chosen]
            if missing_left:
                missing_first(rows, sequence, line, rotated)
                sequence = rotated[: len(rows)]
            elif not limits.tied[chosen] or line[rows[sequence[len(rows) - 1]]] < np.inf:
                # With none seen here, a missing value follows the majority.
                missing_left = 2 * n_left >= len(rows)
            below, above = line[rows[sequence[n_left - 1]]], line[rows[sequence[n_left]]]
            left, parent = nodes.counts[tree], depth
            nodes.feature[tree, index] = chosen + len(order) * missing_left
            nodes.threshold[tree, index] = threshold_between(below, above)
            nodes.child[tree, index], nodes.counts[tree] = left, left + 2
            # The children that may split take their parent's place on the stack.
            for side in range(2):
                first, last = (start + n_left, stop) if side else (start, start + n_left)
                if last - first >= 2 * limits.min_leaf:
                    spans[depth, 0], spans[depth, 1], spans[depth, 2] = left + side, first, last
                    seeds[depth] = node_seed(seed, side)
                    for column in range(len(sums)):
                        thetas[depth, column] = thetas[parent, column]
                    depth += 1
            if depth > parent:
                renumber(sequence, n_left, rows, destination, spill)
                for column in range(len(order)):
                    partition(order[column, start:stop], n_left, destination, spill)


@inner
def _best_split(
    node: Node,
    values: Floats,
    order: Ints,
    start: int,
    tied: Flags,
    candidates: Ints,
    rotated: Ints,
) -> tuple[np.int64, np.int64, bool]:
    """The best feature, its left size or 0 if no cut is admissible, and if gaps go left."""
    rows, size = node.rows, len(node.rows)
    for i in range(size - 1):
        node.balance[i] = size / ((i + 1.0) * (size - i - 1.0))
    gain, chosen, n_left, missing_left = -1.0, np.int64(0), np.int64(0), False
    for candidate in range(len(candidates)):
        column = np.int64(candidates[candidate])
        sequence, line = order[column, start : start + size], values[column]
        if tied[column] and line[rows[sequence[0]]] == line[rows[sequence[size - 1]]]:
            continue
        for side in range(1 + (tied[column] and line[rows[sequence[size - 1]]] == np.inf)):
            if side:
                missing_first(rows, sequence, line, rotated)
                sequence = rotated[:size]
            gain, cut = best_cut(node, sequence, line, tied[column], gain)
            if cut:
                chosen, n_left, missing_left = column, cut, side == 1
    return chosen, n_left, missing_left
