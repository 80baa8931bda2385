"""The loops of `large_nodes`: binning, counting, the best cut between bins, and regrouping.

A histogram is float32, of shape (d, bins, a multiple of 16). A bin holds the weighted sums of the
outcomes, then its weight and its row count.
"""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.compile import inner, kernel
from pygrfdens._runtime.intrinsics import AHEAD, add_sixteen, prefetch_row
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.halves import Halves
from pygrfdens.forest.sampling import draw_features
from pygrfdens.forest.splitting import threshold_between
from pygrfdens.forest.tree import Constraints, least_rows

MISSING = 255  # the last bin
# Among gains this close the first wins, so that rounding seldom decides a cut.
_NEARLY = 1 - 1e-4


@kernel
def bin_by_quantiles(
    halves: Halves, tied: Flags, rows: Ints, start: int, bins: Ints, thresholds: Floats
) -> None:
    """Fill `bins`, shape (d, rows), and the threshold that follows each. No tie is parted."""
    for column in range(len(bins)):
        sequence, line = halves.order[column, start : start + len(rows)], halves.values[column]
        n_present = _count_up_to(rows, sequence, line, np.finfo(np.float64).max)
        begin = np.int64(0)
        for index in range(MISSING):
            end = -(-(index + 1) * n_present // MISSING)
            below = line[rows[sequence[end - 1]]]
            if tied[column] and end:
                end = _count_up_to(rows, sequence, line, below)
            above = line[rows[sequence[end]]] if end < len(rows) else np.inf
            thresholds[column, index] = threshold_between(below, above)
            for i in range(np.uint64(begin), np.uint64(end)):
                bins[column, sequence[i]] = index
            begin = end
        for i in range(begin, len(rows)):
            bins[column, sequence[i]] = MISSING


@inner
def _count_up_to(rows: Ints, sequence: Ints, line: Floats, value: float) -> int:
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if line[rows[sequence[middle]]] <= value else (low, middle)
    return low


@kernel
def count(
    halves: Halves, rows: Ints, bins: Ints, members: Ints, labels: Floats, histogram: Floats
) -> None:
    """Add rows[members] to the histogram, a block of `labels` at a time to stay in the cache."""
    width, at = halves.outcomes.shape[1], np.empty(len(labels), dtype=np.uint8)
    for begin in range(0, len(members), len(labels)):
        block = members[begin : begin + len(labels)]
        for i in range(len(block)):
            prefetch_row(halves.outcomes, rows[block[min(i + AHEAD, len(block) - 1)]])
            row = rows[block[i]]
            labels[i, width], labels[i, width + 1] = halves.weights[row], 1.0
            for column in range(width):
                labels[i, column] = halves.weights[row] * halves.outcomes[row, column]
        for feature in range(len(bins)):
            binned, sums = bins[feature], histogram[feature]
            for i in range(len(block)):
                at[i] = binned[block[i]]
            for column in range(0, labels.shape[1], 16):
                for i in range(len(block)):
                    add_sixteen(sums, at[i], labels, i, column)


@kernel
def best_bin(
    histogram: Floats, limits: Constraints, seed: np.uint64, sums: Floats, candidates: Ints
) -> tuple[int, int, bool]:
    """The feature with the highest Δ̃, or −1; the last bin on the left; and if gaps go left."""
    total, left, width = sums[0], sums[1], sums.shape[1] - 2
    for column in range(width + 2):
        total[column] = 0.0
        for index in range(MISSING + 1):
            total[column] += histogram[0, index, column]
    weight, size = total[width], total[width + 1]
    least = least_rows(size, limits.min_leaf, limits.min_fraction)
    # The right child's weight is found by subtraction; the floor keeps its rounding harmless.
    highest, best, floor = -1.0, (-1, 0, False), 1e-5 * weight
    for candidate in range(draw_features(limits.feature_law, seed, candidates)):
        feature = np.int64(candidates[candidate])
        has_gaps = histogram[feature, MISSING, width + 1] > 0
        for side in range(1 + has_gaps):
            for column in range(width + 2):
                left[column] = side * histogram[feature, MISSING, column]
            for index in range(MISSING):
                if not histogram[feature, index, width + 1]:
                    continue
                for column in range(width + 2):
                    left[column] += histogram[feature, index, column]
                n_left = left[width + 1]
                if n_left < least or size - n_left < least:
                    continue
                square = 0.0
                for column in range(width):
                    square += (left[column] - total[column] * (left[width] / weight)) ** 2
                gain = square / max(left[width], floor) + square / max(weight - left[width], floor)
                if gain * _NEARLY > highest:
                    # With none seen here, a missing value follows the majority.
                    missing_left = side == 1 if has_gaps else 2 * n_left >= size
                    # A cut between present and missing holds for any value.
                    is_all = not side and n_left + histogram[feature, MISSING, width + 1] == size
                    last = MISSING - 1 if is_all else index
                    highest, best = gain, (int(feature), last, missing_left)
    return best


@kernel
def regroup(order: Ints, start: int, parts: Ints, numbers: Ints, starts: Ints, spill: Ints) -> None:
    """Deal a node's orders out among its parts. A row has its part and a number within it."""
    ends = np.empty(len(starts), dtype=np.uint32)
    for column in range(len(order)):
        sequence = order[column, start : start + len(parts)]
        for part in range(len(starts)):
            ends[part] = starts[part]
        for row in sequence:
            spill[ends[parts[row]]] = numbers[row]
            ends[parts[row]] += 1
        for i in range(len(sequence)):
            sequence[i] = spill[i]
