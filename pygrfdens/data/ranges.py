"""Finds new rows past the ends of the training values, and warns of those that are no accident."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, warn
from pygrfdens.data.column import Column
from pygrfdens.data.schema import Schema

# About the share of batches from the training law in which one end of one column stands out.
_CHANCE = 1e-3
# Relative: a number that was once stored in 32 bits has not moved.
_ROUNDING = 1.2e-7
# Past this share of the range, other units are likelier than a later period.
_FAR = 0.5
# A longer list would hide the advice.
_MOST_NAMED = 10


@dataclass(frozen=True, eq=False)
class TrainingRange:
    """Reads the training rows once, so that later calls cost nothing in proportion to them."""

    schema: Schema
    covariates: Floats
    _sorted: dict[int, tuple[Floats, float]] = field(default_factory=dict)

    @cached_property
    def ends(self) -> Floats:
        """(2, d), with NaN for a column that has no range."""
        ends = np.stack([np.fmin.reduce(self.covariates), np.fmax.reduce(self.covariates)])
        return np.where(self.schema.n_levels > 0, np.nan, ends)

    def excess(self, new: Floats) -> Floats:
        """How far each cell lies past an end, in ranges: negative below, and 0 within or for a gap.

        A column that was constant gives an infinite excess.
        """
        low, high = self.ends
        slack = _ROUNDING * np.abs(high) * (low == high)
        with np.errstate(all="ignore"):
            shares = (new / 2 - np.clip(new, low, high) / 2) / (high / 2 - low / 2)
            return np.where((new < low - slack) | (new > high + slack), shares, 0.0)

    def unexpected(self, new: Floats, cells: Flags) -> Flags:
        """Those of `cells` whose end of their column is passed too often or too far for chance."""
        excess, found = self.excess(new), np.zeros_like(cells)
        for column in np.flatnonzero(cells.any(axis=0)).tolist():
            for sign in -1, 1:
                rows = sign * excess[:, column] > 0
                if rows.any() and self._chance(column, sign, new[rows, column], len(new)) < _CHANCE:
                    found[rows, column] = True
        return found & cells

    def warn(self, new: Floats, cells: Flags, consequence: str) -> None:
        if not cells.any():
            return
        columns = np.flatnonzero(cells.any(axis=0))
        notes = [
            _note(self.schema.columns[j], new[cells[:, j], j][0], self.ends[:, j])
            for j in columns[:_MOST_NAMED]
        ]
        more = f" and {len(columns) - len(notes)} more" if len(columns) > len(notes) else ""
        excess = self.excess(new)
        far = "far " if np.abs(excess[cells]).max() > _FAR else ""
        count = excess[:, columns].any(axis=1).sum()  # also the rows too near to warn by themselves
        warn(
            f"{count} of {len(new)} row(s) lie {far}outside the training range, "
            f"in {', '.join(notes)}{more}. The data say nothing of such rows. {consequence} "
            "Check the units, or fit with rows like them."
        )

    def _chance(self, column: int, sign: int, values: Floats, n_new: int) -> float:
        """That so many of `n_new` rows of the training law would lie so far past this end.

        Under a Pareto tail, a value c times as far from the median as the end is as much rarer
        than the end as the end is than a value 1 / c times as far. A lighter tail makes it rarer.
        """
        known, median = self._column(column)
        known, median, values = (sign * known)[::sign], sign * median, np.sort(sign * values)[::-1]
        if known[0] == known[-1]:
            rarity = np.ones(len(values))  # nothing says how a constant's tail falls
        else:
            reach = known[-1] - median
            mirrored = median + reach * (reach / (values - median))
            rarity = len(known) - np.searchsorted(known, mirrored).astype(np.float64)
        # An end that is short by chance lets many rows pass, and far: so distance counts only once.
        others = (n_new / (n_new + len(known))) ** np.arange(len(values))
        return float(np.min(others * n_new / (n_new + len(known) * rarity)))

    def _column(self, column: int) -> tuple[Floats, float]:
        """Ascending, and the median of the distinct values, which a mass at 0 does not capture."""
        if column not in self._sorted:
            values = self.covariates[:, column]
            values = np.sort(values[~np.isnan(values)])
            self._sorted[column] = values, float(np.median(np.unique(values)))
        return self._sorted[column]


def _note(column: Column, value: float, ends: Floats) -> str:
    shown = column.decode(np.array([value, *ends]))
    found, low, high = (f"{v:.6g}" if isinstance(v, float) else str(v) for v in shown)
    return f"{column.name!r} ({found}, against {low} to {high})"
