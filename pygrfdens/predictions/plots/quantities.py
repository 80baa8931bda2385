"""Draws any quantity of a law, or its difference between two, with its band."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from pygrfdens.inference.functionals import Functional
from pygrfdens.predictions.plots.plotting import _N_COLOURS, _axes
from pygrfdens.predictions.plots.text import label_axes, legend, legend_label, verbatim

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes

# So few points are not a curve, and are drawn one by one.
_FEW_POINTS = 3


class Quantity(NamedTuple):
    functional: Functional
    response: str
    is_difference: bool

    @property
    def name(self) -> str:
        name = self.functional.label.replace("{y}", self.response)
        return f"difference in {name}" if self.is_difference else name


def draw(
    frame: pl.DataFrame, what: Quantity, labels: list[str], level: float | None, ax: Axes | None
) -> Axes:
    """`frame` holds the row, any grid, the estimate and, with a `level`, the error and limits."""
    ax, is_single = _axes(ax), what.functional.grid is None
    for row, part in enumerate(frame.partition_by("row")):
        part = part.sort(part.columns[1])
        across = [row] if is_single else part[:, 1]
        is_curve = len(part) > _FEW_POINTS and what.functional.grid != "masses"
        style = ("-", "--")[row >= _N_COLOURS] if is_curve else "o"
        estimate = part[:, -1 if level is None else -4]
        (line,) = ax.plot(across, estimate, style, label=legend_label(labels[row]))
        if level is not None and is_curve:
            colour = line.get_color()
            ax.fill_between(across, part["lower"], part["upper"], color=colour, alpha=0.2, lw=0)
        elif level is not None:
            ax.vlines(across, part["lower"], part["upper"], color=line.get_color())
    if what.is_difference:
        ax.axhline(0, color="black", lw=0.8)
    title = None if level is None else f"{100 * level:g}% bands"
    if is_single:
        ax.set_xticks(range(len(labels)), labels)
        ax.set_xlim(-0.5, len(labels) - 0.5)
        verbatim(*ax.get_xticklabels())
    else:
        legend(ax, labels, title=title, ncols=1 + (len(labels) > _N_COLOURS))
    across_label = "level" if what.functional.grid == "level" else what.response
    label_axes(ax, (title or "") if is_single else across_label, what.name)
    return ax
