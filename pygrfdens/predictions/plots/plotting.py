"""Draws numbers that were computed elsewhere. Matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl
from scipy import special

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.data.column import Column
from pygrfdens.data.skew import is_log_scaled
from pygrfdens.predictions.plots.text import label_axes, legend, legend_label, verbatim
from pygrfdens.predictions.plots.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Matplotlib has ten colours, and each serves a solid and a dashed line.
MAX_CURVES, _N_COLOURS = 20, 10
# More bars or discs would overlap in a figure of the default size.
_MAX_BARS, _MOST_DISCS, _DISC_AREA = 25, 30, 90
# Few enough for a hundred rows to fill them.
_CALIBRATION_BINS = 10
_DURATION_UNITS = {"days": 86_400.0, "hours": 3600.0, "minutes": 60.0, "seconds": 1.0}


class CovariateAxis(NamedTuple):
    """Where a covariate's values go along an axis."""

    positions: np.ndarray
    label: str
    levels: list[str] | None = None


def covariate_axis(values: np.ndarray, column: Column) -> CovariateAxis:
    """Matplotlib can place numbers and dates, so all else becomes numbers."""
    name = column.name
    if column.kind == "category" or column.form == "boolean":
        if len(values) < len(column.levels):
            name = f"{name} (the {len(values)} commonest of {len(column.levels)} levels)"
        return CovariateAxis(np.arange(len(values)), name, [str(value) for value in values])
    if column.kind == "duration":
        seconds = values / np.timedelta64(1, "s")
        fitting = (u for u, size in _DURATION_UNITS.items() if np.abs(seconds).max() >= 3 * size)
        unit = next(fitting, "seconds")
        return CovariateAxis(seconds / _DURATION_UNITS[unit], f"{name} ({unit})")
    if column.kind == "time":
        seconds = [3600 * t.hour + 60 * t.minute + t.second + t.microsecond / 1e6 for t in values]
        return CovariateAxis(np.array(seconds) / 3600, f"{name} (hour of the day)")
    if column.kind == "datetime":
        # In whole days, the edges of the cells would be rounded.
        return CovariateAxis(values.astype("M8[us]"), f"{name} (UTC)" if column.zone else name)
    if column.origin:
        offsets = [float(int(value) - column.origin) for value in values]
        return CovariateAxis(np.array(offsets), f"{name} − {column.origin}")
    return CovariateAxis(values, name)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib: pip install matplotlib.") from None
    return pyplot.subplots(layout="constrained")[1]


def curve_labels(labels: Any, n_rows: int) -> list[str]:
    if not 0 < n_rows <= MAX_CURVES:
        raise ValueError(
            f"plot draws 1 to {MAX_CURVES} rows, not {n_rows}. Choose some, as in densities[:5]."
        )
    if labels is None:
        return [f"row {row}" for row in range(n_rows)]
    if isinstance(labels, str) or not hasattr(labels, "__len__") or len(labels) != n_rows:
        raise ValueError(f"labels must list one label for each of the {n_rows} row(s).")
    return [str(label) for label in labels]


def curves(
    frame: pl.DataFrame,
    response: str,
    labels: list[str],
    caption: str | None,
    view: View | None,
    ax: Axes | None,
) -> Axes:
    """Without a `view`, the grid was the user's choice, and is drawn whole and as it is."""
    ax = _axes(ax)
    is_free = not ax.has_data() and len(ax.get_shared_x_axes().get_siblings(ax)) == 1
    if view is not None and view.logged and is_free:
        ax.set_xscale("log")
    per_log = view is not None and ax.get_xscale() == "log"
    if per_log:
        y = pl.col("y")
        frame = frame.filter((y > 0) | (y == y.max().over("row")))  # keeps every row's label
        frame = frame.with_columns(pl.exclude("row", "y") * y)
    for row, part in enumerate(frame.sort("row", "y").partition_by("row")):
        style = "-" if row < _N_COLOURS else "--"
        (line,) = ax.plot(part["y"], part["density"], style, label=legend_label(labels[row]))
        if caption:
            colour = line.get_color()
            ax.fill_between(part["y"], part["lower"], part["upper"], color=colour, alpha=0.2, lw=0)
    if view is not None and is_free and not per_log and ax.get_autoscalex_on():
        margin = ax.get_xmargin() * (view.upper - view.lower)
        ax.set_xlim(view.lower - margin, view.upper + margin, auto=None)
    label_axes(ax, response, _density_label([response] if per_log else []))
    ax.set_ylim(bottom=0, auto=None)
    legend(ax, labels, title=caption, ncols=1 + (len(labels) > _N_COLOURS))
    return ax


def contours(
    lines: Sequence[Floats],
    heights: Floats,
    names: Sequence[str],
    views: Sequence[View],
    ax: Axes | None,
) -> Axes:
    """Densities (across, up) on the two `lines` of points."""
    ax = _axes(ax)
    heights = heights * np.outer(views[0].stretch(lines[0]), views[1].stretch(lines[1]))
    for view, set_scale in zip(views, (ax.set_xscale, ax.set_yscale), strict=True):
        if view.logged:
            set_scale("log")
    filled = ax.contourf(*lines, heights.T, levels=10, cmap="Blues")
    logged = [name for name, view in zip(names, views, strict=True) if view.logged]
    _colour_bar(ax, filled, _density_label(logged))
    label_axes(ax, *names)
    return ax


def _density_label(logged: Sequence[str]) -> str:
    units = " and ".join(f"log {name}" for name in logged)
    return f"density per unit of {units}" if logged else "density"


def _colour_bar(ax: Axes, shown: Any, label: str, **style: Any) -> None:
    bar = ax.figure.colorbar(shown, ax=ax, label=label, **style)
    verbatim(bar.ax.yaxis.label)


class Heat(NamedTuple):
    """Laws along a covariate."""

    view: View
    heights: Floats  # densities at the view's points or, if discrete, their cells' probabilities
    atoms: Floats  # (k,): the point masses beside a density
    masses: Floats  # (m, k)
    is_discrete: bool = False


def _mark_point_masses(across: np.ndarray, heat: Heat, ax: Axes) -> None:
    """A disc for each point mass, whose area is its probability."""
    shown = slice(None, None, -(-len(across) // _MOST_DISCS))
    for value, part in zip(heat.atoms, heat.masses[shown].T, strict=True):
        up = np.full(len(part), value)
        ax.scatter(across[shown], up, _DISC_AREA * part, "C3", lw=0, clip_on=False, zorder=3)
    ax.scatter([], [], _DISC_AREA / 2, "C3", lw=0, label="point mass of ½")


def heat_map(
    along: CovariateAxis, heat: Heat, quantiles: Floats, response: str, ax: Axes | None
) -> Axes:
    """Laws along a covariate, under their 10%, 50% and 90% quantiles."""
    view, heights = heat.view, heat.heights
    ax, across, grid = _axes(ax), along.positions, view.points(heights.shape[1])
    heights = heights * view.stretch(grid)
    # One narrow density would otherwise leave all the others white.
    top = min(heights.max(), 3 * np.median(heights.max(axis=1))) or None
    mesh = ax.pcolormesh(across, grid, heights.T, shading="nearest", cmap="Blues", vmin=0, vmax=top)
    is_capped = top is not None and top < heights.max()
    unit = "probability" if heat.is_discrete else _density_label([response] * view.logged)
    _colour_bar(ax, mesh, unit, extend="max" if is_capped else "neither")
    if view.logged:
        ax.set_yscale("log")
    for column, label in ((1, "median"), (0, "10% and 90%"), (2, None)):
        styles = ("-", "--") if along.levels is None else ("o", "_")
        line = quantiles[:, column]
        ax.plot(across, line, styles[column != 1], color="C1", label=label, mew=2, ms=7)
    if len(heat.atoms):
        _mark_point_masses(across, heat, ax)
    if along.levels is not None:
        is_crowded = len(across) * max(map(len, along.levels)) > 50
        ax.set_xticks(across, along.levels, rotation=90 * is_crowded)
        verbatim(*ax.get_xticklabels())
    elif across.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif is_log_scaled(across) and across[1] < 3 * across[0]:  # so the first cell stays above 0
        ax.set_xscale("log")
    elif np.all(across % 1 == 0):
        ax.locator_params("x", integer=True)
    label_axes(ax, along.label, response)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def calibration(
    levels: Floats, weights: Floats, units: Ints, response: str, ax: Axes | None
) -> Axes:
    ax, share = _axes(ax), 1 / _CALIBRATION_BINS
    edges = np.linspace(0, 1, _CALIBRATION_BINS + 1)
    ax.hist(levels, edges.tolist(), density=True, weights=weights, edgecolor="white")
    # Summed by unit first, because the rows of a cluster tend to fall in a bin together.
    bins = np.minimum(levels * _CALIBRATION_BINS, _CALIBRATION_BINS - 1).astype(int)
    excess = (np.bincount(units, weights * ((bins == b) - share)) for b in range(_CALIBRATION_BINS))
    spread = np.sqrt(np.mean([np.sum(part**2) for part in excess])) / (share * weights.sum())
    reach = special.ndtri(0.975) * spread
    ax.axhspan(1 - reach, 1 + reach, color="black", alpha=0.15, lw=0, label="95% range by chance")
    ax.axhline(1, color="black", lw=1)
    label_axes(ax, f"out-of-bag cdf at the observed {response}", "density")
    ax.set_xlim(0, 1)
    ax.set_ylim(bottom=0)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def importance(shares: Floats, names: Sequence[str], ax: Axes | None) -> Axes:
    ax, order = _axes(ax), np.argsort(-shares, kind="stable")[:_MAX_BARS][::-1]
    ax.barh(np.arange(len(order)), shares[order], tick_label=[names[at] for at in order])
    verbatim(*ax.get_yticklabels())
    ax.set(xlabel="share of the out-of-bag log density lost when shuffled")
    return ax
