"""Checks that a model read from a file is whole, because compiled loops check no index."""

from __future__ import annotations

from typing import Any

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.centre.booster import Booster
from pygrfdens.centre.trees import Nodes
from pygrfdens.data.frames import LIBRARIES
from pygrfdens.fitting.fitted import Fitted
from pygrfdens.fitting.settings import MAX_TREES
from pygrfdens.forest.ensemble import Forest, level_starts
from pygrfdens.model.model import Model
from pygrfdens.model.sample import Query, Sample
from pygrfdens.response.envelope import Envelope
from pygrfdens.response.response_map import ResponseMap
from pygrfdens.series.basis import MAX_DEGREE


def require(condition: Any, what: str) -> None:
    if not np.all(condition):
        raise ValueError(f"invalid {what}")


def _array(
    array: np.ndarray, shape: tuple[int, ...], what: str, low: float = -1e308, high: float = 1e308
) -> None:
    """Of this shape, with all values from `low` to `high`; NaN is never within."""
    require(array.shape == shape, f"shape of {what}")
    require(not array.size or (array.min() >= low and array.max() <= high), f"values in {what}")


def check(fitted: Fitted) -> None:
    model, n_levels = fitted.model, fitted.schema.n_levels
    n_rows, n_responses = len(model.sample.weights), len(fitted.supports)
    require(n_responses in MAX_DEGREE and len(model.response_maps) == n_responses, "responses")
    require(np.array_equal(model.n_levels, n_levels), "levels")
    require(fitted.library in LIBRARIES, "library")
    _array(fitted.box, (len(n_levels), 2), "box", -np.inf, np.inf)
    _array(fitted.response, (n_rows, n_responses), "response")
    _array(model.cube, (n_rows, n_responses), "cube", 0, 1)
    require(fitted.used.ndim == 1 and fitted.used.sum() == n_rows, "used rows")
    _array(fitted.idle.rows, (len(fitted.used) - n_rows,), "idle rows", -1, -1)
    _rows(fitted.idle, len(fitted.idle.rows), n_levels, n_responses)
    _rows(model.sample, n_rows, n_levels, n_responses)
    _sample(model.sample, n_responses)
    for support, response_map in zip(fitted.supports, model.response_maps, strict=True):
        require(support.logged == response_map.logged, "transform")
        for bound in (support.lower, support.upper):
            if isinstance(bound, Envelope):
                bound.validate(len(n_levels))
        _response_map(response_map, n_levels, int(model.sample.folds.max()) + 1)
    _plan(model)
    n_added = sum(len(response_map.boosters) for response_map in model.response_maps)
    _forest(model.forest, np.pad(n_levels, (0, n_added)), n_rows)


def _rows(rows: Query | Sample, count: int, n_levels: Ints, n_responses: int) -> None:
    _array(rows.limits, (count, n_responses, 2), "limits", -np.inf, np.inf)
    require(rows.covariates.shape == (count, len(n_levels)), "shape of covariates")
    require(~np.isinf(rows.covariates), "covariates")
    for column in np.flatnonzero(n_levels):
        codes = np.nan_to_num(rows.covariates[:, column])
        _array(codes, (count,), "category codes", 0, n_levels[column] - 1)


def _sample(sample: Sample, n_responses: int) -> None:
    n_rows = len(sample.weights)
    _array(sample.working, (n_rows, n_responses), "working responses")
    _array(sample.weights, (n_rows,), "weights", 0)
    _array(sample.units, (n_rows,), "units", 0, n_rows - 1)
    _array(sample.folds, (n_rows,), "folds", 0, n_rows - 1)
    require(np.bincount(sample.units), "units")
    require(sample.inside.shape == (n_rows,) and sample.weights[sample.inside].sum() > 0, "rows")
    require(sample.limits[..., 0] < sample.limits[..., 1], "limits")


def _plan(model: Model) -> None:
    plan, subsampling = model.plan, model.forest.subsampling
    most = MAX_DEGREE[len(model.response_maps)]
    require(1 <= plan.degree <= most and 1 <= plan.split_degree <= most, "degree")
    require(plan.penalty >= 0 and plan.mean_features >= 0 and plan.seed >= 0, "settings")
    require(1 <= plan.min_leaf < 2**31 and 0 <= plan.min_fraction <= 0.5, "leaf size")
    require(1 <= plan.n_trees <= MAX_TREES and plan.seed == subsampling.seed, "trees")
    require(
        subsampling.n_units == model.sample.n_units and 2 <= subsampling.n_drawn == plan.n_drawn,
        "draws",
    )
    require(0 <= subsampling.n_deleted <= subsampling.n_units - subsampling.n_drawn, "deleted sets")
    _array(subsampling.groups, (plan.n_trees,), "groups", -1, plan.n_trees - 1)
    if plan.n_deleted_sets:
        require(
            subsampling.n_deleted > 0 and subsampling.n_groups == plan.n_deleted_sets,
            "deleted sets",
        )
    else:
        require(
            subsampling.groups[0] == 0 and np.isin(np.diff(subsampling.groups), (0, 1)).all(),
            "groups",
        )


def _starts(starts: Ints, n_trees: int, total: int, least: int, what: str) -> None:
    _array(starts, (n_trees + 1,), what, 0, total)
    require(starts[0] == 0 and starts[-1] == total and np.all(np.diff(starts) >= least), what)


def _forest(forest: Forest, n_levels: Ints, n_rows: int) -> None:
    trees, subsampling = forest.trees, forest.subsampling
    n_nodes, n_trees = len(trees.feature), subsampling.n_trees
    require(np.array_equal(forest.level_starts, level_starts(n_levels)), "level starts")
    require(trees.level_ranks.shape == (n_trees, n_levels.sum()), "level ranks")
    require(trees.in_bag.shape == (n_trees, (subsampling.n_units + 7) // 8), "subsamples")
    _array(trees.feature, (n_nodes,), "features", -1 - n_rows, 2 * len(n_levels) - 1)
    _array(trees.threshold, (n_nodes,), "thresholds", -np.inf, np.inf)
    _array(trees.child, (n_nodes,), "children", 0)
    _array(trees.members, (len(trees.members),), "members", 0, n_rows - 1)
    _starts(trees.node_starts, n_trees, n_nodes, 1, "node starts")
    _starts(trees.member_starts, n_trees, len(trees.members), 0, "member starts")
    for tree, n_members in enumerate(np.diff(trees.member_starts)):
        nodes = slice(*trees.node_starts[tree : tree + 2])
        feature, child = trees.feature[nodes].astype(np.int64), trees.child[nodes]
        # Children that always lie further on rule out a cycle.
        inner, counts = np.flatnonzero(feature >= 0), -1 - feature[feature < 0]
        require((child[inner] > inner) & (child[inner] < len(child) - 1), "children")
        require(np.array_equal(child[feature < 0], np.cumsum(counts) - counts), "leaves")
        require(counts.sum() == n_members, "leaves")


def _response_map(response_map: ResponseMap, n_levels: Ints, n_folds: int) -> None:
    _ascending(response_map.sample_range, "sample range")
    _ascending(response_map.residual_range, "residual range")
    _array(response_map.tail_lengths, (2,), "tail lengths", 0)
    require(response_map.spread > 0, "spread")
    require(
        response_map.reference is None
        or (response_map.reference.tail > 0 and abs(response_map.reference.skew) < 30),
        "bell",
    )
    _array(response_map.log_scale_range, (2,), "scale range", -50, 50)
    require(len(response_map.boosters) <= (0 if response_map.reference is None else 2), "boosters")
    for n_added, booster in enumerate(response_map.boosters):
        require(len(booster.members) == n_folds, "folds")
        _booster(booster, np.pad(n_levels, (0, n_added)))


def _ascending(pair: Floats, what: str) -> None:
    _array(pair, (2,), what)
    require(pair[0] < pair[1], what)


def _booster(booster: Booster, n_levels: Ints) -> None:
    require(0 < booster.narrowing <= 1, "narrowing")
    scaling, settings = booster.scaling, booster.settings
    # Refits for standard errors grow new trees at this pace.
    require(settings.min_leaf > 0 and settings.ridge >= 0 and 0 < settings.row_share <= 1, "pace")
    require(0 < settings.rate <= 1 and settings.clip > 0 and booster.spread > 0, "pace")
    require(np.array_equal(booster.n_levels, n_levels) and 0 <= booster.depth <= 16, "booster")
    for columns in (scaling.columns, scaling.with_gaps):
        _array(columns, (len(columns),), "booster columns", 0, len(n_levels) - 1)
    _array(scaling.logged, scaling.columns.shape, "booster logs")
    _array(scaling.limits, (4, len(scaling.columns)), "booster limits")
    require(
        np.all(scaling.limits[3] > 0) and np.all(scaling.limits[:2, scaling.logged] > 0), "scale"
    )
    n_scores, categorical = len(scaling.columns) + len(scaling.with_gaps), n_levels[n_levels > 0]
    for member in booster.members:
        _array(member.additive.slopes, (n_scores,), "slopes")
        for table in (member.additive.effects, member.additive.level_scores):
            _array(table, (int(np.sum(categorical + 1)),), "level effects")
        _boosted_trees(member.nodes, n_scores + len(categorical) + 1)


def _boosted_trees(nodes: Nodes, n_features: int) -> None:
    shape = (len(nodes.first),)
    _starts(nodes.starts, len(nodes.starts) - 1, shape[0], 1, "booster starts")
    for features in (nodes.first, nodes.second):
        _array(features, shape, "booster features", 0, n_features - 1)
    for numbers in (nodes.slope, nodes.value):
        _array(numbers, shape, "booster values", -3e38, 3e38)
    _array(nodes.threshold, shape, "booster thresholds", -np.inf, np.inf)
    _array(nodes.child, shape, "booster children", 0, np.inf)
    sizes = np.diff(nodes.starts)
    reach = nodes.child.astype(np.int64) + (nodes.threshold < np.inf)
    require(reach < np.repeat(sizes, sizes), "booster children")
