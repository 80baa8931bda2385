"""Tells a level that training never saw from a gap; the encoding makes both NaN."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pygrfdens._runtime.types import Flags, Floats
from pygrfdens.data import Schema
from pygrfdens.data.table import as_table
from pygrfdens.models.sample import Query, Sample


def unseen_labels(X: Any, schema: Schema, covariates: Floats) -> Flags:
    """The cells of `X` that hold a label, but were encoded as gaps."""
    unseen = np.isnan(covariates) & (schema.n_levels > 0)
    if unseen.any():
        table = as_table(X, schema.names)
        names = schema.names if schema.named and table.named else table.names
        for column in np.flatnonzero(unseen.any(axis=0)):
            is_gap = table.column(names[column]).is_null(nan_is_null=True)
            unseen[:, column] &= ~is_gap.to_numpy(zero_copy_only=False)
    return unseen


def without_idle_levels(query: Query, sample: Sample) -> tuple[Query, Flags]:
    """Blank and flag the levels that only rows of weight zero had, as if those were dropped."""
    idle = np.zeros(query.covariates.shape, dtype=np.bool_)
    for column in np.flatnonzero(sample.n_levels):
        codes = query.covariates[:, column]
        idle[:, column] = ~np.isnan(codes) & ~np.isin(codes, sample.covariates[:, column])
    return replace(query, covariates=np.where(idle, np.nan, query.covariates)), idle
