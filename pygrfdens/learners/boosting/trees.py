"""Boosted regression trees with random cuts.

A node tries one random threshold on each of a few dozen directions: single features and sums
of two. All directions are tried in one vectorised pass over the node's rows, with no sorting,
and the sum of many such trees is smoother than one of greedy trees.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.compile import inner, kernel
from pygrfdens._runtime.intrinsics import LANES, sum_below
from pygrfdens._runtime.random import mix, uniform
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.losses import derivatives

Singles = NDArray[np.float32]

# Rows that pass through a tree together, and stay in the cache meanwhile.
_BLOCK = 256


class Nodes(NamedTuple):
    """Trees end to end. A row goes to `child + (x[first] + slope · x[second] > threshold)`.

    `child` counts from the tree's start. A leaf is its inside child, with an infinite threshold.
    """

    first: NDArray[np.uint32]
    second: NDArray[np.uint32]
    child: NDArray[np.uint32]
    slope: Singles
    threshold: Singles
    value: Singles
    starts: NDArray[np.int64]

    @classmethod
    def empty(cls, n_nodes: int, n_trees: int) -> Nodes:
        indices, numbers = np.empty((3, n_nodes), np.uint32), np.empty((3, n_nodes), np.float32)
        return cls(*indices, *numbers, np.zeros(n_trees + 1, dtype=np.int64))  # type: ignore[call-arg]

    @classmethod
    def join(cls, parts: list[Nodes]) -> Nodes:
        parts = parts or [cls.empty(0, 0)]
        arrays: list[Any] = [
            np.concatenate([part[field][: part.starts[-1]] for part in parts]) for field in range(6)
        ]
        starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
        return cls(*arrays, starts)  # type: ignore[call-arg]


class Directions(NamedTuple):
    first: NDArray[np.uint32]
    second: NDArray[np.uint32]
    slope: Singles


class BoostingSettings(NamedTuple):
    depth: int
    min_leaf: float
    rate: float
    row_share: float = 0.5  # as in Friedman's stochastic boosting
    ridge: float = 3.0  # rows' worth of shrinkage in each leaf
    clip: float = 2.0  # Huber's threshold, in mean absolute residuals


@kernel
def add_trees(nodes: Nodes, start: int, stop: int, depth: int, rows: Singles, out: Floats) -> None:
    """Add the values of trees start … stop − 1 to `out`."""
    at = np.empty(_BLOCK, dtype=np.uint32)
    for offset in range(0, len(rows), _BLOCK):
        block, totals = rows[offset : offset + _BLOCK], out[offset : offset + _BLOCK]
        for tree in range(start, stop):
            root = np.uint32(nodes.starts[tree])
            for row in range(len(block)):
                at[row] = root
            for _ in range(depth):
                for row in range(len(block)):
                    node = at[row]
                    along = block[row, nodes.first[node]]
                    along += nodes.slope[node] * block[row, nodes.second[node]]
                    at[row] = root + nodes.child[node] + (along > nodes.threshold[node])
            for row in range(len(block)):
                totals[row] += nodes.value[at[row]]


@kernel
def boost(
    features: Singles,
    target: Floats,
    weights: Floats,
    loss_code: int,
    directions: Directions,
    settings: BoostingSettings,
    seed: np.uint64,
    fitted: Floats,
    projected: Singles,
    gains: Floats,
    nodes: Nodes,
) -> None:
    """Fill `nodes` with trees grown on the first len(weights) rows, and update all of `fitted`.

    `gains` collects each direction's share of the improvement. `projected` is working space.
    """
    n_rows, width = len(weights), len(directions.first)
    for row in range(n_rows):
        for k in range(width):
            second = directions.slope[k] * features[row, directions.second[k]]
            projected[row, k] = features[row, directions.first[k]] + second
    gradients, rows = np.empty((n_rows, 2), dtype=np.float32), np.empty(n_rows + 1, dtype=np.uint32)
    for tree in range(len(nodes.starts) - 1):
        tree_seed, n_drawn, reach = mix(seed, tree), 0, 0.0
        for row in range(n_rows):
            rows[n_drawn] = row
            n_drawn += uniform(tree_seed, row) < settings.row_share
            reach += abs(target[row] - fitted[row])
        reach = reach * settings.clip / n_rows
        for row in rows[:n_drawn]:
            slope, curvature = derivatives(loss_code, target[row], fitted[row], reach)
            gradients[row, 0], gradients[row, 1] = weights[row] * slope, weights[row] * curvature
        node_seed = mix(tree_seed, n_rows)
        _grow(
            projected,
            gradients,
            rows[:n_drawn],
            directions,
            settings,
            node_seed,
            gains,
            nodes,
            tree,
        )
        add_trees(nodes, tree, tree + 1, settings.depth, features, fitted)


@inner
def _grow(
    projected: Singles,
    gradients: Singles,
    rows: Ints,
    directions: Directions,
    settings: BoostingSettings,
    seed: np.uint64,
    gains: Floats,
    nodes: Nodes,
    tree: int,
) -> None:
    """One tree, breadth first."""
    width, root, capacity = projected.shape[1], nodes.starts[tree], 2 << settings.depth
    spans, totals = np.empty((capacity, 3), dtype=np.int64), np.empty((capacity, 2))
    # Per direction: the gradient and the weight at or under its cut, and the cut.
    sums = np.empty((3, width), dtype=np.float32)
    cuts = sums[2]
    spill = np.empty(len(rows) + 1, dtype=np.uint32)
    gradient = weight = 0.0
    for row in rows:
        gradient, weight = gradient + gradients[row, 0], weight + gradients[row, 1]
    spans[0, 0], spans[0, 1], spans[0, 2] = 0, len(rows), 0
    totals[0, 0], totals[0, 1] = gradient, weight
    index, n_nodes = 0, 1
    while index < n_nodes:
        start, stop, depth = spans[index, 0], spans[index, 1], spans[index, 2]
        gradient, weight, node, inside = (
            totals[index, 0],
            totals[index, 1],
            root + index,
            rows[start:stop],
        )
        nodes.first[node] = nodes.second[node] = 0
        nodes.child[node], nodes.slope[node], nodes.threshold[node] = index, 0.0, np.inf
        nodes.value[node] = settings.rate * gradient / (weight + settings.ridge)
        index += 1
        if depth == settings.depth or weight < 2 * settings.min_leaf or stop - start < 2:
            continue
        for k in range(width):
            # Somewhere between two of the node's inside rows, so cuts follow the data's density.
            bits, size = mix(seed, index * width + k), np.uint64(len(inside))
            one = projected[inside[((bits & np.uint64(0xFFFFFF)) * size) >> np.uint64(24)], k]
            other = projected[inside[((bits >> np.uint64(40)) * size) >> np.uint64(24)], k]
            share = (np.int64(bits >> np.uint64(24)) & 0xFFFF) * (1.5 / 0xFFFF) - 0.25
            cuts[k] = one + share * (other - one)
        for k in range(0, width, LANES):
            sum_below(projected, inside, gradients, sums, k)
        before = gradient * gradient / (weight + settings.ridge)
        best, chosen = before, -1
        for k in range(width):
            left, right = sums[1, k], weight - sums[1, k]
            gain = sums[0, k] ** 2 / (left + settings.ridge)
            gain += (gradient - sums[0, k]) ** 2 / (right + settings.ridge)
            if gain > best and left >= settings.min_leaf and right >= settings.min_leaf:
                best, chosen = gain, k
        if chosen < 0:
            continue
        gains[chosen] += best - before
        n_left = n_right = np.uint64(0)
        for row in inside:
            goes_right = np.uint64(projected[row, chosen] > cuts[chosen])
            inside[n_left] = spill[n_right] = row
            n_left, n_right = n_left + np.uint64(1) - goes_right, n_right + goes_right
        for i in range(n_right):
            inside[n_left + np.uint64(i)] = spill[i]
        nodes.first[node], nodes.second[node] = directions.first[chosen], directions.second[chosen]
        nodes.slope[node], nodes.threshold[node] = directions.slope[chosen], cuts[chosen]
        nodes.child[node], middle = n_nodes, start + np.int64(n_left)
        spans[n_nodes, 0], spans[n_nodes, 1], spans[n_nodes, 2] = start, middle, depth + 1
        spans[n_nodes + 1, 0], spans[n_nodes + 1, 1] = middle, stop
        spans[n_nodes + 1, 2] = depth + 1
        totals[n_nodes, 0], totals[n_nodes, 1] = sums[0, chosen], sums[1, chosen]
        totals[n_nodes + 1, 0] = gradient - sums[0, chosen]
        totals[n_nodes + 1, 1] = weight - sums[1, chosen]
        n_nodes += 2
    nodes.starts[tree + 1] = root + n_nodes
