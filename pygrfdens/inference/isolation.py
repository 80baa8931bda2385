"""Rows that have too few training rows nearby for any resampling to know their error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Flags, Floats, Ints, warn

# With fewer, a half-sample often holds none of them.
_NEIGHBOURS = 5
# Distances cost the square of the rows, and say little in many dimensions.
_MOST_ROWS, _MOST_COLUMNS = 2000, 30
# A row is isolated this many times as far from its neighbours as the loneliest training row,
# and at least this far in ranks from 0 to 1.
_MARGIN, _LEAST_RADIUS = 1.5, 0.15
# Where rare levels are the rule, the model pools them and a rare one is an ordinary row.
_MOST_SHARE_OF_RARE_LEVELS = 0.02


@dataclass(frozen=True)
class Neighbourhoods:
    numeric: Ints
    ascending: Floats  # (rows, numeric): each column sorted
    ranks: Floats  # (rows, numeric)
    radius: float
    rare_levels: dict[int, Floats]

    @classmethod
    def of(cls, covariates: Floats, n_levels: Ints) -> Neighbourhoods:
        rare_levels = {}
        for column in np.flatnonzero(n_levels):
            codes, counts = np.unique(covariates[:, column], return_counts=True)
            is_rare = counts < _NEIGHBOURS
            if counts[is_rare].sum() <= _MOST_SHARE_OF_RARE_LEVELS * len(covariates):
                rare_levels[int(column)] = codes[is_rare]
        rows = covariates[:: -(-len(covariates) // _MOST_ROWS)]
        numeric = np.flatnonzero((n_levels == 0) & ~np.isnan(rows).any(axis=0))[:_MOST_COLUMNS]
        ascending = np.sort(rows[:, numeric], axis=0)
        ranks = _ranks(rows[:, numeric], ascending)
        loneliest = _distances(ranks, ranks, _NEIGHBOURS + 1).max()
        return cls(numeric, ascending, ranks, max(_MARGIN * loneliest, _LEAST_RADIUS), rare_levels)

    def isolated(self, covariates: Floats) -> Flags:
        """Rows with a gap are averaged over training rows, so they are never far from those."""
        values = covariates[:, self.numeric]
        found = _distances(_ranks(values, self.ascending), self.ranks, _NEIGHBOURS) > self.radius
        found &= ~np.isnan(values).any(axis=1)
        for column, codes in self.rare_levels.items():
            found |= np.isin(covariates[:, column], codes)
        return found

    def warn_if_isolated(self, covariates: Floats) -> None:
        if len(rows := np.flatnonzero(self.isolated(covariates))):
            warn(
                f"{len(rows)} of {len(covariates)} row(s) have under {_NEIGHBOURS} training rows "
                "nearby, in their level of a category or their mix of covariates, so their bands "
                "may be too narrow. Leave them out, or fit to more rows like them."
            )


def _ranks(values: Floats, ascending: Floats) -> Floats:
    ranks = np.empty(values.shape)
    for column, (given, known) in enumerate(zip(values.T, ascending.T, strict=True)):
        ranks[:, column] = np.searchsorted(known, given) + np.searchsorted(known, given, "right")
    return ranks / (2 * len(ascending))


def _distances(points: Floats, known: Floats, order: int) -> Floats:
    """From each point to its `order`-th nearest among `known`."""
    from scipy.spatial.distance import cdist

    at = min(order, len(known)) - 1
    parts = (cdist(points[rows], known) for rows in chunks(len(points), 500))
    return np.concatenate([np.partition(part, at, axis=1)[:, at] for part in parts])
