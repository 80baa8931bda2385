"""The estimates of an effect, with their covariance, tests, tables and plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import polars as pl
from scipy import special

from pygrfdens._runtime.arguments import choice
from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.bands import Band
from pygrfdens.inference.populations.differences import Joint
from pygrfdens.inference.populations.hypotheses import HYPOTHESES, limits, p_value, t_ratios
from pygrfdens.predictions import display
from pygrfdens.predictions.plots import effects as plots
from pygrfdens.predictions.plots.text import band_caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRINTED_LINES = 30


@dataclass(frozen=True, eq=False, repr=False)
class Effects:
    """What `DensityForest.effect` and `decompose_gap` return. Not to be built by hand.

    It holds one curve for each term and group, and no part of the model.
    """

    COLUMNS: ClassVar = ("term", "at", "estimate", "std_error", "lower", "upper", "p_value")

    _table: pl.DataFrame
    _covariance: Floats
    _freedom: Floats
    _diagnostics: pl.DataFrame
    _about: dict[str, Any]  # title, quantity, across, is_curve, level, uniform

    @classmethod
    def _of(
        cls,
        keys: pl.DataFrame,
        grid: Floats | None,
        joint: Joint,
        diagnostics: pl.DataFrame,
        about: dict[str, Any],
    ) -> Effects:
        """A uniform band holds along each curve or, where a curve is one number, over them all."""
        estimate, covariance = joint.estimate, joint.covariance
        width, errors = len(estimate) // len(keys), np.sqrt(np.diag(covariance))
        freedom, band = (
            np.repeat(joint.freedom, width),
            Band(about["level"], about["uniform"], False),
        )
        parts = chunks(len(estimate), width if width > 1 else len(estimate))
        lower, upper = np.hstack(
            [limits(estimate[own], covariance[own, own], freedom[own], band) for own in parts]
        )
        table = keys[np.repeat(np.arange(len(keys)), width)].with_columns(
            at=pl.lit(None, pl.Float64) if grid is None else np.tile(grid, len(keys)),
            estimate=estimate,
            std_error=errors,
            lower=lower,
            upper=upper,
            p_value=2 * special.stdtr(freedom, -np.abs(t_ratios(estimate, errors))),
        )
        return cls(table, covariance, freedom, diagnostics, about)

    def to_polars(self) -> pl.DataFrame:
        """A frame of term, any `by` column, at, estimate, std_error, lower, upper and p_value.

        `at` is the grid's value, or null without a grid. Each p-value is for its own line.
        """
        return self._table.clone()

    def cov(self) -> Floats:
        """The covariance of the estimates, in the order of `to_polars`."""
        return self._covariance.copy()

    def test(self, hypothesis: str = "zero", term: str | None = None) -> float:
        """The p-value of a hypothesis about all the estimates at once, or about one `term`'s.

        It is that they are all "zero", that none is below zero ("positive") or above it
        ("negative"), or that they are "constant": along each curve or, where a curve is one
        number, across the groups. A small value speaks against it. The statistic is the largest t.
        """
        hypothesis, terms = choice("hypothesis", hypothesis, HYPOTHESES), self._table["term"]
        term = choice("term", term, (*terms.unique(maintain_order=True), None))
        rows = np.flatnonzero(np.ones(len(terms)) if term is None else terms == term)
        width = 2 * len(terms) // len(self._diagnostics)
        sets = rows // width if width > 1 else terms.rank("dense").to_numpy()[rows]
        if hypothesis == "constant" and len(np.unique(sets)) == len(sets):
            raise ValueError(
                "One number is always constant. Ask for several quantiles, or for groups with by."
            )
        estimate, covariance = (
            self._table["estimate"].to_numpy(),
            self._covariance[np.ix_(rows, rows)],
        )
        return p_value(hypothesis, estimate[rows], covariance, self._freedom[rows], sets)

    def summary(self) -> str:
        """The table, the tests, and for each law the overlap, effective rows and balance."""
        return f"{self._printed(len(self._table))}\n\n{self._checks()}"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each curve with its band or, where a curve is one number, a point with its interval."""
        return plots.draw(self._table, self._about, self._caption, ax)

    def __repr__(self) -> str:
        return self._printed(_PRINTED_LINES)

    def _repr_html_(self) -> str:
        table = self._table.drop("at") if self._table["at"].has_nulls() else self._table
        return display.as_html(
            f"{self._about['title']}; {self._caption}", table, most=_PRINTED_LINES
        )

    @property
    def _caption(self) -> str:
        return band_caption(self._about["level"], self._about["uniform"])

    def _printed(self, most: int) -> str:
        table = self._table.drop("at") if self._table["at"].has_nulls() else self._table
        return f"{self._about['title']}; {self._caption}\n{_as_text(table, most)}"

    def _tests(self, terms: list[str | None]) -> pl.DataFrame:
        """Every p-value of these terms, where None stands for all at once."""
        can_vary = len(self._table) > self._table["term"].n_unique()
        names = [name for name in HYPOTHESES if can_vary or name != "constant"]
        return pl.DataFrame(
            {"term": term or "all"} | {name: self.test(name, term) for name in names}
            for term in terms
        )

    def _checks(self) -> str:
        tests = self._tests(self._table["term"].unique(maintain_order=True).to_list())
        return (
            f"P-values, that the effect is everywhere\n{_as_text(tests, len(tests))}\n\n"
            "Overlap and balance, for the law that is subtracted (first) and the other\n"
            f"{_as_text(self._diagnostics, len(self._diagnostics))}\n"
            "unsupported: the share of the population without like training rows, beyond chance\n"
            "imbalance: the largest standardised difference of means, before and after weighting"
        )


def _as_text(table: pl.DataFrame, most: int) -> str:
    """Aligned columns, with the middle lines left out beyond the `most`."""
    shown = table if len(table) <= most else pl.concat([table[: most // 2], table[-(most // 2) :]])
    columns = []
    for column in shown:
        cells = [column.name, *(_cell(value, column.name) for value in column)]
        size = max(map(len, cells))
        columns.append(
            [cell.rjust(size) if column.dtype.is_numeric() else cell.ljust(size) for cell in cells]
        )
    lines = ["  ".join(line) for line in zip(*columns, strict=True)]
    if len(shown) < len(table):
        lines.insert(1 + most // 2, f"... {len(table) - len(shown)} more lines")
    return "\n".join(lines)


def _cell(value: Any, column: str) -> str:
    if not isinstance(value, float):
        return str(value)
    if column in ("p_value", *HYPOTHESES):
        return "<0.001" if value < 1e-3 else f"{value:.3f}"
    if column.startswith(("imbalance", "unsupported")):
        return f"{value:.2f}"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
