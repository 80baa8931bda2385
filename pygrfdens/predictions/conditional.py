"""The densities of one response."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
import pyarrow as pa

from pygrfdens._runtime.arguments import probability
from pygrfdens._runtime.language import named, shape_of, spelled
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats
from pygrfdens.inference import errors
from pygrfdens.inference.bands import Band
from pygrfdens.inference.limits import possible_limits
from pygrfdens.inference.populations.population import Population, single_law
from pygrfdens.laws import summaries
from pygrfdens.laws.average import Mixture
from pygrfdens.laws.continuous_part import is_discrete
from pygrfdens.laws.crps import crps
from pygrfdens.laws.grid import COST, default_grid, extent, likely_values
from pygrfdens.predictions import functionals
from pygrfdens.predictions.contrast import contrast, paired
from pygrfdens.predictions.functionals import FUNCTION, Request
from pygrfdens.predictions.plots import plotting, quantities, stems
from pygrfdens.predictions.plots.view import View
from pygrfdens.predictions.prediction import Prediction, long_frame, read_numbers, require_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = {
    "pdf": errors.pdf,
    "pmf": errors.pmf,
    "cdf": errors.cdf,
    "quantile": errors.quantile,
    "mean": summaries.mean,
}
_HEAT_POINTS = 200
_COLUMNS = {"pdf": "density", FUNCTION: "estimate"}


class ConditionalDensity(Prediction):
    """The estimated distribution of y for each of m rows, in the units of y.

    A `grid` is g values for all rows, or an (m, g) array that gives each row its own; results
    have shape (m, g). Where it may be None, each row gets 101 points that follow its mass.
    `len()` counts the rows, and `[]` selects some.
    """

    def pdf(self, grid: Any) -> Floats:
        """The density, which is 0 outside the support and leaves out any point masses."""
        return self._evaluate(errors.pdf, self._grid(grid))

    def logpdf(self, grid: Any) -> Floats:
        """The log density, accurate far into the tails."""
        return self._evaluate(errors.log_pdf, self._grid(grid))

    def pmf(self, values: Any) -> Floats:
        """P(y = value | x) for values shaped like a grid; 0 off the point masses."""
        return self._evaluate(errors.pmf, self._grid(values, "values"), cost=8)

    def cdf(self, grid: Any) -> Floats:
        """P(y ≤ grid | x)."""
        return self._evaluate(errors.cdf, self._grid(grid), cost=4)

    def quantile(self, levels: Any) -> Floats:
        """The inverse of `cdf`, at levels from 0 to 1 shaped like a grid."""
        return self._evaluate(errors.quantile, self._probabilities(levels), cost=10)

    def mean(self) -> Floats:
        """Shape (m,)."""
        return self._summary(summaries.mean, summaries.NODES)[:, 0]

    def var(self) -> Floats:
        """Shape (m,)."""
        return self._summary(summaries.variance, summaries.NODES)[:, 0]

    def mode(self) -> Floats:
        """Where each density is highest, or a point mass that outweighs it all: shape (m,)."""
        return self._summary(summaries.mode, summaries.NODES)[:, 0]

    def sample(self, k: int = 1, random_state: Any = None) -> Floats:
        """`k` draws from each density: shape (m, k)."""
        draw = errors.quantile if self._population is None else Mixture.draw
        return self._evaluate(draw, self._levels(k, random_state), cost=10)  # type: ignore[arg-type]

    def crps(self, y: Any) -> Floats:
        """The continuous ranked probability score of each row's `y`, in its units: shape (m,).

        Lower is better. One number serves all rows.
        """
        return self._summary(crps, 4 * summaries.NODES, self._each("y", y))[:, 0]

    def average(self, weights: Any = None) -> ConditionalDensity:
        """The law of y over these rows as a population: their mixture, as one row.

        The rows and `weights` are held fixed. Bands correct the mixture's bias from the model's
        residuals, so they hold the estimate but are not centred on it.
        """
        shares = self._shares(weights)
        kept = np.flatnonzero(shares)
        own = self if len(kept) == len(self) else self[kept]
        if self._population is not None or own._is_one_row():
            return own[0]
        mixture = Mixture(single_law(own._densities, self._axis), shares[kept], self._threads)
        model = self._resampling.model
        population = Population(model, own._query, mixture, self._axis, self._runner)
        return replace(own[0], _densities=mixture, _axis=None, _population=population)

    def prediction_interval(self, level: float = 0.9) -> Floats:
        """The central interval in which y falls with probability `level`: shape (m, 2)."""
        tail = (1 - probability("level", level)) / 2
        return self.quantile([tail, 1 - tail])

    def highest_density_region(self, level: float = 0.9) -> pl.DataFrame:
        """The smallest set in which y falls with probability `level`.

        One line for each of its intervals, with columns row, lower, upper and mass.
        """
        parts = self._by_rows(summaries.region, summaries.NODES, probability("level", level))
        table = np.concatenate([part + np.array([rows.start, 0, 0, 0]) for rows, part in parts])
        frame = pl.DataFrame(table, schema=["row", "lower", "upper", "mass"], orient="row")
        return frame.cast({"row": pl.Int64})

    def std_error(self, grid: Any = None, of: Any = "pdf") -> Floats:
        """The sampling error of "pdf", "pmf", "cdf", "quantile" (at levels) or "mean" (no grid).

        `of` may also be a smooth function `f(densities, grid)` that returns shape (m, g). The error
        is shaped like the quantity itself. It does not include smoothing bias.
        """
        found = functionals.assess([self._request(grid, of)], None)[0]
        return found[:, 0] if of == "mean" else found

    def confidence_band(
        self,
        grid: Any = None,
        level: float = 0.95,
        uniform: bool = False,
        of: Any = "pdf",
        symmetric: bool = False,
        bias: bool | str = "auto",
    ) -> pl.DataFrame:
        """Confidence limits, as a frame of row, y, density, std_error, lower and upper.

        `uniform` makes each row's band hold over its whole grid at once. `of` is as in
        `std_error`, and names the third column, which for a function is `estimate`; a quantile's
        second column is `level`, and a mean has none. `symmetric` gives the paper's estimate
        ± z × std_error, which can be negative.

        A band accounts for smoothing bias, so it holds the estimate but may be off-centre.
        `bias=False` gives sampling error alone, as "auto" does for `paper()` and `symmetric`.
        """
        request = self._request(grid, of)
        of = request.of
        band = Band.read(level, uniform, symmetric, of, bias)
        found = functionals.assess([request], band)
        if of in ("quantile", "mean") and found.size and self._keeps_to_range(band):
            ends = self.quantile([0.0, 1.0])
            found[2:] = possible_limits(self._densities, found[2:], ends, of == "quantile")
        functionals.warn_if_unsupported([self], band)
        names = [_COLUMNS.get(of, of), "std_error", "lower", "upper"]
        place = {} if of == "mean" else {"level" if of == "quantile" else "y": request.points}
        return long_frame(place | dict(zip(names, found, strict=True)))

    def to_polars(self, grid: Any = None) -> pl.DataFrame:
        """A frame of row, y and density."""
        points = self._grid_or_default(grid)
        require_size(*points.shape, 3)
        return long_frame({"y": points, "density": self._evaluate(errors.pdf, points)})

    def to_arrow(self, grid: Any = None) -> pa.Table:
        """`to_polars` as an Arrow table."""
        return self.to_polars(grid).to_arrow()

    def plot(
        self,
        grid: Any = None,
        level: float | None = 0.95,
        uniform: bool = False,
        ax: Axes | None = None,
        labels: Any = None,
        of: Any = "pdf",
        minus: ConditionalDensity | None = None,
    ) -> Axes:
        """Draw each row's density with its confidence band; `level=None` leaves the bands out.

        Point masses are drawn as stems. `of` draws another quantity, as in `confidence_band`, and
        `minus` the `contrast` with those densities.
        """
        sides = [self] if minus is None else paired(self, minus)
        names = plotting.curve_labels(labels, len(sides[0]))
        if level is None and uniform:
            raise ValueError("uniform=True asks for a band, but level=None for none. Give a level.")
        if minus is not None or of != "pdf":
            if of == "pdf" and self._is_discrete():
                of = "pmf"
            if level is None:
                frame = functionals.estimates(sides, grid, of)
            elif minus is None:
                frame = self.confidence_band(grid, level, uniform, of)
            else:
                frame = contrast(self, minus, grid, of, level, uniform)
            what = quantities.Quantity(of, self._names[0], minus is not None)
            return quantities.draw(frame, what, names, level, ax)
        if self._is_discrete():
            frame = self._stems(grid, level, uniform)
            return stems.alone(frame, self._names[0], names, level, ax)
        frame = (
            self.to_polars(grid) if level is None else self.confidence_band(grid, level, uniform)
        )
        view = self._view() if grid is None else None
        ax = plotting.curves(frame, self._names[0], names, level, view, ax)
        piles = self._stems(None, level, uniform)
        if grid is not None:
            piles = piles.filter(pl.col("y").is_between(frame["y"].min(), frame["y"].max()))
        return stems.beside_curves(piles, ax) if len(piles) else ax

    def _keeps_to_range(self, band: Band) -> bool:
        """A continuous law's plain band is the published one, which may pass a bound of y."""
        has_masses = len(self._resampling.model.point_masses) > 0
        return not band.symmetric and (has_masses or self._resampling.accounts_for_bias(band))

    def _stems(self, grid: Any, level: float | None, uniform: bool) -> pl.DataFrame:
        """The point masses that a plot shows: row, y, pmf and any band."""
        values = self._grid(self._likely_values() if grid is None else grid)
        if level is None or not values.size:
            return long_frame({"y": values, "pmf": self.pmf(values)})
        return self.confidence_band(values, level, uniform, "pmf")

    def _likely_values(self) -> Floats:
        return likely_values(self._densities)

    def _is_discrete(self) -> bool:
        return is_discrete(self._densities)

    def _heat(self) -> plotting.Heat:
        """What a heat map of these rows shows."""
        values = self._likely_values()
        if not self._is_discrete():
            view = self._view()
            return plotting.Heat(
                view, self.pdf(view.points(_HEAT_POINTS)), values, self.pmf(values)
            )
        # Uneven or very many values are gathered in even cells.
        gaps = np.diff(values) if len(values) > 1 else np.ones(1)
        count = int(np.clip(round(np.ptp(values) / gaps.min()) + 1, 2, _HEAT_POINTS))
        view = View(values[0], max(values[-1], values[0] + gaps.min()), False)
        cuts = view.points(count)
        half = (cuts[1] - cuts[0]) / 2
        heights = np.diff(self.cdf(np.append(cuts - half, cuts[-1] + half)))
        return plotting.Heat(view, heights, values[:0], heights[:, :0], is_discrete=True)

    def _request(self, grid: Any, of: Any) -> Request:
        if callable(of):
            points = self._grid_or_default(grid)
            is_shared = grid is not None and np.ndim(grid) < 2 and len(self)
            return Request(self, FUNCTION, of, points[0] if is_shared else points)
        if not isinstance(of, str) or of not in _QUANTITIES:
            listed = ", ".join(map(repr, _QUANTITIES))
            raise ValueError(f"of must be {listed} or a function f(densities, grid), not {of!r}.")
        return Request(self, of, _QUANTITIES[of], self._points(grid, of))

    def _points(self, grid: Any, of: str) -> Floats:
        if of == "mean":
            if grid is not None:
                raise ValueError("of='mean' takes no grid. Leave it out.")
            return np.zeros((len(self), 1))
        if of == "pmf" and grid is None:
            if not len(values := self._resampling.model.point_masses):
                raise ValueError(
                    "This model has no point masses, so every probability of a single value is 0. "
                    "Name them with point_masses, or ask for the density or the cdf."
                )
            return self._grid(values)
        if of != "quantile":
            return self._grid_or_default(grid)
        if grid is None or not np.all(np.abs((levels := self._probabilities(grid)) - 0.5) < 0.5):
            raise ValueError(
                spelled(
                    "of='quantile' needs levels strictly between 0 and 1 as its grid.",
                    "The error of a quantile needs p strictly between 0 and 1.",
                )
            )
        return levels

    def _each(self, name: str, values: Any) -> Floats:
        """One number for each row."""
        found = read_numbers(name, values)
        if found.shape not in ((), (len(self),), (len(self), 1)):
            raise ValueError(
                f"{name} has {shape_of(found.shape)}. Give one value for each of the "
                f"{len(self)} row(s)."
            )
        return np.broadcast_to(found.ravel(), len(self))

    def _shares(self, weights: Any) -> Floats:
        if not len(self):
            raise ValueError("There are no rows to average.")
        shares = self._each("weights", 1.0 if weights is None else weights)
        if shares.min() < 0 or not 0 < shares.max() < np.inf:
            raise ValueError(
                "The weights of an average must be finite, not negative, and not all 0, but run "
                f"from {shares.min():g} to {shares.max():g}. Give 0 to leave a row out."
            )
        shares = shares / shares.max()
        return shares / shares.sum()

    def _is_one_row(self) -> bool:
        """Whether all rows are copies of the first."""
        query = self._query
        return all(
            np.array_equal(own, np.broadcast_to(own[0], own.shape), equal_nan=True)
            for own in (query.rows, query.covariates, query.limits)
        )

    def _grid(self, grid: Any, name: str = "grid") -> Floats:
        values = read_numbers(name, grid)
        if values.ndim > 2 or (values.ndim == 2 and len(values) != len(self)):
            raise ValueError(
                f"{named(name)} has {shape_of(values.shape)}. Give a vector for all rows, or "
                + spelled(f"an array of shape ({len(self)}, g)", f"a matrix of {len(self)} rows")
                + " that gives each row its own values."
            )
        values = np.atleast_2d(values)
        require_size(len(self), values.shape[1])
        return np.broadcast_to(values, (len(self), values.shape[1]))

    def _grid_or_default(self, grid: Any) -> Floats:
        return self._summary(default_grid, COST) if grid is None else self._grid(grid)

    def _view(self) -> View:
        """How a plot should show these rows."""
        return View.of(self._summary(extent, COST))

    def _log_score(self, points: Floats) -> Floats:
        return self._evaluate(errors.log_score, self._grid(points))

    def _randomised_cdf(self, points: Floats) -> Floats:
        """Uniform where y follows these laws, with point masses too."""
        draws = generator(self._model.plan.seed, Stream.CALIBRATION).random(np.shape(points))
        return np.maximum(self.cdf(points) - draws * self.pmf(points), 0)

    def _probabilities(self, levels: Any) -> Floats:
        values = self._grid(levels, "levels")
        if values.size and not 0 <= values.min() <= values.max() <= 1:
            raise ValueError(f"{named('levels')} must lie from 0 to 1, such as 0.5 for the median.")
        return values
