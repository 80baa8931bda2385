"""Levels of a covariate in which y never varies, such as a shop with one fixed price.

The learners shrink each level towards the others and the series is smooth, so neither finds them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.models.sample import Query, Sample

# Fewer equal rows would be found in a level that mostly, but not always, has one value.
_LEAST_UNITS = 5
# That any level of a column has equal rows by accident, as a rounded y may.
_CHANCE = 1e-4
# Where no level varies, so many repeats show that the column fixes y, even for a level seen once.
_LEAST_REPEATS = 20
# A numeric column has levels only if values repeat among its first rows.
_FIRST_ROWS = 2000


@dataclass(frozen=True)
class ConstantGroups:
    """Of one covariate and one response."""

    column: int
    axis: int
    levels: Floats  # ascending
    values: Floats
    is_out_of_bag: Flags  # whether other units show it too, so that a training row may use it


def find_constant_groups(sample: Sample, response: Floats, masses: Floats) -> list[ConstantGroups]:
    """Those whose value is none of the point `masses`, which have a probability already."""
    found = []
    for axis, y in enumerate(response.T):
        distinct, codes = np.unique(y, return_inverse=True)
        if len(y) - len(distinct) < _LEAST_UNITS - 1:
            continue
        for column, x in enumerate(sample.covariates.T):
            first = x[:_FIRST_ROWS]
            if not sample.n_levels[column] and 2 * len(np.unique(first)) > len(first):
                continue
            levels, ties, is_out_of_bag = _constant_levels(sample, column, codes)
            if (kept := ~np.isin(distinct[ties], masses)).any():
                parts = levels[kept], distinct[ties][kept], is_out_of_bag[kept]
                found.append(ConstantGroups(column, axis, *parts))
    return found


def constants_of(groups: list[ConstantGroups], query: Query) -> Floats:
    """Each row's value, or NaN: shape (m, p)."""
    found = np.full(query.limits.shape[:2], np.nan)
    for group in groups:
        x = query.covariates[:, group.column]
        at = np.minimum(np.searchsorted(group.levels, x), len(group.levels) - 1)
        rows = (group.levels[at] == x) & ((query.rows < 0) | group.is_out_of_bag[at])
        found[rows, group.axis] = group.values[at[rows]]
    return found


def _constant_levels(sample: Sample, column: int, codes: Ints) -> tuple[Floats, Ints, Flags]:
    """With the codes of their values of y."""
    present = ~np.isnan(sample.covariates[:, column])
    levels, group = np.unique(sample.covariates[present, column], return_inverse=True)
    sizes, n_values = np.bincount(group), int(codes.max()) + 1
    cells, counts = np.unique(group * n_values + codes[present], return_counts=True)
    is_constant = np.bincount(cells // n_values) == 1
    ties = np.zeros(len(levels), dtype=np.int64)
    ties[cells // n_values] = cells % n_values

    # Two rows tie as often as in the levels that vary, or as this value comes in other levels.
    varies = ~is_constant[cells // n_values]
    pairs = np.sum((sizes * (sizes - 1.0))[~is_constant])
    within = (np.sum((counts * (counts - 1.0))[varies]) + 1) / (pairs + 2) if pairs else 0.0
    elsewhere = (np.bincount(codes)[ties] - sizes + 1) / (len(codes) - sizes + 2)
    members = np.unique(group * sample.n_units + sample.units[present])
    n_units = np.bincount(members // sample.n_units)
    chances = len(levels) * np.clip(elsewhere, within, 1) ** (n_units - 1)
    is_shown = is_constant & (n_units >= _LEAST_UNITS) & (chances < _CHANCE)

    # A measurement that repeats with y is a copied row's, and may recur by chance in a new one.
    are_labels = sample.n_levels[column] > 0 or bool(np.all(np.diff(levels) == 1))
    is_fixed = are_labels and is_constant.all() and len(group) - len(levels) >= _LEAST_REPEATS
    kept = is_shown | (is_fixed and len(np.unique(ties)) > 1)
    return levels[kept], ties[kept], is_shown[kept]
