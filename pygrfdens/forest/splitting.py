"""The best cut of one feature in one node, and the partition that follows it.

A node's rows are numbered from 0, and each feature keeps those numbers in ascending order of
its values. Missing values count as +inf here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.compile import inner
from pygrfdens._runtime.intrinsics import prefetch
from pygrfdens._runtime.types import Floats, Ints

_HUGE = np.finfo(np.float64).max
# Among gains this close the first wins, so that rounding never decides a split.
_NEARLY = 1 - 1e-9
# Rows summed together, and the size of a node that fits the cache and needs no prefetching.
_STRETCH, CACHED_ROWS = np.uint64(64), 8192


class Node(NamedTuple):
    """The node being split. `balance[i]` turns ‖Σρ‖² of the first i + 1 rows into Δ̃."""

    rows: Ints
    labels: Floats
    weights: Floats
    weighted: bool
    least: np.int64
    balance: Floats
    gains: Floats
    sums: Floats


@inner
def best_cut(node: Node, sequence: Ints, values: Floats, tied: bool, to_beat: float) -> tuple:
    """The gain and left size of the best admissible cut of `sequence`; size 0 if none wins."""
    rows, labels, balance, gains = node.rows, node.labels, node.balance, node.gains
    first, stop = np.uint64(node.least - 1), np.uint64(len(sequence) - node.least)
    if node.weighted:
        total = 0.0
        for i in range(len(sequence) - 1, 0, -1):
            total += node.weights[rows[sequence[i]]]
            balance[i - 1] = total
        # The right child's sum is found by subtraction; the floor keeps its rounding harmless.
        floor, total = 1e-15 * (total + node.weights[rows[sequence[0]]]), 0.0
        for i in range(stop):
            total += node.weights[rows[sequence[i]]]
            balance[i] = 1.0 / total + 1.0 / (balance[i] + floor)
    for i in range(stop):
        gains[i] = 0.0
    # Labels sum to zero, so the right child's sum is minus the left's.
    sums = node.sums
    for column in range(len(sums)):
        sums[column] = 0.0
    # A stretch's rows stay in the cache between their blocks of columns.
    for begin in range(np.uint64(0), stop, _STRETCH):
        end = min(np.uint64(begin) + _STRETCH, stop)
        if len(sequence) > CACHED_ROWS:
            for i in range(end, min(end + _STRETCH, stop)):
                prefetch(labels, sequence[i])
        for block in range(len(sums) // 4):
            j = 4 * block
            a, b, c, d = sums[j], sums[j + 1], sums[j + 2], sums[j + 3]
            for i in range(begin, end):
                position = sequence[i]
                a += labels[position, j]
                b += labels[position, j + 1]
                c += labels[position, j + 2]
                d += labels[position, j + 3]
                gains[i] += (a * a + b * b) + (c * c + d * d)
            sums[j], sums[j + 1], sums[j + 2], sums[j + 3] = a, b, c, d
    if tied:
        value = values[rows[sequence[first]]]
        for i in range(first, stop):
            following = values[rows[sequence[np.uint64(i) + np.uint64(1)]]]
            gains[i] = gains[i] if value != following else -1.0
            value = following
    # Floats from zero up order as their bits do, and an integer maximum is vectorised.
    top = np.int64(-1)
    for i in range(first, stop):
        bits = np.float64(gains[i] * balance[i]).view(np.int64)
        top = bits if bits > top else top
    gain = np.int64(top).view(np.float64)
    if top >= 0 and gain * _NEARLY > to_beat:
        for i in range(first, stop):
            if gains[i] * balance[i] >= gain * _NEARLY:
                return gain, np.int64(i) + 1
    return to_beat, np.int64(0)


@inner
def missing_first(rows: Ints, sequence: Ints, values: Floats, out: Ints) -> None:
    """Copy `sequence` with its missing rows moved from the end to the front."""
    n_present = len(sequence)
    while values[rows[sequence[n_present - 1]]] == np.inf:
        n_present -= 1
    n_missing = len(sequence) - n_present
    for i in range(n_missing):
        out[i] = sequence[n_present + i]
    for i in range(n_present):
        out[n_missing + i] = sequence[i]


@inner
def threshold_between(below: float, above: float) -> float:
    """Rows at or under the threshold go left."""
    if above == np.inf:
        return _HUGE
    if below == np.inf:
        return -_HUGE
    middle = 0.5 * below + 0.5 * above
    return middle if below <= middle < above else below


@inner
def renumber(sequence: Ints, n_left: int, rows: Ints, destination: Ints, spill: Ints) -> None:
    """Move the first `n_left` rows of `sequence` to the front of `rows`, keeping their order."""
    for i in range(len(sequence)):
        destination[sequence[i]] = i >= n_left
    left, right = np.int64(0), np.int64(n_left)
    for position in range(len(rows)):
        goes_right = np.int64(destination[position])
        destination[position] = left + goes_right * (right - left)
        spill[destination[position]] = rows[position]
        left, right = left + 1 - goes_right, right + goes_right
    for position in range(len(rows)):
        rows[position] = spill[position]


@inner
def partition(sequence: Ints, n_left: int, destination: Ints, spill: Ints) -> None:
    """Split one feature's order between the children: stable, and without branches."""
    left = right = np.uint64(0)
    for i in range(len(sequence)):
        position = destination[sequence[i]]
        goes_right = np.uint64(position >= n_left)
        sequence[left], spill[right] = position, position
        left += np.uint64(1) - goes_right
        right += goes_right
    for i in range(right):
        sequence[left + np.uint64(i)] = spill[i] - n_left
