"""The joint densities of two or three responses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import polars as pl
import pyarrow as pa
from scipy import special

from pygrfdens._runtime.arguments import response_axis, whole_number
from pygrfdens._runtime.language import literal, named, shape_of
from pygrfdens._runtime.types import Floats
from pygrfdens.data import materialise, read_response
from pygrfdens.data.frames import is_frame
from pygrfdens.data.table import as_table
from pygrfdens.inference.bands import Band
from pygrfdens.inference.functionals import FUNCTIONALS, Method
from pygrfdens.laws import summaries
from pygrfdens.laws.base import NODES
from pygrfdens.predictions.conditional import ConditionalDensity
from pygrfdens.predictions.plots import plotting
from pygrfdens.predictions.prediction import Prediction, long_frame, read_numbers, require_size
from pygrfdens.predictions.uncertainty import errors_and_limits
from pygrfdens.series.tensor import N_NODES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESERVED = ("row", "density", "std_error", "lower", "upper")
_PDF = FUNCTIONALS["pdf"]
# Enough for contours to look smooth.
_CONTOUR_POINTS = 60


class JointDensity(Prediction):
    """The estimated joint distribution of p responses for each of m rows.

    `points` has shape (g, p) for all rows, or (m, g, p) to give each row its own, or is a frame
    with the responses' columns; results have shape (m, g).
    """

    def pdf(self, points: Any) -> Floats:
        """The joint density, which is 0 outside the support."""
        return self._evaluate(Method("pdf"), self._points(points), self._model.basis.size // 4 + 1)

    def logpdf(self, points: Any) -> Floats:
        """The log of `pdf`."""
        cost = self._model.basis.size // 4 + 1
        return self._evaluate(Method("log_pdf"), self._points(points), cost)

    def std_error(self, points: Any) -> Floats:
        """The sampling error of `pdf`."""
        return errors_and_limits([self], [self._term(_PDF, self._points(points))], None)[0]

    def confidence_band(
        self,
        points: Any,
        level: float = 0.95,
        uniform: bool = False,
        symmetric: bool = False,
        bias: bool | str = "auto",
    ) -> pl.DataFrame:
        """A frame of row, the responses, density, std_error, lower and upper."""
        grid, band = self._points(points), Band.read(level, uniform, symmetric, bias, _PDF.bounds)
        found = zip(
            _RESERVED[1:], errors_and_limits([self], [self._term(_PDF, grid)], band), strict=True
        )
        return long_frame(self._columns(grid) | dict(found))

    def marginal(self, response: int | str) -> ConditionalDensity:
        """The densities of one response, given by name or by position from 0."""
        axis = response_axis(response, self._names)
        law, names = self._law.marginal(axis), (self._names[axis],)
        return ConditionalDensity(**vars(replace(self, _law=law, _names=names, _axis=axis)))

    def mean(self) -> Floats:
        """Shape (m, p)."""
        return np.column_stack([self.marginal(axis).mean() for axis in range(len(self._names))])

    def cov(self) -> Floats:
        """Shape (m, p, p)."""
        return self._summary(summaries.covariance, 10 * NODES)

    def sample(self, k: int = 1, random_state: Any = None) -> Floats:
        """`k` draws from each density: shape (m, k, p)."""
        levels = self._levels(k, random_state, len(self._names))
        return self._evaluate(Method("draw"), levels, N_NODES ** (len(self._names) - 1))

    def to_polars(self, points: Any) -> pl.DataFrame:
        """A frame of row, the responses and density."""
        grid = self._points(points)
        return long_frame(self._columns(grid) | {"density": self.pdf(grid)})

    def to_arrow(self, points: Any) -> pa.Table:
        """`to_polars` as an Arrow table."""
        return self.to_polars(points).to_arrow()

    def plot(self, row: int = 0, responses: Any = (0, 1), ax: Axes | None = None) -> Axes:
        """Draw one row's contours for two responses; a third is integrated out."""
        if not len(self):
            raise ValueError("There are no rows to plot.")
        one = self[whole_number("row", row, 0, len(self) - 1)]
        is_list = isinstance(responses, Iterable) and not isinstance(responses, str)
        axes = [response_axis(name, self._names) for name in responses] if is_list else []
        if len(axes) != 2 or axes[0] == axes[1]:
            raise ValueError(f"responses must be two different responses, not {responses!r}.")
        views = [one.marginal(axis)._view() for axis in axes]
        lines = [view.points(_CONTOUR_POINTS) for view in views]
        widths = np.ones(1)
        for hidden in set(range(len(self._names))) - set(axes):
            edges = one.marginal(hidden).quantile(special.ndtr(np.linspace(-3.5, 3.5, 41)))[0]
            lines.append((edges[1:] + edges[:-1]) / 2)
            axes.append(hidden)
            widths = np.diff(edges)
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)[..., np.argsort(axes)]
        heights = one.pdf(points.reshape(-1, len(axes))).reshape(*points.shape[:2], -1) @ widths
        return plotting.contours(lines[:2], heights, [self._names[a] for a in axes[:2]], views, ax)

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(ConditionalDensity, name):
            raise AttributeError(
                f"{name} has no meaning for several responses. Ask a marginal, as in "
                f"densities.marginal({self._names[0]!r}).{name}."
            )
        raise AttributeError(f"'JointDensity' object has no attribute {name!r}")

    def _columns(self, grid: Floats) -> dict[str, Floats]:
        names = [f"{name}_value" if name in _RESERVED else name for name in self._names]
        return {name: grid[..., axis] for axis, name in enumerate(names)}

    def _points(self, points: Any) -> Floats:
        if is_frame(points) or isinstance(points, Mapping | pl.LazyFrame):
            frame = materialise(points, argument="points")
            if missing := set(self._names) - set(as_table(frame).names):
                raise ValueError(
                    f"{named('points')} lacks {literal(sorted(missing))}. Give a column for each "
                    "response."
                )
            points = read_response(frame, list(self._names), len(frame))[0]
        values, width = read_numbers("points", points), len(self._names)
        if values.shape[-1:] != (width,) or values.shape[:-2] not in ((), (len(self),)):
            raise ValueError(
                f"{named('points')} has {shape_of(values.shape)}. Give (g, {width}) for all rows, "
                f"or ({len(self)}, g, {width}) to give each row its own."
            )
        values = np.atleast_2d(values)
        require_size(len(self), values.shape[-2])
        return np.broadcast_to(values, (len(self), *values.shape[-2:]))
