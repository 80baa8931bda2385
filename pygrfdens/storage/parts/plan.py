"""The settings in force."""

from __future__ import annotations

import numpy as np

from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.plan import Plan
from pygrfdens.models.settings import MAX_TREES
from pygrfdens.series.basis import MAX_DEGREE
from pygrfdens.storage.checks import require, require_array
from pygrfdens.storage.kinds import (
    FLAG,
    INTEGER,
    REAL,
    Record,
    Several,
    Stored,
)

PLAN = Record(
    Plan,
    degree=INTEGER,
    penalty=REAL,
    split_degree=INTEGER,
    split_on_theta=FLAG,
    n_trees=INTEGER,
    n_drawn=INTEGER,
    min_leaf=INTEGER,
    min_fraction=REAL,
    mean_features=REAL,
    n_deleted=INTEGER,
    n_deleted_sets=INTEGER,
    seed=INTEGER,
    unbounded_logs=Several(INTEGER),
    binned=FLAG,
)


def from_version_1(plan: Stored) -> None:
    plan["unbounded_logs"] = []
    plan["screened"] = False


def from_version_2(plan: Stored) -> None:
    plan["binned"] = plan.pop("screened")


def check(model: ForestModel) -> None:
    plan, subsampling = model.plan, model.forest.subsampling
    most = MAX_DEGREE[len(model.response_maps)]
    require(1 <= plan.degree <= most and 1 <= plan.split_degree <= most, "degree")
    logged = {axis for axis, working in enumerate(model.working) if working.logged}
    require(set(plan.unbounded_logs) <= logged, "unbounded logs")
    require(plan.penalty >= 0 and plan.mean_features >= 0 and plan.seed >= 0, "settings")
    require(1 <= plan.min_leaf < 2**31 and 0 <= plan.min_fraction <= 0.5, "leaf size")
    require(1 <= plan.n_trees <= MAX_TREES and plan.seed == subsampling.seed, "trees")
    require(
        subsampling.n_units == model.sample.n_units and 2 <= subsampling.n_drawn == plan.n_drawn,
        "draws",
    )
    require(0 <= subsampling.n_deleted <= subsampling.n_units - subsampling.n_drawn, "deleted sets")
    require_array(subsampling.groups, (plan.n_trees,), "groups", -1, plan.n_trees - 1)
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
