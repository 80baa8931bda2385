"""Each tree puts a category's levels in order once, and then cuts them like numbers.

Ordering in every node would let a many-levelled column fit noise at each split.
"""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.compile import inner, kernel
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.halves import Halves
from pygrfdens.forest.relabelling import centre

# Rows' worth of shrinkage towards the overall mean, so that rare levels land in the middle.
_PRIOR_ROWS = 2.0
# The axis only orders the levels, so a rough one will do.
_POWER_STEPS = 8


@kernel
def rank_categories(
    halves: Halves, starts: Ints, level_starts: Ints, labels: Floats, level_ranks: Floats
) -> None:
    """Give each half's categorical features their ranks as values, and their orders."""
    mean, rows = np.empty(labels.shape[1]), np.empty(len(labels), dtype=np.int32)
    for row in range(len(rows)):
        rows[row] = row
    for tree in range(len(level_ranks)):
        start, stop = starts[tree], starts[tree + 1]
        outcomes, weights = halves.outcomes[start:stop], halves.weights[start:stop]
        centre(outcomes, weights, rows[: stop - start], mean, labels)
        for column in range(len(halves.order)):
            ranks = level_ranks[tree, level_starts[column] : level_starts[column + 1]]
            if len(ranks):
                codes, sequence = (
                    halves.values[column, start:stop],
                    halves.order[column, start:stop],
                )
                order_levels(codes, labels, ranks, sequence)


@inner
def argsort_small(keys: Floats, order: Ints) -> None:
    """Shell sort of `order` by `keys`. It compiles far faster than NumPy's sort."""
    gap = len(order)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for i in range(gap, len(order)):
            item, j = order[i], i
            while j >= gap and keys[order[j - gap]] > keys[item]:
                order[j] = order[j - gap]
                j -= gap
            order[j] = item


@inner
def order_levels(codes: Floats, labels: Floats, ranks: Floats, sequence: Ints) -> None:
    """Rank the levels along the main axis of their mean labels.

    Fills `ranks` (NaN for a level these rows lack), replaces `codes` by ranks, and sorts the
    row numbers into `sequence`. A missing code is +inf and stays so.
    """
    n_levels, width = len(ranks), labels.shape[1]
    sums, counts = np.zeros((n_levels + 1, width)), np.zeros(n_levels + 1)
    for row in range(len(codes)):
        level = int(codes[row]) if codes[row] < np.inf else n_levels
        counts[level] += 1.0
        for column in range(width):
            sums[level, column] += labels[row, column]
    axis, scores = np.empty(width), np.zeros(n_levels + 1)
    for column in range(width):
        axis[column] = 1.0 / (column + 1)
    for _ in range(_POWER_STEPS):
        for level in range(n_levels):
            total = 0.0
            for column in range(width):
                total += sums[level, column] * axis[column]
            scores[level] = total / (counts[level] + _PRIOR_ROWS)
        norm = 1e-300
        for column in range(width):
            axis[column] = 0.0
            for level in range(n_levels):
                axis[column] += scores[level] * sums[level, column]
            norm += abs(axis[column])
        for column in range(width):
            axis[column] /= norm
    scores[n_levels] = np.inf
    order, starts = np.empty(n_levels + 1, dtype=np.int32), np.empty(n_levels + 1, dtype=np.int32)
    for level in range(n_levels + 1):
        order[level] = level
    argsort_small(scores, order)
    filled = 0
    for rank in range(n_levels + 1):
        level = int(order[rank])
        starts[level] = filled
        filled += int(counts[level])
        if level < n_levels:
            ranks[level] = rank if counts[level] else np.nan
    for row in range(len(codes)):
        level = int(codes[row]) if codes[row] < np.inf else n_levels
        sequence[starts[level]] = row
        starts[level] += 1
        if level < n_levels:
            codes[row] = ranks[level]
