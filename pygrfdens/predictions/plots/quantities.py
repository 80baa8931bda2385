"""Draws any quantity of a law, or its difference between two, with its band."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from pygrfdens.predictions.plots.plotting import _N_COLOURS, _axes
from pygrfdens.predictions.plots.text import label_axes, legend, legend_label, verbatim

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes

# So few points are not a curve, and are drawn one by one.
_FEW_POINTS = 3


class Quantity(NamedTuple):
    of: Any
    response: str
    is_difference: bool

    @property
    def name(self) -> str:
        if callable(self.of):
            name = getattr(self.of, "__name__", "").replace("_", " ").replace("<lambda>", "")
        elif self.of in ("quantile", "mean"):
            name = f"{self.of} of {self.response}"
        else:
            name = {"pdf": "density", "pmf": "probability"}.get(self.of, self.of)
        name = name.strip() or "estimate"
        return f"difference in {name}" if self.is_difference else name


def draw(
    frame: pl.DataFrame, what: Quantity, labels: list[str], level: float | None, ax: Axes | None
) -> Axes:
    """`frame` holds the row, any grid, the estimate and, with a `level`, the error and limits."""
    ax, is_mean = _axes(ax), what.of == "mean"
    for row, own in enumerate(frame.partition_by("row")):
        own = own.sort(own.columns[1])
        across = [row] if is_mean else own[:, 1]
        is_curve = len(own) > _FEW_POINTS and what.of != "pmf"
        style = ("-", "--")[row >= _N_COLOURS] if is_curve else "o"
        estimate = own[:, -1 if level is None else -4]
        (line,) = ax.plot(across, estimate, style, label=legend_label(labels[row]))
        if level is not None and is_curve:
            colour = line.get_color()
            ax.fill_between(across, own["lower"], own["upper"], color=colour, alpha=0.2, lw=0)
        elif level is not None:
            ax.vlines(across, own["lower"], own["upper"], color=line.get_color())
    if what.is_difference:
        ax.axhline(0, color="black", lw=0.8)
    title = None if level is None else f"{100 * level:g}% bands"
    if is_mean:
        ax.set_xticks(range(len(labels)), labels)
        ax.set_xlim(-0.5, len(labels) - 0.5)
        verbatim(*ax.get_xticklabels())
    else:
        legend(ax, labels, title=title, ncols=1 + (len(labels) > _N_COLOURS))
    across_label = "level" if what.of == "quantile" else what.response
    label_axes(ax, (title or "") if is_mean else across_label, what.name)
    return ax
