"""Draws any quantity of a law, or its difference between two, with its band."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pygrfdens.predictions.plots.curves import FEW_POINTS, Curves, estimate_of
from pygrfdens.predictions.plots.plotting import _N_COLOURS, _axes
from pygrfdens.predictions.plots.text import label_axes, legend, legend_label, verbatim

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes


def draw(
    curves: Curves,
    is_difference: bool,
    labels: list[str],
    caption: str | None,
    ax: Axes | None,
) -> Axes:
    ax, frame = _axes(ax), curves.frame
    is_free, is_single = not ax.has_data(), curves.across is None
    for row, part in enumerate(frame.partition_by("row")):
        part = part.sort(part.columns[1])
        across = [row] if is_single else part[:, 1]
        estimate = estimate_of(part)
        is_smooth, is_stepped = curves.shape != "points", curves.shape == "steps"
        draw_band(ax, across, estimate, part, is_smooth, row, labels[row], is_stepped)
    if is_difference:
        ax.axhline(0, color="black", lw=0.8)
    if is_free and ax.get_autoscaley_on() and (low := curves.heights[0]) < curves.heights[1]:
        margin = ax.get_ymargin() * (curves.heights[1] - low)
        ax.set_ylim(low - margin, curves.heights[1] + margin, auto=None)
    if is_single:
        ax.set_xticks(range(len(labels)), labels)
        ax.set_xlim(-0.5, len(labels) - 0.5)
        verbatim(*ax.get_xticklabels())
    else:
        legend(ax, labels, title=caption, ncols=1 + (len(labels) > _N_COLOURS))
    name = f"difference in {curves.label}" if is_difference else curves.label
    label_axes(ax, curves.across or caption or "", name)
    return ax


def draw_band(
    ax: Axes,
    across: Any,
    estimate: pl.Series,
    band: pl.DataFrame,
    is_smooth: bool,
    number: int,
    label: str,
    is_stepped: bool = False,
) -> None:
    """One curve or its points, with the limits that `band` has, if any."""
    is_curve = is_smooth and len(estimate) > FEW_POINTS
    style = ("-", "--")[number >= _N_COLOURS] if is_curve else "o"
    joints = "steps-post" if is_stepped else "default"
    (line,) = ax.plot(across, estimate, style, drawstyle=joints, label=legend_label(label))
    if "lower" in band and is_curve:
        shade: dict[str, Any] = {"alpha": 0.2, "lw": 0, "step": "post" if is_stepped else None}
        ax.fill_between(across, band["lower"], band["upper"], color=line.get_color(), **shade)
    elif "lower" in band:
        ax.vlines(across, band["lower"], band["upper"], color=line.get_color())
