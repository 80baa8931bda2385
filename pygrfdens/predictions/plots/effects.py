"""Draws the table of an effect."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pygrfdens.predictions.plots.plotting import MAX_CURVES, _axes
from pygrfdens.predictions.plots.quantities import draw_band
from pygrfdens.predictions.plots.text import label_axes, legend, verbatim

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(table: pl.DataFrame, about: dict[str, Any], caption: str, ax: Axes | None) -> Axes:
    keys = table.columns[: table.columns.index("at")]
    curves = table.partition_by(keys)
    named = [key for key in keys if table[key].n_unique() > 1] or ["term"]
    labels = [
        ", ".join(
            str(curve[key][0]) if key == "term" else f"{key} = {curve[key][0]}" for key in named
        )
        for curve in curves
    ]
    what = f"difference in {about['quantity']}"
    if len(curves) == len(table):
        ax, places = _axes(ax), np.arange(len(table))
        (line,) = ax.plot(table["estimate"], places, "o")
        ax.hlines(places, table["lower"], table["upper"], color=line.get_color())
        ax.axvline(0, color="black", lw=0.8)
        ax.set_yticks(places, labels)
        ax.set_ylim(len(table) - 0.5, -0.5)
        verbatim(*ax.get_yticklabels())
        label_axes(ax, f"{what}, with {caption}", "")
        return ax
    if len(curves) > MAX_CURVES:
        raise ValueError(f"plot draws up to {MAX_CURVES} curves, not {len(curves)}. Ask for fewer.")
    ax = _axes(ax)
    for number, (curve, label) in enumerate(zip(curves, labels, strict=True)):
        part = curve.sort("at")
        draw_band(ax, part["at"], part["estimate"], part, about["is_curve"], number, label)
    ax.axhline(0, color="black", lw=0.8)
    legend(ax, labels, title=caption)
    label_axes(ax, about["across"], what)
    return ax
