"""Draws point masses as stems, alone or beside densities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pygrfdens.predictions.plots.plotting import _axes
from pygrfdens.predictions.plots.text import label_axes, legend, legend_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The rows' stems stand side by side, over this share of the gap between values, or of the axis.
_SHARE_OF_GAP, _SHARE_OF_AXIS = 0.6, 0.012
# A stem of less probability is too short to see.
_VISIBLE = 0.01


def alone(
    frame: pl.DataFrame, response: str, labels: Sequence[str], caption: str | None, ax: Axes | None
) -> Axes:
    """A discrete law's frame of row, y, pmf and, with a `caption`, lower and upper."""
    ax, values = _axes(ax), frame["y"].unique().sort().to_numpy()
    gap = np.diff(values).min() if len(values) > 1 else 1.0
    for row, part in enumerate(frame.partition_by("row")):
        shift = (row - (len(labels) - 1) / 2) * _SHARE_OF_GAP * gap / len(labels)
        _draw(ax, part, shift, label=legend_label(labels[row]))
    if not np.any(values % 1):
        ax.locator_params("x", integer=True)
    label_axes(ax, response, "probability")
    ax.set_ylim(bottom=0, auto=None)
    legend(ax, labels, title=caption)
    return ax


def beside_curves(frame: pl.DataFrame, ax: Axes) -> Axes:
    """Add to the curves just drawn. The height of the axes stands for a probability of 1."""
    rows = frame.partition_by("row")
    colours = [line.get_color() for line in ax.lines[-len(rows) :]]
    limits = ax.get_xlim()
    step = _SHARE_OF_AXIS * np.ptp(limits) * (ax.get_xscale() == "linear")
    for row, part in enumerate(rows):
        shift = (row - (len(rows) - 1) / 2) * step * min(1, 6 / len(rows))
        _draw(ax, part, shift, color=colours[row], transform=ax.get_xaxis_transform())
    # Drawing widens the axis to all the data, which would undo the trimming of a long tail.
    if frame.filter(pl.col("pmf") > _VISIBLE)["y"].is_between(*limits).all():
        ax.set_xlim(limits, auto=None)
    ax.set_ylim(bottom=0, auto=None)
    if not ax.child_axes:
        scales = (
            lambda y: (y - ax.get_ylim()[0]) / np.diff(ax.get_ylim()),
            lambda share: ax.get_ylim()[0] + share * np.diff(ax.get_ylim()),
        )
        ax.secondary_yaxis("right", scales).set_ylabel("probability of a point mass (stems)")
    return ax


def _draw(ax: Axes, part: pl.DataFrame, shift: float, label: str = "", **style: Any) -> None:
    across, heights = part["y"].to_numpy() + shift, part["pmf"].to_numpy()
    (heads,) = ax.plot(across, heights, "o", ms=4, label=label, **style)
    style["color"] = heads.get_color()
    ax.vlines(across, 0, heights, lw=1, **style)
    if "lower" in part.columns:
        ax.vlines(across, part["lower"], part["upper"], lw=5, alpha=0.3, **style)
