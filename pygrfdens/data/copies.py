"""Finds rows that a join or a bootstrap repeated, so that no row is judged by its own copy.

Coarse data tie by chance too. Chance that makes a tie also makes near misses, which differ by
one step in one column; copying makes none.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.types import Flags, Floats, Ints, warn

Hashes = NDArray[np.uint64]

# Fewer copies than this share of the rows mislead tuning too little to matter.
_LEAST_SHARE = 0.05
_LEAST_JOINED_SHARE = 0.2  # higher, since a search over sets of columns finds more by chance
_TIMES_CHANCE = 3.0  # the expected number of ties is rough, so they must far exceed it
_PEAK = 10.0  # by how much ties may outnumber near misses where y has a sharp mode
_LEAST_GROUPS = 20  # with fewer distinct rows, a pattern in their counts can be chance
_LEAST_UNITS = 4  # as many as cross-fitting needs
_POINT_MASS_SHARE = 0.1  # a value of y this common ties for reasons other than copying
# The share of rows that may break a rule of the join, as two parents can tie by chance.
_SLACK = 0.05
_N_ANCHORS = 3  # columns tried as a parent's key, at one pass over the table each


def find_copies(covariates: Floats, response: Floats) -> Ints:
    """For each row, the first row that it is a copy of: itself, if none."""
    y, rows = _hash(response), np.arange(len(response))
    if _n_distinct(y) > (1 - _LEAST_SHARE) * len(rows):
        return rows
    stacked = _stacked(_keys(covariates, y))
    found = _connected(stacked, _beyond_chance(covariates, response, _LEAST_SHARE))
    for columns in _parent_columns(covariates, y):
        joined = _beyond_chance(covariates[:, columns], response, _LEAST_JOINED_SHARE)
        if np.any(joined != rows):
            return _firsts(_connected(found, joined))
    return _firsts(found)


def keep_copies_together(units: Ints, covariates: Floats, response: Floats) -> tuple[Ints, Flags]:
    """`units`, joined wherever they share copies, and the rows that copy an earlier one."""
    originals = find_copies(covariates, response)
    is_copy = originals != np.arange(len(units))
    if n_copies := int(is_copy.sum()):
        merged = np.unique(_firsts(_connected(units, originals)), return_inverse=True)[1]
        if merged.max() + 1 >= min(units.max() + 1, _LEAST_UNITS):
            return merged, is_copy
        warn(
            f"{n_copies} rows are copies of others, but in different clusters, and joining those "
            "would leave too few. Intervals will be too narrow. Drop the copies, or give each "
            "the cluster of its original."
        )
    return units, np.zeros_like(is_copy)


def _beyond_chance(covariates: Floats, response: Floats, least_share: float) -> Ints:
    """`find_copies` for rows that are equal in all these columns."""
    rows, cell, y = np.arange(len(response)), _hash(covariates), _hash(response)
    _, first, group, sizes = np.unique(
        cell * np.uint64(3) + y, return_index=True, return_inverse=True, return_counts=True
    )
    if len(first) > (1 - least_share) * len(rows):
        return rows
    frequency = _count_equal(y[first]) / len(first)
    others = _count_equal(cell)[first] - sizes
    in_x, in_y = _near_misses(covariates[first], response[first], sizes)
    by_chance = np.max([others * frequency / np.maximum(1 - frequency, 1e-9), in_x, in_y], axis=0)
    # Copying is blind to y, but a whole cell may sit on a value such as zero for good reason.
    judged = frequency < _POINT_MASS_SHARE
    judged |= judged.sum() < _LEAST_GROUPS
    rate = np.clip(by_chance[judged], 1e-9, 50)
    # The chance that a Poisson count is over 1, given that it is not 0.
    expected = np.sum(1 - rate / np.expm1(rate))
    if in_y.sum() > others.sum() / 4:
        # Equal covariates leave y few values, and then ties far outnumber near misses.
        expected *= _PEAK
    is_repeated = sizes[judged] > 1
    share = 1 - judged.sum() / sizes[judged].sum()
    if is_repeated.sum() < _TIMES_CHANCE * (expected + 1) or share < least_share:
        return rows
    is_copied = (by_chance <= sizes) & (sizes <= 2 * sizes[judged].max())
    return np.where(is_copied[group], first[group], rows)


def _near_misses(covariates: Floats, response: Floats, sizes: Ints) -> Floats:
    """For distinct rows, the most rows one step away in any one covariate, and in any response."""
    steps = [np.unique(column, return_inverse=True)[1] for column in (*covariates.T, *response.T)]
    keys = np.sum([_scramble(ranks, column) for column, ranks in enumerate(steps)], axis=0)
    order, most = np.argsort(keys), np.zeros((2, len(keys)))
    for column, ranks in enumerate(steps):
        rest, count = keys - _scramble(ranks, column), np.zeros(len(keys))
        for step in (-1, 1):
            wanted = rest + _scramble(ranks + step, column)
            place = order[np.searchsorted(keys[order], wanted) % len(keys)]
            count += sizes[place] * (keys[place] == wanted)
        side = most[int(column >= covariates.shape[1])]
        np.maximum(side, count / np.where((ranks > 0) & (ranks < ranks.max()), 2, 1), out=side)
    return most


def _stacked(keys: Hashes) -> Ints:
    """In a table stacked k times, however coarse, every count of equal rows is a multiple of k."""
    order = np.argsort(keys, kind="stable")
    sizes = np.unique(keys, return_counts=True)[1]
    times = int(np.gcd.reduce(sizes)) if len(sizes) >= _LEAST_GROUPS else 1
    originals = np.empty_like(order)
    originals[order] = np.repeat(order[::times], times)
    return originals


def _parent_columns(covariates: Floats, y: Hashes) -> Iterator[Flags]:
    """Sets of columns that may have come, with y, from the "one" side of a one-to-many join."""
    most = (1 - _LEAST_JOINED_SHARE) * len(y)
    if (n_values := _n_distinct(y)) > most:
        return
    counts = np.array([len(np.unique(column)) for column in covariates.T])
    finest = np.argsort(np.where(counts <= most, -counts, 0), kind="stable")[:_N_ANCHORS]
    for anchor in (finest[:0], *finest[:, None]):
        shared = _shared(covariates, _keys(covariates[:, anchor], y))
        if np.sum(shared & (counts > 1)) > len(anchor):
            # Either y tells the parents apart and fixes these columns, or the other way round.
            n_parents = _n_distinct(_keys(covariates[:, shared], y))
            if (1 - _SLACK) * n_parents <= max(n_values, _n_distinct(_hash(covariates[:, shared]))):
                yield shared
    # Where neither does, a join still tends to leave a parent's rows next to one another.
    shared = _shared(covariates, np.cumsum(np.r_[False, y[1:] != y[:-1]]))
    if np.sum(shared & (counts > 1)) > 1:
        yield shared


def _shared(covariates: Floats, labels: Ints | Hashes) -> Flags:
    """The columns in which rows of one label agree; none if such rows are few or agree in all."""
    first = _firsts(labels)
    later = np.flatnonzero(first != np.arange(len(first)))
    shared = np.zeros(covariates.shape[1], dtype=np.bool_)
    if len(later) >= _LEAST_JOINED_SHARE * len(first):
        for column, values in enumerate(covariates.T):
            shared[column] = np.mean(_bits(values[later]) != _bits(values[first[later]])) <= _SLACK
    return shared & ~shared.all()


def _keys(covariates: Floats, y: Hashes) -> Hashes:
    return _hash(covariates) * np.uint64(3) + y


def _connected(one: Ints, other: Ints) -> Ints:
    """Labels of the groups of rows that a chain of equal labels, in either list, joins."""
    from scipy.sparse import coo_array, csgraph

    n_rows = len(one)
    links = coo_array((np.ones(n_rows), (one, n_rows + other)), (2 * n_rows, 2 * n_rows))
    return csgraph.connected_components(links, directed=False)[1][one]


def _firsts(labels: Ints | Hashes) -> Ints:
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    return first[group]


def _count_equal(keys: Hashes) -> Ints:
    _, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    return sizes[group]


def _n_distinct(keys: Hashes) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(keys))))


def _hash(columns: Floats) -> Hashes:
    """64 bits for each row, equal for equal rows."""
    keys = np.zeros(len(columns), dtype=np.uint64)
    for position, column in enumerate(columns.T):
        keys += _scramble(_bits(column), position)
    return _scramble(keys, -1)


def _bits(values: Floats) -> Hashes:
    """The same for all gaps, and for both zeros."""
    return np.where(np.isnan(values), np.inf, values + 0.0).view(np.uint64)


def _scramble(values: Ints | Hashes, position: int) -> Hashes:
    bits = values.astype(np.uint64) + np.uint64((position + 2) * 0x9E3779B97F4A7C15 % 2**64)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return bits ^ (bits >> np.uint64(32))
