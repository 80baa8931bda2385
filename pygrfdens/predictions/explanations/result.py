"""The contributions of the covariates to some rows' predictions, as a table and as plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pygrfdens._runtime.arguments import whole_number
from pygrfdens._runtime.types import Floats
from pygrfdens.data import Schema
from pygrfdens.inference.terms import Term
from pygrfdens.models.fitted import Fitted
from pygrfdens.predictions import display
from pygrfdens.predictions.conditional import ConditionalDensity
from pygrfdens.predictions.explanations.coalitions import is_enumerated
from pygrfdens.predictions.explanations.shapley import background_size, shapley_values
from pygrfdens.predictions.grids import read_terms
from pygrfdens.predictions.plots import contributions as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def explain(
    fitted: Fitted, X: Any, densities: ConditionalDensity, axis: int, of: Any, grid: Any, size: Any
) -> Explanation:
    """`densities` are those of the rows of X, for the response on `axis`."""
    size = background_size(fitted, len(densities), size)
    (term,) = read_terms([densities], grid, of)
    if not term.functional.is_users:
        densities._warn_if_hidden(term.functional.grid, term.grid)
    found, background = shapley_values(fitted, term, axis, size, densities._runner)
    rows, kinds = np.unique(background.rows, return_inverse=True)
    weights = np.bincount(kinds, background.weights)
    schema, response = fitted.schema, fitted.response_names[axis]
    return Explanation(
        _contributions=found[:, :-1],
        _baselines=found[:, -1],
        _grid=np.array(term.grid),
        _covariates=schema.names,
        _values=_values(schema, X, term.query.covariates),
        _ordered=np.where(schema.n_levels > 0, np.nan, term.query.covariates),
        _background=pl.DataFrame({"row": np.flatnonzero(fitted.used)[rows], "weight": weights}),
        _quantity=_quantity(term, response),
        _across="level" if term.functional.grid == "level" else response,
    )


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What `DensityForest.explain` returns. Not to be built by hand."""

    _contributions: Floats  # (m, d, g)
    _baselines: Floats  # (m, g)
    _grid: Floats  # (m, g)
    _covariates: tuple[str, ...]
    _values: pl.Series  # m × d, row by row
    _ordered: Floats  # (m, d): the values as numbers, and NaN for categories
    _background: pl.DataFrame
    _quantity: str
    _across: str  # what the grid holds

    def to_polars(self) -> pl.DataFrame:
        """A frame of row, covariate, value, contribution and baseline.

        `value` is text unless all covariates are numbers. If the grid has several values, each has
        its own lines, and a last column `at` holds it.
        """
        n_rows, count, width = self._contributions.shape
        rows, points, columns = np.indices((n_rows, width, count)).reshape(3, -1)
        frame = pl.DataFrame(
            {
                "row": rows,
                "covariate": pl.Series(self._covariates).gather(columns),
                "value": self._values.gather(rows * count + columns),
                "contribution": self._contributions[rows, columns, points],
                "baseline": self._baselines[rows, points],
            }
        )
        return frame if width == 1 else frame.with_columns(at=self._grid[rows, points])

    def background(self) -> pl.DataFrame:
        """The training rows that the baseline averages over, as a frame of row and weight."""
        return self._background.clone()

    def plot(self, row: int | None = None, ax: Axes | None = None) -> Axes:
        """One row's steps from the baseline to its prediction, or a dot for each of many rows.

        Along a grid of several values it draws curves: of one row's contributions, or of many rows'
        mean absolute ones.
        """
        n_rows, count, width = self._contributions.shape
        if not self._contributions.size:
            raise ValueError("Nothing was explained, so there is nothing to plot.")
        if row is None and n_rows > 1:
            return self._plot_all(ax)
        row = whole_number("row", 0 if row is None else row, 0, n_rows - 1, "None")
        labels = self._labels(self._values[row * count : (row + 1) * count])
        own, up = self._contributions[row], f"contribution to {self._quantity}"
        if width > 1:
            return plots.curves(self._grid[row], own, labels, self._across, up, ax)
        return plots.waterfall(own[:, 0], self._baselines[row, 0], labels, self._quantity, ax)

    def __repr__(self) -> str:
        return display.as_text(*self._overview())

    def _repr_html_(self) -> str:
        return display.as_html(*self._overview())

    def _plot_all(self, ax: Axes | None) -> Axes:
        found, what = self._contributions, f"contribution to {self._quantity}"
        if found.shape[2] == 1:
            return plots.swarm(found[..., 0], self._ordered, self._covariates, what, ax)
        if np.any(self._grid != self._grid[0]):
            raise ValueError(
                "Each row has its own grid, so they cannot share a plot. Choose one, as in "
                "plot(row=0), or give explain one grid for all rows."
            )
        sizes, up = np.abs(found).mean(axis=0), f"mean absolute {what}"
        return plots.curves(self._grid[0], sizes, self._covariates, self._across, up, ax)

    def _labels(self, values: pl.Series) -> list[str]:
        return [
            f"{name} = {display.short(value)}"
            for name, value in zip(self._covariates, values, strict=True)
        ]

    def _overview(self) -> tuple[str, pl.DataFrame]:
        """A title, and the covariates from the largest contribution down."""
        n_rows, count, width = self._contributions.shape
        title = f"Contributions to the {self._quantity} for {n_rows:,} row(s)"
        title += f", at {width} points" * (width != 1)
        title += f"\nBackground of {len(self._background):,} training rows; "
        title += "all coalitions" if is_enumerated(count) else "sampled orders"
        sizes = np.abs(self._contributions).sum(axis=(0, 2)) / max(n_rows * width, 1)
        table = pl.DataFrame({"covariate": self._covariates, "mean absolute contribution": sizes})
        if n_rows == width == 1:
            baseline, own = self._baselines[0, 0], self._contributions[0, :, 0]
            title += f"\nBaseline {baseline:.6g}, prediction {baseline + own.sum():.6g}"
            table = pl.DataFrame({"covariate": self._labels(self._values), "contribution": own})
        return title, table[np.argsort(-sizes, kind="stable")]


def _values(schema: Schema, X: Any, covariates: Floats) -> pl.Series:
    """The cells as the user gave them, so that an unseen level keeps its label."""
    if all(column.kind in ("number", "empty") and not column.origin for column in schema.columns):
        return pl.Series(covariates.ravel(), nan_to_null=True)
    columns = [schema.as_given(X, position).to_pylist() for position in range(len(schema.names))]
    cells = (cell for row in zip(*columns, strict=True) for cell in row)
    return pl.Series([None if c is None or c != c else str(c) for c in cells], dtype=pl.String)


def _quantity(term: Term, response: str) -> str:
    functional, points = term.functional, np.unique(term.grid)
    name = functional.label.replace("{y}", response)
    if functional.grid is None or functional.is_users or len(points) != 1:
        return name
    return f"{points[0]:g} {name}" if functional.grid == "level" else f"{name} at {points[0]:g}"
