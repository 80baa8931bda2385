"""In a large node, histograms pick the feature, and only that one is tried at every cut.

Trying every cut reads the labels in each feature's order, and waits on memory once they outgrow
the cache. A histogram reads them in their own order.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pygrfdens._runtime.compile import inner
from pygrfdens._runtime.intrinsics import add_four
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.splitting import Node

LARGE_NODE = 32_768
_BINS = 32
_BLOCK = 256


class Histograms(NamedTuple):
    """Working space, with one row for each candidate feature."""

    bins: Ints  # of each of the node's rows
    ends: Ints  # (d, bins): the number of rows up to each bin's end
    sums: Floats  # (d, bins, width + 4): of the labels and, last, of the weights


def empty_histograms(n_features: int, most_rows: int, width: int) -> Histograms:
    return Histograms(
        np.empty((n_features, most_rows), np.uint8),
        np.empty((n_features, _BINS), np.int64),
        np.empty((n_features, _BINS, width + 4)),
    )


@inner
def shortlist(
    node: Node, order: Ints, values: Floats, tied: Flags, candidates: Ints, space: Histograms
) -> np.int64:
    """Put first the candidates that have gaps here, then the best of the rest; count them."""
    kept, size = np.int64(0), len(node.rows)
    for k in range(len(candidates)):
        column = candidates[k]
        if values[column, node.rows[order[column, size - 1]]] == np.inf:
            candidates[k], candidates[kept] = candidates[kept], column
            kept += 1
    rest = candidates[kept:]
    for k in range(len(rest)):
        sequence, ends, bins = order[rest[k]], space.ends[k], space.bins[k]
        begin: int | np.int64 = np.int64(0)
        for b in range(_BINS):
            # The first and last admissible cuts are among the ends.
            end = node.least + b * (size - 2 * node.least) // (_BINS - 2) if b < _BINS - 1 else size
            if tied[rest[k]]:
                end = _end_of_tie(node.rows, sequence, values[rest[k]], end)
            for i in range(np.uint64(begin), np.uint64(end)):
                bins[sequence[i]] = b
            ends[b] = begin = end
    _count(node, len(rest), space)
    highest, best = -1.0, -1
    for k in range(len(rest)):
        gain = _best_gain(node, space.ends[k], space.sums[k])
        if gain > highest:
            highest, best = gain, k
    if best >= 0:
        rest[0] = rest[best]
    return kept + (best >= 0)


@inner
def _end_of_tie(rows: Ints, sequence: Ints, values: Floats, low: Any) -> np.int64:
    """The first cut from `low` on that parts two different values."""
    value, high = values[rows[sequence[low - 1]]], len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[rows[sequence[middle]]] == value else (low, middle)
    return low


@inner
def _count(node: Node, n_features: int, space: Histograms) -> None:
    labels, size, width = node.labels, len(node.rows), node.labels.shape[1]
    for k in range(n_features):
        for b in range(_BINS):
            for column in range(width + 4):
                space.sums[k, b, column] = 0.0
    for begin in range(0, size, _BLOCK):
        block = range(np.uint64(begin), np.uint64(min(begin + _BLOCK, size)))
        for k in range(n_features):
            bins, sums = space.bins[k], space.sums[k]
            for column in range(0, width, 4):
                for i in block:
                    add_four(sums, bins[i], labels, i, column)
            if node.weighted:
                for i in block:
                    sums[bins[i], width] += node.weights[node.rows[i]]


@inner
def _best_gain(node: Node, ends: Ints, sums: Floats) -> float:
    """The highest Δ̃ at an admissible end of a bin, or −1. It leaves running totals in `sums`."""
    size, width, highest = len(node.rows), node.labels.shape[1], -1.0
    for b in range(1, _BINS):
        for column in range(width + 1):
            sums[b, column] += sums[b - 1, column]
    total = sums[_BINS - 1, width] if node.weighted else size
    for b in range(_BINS - 1):
        if ends[b] <= size - node.least:
            left, square = sums[b, width] if node.weighted else ends[b], 0.0
            for column in range(width):
                square += sums[b, column] * sums[b, column]
            gain = square * (1.0 / left + 1.0 / (total - left + 1e-15 * total))
            highest = gain if gain > highest else highest
    return highest
