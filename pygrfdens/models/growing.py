"""Grows the forest of a model whose settings and maps are known."""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.forest.ensemble import Forest
from pygrfdens.forest.growing import Growth, grow
from pygrfdens.forest.sampling import grouped_subsampling, paper_subsampling, plain_subsampling
from pygrfdens.forest.sorting import sort_sample
from pygrfdens.models.plan import Plan
from pygrfdens.models.sample import Sample
from pygrfdens.series.basis import Basis
from pygrfdens.series.quadrature import ladder, rule


def grow_forest(
    sample: Sample,
    added: Floats,
    terms: Floats,
    basis: Basis,
    plan: Plan,
    runner: Runner,
    is_pilot: bool,
) -> Forest:
    """Split on `terms`, each row's φ(u) in `basis`, by the covariates and the `added` columns."""
    table = sort_sample(
        np.hstack([sample.covariates, added]) if added.size else sample.covariates,
        np.pad(sample.n_levels, (0, added.shape[1])),
        sample.weights,
        np.where(sample.inside, sample.units, -1),
        runner,
    )
    sizes = (sample.n_units, plan.n_drawn, plan.n_trees)
    # Trees share deleted sets only where a jackknife will read them.
    if is_pilot or added.size:
        subsampling = plain_subsampling(*sizes, plan.seed)
    elif plan.n_deleted_sets:
        subsampling = paper_subsampling(*sizes, plan.n_deleted, plan.n_deleted_sets, plan.seed)
    else:
        subsampling = grouped_subsampling(*sizes, plan.seed)
    nodes = rule(basis, ladder(basis)[0]) if plan.split_on_theta else None
    growth = Growth(plan.min_leaf, plan.min_fraction, plan.mean_features, nodes, plan.binned)
    return grow(table, terms, subsampling, growth, runner)
