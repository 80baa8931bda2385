"""Grows a forest: draws each subsample, has its splits chosen, and fills its leaves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.compile import inner, kernel
from pygrfdens._runtime.intrinsics import AHEAD, prefetch_row
from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.forest.categories import order_levels
from pygrfdens.forest.ensemble import Forest, in_fours, level_starts
from pygrfdens.forest.relabelling import NodeSolver, centre, node_solver
from pygrfdens.forest.sampling import (
    FILLS,
    SPLITS,
    UNUSED,
    Subsampling,
    draw_roles,
    feature_count_law,
)
from pygrfdens.forest.screening import LARGE_NODE
from pygrfdens.forest.traversal import Trees, descend, rank_levels, routing_table
from pygrfdens.forest.tree import (
    Constraints,
    Half,
    Scratch,
    choose_splits,
    empty_half,
    empty_scratch,
)
from pygrfdens.series.quadrature import Rule

# Table cells per task: some hundredths of a second, so that Ctrl-C is prompt.
_CELLS_PER_TASK = 1_000_000
_MIN_TASKS = 16
_ROUTED_ROWS = 2048


class SortedSample(NamedTuple):
    """The training rows as trees see them, sorted once for any number of forests."""

    covariates: Floats
    order: NDArray[np.uint32]  # (d, n), missing values last
    tied: Flags
    level_starts: Ints
    weights: Floats
    units: NDArray[np.int32]  # −1 for a row that no tree may use


def sort_sample(
    covariates: Floats, n_levels: Ints, weights: Floats, units: Ints, runner: Runner
) -> SortedSample:
    n_rows, n_features = covariates.shape
    order, tied = np.empty((n_features, n_rows), dtype=np.uint32), n_levels > 0
    sorter = Runner(runner.n_jobs if n_rows > 5000 else 1, local=True)
    for column, (ascending, repeats) in enumerate(sorter.map(_sort, covariates, range(n_features))):
        order[column] = ascending
        tied[column] |= repeats
    return SortedSample(
        covariates, order, tied, level_starts(n_levels), weights, units.astype(np.int32)
    )


def _sort(covariates: Floats, column: int) -> tuple[Ints, bool]:
    values = np.ascontiguousarray(covariates[:, column])
    ascending = np.argsort(values)
    in_order = values[ascending]
    if np.all(in_order[:-1] < in_order[1:]):
        return ascending, False
    # The fast sort orders ties differently from one processor to the next.
    return np.argsort(values, kind="stable"), True


@dataclass(frozen=True)
class Growth:
    """How trees split. With a `rule` for the outcomes' basis they target θ, else μ."""

    min_leaf: int
    min_fraction: float
    mean_features: float
    rule: Rule | None
    screened: bool = False  # whether histograms pick the feature in large nodes


def grow(
    table: SortedSample, outcomes: Floats, subsampling: Subsampling, growth: Growth, runner: Runner
) -> Forest:
    limits = Constraints(
        growth.min_leaf,
        growth.min_fraction,
        feature_count_law(growth.mean_features, len(table.order)),
        table.tied,
        bool(np.any(table.weights != 1.0)),
        LARGE_NODE if growth.screened else len(table.units),
    )
    unit_sizes = np.sort(np.bincount(table.units[table.units >= 0]))
    most_rows = int(unit_sizes[-((subsampling.n_drawn + 1) // 2) :].sum())
    draws = _Draws(
        subsampling.n_drawn,
        np.where(subsampling.groups >= 0, subsampling.n_deleted, 0),
        subsampling.group_seeds()[subsampling.groups],
        subsampling.tree_seeds(),
    )
    # Tasks hand on their working space, since the system clears fresh memory page by page.
    spare: list[tuple[_Rows, Half, Scratch]] = []
    job = (table, in_fours(outcomes), limits, growth.rule, subsampling, draws, most_rows, spare)
    per_task = min(_CELLS_PER_TASK // table.order.size, -(-subsampling.n_trees // _MIN_TASKS))
    parts = list(
        runner.map(_grow_task, job, chunks(subsampling.n_trees, per_task), "Growing trees")
    )
    spare.clear()
    return Forest(_join(parts), table.level_starts, subsampling)


class _Draws(NamedTuple):
    n_drawn: int
    n_deleted: Ints
    group_seeds: NDArray[np.uint64]
    tree_seeds: NDArray[np.uint64]


class _Rows(NamedTuple):
    """Working space as long as the table."""

    roles: Ints  # by unit; the last entry answers for unit −1
    halves: Ints  # (3, n + 1): the splitting rows, the filling rows, and numbers for either
    present: Ints  # a bit for each row
    routed: Floats  # a block of the routing table


def _empty_rows(table: SortedSample, n_units: int) -> _Rows:
    n_features, n_rows = table.order.shape
    return _Rows(
        roles=np.zeros(n_units + 1, np.uint8),
        halves=np.empty((3, n_rows + 1), np.uint32),
        present=np.empty(n_rows // 8 + 1, np.uint8),
        routed=np.empty((min(n_rows, _ROUTED_ROWS), 2 * n_features)),
    )


def empty_trees(n_trees: int, most_rows: int, min_leaf: int, n_levels: int, n_units: int) -> Trees:
    most_nodes = n_trees * (2 * (most_rows // min_leaf) + 1)
    return Trees(
        np.empty(most_nodes, dtype=np.int32),
        np.empty(most_nodes),
        np.empty(most_nodes, dtype=np.int32),
        np.empty(n_trees * most_rows, dtype=np.int32),
        np.zeros(n_trees + 1, dtype=np.int64),
        np.zeros(n_trees + 1, dtype=np.int64),
        np.empty((n_trees, n_levels), dtype=np.float32),
        np.zeros((n_trees, (n_units + 7) // 8), dtype=np.uint8),
    )


def _grow_task(job: tuple, batch: slice) -> Trees:
    table, outcomes, limits, rule, subsampling, draws, most_rows, spare = job
    n_trees = batch.stop - batch.start
    trees = empty_trees(
        n_trees, most_rows, limits.min_leaf, table.level_starts[-1], subsampling.n_units
    )
    solver = None if rule is None else node_solver(rule, outcomes.shape[1])
    own_draws = _Draws(draws.n_drawn, *(column[batch] for column in draws[1:]))
    try:
        rows, half, scratch = spare.pop()
    except IndexError:
        half = empty_half(len(table.order), most_rows, outcomes.shape[1])
        rows, scratch = _empty_rows(table, subsampling.n_units), empty_scratch(half, limits)
    grow_trees(table, outcomes, limits, solver, own_draws, rows, half, scratch, trees)
    spare.append((rows, half, scratch))
    n_nodes = trees.node_starts[-1]
    return trees._replace(
        feature=trees.feature[:n_nodes].copy(),
        threshold=trees.threshold[:n_nodes].copy(),
        child=trees.child[:n_nodes].copy(),
        members=trees.members[: trees.member_starts[-1]],
    )


def _join(parts: list[Trees]) -> Trees:
    """One field at a time, freeing the pieces, so that memory never holds two forests."""
    fields = {name: [getattr(part, name) for part in parts] for name in Trees._fields}
    parts.clear()
    joined = {}
    for name in Trees._fields:
        pieces = fields.pop(name)
        if name.endswith("_starts"):
            joined[name] = np.cumsum(np.concatenate([[0], *map(np.diff, pieces)]))
        else:
            joined[name] = np.concatenate(pieces)
    return Trees(**joined)


@kernel
def grow_trees(
    table: SortedSample,
    outcomes: Floats,
    limits: Constraints,
    solver: NodeSolver | None,
    draws: _Draws,
    rows: _Rows,
    half: Half,
    scratch: Scratch,
    trees: Trees,
) -> None:
    roles, splitting, filling = rows.roles, rows.halves[0], rows.halves[1]
    for tree in range(len(draws.tree_seeds)):
        seed, group_seed = draws.tree_seeds[tree], draws.group_seeds[tree]
        draw_roles(draws.n_deleted[tree], draws.n_drawn, group_seed, seed, roles[:-1])
        for unit in range(len(roles) - 1):
            trees.in_bag[tree, unit >> 3] |= (roles[unit] != UNUSED) << (unit & 7)
        n_splitting = n_filling = np.int64(0)
        for row in range(len(table.units)):
            role = roles[table.units[row]]
            splitting[n_splitting] = filling[n_filling] = row
            n_splitting += role == SPLITS
            n_filling += role == FILLS
        _take_half(table, outcomes, rows, n_splitting, half)
        ranks = trees.level_ranks[tree]
        _rank_categories(table, outcomes, splitting[:n_splitting], half, scratch.sums, ranks)
        root = trees.node_starts[tree]
        n_nodes = choose_splits(half, n_splitting, limits, solver, seed, scratch, trees, root)
        trees.node_starts[tree + 1] = root + n_nodes
        trees.member_starts[tree + 1] = trees.member_starts[tree] + n_filling
        _fill_leaves(table, rows, n_filling, trees, tree)


@inner
def _take_half(table: SortedSample, outcomes: Floats, rows: _Rows, n_rows: int, half: Half) -> None:
    """Copy the splitting half, and read its feature orders off the table's."""
    n_features, width = len(table.order), outcomes.shape[1]
    values, order, own_outcomes, weights, _ = half
    # Bits stay in the cache, where the numbers of a large table would not.
    present, numbers = rows.present, rows.halves[2]
    for byte in range(len(present)):
        present[byte] = 0
    for position in range(n_rows):
        row, later = rows.halves[0, position], rows.halves[0, min(position + AHEAD, n_rows - 1)]
        prefetch_row(table.covariates, later)
        prefetch_row(outcomes, later)
        numbers[row], weights[position] = position, table.weights[row]
        present[row >> 3] |= 1 << (row & 7)
        for column in range(width):
            own_outcomes[position, column] = outcomes[row, column]
        for column in range(n_features):
            value = table.covariates[row, column]
            values[column, position] = value if value == value else np.inf
    for column in range(n_features):
        if table.level_starts[column + 1] > table.level_starts[column]:
            continue
        taken = source = np.uint64(0)
        while taken < np.uint64(n_rows):
            row = table.order[column, source]
            order[column, taken] = row
            taken += np.uint64((present[np.uint32(row >> 3)] >> (row & 7)) & 1)
            source += np.uint64(1)
        for position in range(n_rows):
            order[column, position] = numbers[order[column, position]]


@inner
def _rank_categories(
    table: SortedSample, outcomes: Floats, rows: Ints, half: Half, mean: Floats, level_ranks: Floats
) -> None:
    """Give the half's categorical features their ranks as values, and their orders."""
    if not len(level_ranks):
        return
    centre(outcomes, table.weights, rows, mean, half.labels)
    for column in range(len(half.order)):
        first, last = table.level_starts[column], table.level_starts[column + 1]
        if last > first:
            codes = half.values[column, : len(rows)]
            order_levels(codes, half.labels, level_ranks[first:last], half.order[column])


@inner
def _fill_leaves(table: SortedSample, space: _Rows, n_rows: int, trees: Trees, tree: int) -> None:
    start, stop = trees.node_starts[tree], trees.node_starts[tree + 1]
    feature, child = trees.feature[start:stop], trees.child[start:stop]
    active, rows, leaves = space.halves[0], space.halves[1, :n_rows], space.halves[2, :n_rows]
    for first in range(0, n_rows, _ROUTED_ROWS):
        block, routed = rows[first : first + _ROUTED_ROWS], space.routed
        routing_table(table.covariates, block, routed)
        rank_levels(table.covariates, block, table.level_starts, trees.level_ranks[tree], routed)
        for position in range(len(block)):
            active[position] = position
        thresholds = trees.threshold[start:stop]
        descend(feature, thresholds, child, routed, active[: len(block)], leaves[first:])
    for leaf in leaves:
        feature[leaf] -= 1
    # Fill each leaf from its end, which leaves `child` at its first member.
    filled = 0
    for node in range(stop - start):
        if feature[node] < 0:
            filled += -1 - feature[node]
            child[node] = filled
    for position in range(len(rows) - 1, -1, -1):
        child[leaves[position]] -= 1
        trees.members[trees.member_starts[tree] + child[leaves[position]]] = rows[position]
