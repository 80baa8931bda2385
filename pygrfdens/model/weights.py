"""The forest's similarity weights ωᵢ(x)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pygrfdens._runtime.parallel import Runner, shares
from pygrfdens._runtime.types import warn
from pygrfdens.model.model import Model
from pygrfdens.model.sample import Query

MAX_ENTRIES = 500_000_000


def forest_weights(model: Model, query: Query, runner: Runner) -> sparse.csr_array:
    sample = model.sample
    job = (model, model.forest.membership(len(sample)))
    tasks = [query[rows] for rows in shares(len(query), min(model.rows_per_task, 256))]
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


def _part(job: tuple[Model, sparse.csr_array], query: Query) -> tuple[sparse.csr_array, int]:
    model, membership = job
    weights = model.forest.visits(model.locate(query).leaves) @ membership
    stranded = np.diff(weights.indptr) == 0
    if stranded.any():
        everyone = sparse.csr_array(model.sample.inside[None] * 1.0)
        weights = sparse.csr_array(weights + sparse.csr_array(stranded[:, None] * 1.0) @ everyone)
    weights.sort_indices()
    weights.data *= model.sample.weights[weights.indices]
    weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return weights, int(stranded.sum())
