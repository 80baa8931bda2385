"""Grows a forest, a batch of trees at a time: draws halves, chooses splits, and fills leaves.

Each stage is a kernel of its own, since numba compiles a function again with each of its callers.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.forest.categories import rank_categories
from pygrfdens.forest.ensemble import Forest, in_fours
from pygrfdens.forest.filling import fill_leaves
from pygrfdens.forest.halves import copy_halves, draw_halves, empty_halves
from pygrfdens.forest.large_nodes import split_large_nodes
from pygrfdens.forest.relabelling import node_solver
from pygrfdens.forest.sampling import Subsampling, feature_count_law
from pygrfdens.forest.sorting import SortedSample
from pygrfdens.forest.traversal import Trees
from pygrfdens.forest.tree import Constraints, Nodes, choose_splits, empty_scratch, roots
from pygrfdens.series.quadrature import Rule

# Table cells per task: enough to outweigh its start, and few enough for Ctrl-C to be prompt.
_LEAST_CELLS, _MOST_CELLS = 200_000, 1_000_000
# Within those limits, enough tasks to keep several threads evenly busy.
_TASKS = 16
# Rows sent down a tree together, which then stay in the cache.
_ROUTED_ROWS = 2048


@dataclass(frozen=True)
class Growth:
    """How trees split. With a `rule` for the outcomes' basis they target θ, else μ."""

    min_leaf: int
    min_fraction: float
    mean_features: float
    rule: Rule | None
    binned: bool = False  # whether large nodes are cut by histograms, which target μ


def grow(
    table: SortedSample, outcomes: Floats, subsampling: Subsampling, growth: Growth, runner: Runner
) -> Forest:
    limits = Constraints(
        growth.min_leaf,
        growth.min_fraction,
        feature_count_law(growth.mean_features, len(table.order)),
        table.tied,
        bool(np.any(table.weights != 1.0)),
    )
    unit_sizes = np.sort(np.bincount(table.units[table.units >= 0]))
    cells = table.order.size + outcomes.size
    share = np.clip(cells * subsampling.n_trees // _TASKS, _LEAST_CELLS, _MOST_CELLS)
    per_task = min(-(-int(share) // cells), subsampling.n_trees)
    job = _Job(
        table=table,
        outcomes=in_fours(outcomes),
        growth=growth,
        limits=limits,
        subsampling=subsampling,
        seeds=np.array([subsampling.group_seeds()[subsampling.groups], subsampling.tree_seeds()]),
        most_rows=int(unit_sizes[-((subsampling.n_drawn + 1) // 2) :].sum()),
        most_trees=per_task,
    )
    batches = chunks(subsampling.n_trees, per_task)
    parts = list(runner.map(_grow_batch, job, batches, "Growing trees"))
    job.spare.clear()
    return Forest(_join(parts), table.level_starts, subsampling)


@dataclass(frozen=True)
class _Job:
    table: SortedSample
    outcomes: Floats
    growth: Growth
    limits: Constraints
    subsampling: Subsampling
    seeds: NDArray[np.uint64]  # (2, trees): the group's, and the tree's own
    most_rows: int  # in a half
    most_trees: int  # in a batch
    # Tasks hand on their working space, since the system clears fresh memory page by page.
    spare: list[_Space] = field(default_factory=list)


class _Space:
    def __init__(self, job: _Job) -> None:
        (n_features, n_rows), width = job.table.order.shape, job.outcomes.shape[1]
        length = job.most_trees * job.most_rows
        self.roles = np.zeros(job.subsampling.n_units + 1, np.uint8)
        self.rows = np.empty((2, length + 1), np.uint32)
        self.numbers = np.empty(n_rows, np.uint32)
        self.present = np.empty(n_rows // 8 + 1, np.uint8)
        self.halves = empty_halves(n_features, length, width)
        self.scratch = empty_scratch(self.halves, job.most_rows, job.limits.min_leaf)
        self.routed = np.empty((min(n_rows, _ROUTED_ROWS), 2 * n_features))


def _grow_batch(job: _Job, batch: slice) -> Trees:
    try:
        space = job.spare.pop()
    except IndexError:
        space = _Space(job)
    table, halves, (splitting, filling) = job.table, space.halves, space.rows
    in_bag, (starts, member_starts) = _draw(job, batch, space)
    copy_halves(table, job.outcomes, splitting, starts, space.numbers, space.present, halves)
    level_ranks = np.empty((len(in_bag), table.level_starts[-1]), np.float32)
    if level_ranks.size:
        rank_categories(halves, starts, table.level_starts, space.scratch.labels, level_ranks)
    nodes = _split(job, batch, starts, space)
    is_used = np.arange(nodes.feature.shape[1]) < nodes.counts[:, None]
    trees = Trees(
        feature=nodes.feature[is_used],
        threshold=nodes.threshold[is_used],
        child=nodes.child[is_used],
        members=np.empty(member_starts[-1], np.int32),
        node_starts=np.concatenate([[0], np.cumsum(nodes.counts)]),
        member_starts=member_starts,
        level_ranks=level_ranks,
        in_bag=in_bag,
    )
    numbers = space.scratch.numbers
    fill_leaves(table.covariates, table.level_starts, filling, numbers, space.routed, trees)
    job.spare.append(space)
    return trees


def _draw(job: _Job, batch: slice, space: _Space) -> tuple[NDArray[np.uint8], Ints]:
    """Each tree's units, as bits; and where its two halves start in `space.rows`."""
    design, n_trees = job.subsampling, batch.stop - batch.start
    in_bag = np.zeros((n_trees, (design.n_units + 7) // 8), np.uint8)
    starts = np.zeros((2, n_trees + 1), np.int64)
    n_deleted = np.where(design.groups[batch] >= 0, design.n_deleted, 0)
    seeds = job.seeds[:, batch].copy()
    draw_halves(
        job.table.units, design.n_drawn, n_deleted, seeds, space.roles, in_bag, space.rows, starts
    )
    return in_bag, starts


def _split(job: _Job, batch: slice, starts: Ints, space: _Space) -> Nodes:
    halves, limits, rule = space.halves, job.limits, job.growth.rule
    nodes, pending = roots(starts, job.seeds[1, batch], limits.min_leaf)
    rows = np.arange(starts[-1], dtype=np.uint32)
    if job.growth.binned:
        pending = split_large_nodes(halves, rows, limits, pending, nodes)
    solver = None if rule is None else node_solver(rule, job.outcomes.shape[1])
    choose_splits(halves, rows, limits, solver, pending, space.scratch, nodes)
    return nodes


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
