"""Draws the contributions of covariates: to one row, to many, and along a grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from pygrfdens._runtime.types import Floats
from pygrfdens.predictions.display import short
from pygrfdens.predictions.plots.plotting import _axes
from pygrfdens.predictions.plots.text import label_axes, legend, legend_label, verbatim

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As many as stay legible in a figure of the default size.
_MOST_LINES, _MOST_CURVES = 15, 8
# Dots within one of so many bins of the axis are spread across their line.
_BINS = 60
_UP, _DOWN = "tab:red", "tab:blue"


def waterfall(
    contributions: Floats, baseline: float, labels: Sequence[str], quantity: str, ax: Axes | None
) -> Axes:
    """From the baseline at the bottom to the prediction at the top, the largest step last."""
    ax, (shown, names, _) = _axes(ax), _largest(contributions[:, None], labels, _MOST_LINES)
    steps, lines = shown[::-1, 0], np.arange(len(shown))
    ends = baseline + np.cumsum(steps)
    bars = ax.barh(lines, steps, 0.7, ends - steps, color=np.where(steps > 0, _UP, _DOWN).tolist())
    ax.bar_label(bars, ["+" * int(step > 0) + short(float(step)) for step in steps], padding=3)
    ax.vlines(ends[:-1], lines[:-1], lines[1:], color="grey", lw=0.8, zorder=0)
    for name, value, style in (("baseline", baseline, ":"), ("prediction", ends[-1], "--")):
        ax.axvline(value, color="grey", ls=style, lw=1, zorder=0, label=f"{name} {short(value)}")
    ax.use_sticky_edges = False
    ax.margins(x=0.22)
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return _name_lines(ax, names[::-1], quantity)


def swarm(
    contributions: Floats, values: Floats, labels: Sequence[str], across: str, ax: Axes | None
) -> Axes:
    """Both arrays have shape (m, d). Colour is a value's rank, and grey stands for NaN."""
    ax, (shown, names, kept) = _axes(ax), _largest(contributions.T, labels, _MOST_LINES)
    ranks = np.full(shown.shape, np.nan)
    for own, column in zip(ranks, kept, strict=False):
        known = ~np.isnan(values[:, column])
        own[known] = (stats.rankdata(values[known, column]) - 0.5) / known.sum()
    bin_width = np.ptp(shown) / _BINS or 1.0
    heights = np.array([len(shown) - 1 - at + _spread(x / bin_width) for at, x in enumerate(shown)])
    is_grey = np.isnan(ranks)
    ax.axvline(0, color="black", lw=0.8, zorder=0)
    ax.scatter(shown[is_grey], heights[is_grey], 12, "grey", lw=0)
    if not is_grey.all():
        places = shown[~is_grey], heights[~is_grey]
        dots = ax.scatter(*places, 12, ranks[~is_grey], cmap="coolwarm", vmin=0, vmax=1, lw=0)
        label = "covariate's value" + " (grey: category or missing)" * int(is_grey.any())
        bar = ax.figure.colorbar(dots, ax=ax, label=label, aspect=40)
        bar.set_ticks([0, 1], labels=["low", "high"])
    return _name_lines(ax, names[::-1], across)


def curves(
    grid: Floats, heights: Floats, labels: Sequence[str], across: str, up: str, ax: Axes | None
) -> Axes:
    """`heights` has shape (d, g)."""
    ax, order = _axes(ax), np.argsort(grid)
    shown, names, _ = _largest(heights, labels, _MOST_CURVES)
    for own, name in zip(shown, names, strict=True):
        ax.plot(grid[order], own[order], label=legend_label(name))
    ax.axhline(0, color="black", lw=0.8)
    legend(ax, names)
    label_axes(ax, across, up)
    return ax


def _largest(
    values: Floats, labels: Sequence[str], most: int
) -> tuple[Floats, list[str], list[int]]:
    """The lines from the largest down, with the least ones summed; their names and places."""
    order = np.argsort(-np.abs(values).mean(axis=1), kind="stable").tolist()
    if len(order) <= most:
        return values[order], [labels[at] for at in order], order
    kept, rest = order[: most - 1], order[most - 1 :]
    names = [*(labels[at] for at in kept), f"{len(rest)} others"]
    return np.vstack([values[kept], values[rest].sum(axis=0)]), names, kept


def _spread(positions: Floats) -> Floats:
    """Offsets that set the dots of each unit bin side by side, within the line's room."""
    bins = np.round(positions)
    places = stats.rankdata(bins, "ordinal") - stats.rankdata(bins)
    return places * min(0.35 / max(places.max(), 1), 0.1)


def _name_lines(ax: Axes, names: Sequence[str], across: str) -> Axes:
    ax.locator_params(axis="x", nbins=5)  # long names leave the axis little room
    ax.set_yticks(range(len(names)), names)
    verbatim(*ax.get_yticklabels(), ax.set_xlabel(across))
    return ax
