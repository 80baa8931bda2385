"""Training rows and query rows, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Flags, Floats, Ints

# A column's gaps teach what a gap means once they make this share of the rows, within these counts.
_GAP_SHARE, _ENOUGH_GAPS = 0.15, (5, 40)
# Training rows are scored many times over, so only the rarest of their gaps are integrated out.
_OUT_OF_BAG_GAPS = 5


@dataclass(frozen=True)
class Adjustments(Rows):
    """What the model cannot see for itself. Both have shape (m, p)."""

    drifts: Floats  # past the training range: how far y may have moved, on the working scale
    constants: Floats  # the value that y always takes in the row's group, or NaN

    @property
    def applies(self) -> Flags:
        return np.asarray(((self.drifts > 0) | ~np.isnan(self.constants)).any(axis=1))


@dataclass(frozen=True)
class Query(Rows):
    covariates: Floats
    limits: Floats  # (m, p, 2): bounds on the working scale
    rows: Ints  # the training row to leave out, or −1
    adjustments: Adjustments | None = field(default=None, kw_only=True)

    @property
    def is_incomplete(self) -> Flags:
        return np.zeros(len(self), dtype=np.bool_)

    def without_constants(self) -> Self:
        if self.adjustments is None or np.isnan(self.adjustments.constants).all():
            return self
        none = np.full_like(self.adjustments.constants, np.nan)
        return replace(self, adjustments=replace(self.adjustments, constants=none))

    def as_new(self) -> Self:
        """With no training row left out, as a refit to other rows needs."""
        return replace(self, rows=np.full(len(self), -1))


@dataclass(frozen=True)
class Incomplete(Query):
    """A query in which some cells hold what training did not teach, and are integrated out."""

    unknown_share: Floats  # (m, d): the share of a row's completions that fill this cell's gap
    unseen: Flags  # (m, d): the gaps that stand for a level never seen

    @property
    def unknown(self) -> Flags:
        return (self.unknown_share > 0) & np.isnan(self.covariates)

    @property
    def is_incomplete(self) -> Flags:
        return np.asarray(self.unknown.any(axis=1))


@dataclass(frozen=True)
class Sample:
    """The training rows of positive weight. Each model holds their y in its own form."""

    covariates: Floats
    n_levels: Ints  # (d,): of each categorical covariate, and 0 for a number
    weights: Floats  # mean 1
    units: Ints  # clusters or rows, numbered from 0 without gaps
    folds: Ints
    inside: Flags  # within the parent node
    integrates_unknowns: bool = True  # not in a model of release 0.1.0, whose densities must stay

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    def mark_unknowns(self, query: Query, unseen: Flags | None = None) -> Query:
        """`query`, as an `Incomplete` one if it has `unseen` levels or gaps that are rare here."""
        gaps = np.isnan(query.covariates)
        if not (self.integrates_unknowns and gaps.any()):
            return query
        unseen = np.zeros_like(gaps) if unseen is None else unseen
        gaps &= (query.rows < 0)[:, None] | (self._n_gaps < _OUT_OF_BAG_GAPS)
        enough = np.clip(_GAP_SHARE * len(self), *_ENOUGH_GAPS)
        unknown_share = np.where(unseen, 1.0, gaps * np.maximum(1 - self._n_gaps / enough, 0))
        if not unknown_share.any():
            return query
        arrays = query.covariates, query.limits, query.rows, unknown_share, unseen
        return Incomplete(*arrays, adjustments=query.adjustments)

    @cached_property
    def _n_gaps(self) -> Ints:
        return np.isnan(self.covariates).sum(axis=0)

    def draw_units(self, n_units: int, draw: Draws) -> Ints:
        """The rows of whole units, drawn without replacement."""
        return np.flatnonzero(draw.permutation(self.n_units)[self.units] < n_units)

    def part(self, rows: Ints) -> Self:
        return replace(
            self,
            covariates=self.covariates[rows],
            weights=self.weights[rows],
            units=np.unique(self.units[rows], return_inverse=True)[1],
            folds=self.folds[rows],
            inside=self.inside[rows],
        )

    def without_covariates(self) -> Self:
        """With one constant column, since a forest needs at least one."""
        return replace(self, covariates=np.zeros((len(self), 1)), n_levels=np.zeros(1, np.int64))

    def folds_of(self, query: Query) -> Ints:
        """The fold that each row must not learn from, or −1 for a new row."""
        return np.where(query.rows < 0, -1, self.folds[query.rows])

    def scored_rows(self, most: int, draw: Draws) -> Ints:
        rows = np.flatnonzero(self.inside)
        return rows if len(rows) <= most else np.sort(draw.choice(rows, most, replace=False))
