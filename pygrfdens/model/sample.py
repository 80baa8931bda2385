"""Training rows and query rows, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Flags, Floats, Ints


@dataclass(frozen=True)
class Query(Rows):
    covariates: Floats
    limits: Floats  # (m, p, 2): bounds on the working scale
    rows: Ints  # the training row to leave out, or −1


@dataclass(frozen=True)
class Sample(Rows):
    """The training rows of positive weight."""

    covariates: Floats
    working: Floats  # (n, p): the responses or their logs, with heavy ties spread
    limits: Floats
    weights: Floats  # mean 1
    units: Ints  # clusters or rows, numbered from 0 without gaps
    folds: Ints
    inside: Flags  # within the parent node

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    def query(self, rows: Ints) -> Query:
        """Training rows, each to be predicted without its own unit."""
        return Query(self.covariates[rows], self.limits[rows], rows)

    def draw_units(self, n_units: int, draw: Draws) -> Ints:
        """The rows of whole units, drawn without replacement."""
        return np.flatnonzero(draw.permutation(self.n_units)[self.units] < n_units)

    def part(self, rows: Ints) -> Self:
        part = self[rows]
        return replace(part, units=np.unique(part.units, return_inverse=True)[1])

    def scored_rows(self, most: int, draw: Draws) -> Ints:
        rows = np.flatnonzero(self.inside)
        return rows if len(rows) <= most else np.sort(draw.choice(rows, most, replace=False))
