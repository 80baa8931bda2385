"""Warns of new rows that lie far beyond the values that a model was fitted on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Flags, Floats, warn
from pygrfdens.data.column import Column
from pygrfdens.data.schema import Schema

# No value is far until it is this share of the training range past its end.
_MARGIN = 0.5
# A tail is followed out to this normal score, and its reach doubled since it is only estimated.
_SCORE, _SLACK, _MOST_STEPS = 6.0, 2.0, 4.0
_HANDFUL = 20
_CHANCE = 1e-4
_MOST_NAMED = 10


@dataclass(frozen=True, eq=False)
class TrainingRange:
    """Reads the training rows once, so that later calls cost nothing in proportion to them."""

    schema: Schema
    covariates: Floats

    def warn_if_far(self, new: Floats) -> None:
        far = self.far_cells(new)
        if not far.any():
            return
        guilty = np.flatnonzero(far.any(axis=0))
        notes = [
            _note(self.schema.columns[j], new[far[:, j], j][0], self._ends[:, j])
            for j in guilty[:_MOST_NAMED]
        ]
        more = f" and {len(guilty) - len(notes)} more" if len(guilty) > len(notes) else ""
        warn(
            f"{far.any(axis=1).sum()} of {len(new)} row(s) lie far outside the training range, in "
            f"{', '.join(notes)}{more}. The data say nothing of such rows, and their intervals "
            "and bands do not allow for that. Check the units, or fit with rows like them."
        )

    def far_cells(self, new: Floats) -> Flags:
        """Past the margin, and either past the tail's reach or too many and too far for chance."""
        far = _outside(new, self._margins)
        if not far.any():
            return far
        return far & ((self._chance(new, far) < _CHANCE) | _outside(new, self._reaches))

    def _chance(self, new: Floats, far: Flags) -> Floats:
        """For each column, of so many rows so far out, were its tail as heavy as Cauchy's."""
        low, high = self._ends
        with np.errstate(all="ignore"):
            multiples = np.where(far, np.maximum(new - low, high - new) / (high - low), np.inf)
            least = np.where(high > low, multiples.min(axis=0), 1)
            return (len(new) / (len(new) + least * self._n_present)) ** far.sum(axis=0)

    @cached_property
    def _ends(self) -> Floats:
        """(2, d), with NaN for a column that has no range."""
        ends = np.stack([np.fmin.reduce(self.covariates), np.fmax.reduce(self.covariates)])
        return np.where(self.schema.n_levels > 0, np.nan, ends)

    @cached_property
    def _margins(self) -> Floats:
        low, high = self._ends
        # A constant still has the rounding of float32.
        margin = np.where(high > low, _MARGIN * high - _MARGIN * low, 1e-6 * np.abs(high))
        with np.errstate(over="ignore"):
            return np.stack([low - margin, high + margin])

    @cached_property
    def _n_present(self) -> Floats:
        return np.maximum(np.sum(~np.isnan(self.covariates), axis=0), 1)

    @cached_property
    def _reaches(self) -> Floats:
        reaches = np.tile([[-np.inf], [np.inf]], len(self.schema.columns))
        for j in np.flatnonzero(self._ends[1] > self._ends[0]):
            # Distinct values, or a pile of zeros would hide the shape of the rest.
            present = self.covariates[~np.isnan(self.covariates[:, j]), j]
            values, counts = np.unique(present, return_counts=True)
            with np.errstate(all="ignore"):
                reaches[:, j] = -_reach(-values, counts[0]), _reach(values, counts[-1])
        return reaches


def _reach(values: Floats, n_greatest: int) -> float:
    """A limit that new values of the same law hardly ever pass.

    In equal steps of the normal score, a normal law's quantiles lie equally far apart, and a
    log-normal law's gaps grow by a constant factor. The gaps seen here are continued in that way.
    """
    top = special.ndtri((len(values) - 0.375) / (len(values) + 0.25))
    median, inner, outer = np.quantile(
        values, special.ndtr([0, top / 4, top / 2]), method="normal_unbiased"
    )
    gap = values.max() - outer
    # The greatest value can be low by chance, so the inner gaps also have a say.
    growth = max(gap / (outer - median), ((outer - inner) / (inner - median)) ** 2)
    # A handful of values says little of a tail, unless many rows pile up at its end.
    growth = max(growth, 1.001 + _HANDFUL / (len(values) * n_greatest))
    steps = np.clip(2 * (_SCORE - top) / top, 1, _MOST_STEPS)
    return values.max() + _SLACK * gap * growth * (growth**steps - 1) / (growth - 1)


def _outside(values: Floats, limits: Floats) -> Flags:
    return (values < limits[0]) | (values > limits[1])


def _note(column: Column, value: float, ends: Floats) -> str:
    shown = column.decode(np.array([value, *ends]))
    found, low, high = (f"{v:.6g}" if isinstance(v, float) else str(v) for v in shown)
    return f"{column.name!r} ({found}, against {low} to {high})"
