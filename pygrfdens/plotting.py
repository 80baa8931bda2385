"""Draws numbers that were computed elsewhere. Matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy import special

from ._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_CURVES = 20
_MAX_BARS = 25
_CALIBRATION_BINS = 10


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib: pip install 'pygrfdens[plot]'.") from None
    return pyplot.subplots(layout="constrained")[1]


def curve_labels(labels: Any, n_rows: int) -> list[str]:
    if not 0 < n_rows <= MAX_CURVES:
        raise ValueError(
            f"plot draws 1 to {MAX_CURVES} rows, not {n_rows}. Choose some, as in densities[:5]."
        )
    if labels is None:
        return [f"row {row}" for row in range(n_rows)]
    if isinstance(labels, str) or len(labels) != n_rows:
        raise ValueError(f"labels must list one label for each of the {n_rows} row(s).")
    return [str(label) for label in labels]


def curves(
    frame: pl.DataFrame, response: str, labels: list[str], level: float | None, ax: Axes | None
) -> Axes:
    ax = _axes(ax)
    for label, own in zip(labels, frame.sort("row", "y").partition_by("row"), strict=False):
        (line,) = ax.plot(own["y"], own["density"], label=label)
        if level is not None:
            colour = line.get_color()
            ax.fill_between(own["y"], own["lower"], own["upper"], color=colour, alpha=0.2, lw=0)
    ax.set(xlabel=response, ylabel="density")
    ax.set_ylim(bottom=0)
    ax.legend(title=None if level is None else f"{100 * level:g}% bands", frameon=False)
    return ax


def contours(
    across: Floats, up: Floats, heights: Floats, names: Sequence[str], ax: Axes | None
) -> Axes:
    ax = _axes(ax)
    filled = ax.contourf(across, up, heights.T, levels=10, cmap="Blues")
    ax.figure.colorbar(filled, ax=ax, label="density")
    ax.set(xlabel=names[0], ylabel=names[1])
    return ax


def heat_map(
    values: np.ndarray,
    grid: Floats,
    heights: Floats,
    quantiles: Floats,
    names: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """Densities (values, grid) along a covariate, under their 10%, 50% and 90% quantiles."""
    ax, is_category = _axes(ax), values.dtype.kind in "OUb"
    across = np.arange(len(values)) if is_category else values
    mesh = ax.pcolormesh(across, grid, heights.T, shading="nearest", cmap="Blues", vmin=0)
    ax.figure.colorbar(mesh, ax=ax, label="density")
    for column, label in enumerate(["10% and 90%", "median", None]):
        styles = ("o", "_") if is_category else ("-", "--")
        ax.plot(across, quantiles[:, column], styles[column != 1], color="C1", label=label)
    if is_category:
        ax.set_xticks(across, [str(value) for value in values], rotation=90 * (len(values) > 6))
    ax.set(xlabel=names[0], ylabel=names[1])
    ax.legend()
    return ax


def calibration(levels: Floats, weights: Floats, response: str, ax: Axes | None) -> Axes:
    ax, share = _axes(ax), 1 / _CALIBRATION_BINS
    ax.hist(levels, _CALIBRATION_BINS, (0, 1), density=True, weights=weights, edgecolor="white")
    n_effective = weights.sum() ** 2 / np.sum(weights**2)
    reach = special.ndtri(0.975) * np.sqrt((1 - share) / share / n_effective)
    ax.axhspan(1 - reach, 1 + reach, color="black", alpha=0.15, lw=0, label="95% range by chance")
    ax.axhline(1, color="black", lw=1)
    ax.set(xlabel=f"out-of-bag cdf at the observed {response}", ylabel="density", xlim=(0, 1))
    ax.legend(loc="lower center")
    return ax


def importance(shares: Floats, names: Sequence[str], ax: Axes | None) -> Axes:
    ax, order = _axes(ax), np.argsort(-shares, kind="stable")[:_MAX_BARS][::-1]
    ax.barh(np.arange(len(order)), shares[order], tick_label=[names[at] for at in order])
    ax.set(xlabel="share of the out-of-bag log density lost when shuffled")
    return ax
