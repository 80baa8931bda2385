"""The forest's similarity weights ωᵢ(x)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Flags, warn
from pygrfdens.models.base import Batch
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.donors import N_DONORS, complete
from pygrfdens.models.sample import Incomplete, Query

# About 6 GB.
MAX_ENTRIES = 500_000_000
# Few, so that the first task tells early whether the whole would pass that limit.
_ROWS_PER_TASK = 256


def forest_weights(model: ForestModel, query: Query, runner: Runner) -> sparse.csr_array:
    job = (model, model.forest.membership(len(model.sample)))
    tasks, order = model.batches(query, runner, min(model.rows_per_task, _ROWS_PER_TASK))
    parts, n_no_leaf = [], 0
    for part, no_leaf in replace(runner, local=True).map(_part, job, tasks, "Weights"):
        if part.nnz * len(tasks) > MAX_ENTRIES:
            raise ValueError(
                f"These weights would have about {part.nnz * len(tasks):.2g} entries, over the "
                f"limit of {MAX_ENTRIES:,}. Ask for fewer rows at a time."
            )
        parts.append(part)
        n_no_leaf += no_leaf
    if n_no_leaf:
        warn(
            f"{n_no_leaf} of {len(query)} row(s) have no tree with a filled leaf, and weigh all "
            "training rows alike. Raise n_estimators."
        )
    weights = sparse.vstack(parts, format="csr")
    return weights if order is None else weights[order]


def _part(job: tuple[ForestModel, sparse.csr_array], batch: Batch) -> tuple[sparse.csr_array, int]:
    """An incomplete row has the mean of its completions' weights."""
    query, donors = batch
    if donors is None or not isinstance(query, Incomplete):
        weights, no_leaf = _weights(*job, query)
        return weights, int(no_leaf.sum())
    weights, no_leaf = _weights(*job, complete(job[0].sample, query, donors))
    means = sparse.kron(sparse.eye_array(len(query)), np.full((1, N_DONORS), 1 / N_DONORS), "csr")
    weights = sparse.csr_array(means @ weights)
    weights.sort_indices()
    return weights, int(no_leaf.reshape(donors.shape).all(axis=1).sum())


def _weights(
    model: ForestModel, membership: sparse.csr_array, query: Query
) -> tuple[sparse.csr_array, Flags]:
    weights = model.forest.visits(model.locate(query).leaves) @ membership
    no_leaf = np.diff(weights.indptr) == 0
    if no_leaf.any():
        everyone = sparse.csr_array(model.sample.inside[None] * 1.0)
        weights = sparse.csr_array(weights + sparse.csr_array(no_leaf[:, None] * 1.0) @ everyone)
    weights.sort_indices()
    weights.data *= model.sample.weights[weights.indices]
    weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return weights, no_leaf
