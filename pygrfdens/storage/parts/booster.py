"""Boosted trees, and the additive fit under them."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.learners.boosting.booster import Booster, Member
from pygrfdens.learners.boosting.trees import BoostingSettings, Nodes
from pygrfdens.learners.features import Additive, Scaling
from pygrfdens.storage.checks import require, require_array, require_starts
from pygrfdens.storage.kinds import (
    FLAGS,
    INTEGER,
    INTEGERS,
    REAL,
    REALS,
    Array,
    Record,
    Several,
    Stored,
)

_INDICES, _SINGLES = Array(np.uint32), Array(np.float32)
SCALING = Record(Scaling, columns=INTEGERS, logged=FLAGS, limits=REALS, with_gaps=INTEGERS)
_ADDITIVE = Record(Additive, intercept=REAL, slopes=REALS, effects=REALS, level_scores=REALS)
_NODES = Record(
    Nodes,
    first=_INDICES,
    second=_INDICES,
    child=_INDICES,
    slope=_SINGLES,
    threshold=_SINGLES,
    value=_SINGLES,
    starts=INTEGERS,
)
_SETTINGS = Record(
    BoostingSettings, depth=INTEGER, min_leaf=REAL, rate=REAL, row_share=REAL, ridge=REAL, clip=REAL
)
BOOSTER = Record(
    Booster,
    n_levels=INTEGERS,
    scaling=SCALING,
    members=Several(Record(Member, additive=_ADDITIVE, nodes=_NODES)),
    settings=_SETTINGS,
    offset=REAL,
    spread=REAL,
)


def from_version_1(booster: Stored) -> None:
    booster["settings"] = booster.pop("pace")


def check(booster: Booster, n_levels: Ints, n_folds: int) -> None:
    require(len(booster.members) == n_folds, "folds")
    scaling, settings = booster.scaling, booster.settings
    # Refits for standard errors grow new trees with these.
    require(
        settings.min_leaf > 0 and settings.ridge >= 0 and 0 < settings.row_share <= 1, "boosting"
    )
    require(0 < settings.rate <= 1 and settings.clip > 0 and booster.spread > 0, "boosting")
    require(np.array_equal(booster.n_levels, n_levels) and 0 <= booster.depth <= 16, "booster")
    check_scaling(scaling, n_levels)
    n_scores, categorical = len(scaling.columns) + len(scaling.with_gaps), n_levels[n_levels > 0]
    for member in booster.members:
        require_array(member.additive.slopes, (n_scores,), "slopes")
        for table in (member.additive.effects, member.additive.level_scores):
            require_array(table, (int(np.sum(categorical + 1)),), "level effects")
        _boosted_trees(member.nodes, n_scores + len(categorical) + 1)


def check_scaling(scaling: Scaling, n_levels: Ints) -> None:
    for columns in (scaling.columns, scaling.with_gaps):
        require_array(columns, (len(columns),), "booster columns", 0, len(n_levels) - 1)
    require_array(scaling.logged, scaling.columns.shape, "booster logs")
    require_array(scaling.limits, (4, len(scaling.columns)), "booster limits")
    require(
        np.all(scaling.limits[3] > 0) and np.all(scaling.limits[:2, scaling.logged] > 0), "scale"
    )


def _boosted_trees(nodes: Nodes, n_features: int) -> None:
    shape = (len(nodes.first),)
    require_starts(nodes.starts, len(nodes.starts) - 1, shape[0], 1, "booster starts")
    for features in (nodes.first, nodes.second):
        require_array(features, shape, "booster features", 0, n_features - 1)
    for numbers in (nodes.slope, nodes.value):
        require_array(numbers, shape, "booster values", -3e38, 3e38)
    require_array(nodes.threshold, shape, "booster thresholds", -np.inf, np.inf)
    require_array(nodes.child, shape, "booster children", 0, np.inf)
    sizes = np.diff(nodes.starts)
    reach = nodes.child.astype(np.int64) + (nodes.threshold < np.inf)
    require(reach < np.repeat(sizes, sizes), "booster children")
