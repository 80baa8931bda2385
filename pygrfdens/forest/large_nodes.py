"""Cuts large nodes between the bins of histograms, until they fit in the processor's cache.

Trying every cut reads the labels in each feature's order and partitions every order, at every
level. Histograms read only the smaller child, and the orders are dealt out once for many levels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.intrinsics import on_cache_lines
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.halves import Halves
from pygrfdens.forest.histograms import MISSING, best_bin, bin_by_quantiles, count, regroup
from pygrfdens.forest.sampling import node_seed
from pygrfdens.forest.tree import Constraints, Nodes, Pending

# Binning pays above so many rows, and then serves down to a quarter of that.
LARGE_NODE = 32_768
# A node under this share of the binned rows may span too few bins.
_LEAST_SHARE = 1 / 32
_MOST_ROWS = 2**24  # that float32 counts exactly
# Rows added to a histogram together, whose labels then stay in the cache.
_BLOCK = 1024


class _Span(NamedTuple):
    """A row of `Pending`."""

    tree: int
    node: int
    start: int
    stop: int
    side: int
    parent_seed: np.uint64


def split_large_nodes(
    halves: Halves, all_rows: Ints, limits: Constraints, pending: Pending, nodes: Nodes
) -> Pending:
    """The nodes that are left: the small ones, and any that no histogram could cut."""
    if np.all(pending.spans[:, 3] - pending.spans[:, 2] <= LARGE_NODE):
        return pending
    spans = zip(pending.spans.tolist(), pending.parent_seeds, strict=True)
    stack, left = [_Span(*span, seed) for span, seed in spans], []  # type: ignore[call-arg]
    while stack:
        span = stack.pop()
        is_large = LARGE_NODE < span.stop - span.start <= _MOST_ROWS
        parts = _Binned(halves, all_rows, limits, span).split(nodes) if is_large else [span]
        if len(parts) == 1:
            left.append(span)
        else:
            stack += parts
    return Pending(np.array([span[:5] for span in left]), np.array([span[5] for span in left]))


class _Binned:
    """One node's rows, numbered from 0 and binned, for it and its descendants to be cut by."""

    def __init__(self, halves: Halves, all_rows: Ints, limits: Constraints, top: _Span) -> None:
        self._halves, self._limits, self._top = halves, limits, top
        self._rows = all_rows[top.start : top.stop]
        n_features, width = len(halves.order), halves.outcomes.shape[1] + 2
        self._bins = np.empty((n_features, len(self._rows)), np.uint8)
        self._thresholds = np.empty((n_features, MISSING))
        bin_by_quantiles(halves, limits.tied, self._rows, top.start, self._bins, self._thresholds)
        self._labels = on_cache_lines(_BLOCK, -(-width // 16) * 16, np.float32)
        self._labels[:] = 0.0
        self._space = np.empty((2, width)), np.empty(n_features, np.int32)

    def split(self, nodes: Nodes) -> list[_Span]:
        """Write the cuts into `nodes`, and return the parts that they make."""
        everyone: Ints = np.arange(len(self._rows), dtype=np.uint32)
        small = max(LARGE_NODE / 4, _LEAST_SHARE * len(everyone))
        stack, parts = [(self._top, everyone, self._histogram(everyone))], []
        while stack:
            span, members, histogram = stack.pop()
            children = self._cut(span, members, histogram, nodes) if len(members) > small else []
            if not children:
                parts.append((span, members))
                continue
            smaller, larger = sorted(children, key=lambda child: len(child[1]))
            if len(larger[1]) <= small:
                parts += children
                continue
            summed = self._histogram(smaller[1])
            # Subtracting heavy rows from light ones would leave only rounding error.
            rest = self._histogram(larger[1]) if self._limits.weighted else histogram - summed
            stack += [(*larger, rest), (*smaller, summed)]
        if len(parts) > 1:
            self._regroup(parts)
        return [span for span, _ in parts]

    def _histogram(self, members: Ints) -> Floats:
        shape = len(self._bins), MISSING + 1, self._labels.shape[1]
        histogram = on_cache_lines(shape[0] * shape[1], shape[2], np.float32).reshape(shape)
        histogram[:] = 0.0
        count(self._halves, self._rows, self._bins, members, self._labels, histogram)
        return histogram

    def _cut(
        self, span: _Span, members: Ints, histogram: Floats, nodes: Nodes
    ) -> list[tuple[_Span, Ints]]:
        """The two children and their members, or none."""
        tree, node, start, stop, side, parent_seed = span
        seed = np.uint64(node_seed(parent_seed, side))
        feature, last, missing_left = best_bin(histogram, self._limits, seed, *self._space)
        if feature < 0:
            return []
        first = int(nodes.counts[tree])
        nodes.feature[tree, node] = feature + len(self._bins) * missing_left
        nodes.threshold[tree, node] = self._thresholds[feature, last]
        nodes.child[tree, node], nodes.counts[tree] = first, first + 2
        bins = self._bins[feature].take(members)
        is_left = (bins <= last) | (missing_left & (bins == MISSING))
        left, right = members.compress(is_left), members.compress(~is_left)
        return [
            (_Span(tree, first, start, start + len(left), 0, seed), left),
            (_Span(tree, first + 1, start + len(left), stop, 1, seed), right),
        ]

    def _regroup(self, parts: list[tuple[_Span, Ints]]) -> None:
        """Lay out the rows and their orders part by part, as exact cuts would have."""
        labels, numbers, rows = np.empty((3, len(self._rows)), np.uint32)
        starts = np.array([span.start - self._top.start for span, _ in parts])
        for part, (_, members) in enumerate(parts):
            labels[members], numbers[members] = part, np.arange(len(members))
            rows[starts[part] : starts[part] + len(members)] = self._rows.take(members)
        self._rows[:] = rows
        regroup(self._halves.order, self._top.start, labels, numbers, starts, rows)
