"""Everything that `fit` is given, checked and encoded."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pygrfdens._runtime.language import named, spelled
from pygrfdens._runtime.types import Flags, Floats, warn
from pygrfdens.data.censored import Observations, censoring_of, named_columns, read_censored
from pygrfdens.data.ranks import Levels, announce_ranks, levels_of
from pygrfdens.data.schema import Schema, learn_schema
from pygrfdens.data.slips import warn_of_slips
from pygrfdens.data.table import as_table
from pygrfdens.data.vectors import (
    column_names,
    read_clusters,
    read_weights,
    response_columns,
    response_values,
)

MIN_ROWS = 5  # with fewer, a half-sample has no spread to estimate
# With less, the density is a spike on one row and its standard error a false zero.
_LEAST_EFFECTIVE_ROWS = 2
# With less, 90% intervals hold about 80%: the allowance for few rows counts rows, not weight.
_FEW_EFFECTIVE_ROWS = 15


@dataclass(frozen=True)
class TrainingData:
    """Arrays that share no memory with the caller's: covariates (n, d) and response (n, p)."""

    schema: Schema
    covariates: Floats
    response: Floats
    response_names: tuple[str, ...]
    weights: Floats | None
    clusters: NDArray[np.int32] | None
    response_levels: tuple[Levels, ...]
    censoring: Observations | None = None  # `response` then holds a typical value for each row

    @cached_property
    def used(self) -> Flags:
        """The rows of positive weight."""
        return np.ones(len(self.response), bool) if self.weights is None else self.weights > 0

    @property
    def exact_responses(self) -> Floats:
        """Of the rows in use that are not censored."""
        is_exact = True if self.censoring is None else self.censoring.is_exact
        return self.response[self.used & is_exact]


def read_training(X: Any, y: Any, sample_weight: Any = None, clusters: Any = None) -> TrainingData:
    """Check and encode; columns of `X` that the other arguments name are not covariates."""
    table = as_table(X)
    n_rows = table.n_rows
    taken = {name for value in (sample_weight, clusters) for name in column_names(value, n_rows)}
    taken.update(named_columns(y, n_rows))
    names = tuple(name for name in table.names if name not in taken)
    if not names:
        raise ValueError(
            spelled(
                f"X has 0 feature(s) (shape=({n_rows}, 0)) while a minimum of 1 is required.",
                "The data has no covariates.",
            )
            + " Give a covariate besides the response, weights and clusters."
        )
    if n_rows < MIN_ROWS:
        found = spelled(f"X has n_samples={n_rows}", f"the data has {n_rows}")
        raise ValueError(f"Fitting needs at least {MIN_ROWS} rows, but {found}.")
    if censored := read_censored(table, y, n_rows):
        observed, columns = censored[0], {censored[1]: pa.array(censored[0].typical[:, 0])}
    else:
        observed, columns = None, response_columns(table, y, n_rows)
    levels = tuple(map(levels_of, columns.values()))
    response, response_names = response_values(columns, levels), tuple(columns)
    weights = read_weights(table, sample_weight, n_rows)
    censoring = censoring_of(observed, weights) if observed else None
    codes = read_clusters(table, clusters, n_rows)
    _require_variation(response, response_names, weights, codes)
    schema, covariates = learn_schema(table, names)
    warn_of_slips(table, schema, covariates, dict(zip(response_names, response.T, strict=True)))
    for name, order in zip(response_names, levels, strict=True):
        announce_ranks(name, order)
    return TrainingData(
        schema, covariates, response, response_names, weights, codes, levels, censoring
    )


def _require_variation(
    response: Floats,
    names: tuple[str, ...],
    weights: Floats | None,
    clusters: NDArray[np.int32] | None,
) -> None:
    used = np.ones(len(response), dtype=bool) if weights is None else weights > 0
    n_used = int(used.sum())
    if n_used < MIN_ROWS:
        raise ValueError(
            f"Fitting needs at least {MIN_ROWS} rows with positive {named('sample_weight')}, but "
            f"there are {spelled('n_samples=', '')}{n_used}; the other {len(used) - n_used} have "
            "weight zero."
        )
    if weights is not None:
        _check_evenness(weights[used])
    rows = f"all {n_used} rows" + ("" if used.all() else " with positive weight")
    for name, values in zip(names, response[used].T, strict=True):
        if values.min() == values.max():
            raise ValueError(
                f"The response {name!r} is constant ({values[0]:g} in {rows}), so it has no "
                "density. Give a response that varies."
            )
    if clusters is not None and np.ptp(clusters[used]) == 0:
        raise ValueError(
            f"clusters puts {rows} in a single cluster. Give at least 2 clusters, or leave "
            "clusters out if the rows are independent."
        )


def _check_evenness(weights: Floats) -> None:
    relative = weights / weights.max()
    n_effective = relative.sum() ** 2 / np.sum(relative**2)
    finding = (
        f"{named('sample_weight')} is so uneven that its {len(weights)} rows count as "
        f"{n_effective:.2g}: one has {1 / relative.sum():.1%} of the total."
    )
    if n_effective < _LEAST_EFFECTIVE_ROWS:
        raise ValueError(f"{finding} Cap the largest weights.")
    if n_effective < min(_FEW_EFFECTIVE_ROWS, len(weights) / 2):
        warn(f"{finding} Densities will be too narrow. Cap the largest weights, or give more rows.")
