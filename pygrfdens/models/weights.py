"""The forest's similarity weights ωᵢ(x)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pygrfdens._runtime.parallel import Runner, shares
from pygrfdens._runtime.types import Flags, Ints, warn
from pygrfdens.models.continuous import Model
from pygrfdens.models.donors import N_DONORS, complete, find_donors, incomplete_rows
from pygrfdens.models.sample import Incomplete, Query

MAX_ENTRIES = 500_000_000


def forest_weights(model: Model, query: Query, runner: Runner) -> sparse.csr_array:
    sample = model.sample
    job = (model, model.forest.membership(len(sample)))
    lacking, donors = incomplete_rows(query), np.zeros((len(query), N_DONORS), dtype=np.int64)
    if isinstance(query, Incomplete) and lacking.any():
        rest = query[np.flatnonzero(lacking)]
        donors[lacking] = find_donors(sample, model.n_levels, rest, model.plan.seed, runner)
    most = model.mixtures_per_task if lacking.any() else min(model.rows_per_task, 256)
    tasks = [(query[rows], donors[rows]) for rows in shares(len(query), most)]
    parts, n_stranded = [], 0
    for part, stranded in Runner(runner.n_jobs, runner.progress, True).map(
        _part, job, tasks, "Weights"
    ):
        if part.nnz * len(tasks) > MAX_ENTRIES:
            raise ValueError(
                f"These weights would have about {part.nnz * len(tasks):.2g} entries, over the "
                f"limit of {MAX_ENTRIES:,}. Ask for fewer rows at a time."
            )
        parts.append(part)
        n_stranded += stranded
    if n_stranded:
        warn(
            f"{n_stranded} of {len(query)} row(s) have no tree with a filled leaf, and weigh all "
            "training rows alike. Raise n_estimators."
        )
    return sparse.vstack(parts, format="csr")


def _part(
    job: tuple[Model, sparse.csr_array], task: tuple[Query, Ints]
) -> tuple[sparse.csr_array, int]:
    """An incomplete row has the mean of its completions' weights."""
    query, donors = task
    lacking = incomplete_rows(query)
    if not isinstance(query, Incomplete) or not lacking.any():
        weights, stranded = _weights(*job, query)
        return weights, int(stranded.sum())
    counts = np.where(lacking, N_DONORS, 1)
    kept = np.flatnonzero(np.arange(N_DONORS) < counts[:, None])
    weights, stranded = _weights(*job, complete(job[0].sample, query, donors)[kept])
    starts = np.r_[0, np.cumsum(counts)]
    means = sparse.csr_array((np.repeat(1 / counts, counts), np.arange(len(kept)), starts))
    weights = sparse.csr_array(means @ weights)
    weights.sort_indices()
    return weights, int(np.logical_and.reduceat(stranded, starts[:-1]).sum())


def _weights(
    model: Model, membership: sparse.csr_array, query: Query
) -> tuple[sparse.csr_array, Flags]:
    weights = model.forest.visits(model.locate(query).leaves) @ membership
    stranded = np.diff(weights.indptr) == 0
    if stranded.any():
        everyone = sparse.csr_array(model.sample.inside[None] * 1.0)
        weights = sparse.csr_array(weights + sparse.csr_array(stranded[:, None] * 1.0) @ everyone)
    weights.sort_indices()
    weights.data *= model.sample.weights[weights.indices]
    weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return weights, stranded
