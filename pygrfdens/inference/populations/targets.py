"""A population, the training rows that it was made from, and those that may speak for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.inference.populations.calibration import effective_size
from pygrfdens.laws.base import Law
from pygrfdens.models.sample import Query, Sample

# Fewer rows than this cannot stand alone, and borrow from the others through the regression.
LEAST_ROWS = 10
# A value that all of a population's rows share was set on purpose if its chance is below this.
_BY_CHANCE = 0.01
# Of a table's columns. With more changed, its rows are others.
_MOST_CHANGED = 0.7
# Out-of-bag laws match the residuals, but are noisier. It pays to use them from this many rows.
_OUT_OF_BAG_ROWS = 100
# The model's error at a population's own rows averages out over this many training rows, or over
# new rows that number this share of the sample.
_MANY_OWN_ROWS, _MANY_NEW_ROWS = 30, 0.25


class Origins(NamedTuple):
    rows: Ints  # the training row that each row was made from, or −1 for all
    classes: Ints  # of the training rows: those of one class, numbered from 0, look the same

    def group(self, chosen: Ints) -> Flags:
        """The training rows that the `chosen` rows may have been made from."""
        rows = self.rows[chosen]
        return np.isin(self.classes, self.classes[rows[rows >= 0]])

    def own_rows(self, chosen: Ints, comparable: Flags, least: int) -> Flags | None:
        """The `comparable` rows of that group, if at least so many truly belong to it.

        A few untreated rows that look like treated ones cannot speak for all the treated.
        """
        if self.rows.max() < 0:
            return None
        rows, sizes = comparable & self.group(chosen), np.bincount(self.classes)
        asked = np.bincount(self.classes[self.rows[np.unique(chosen)]], minlength=len(sizes))
        is_covered = np.isin(np.flatnonzero(asked), self.classes[rows]).all()
        counted = rows if is_covered else rows & (asked >= sizes)[self.classes]
        return rows if counted.sum() >= least else None

    def out_of_bag(self, sample: Sample, query: Query) -> Query:
        """Each row leaves out its origin or, among many new rows, any training row."""
        if self.rows.min() >= 0 or len(query) < _OUT_OF_BAG_ROWS:
            return replace(query, rows=self.rows)
        return replace(query, rows=np.resize(np.flatnonzero(sample.inside), len(query)))


@dataclass(frozen=True)
class Target:
    query: Query
    laws: Law  # of its rows, and of one response
    weights: Floats  # with sum 1; a negative one extrapolates
    origins: Ints
    changed: Flags  # the columns that were set or shifted
    comparable: Flags  # the training rows that may speak for it
    is_sampled: bool  # whether its rows stand for a wider population, as the training rows do
    needs_refits: bool = False  # whether its rows are too few for the residuals to show its error

    def within(
        self, sample: Sample, origins: Origins, group: Ints, least: int = LEAST_ROWS
    ) -> Target:
        """Spoken for by the rows that its `group` was made from, if they are enough."""
        rows = origins.own_rows(group, self.comparable, least)
        if rows is not None and count_units(sample, rows) > 1:
            return replace(self, comparable=rows)
        many = _MANY_OWN_ROWS if origins.rows.max() >= 0 else _MANY_NEW_ROWS * len(sample)
        is_few = effective_size(np.abs(self.weights)) < max(many, _MANY_OWN_ROWS)
        return replace(self, needs_refits=is_few and not self.is_sampled)


def find_origins(sample: Sample, covariates: Floats) -> Origins:
    """Rows match if they agree but for columns that were set to one value.

    The whole table in its order also matches if enough of its columns agree.
    """
    seen, everyone = sample.covariates, np.arange(len(sample))
    if seen.shape == covariates.shape and differing(seen, covariates).mean() < _MOST_CHANGED:
        return Origins(everyone, everyone)
    is_set = is_shared(covariates) & (len(np.unique(_keys(covariates))) >= LEAST_ROWS)
    keys, asked = _keys(seen[:, ~is_set]), _keys(covariates[:, ~is_set])
    order = np.flatnonzero(sample.inside)[np.argsort(keys[sample.inside], kind="stable")]
    first, stop = (np.searchsorted(keys[order], asked, side) for side in ("left", "right"))
    if (first == stop).any():
        return Origins(np.full(len(asked), -1), everyone)
    classes = np.unique(keys, return_inverse=True)[1]
    return Origins(order[first + np.arange(len(asked)) % (stop - first)], classes)


def comparable_rows(sample: Sample, covariates: Floats, weights: Floats, changed: Flags) -> Flags:
    """The training rows that have the values which the whole population shares.

    Any weight on the other arm of a treatment would shrink its effect. A value that too few rows
    have is left to the regression.
    """
    seen, rows, size = sample.covariates, sample.inside, effective_size(np.abs(weights))
    shared = np.flatnonzero(is_shared(covariates)).tolist()
    shares = {column: np.mean(seen[:, column] == covariates[0, column]) for column in shared}
    for column in sorted(shares, key=lambda column: (not changed[column], shares[column])):
        if not changed[column] and shares[column] ** size > _BY_CHANCE:
            continue
        narrowed, least = rows & (seen[:, column] == covariates[0, column]), float(LEAST_ROWS)
        if not has_levels(sample, column):
            least = max(least, np.sqrt(rows.sum()))
        elif rows is sample.inside:
            least = 2
        if narrowed.sum() >= least and count_units(sample, narrowed) > 1:
            rows = narrowed
    return rows


def has_levels(sample: Sample, column: int) -> bool:
    """Whether it is a category, or a number with two values."""
    values = sample.covariates[:, column]
    return bool(sample.n_levels[column]) or len(np.unique(values[~np.isnan(values)])) <= 2


def count_units(sample: Sample, rows: Flags) -> int:
    return len(np.unique(sample.units[rows]))


def is_shared(covariates: Floats) -> Flags:
    """The columns in which all rows have one value."""
    return (covariates == covariates[0]).all(axis=0)


def differing(one: Floats, other: Floats) -> Flags:
    """The columns in which two tables differ in any row."""
    return ((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=0)


def _keys(covariates: Floats) -> Ints:
    """A hash of each row."""
    keys = np.zeros(len(covariates), dtype=np.uint64)
    for column in covariates.T:
        values = np.nan_to_num(column, nan=np.inf) + 0.0
        keys = (keys ^ values.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys
