"""Algorithm 1 for a whole tree: choose every split from the splitting half."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.compile import inner
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.relabelling import NodeSolver, centre, precondition
from pygrfdens.forest.sampling import child_seed, draw_features
from pygrfdens.forest.screening import Histograms, empty_histograms, shortlist
from pygrfdens.forest.splitting import (
    Node,
    best_cut,
    missing_first,
    partition,
    renumber,
    threshold_between,
)
from pygrfdens.forest.traversal import Trees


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


class Scratch(NamedTuple):
    """Working space for one tree. Rows of one array, since each array slows compiling."""

    numbers: Ints  # (4, rows + 1): the rows, node by node, and three orders of one node's rows
    reals: Floats  # (2, rows): a node's balance and gains
    sums: Floats  # (width,)
    candidates: Ints  # (d,)
    histograms: Histograms
    # The stack of nodes to split.
    spans: Ints  # index, start and stop
    seeds: Ints
    thetas: Floats  # the parent's θ


def empty_scratch(half: Half, limits: Constraints) -> Scratch:
    (n_rows, width), capacity = half.labels.shape, len(half.labels) // limits.min_leaf + 2
    return Scratch(
        numbers=np.empty((4, n_rows + 1), np.uint32),
        reals=np.empty((2, n_rows)),
        sums=np.empty(width),
        candidates=np.empty(len(half.order), np.int32),
        histograms=empty_histograms(len(half.order), n_rows * (n_rows > limits.large_node), width),
        spans=np.empty((capacity, 3), np.int64),
        seeds=np.empty(capacity, np.uint64),
        thetas=np.empty((capacity, width)),
    )


class Constraints(NamedTuple):
    min_leaf: int  # k
    min_fraction: float  # α
    feature_law: Floats
    tied: Flags  # features that may repeat a value
    weighted: bool
    large_node: int  # above this many rows, histograms pick the feature


class Split(NamedTuple):
    column: np.int64
    n_left: np.int64  # 0 if no cut is admissible
    missing_left: bool | np.bool_


@inner
def choose_splits(
    half: Half,
    n_rows: int,
    limits: Constraints,
    solver: NodeSolver | None,
    tree_seed: np.uint64,
    scratch: Scratch,
    trees: Trees,
    root: int,
) -> int:
    """Write the tree's nodes into `trees` from `root` on, and return how many there are."""
    all_rows, spans, seeds, thetas = (
        scratch.numbers[0],
        scratch.spans,
        scratch.seeds,
        scratch.thetas,
    )
    for row in range(n_rows):
        all_rows[row] = row
    for column in range(thetas.shape[1]):
        thetas[0, column] = 0.0
    spans[0, 0], spans[0, 1], spans[0, 2] = root, 0, n_rows
    seeds[0] = child_seed(tree_seed, np.int64(1))
    trees.feature[root], trees.threshold[root] = -1, 0.0
    depth, n_nodes = np.int64(n_rows >= 2 * limits.min_leaf), 1
    while depth:
        depth -= 1
        index, start, stop = spans[depth, 0], spans[depth, 1], spans[depth, 2]
        least = np.int64(np.ceil(limits.min_fraction * (stop - start) - 1e-9))
        least = least if least > limits.min_leaf else np.int64(limits.min_leaf)
        if stop - start < 2 * least:
            continue
        rows, labels, reals = all_rows[start:stop], half.labels, scratch.reals
        centre(half.outcomes, half.weights, rows, scratch.sums, labels)
        if solver is not None:
            precondition(solver, scratch.sums, thetas[depth], labels, len(rows))
        node = Node(
            rows, labels, half.weights, limits.weighted, least, reals[0], reals[1], scratch.sums
        )
        split = _best_split(node, half, start, limits, seeds[depth], scratch)
        if not split.n_left:
            continue
        trees.feature[index], trees.threshold[index] = _apply(split, half, start, stop, scratch)
        trees.child[index], left = n_nodes, root + n_nodes
        trees.feature[left] = trees.feature[left + 1] = -1
        trees.threshold[left] = trees.threshold[left + 1] = 0.0
        n_nodes, parent = n_nodes + 2, depth
        depth = _push_children(scratch, parent, left, start + split.n_left, limits.min_leaf)
        if depth > parent:
            for column in range(len(half.order)):
                sequence = half.order[column, start:stop]
                partition(sequence, split.n_left, scratch.numbers[1], scratch.numbers[2])
    return n_nodes


@inner
def _best_split(
    node: Node, half: Half, start: int, limits: Constraints, seed: np.uint64, scratch: Scratch
) -> Split:
    """The best cut of the node's candidate features, with missing values on either side."""
    rows, size, rotated = node.rows, len(node.rows), scratch.numbers[3]
    for i in range(size - 1):
        node.balance[i] = size / ((i + 1.0) * (size - i - 1.0))
    gain, chosen, n_left, missing_left = -1.0, np.int64(0), np.int64(0), False
    count = draw_features(limits.feature_law, seed, scratch.candidates)
    if size > limits.large_node and count > 1:
        order, candidates = half.order[:, start:], scratch.candidates[:count]
        count = shortlist(node, order, half.values, limits.tied, candidates, scratch.histograms)
    for candidate in range(count):
        column = np.int64(scratch.candidates[candidate])
        sequence, line = half.order[column, start : start + size], half.values[column]
        tied = limits.tied[column]
        if tied and line[rows[sequence[0]]] == line[rows[sequence[size - 1]]]:
            continue
        for side in range(1 + (tied and line[rows[sequence[size - 1]]] == np.inf)):
            if side:
                missing_first(rows, sequence, line, rotated)
                sequence = rotated[:size]
            gain, cut = best_cut(node, sequence, line, tied, gain)
            if cut:
                chosen, n_left, missing_left = column, cut, side == 1
    return Split(chosen, n_left, missing_left)


@inner
def _apply(
    split: Split, half: Half, start: int, stop: int, scratch: Scratch
) -> tuple[np.int64, float]:
    """Send the node's rows to their sides. Returns its feature and threshold, as in `Trees`."""
    column, n_left, missing_left = split
    rows, rotated = scratch.numbers[0, start:stop], scratch.numbers[3, : stop - start]
    sequence, line = half.order[column, start:stop], half.values[column]
    if missing_left:
        missing_first(rows, sequence, line, rotated)
        sequence = rotated
    elif line[rows[sequence[len(rows) - 1]]] < np.inf:
        # With none seen here, a missing value follows the majority.
        missing_left = 2 * n_left >= len(rows)
    threshold = threshold_between(line[rows[sequence[n_left - 1]]], line[rows[sequence[n_left]]])
    renumber(sequence, n_left, rows, scratch.numbers[1], scratch.numbers[2])
    return column + len(half.order) * missing_left, threshold


@inner
def _push_children(scratch: Scratch, parent: int, left: int, middle: int, min_leaf: int) -> int:
    """Put the children that may split in their parent's place on the stack; return its depth."""
    spans, thetas, depth = scratch.spans, scratch.thetas, parent
    start, stop, seed = spans[parent, 1], spans[parent, 2], scratch.seeds[parent]
    for side in range(2):
        first, last = (middle, stop) if side else (start, middle)
        if last - first >= 2 * min_leaf:
            spans[depth, 0], spans[depth, 1], spans[depth, 2] = left + side, first, last
            scratch.seeds[depth] = child_seed(seed, side)
            for column in range(thetas.shape[1]):
                thetas[depth, column] = thetas[parent, column]
            depth += 1
    return depth
