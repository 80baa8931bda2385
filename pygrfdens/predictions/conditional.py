"""The densities of one response."""

from __future__ import annotations

from dataclasses import replace
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
import pyarrow as pa

from pygrfdens._runtime.arguments import probability
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats
from pygrfdens.data.censored import Observations
from pygrfdens.inference.bands import Band
from pygrfdens.inference.functionals import FUNCTIONALS, Method
from pygrfdens.inference.limits import possible_limits
from pygrfdens.inference.populations.population import Population
from pygrfdens.inference.populations.targets import LEAST_ROWS
from pygrfdens.inference.terms import Term, difference
from pygrfdens.laws import summaries
from pygrfdens.laws.average import AverageLaw
from pygrfdens.laws.base import NODES
from pygrfdens.laws.grid import COST, extent, likely_values
from pygrfdens.models.likelihood import randomised_cdf
from pygrfdens.predictions.contrast import contrast, paired
from pygrfdens.predictions.grids import (
    grid_or_default,
    one_for_each,
    read_grid,
    read_levels,
    read_terms,
)
from pygrfdens.predictions.plots import curves, plotting, quantities, stems
from pygrfdens.predictions.plots.text import band_caption
from pygrfdens.predictions.plots.view import View
from pygrfdens.predictions.prediction import Prediction, long_frame, require_size
from pygrfdens.predictions.uncertainty import errors_and_limits, plug_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Enough for a heat map to look smooth.
_HEAT_POINTS = 200


class ConditionalDensity(Prediction):
    """The estimated distribution of y for each of m rows, in the units of y.

    A `grid` is g values for all rows, or an (m, g) array that gives each row its own; results
    have shape (m, g). Where it may be None, each row gets 101 points over 99.6% of its mass.
    `len()` counts the rows, and `[]` takes an integer, slice, list or mask.
    """

    def pdf(self, grid: Any) -> Floats:
        """The density, which is 0 outside the support and leaves out any point masses."""
        return self._value("pdf", read_grid(self, grid))

    def logpdf(self, grid: Any) -> Floats:
        """The log density, accurate far into the tails."""
        return self._evaluate(Method("log_pdf"), read_grid(self, grid))

    def pmf(self, values: Any) -> Floats:
        """P(y = value | x) for values shaped like a grid; 0 off the point masses."""
        return self._value("pmf", read_grid(self, values, "values"))

    def cdf(self, grid: Any) -> Floats:
        """P(y ≤ grid | x)."""
        return self._value("cdf", read_grid(self, grid))

    def sf(self, grid: Any) -> Floats:
        """P(y > grid | x), the survival function."""
        return self._value("sf", read_grid(self, grid))

    def hazard(self, grid: Any) -> Floats:
        """`pdf` over `sf` or, on a point mass, P(y = grid | y ≥ grid, x). NaN past the support."""
        return self._value("hazard", read_grid(self, grid))

    def quantile(self, levels: Any) -> Floats:
        """The inverse of `cdf`, at levels from 0 to 1 shaped like a grid."""
        return self._value("quantile", read_levels(self, levels))

    def mean(self) -> Floats:
        """The mean: shape (m,)."""
        return self._value("mean", np.zeros((len(self), 1)))[:, 0]

    def restricted_mean(self, horizon: Any) -> Floats:
        """The mean of min(y, horizon), for one horizon or one for each row: shape (m,)."""
        return self._value("restricted_mean", one_for_each(self, "horizon", horizon)[:, None])[:, 0]

    def var(self) -> Floats:
        """The variance: shape (m,)."""
        self._warn_if_hidden(None, np.zeros((len(self), 1)))
        return self._summary(methodcaller("variance"), NODES)

    def std(self) -> Floats:
        """The standard deviation: shape (m,)."""
        return np.sqrt(self.var())

    def median(self) -> Floats:
        """The median: shape (m,)."""
        return self.quantile(0.5)[:, 0]

    def mode(self) -> Floats:
        """Where each density is highest, or a point mass that outweighs it all: shape (m,)."""
        return self._summary(summaries.mode, NODES)[:, 0]

    def sample(self, k: int = 1, random_state: Any = None) -> Floats:
        """`k` draws from each density: shape (m, k)."""
        return self._evaluate(Method("draw"), self._levels(k, random_state), cost=10)

    def crps(self, y: Any) -> Floats:
        """The continuous ranked probability score of each row's `y`, in its units: shape (m,).

        Lower is better. One number serves all rows.
        """
        return self._summary(Method("crps"), 4 * NODES, one_for_each(self, "y", y)[:, None])[:, 0]

    def average(self, weights: Any = None) -> ConditionalDensity:
        """The law of y over these rows as a population: their mixture, as one row.

        The rows and `weights` are held fixed. Its errors and bands are those of a debiased
        (one-step) estimate, which a band reports, with the mixture's own value as `plug_in`.
        """
        shares = self._shares(weights)
        kept = np.flatnonzero(shares)
        rows = self if len(kept) == len(self) else self[kept]
        if self._population is not None or rows._is_one_new_row():
            return rows[0]
        mixture = AverageLaw(rows._law, shares[kept], self._threads)
        population = Population(self._replicates, rows._query, mixture, self._axis, self._runner)
        return replace(rows[0], _law=mixture, _axis=None, _population=population)

    def prediction_interval(self, level: float = 0.9) -> Floats:
        """The central interval in which y falls with probability `level`: shape (m, 2)."""
        tail = (1 - probability("level", level)) / 2
        return self.quantile([tail, 1 - tail])

    def highest_density_region(self, level: float = 0.9) -> pl.DataFrame:
        """The smallest set in which y falls with probability `level`.

        One line for each of its intervals, with columns row, lower, upper and mass.
        """
        levels = np.full((len(self), 1), probability("level", level))
        parts = self._by_rows(summaries.region, NODES, levels)
        table = np.concatenate([part + np.array([rows.start, 0, 0, 0]) for rows, part in parts])
        frame = pl.DataFrame(table, schema=["row", "lower", "upper", "mass"], orient="row")
        return frame.cast({"row": pl.Int64})

    def std_error(self, grid: Any = None, of: Any = "pdf") -> Floats:
        """The sampling error of the quantity that `of` names.

        "pdf", "pmf", "cdf", "sf" and "hazard" take values of y, "quantile" takes levels,
        "restricted_mean" takes horizons, and "mean", "std" and "gini" take no grid.
        `of` may also be a function `f(densities, grid)` that returns shape (m, g). The error
        is shaped like the quantity itself. It does not include smoothing bias.
        """
        (term,) = read_terms([self], grid, of)
        found = errors_and_limits([self], [term], None)[0]
        return found if term.functional.grid else found[:, 0]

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
        (term,) = read_terms([self], grid, of)
        functional = term.functional
        band = Band.read(level, uniform, symmetric, bias, functional.bounds)
        found = errors_and_limits([self], [term], band)
        if functional.is_value_of_y and found.size and self._keeps_to_range(band):
            ends, on_values = self.quantile([0.0, 1.0]), functional.grid == "level"
            found[2:] = possible_limits(self._law, found[2:], ends, on_values)
        if not band.symmetric:
            found[2:] = np.minimum(found[2:], np.fmax(self._ceiling(term), found[0]))
        place = (
            {"level" if functional.grid == "level" else "y": term.grid} if functional.grid else {}
        )
        names = [functional.column, "std_error", "lower", "upper"]
        return long_frame(place | dict(zip(names, found, strict=True)) | plug_in([self], [term]))

    def to_polars(self, grid: Any = None) -> pl.DataFrame:
        """A frame of row, y and density."""
        points = grid_or_default(self, grid)
        require_size(*points.shape, 3)
        return long_frame({"y": points, "density": self._value("pdf", points)})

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
        `minus` the `contrast` with those densities. A plot holds up to 20 rows.

        Without a `grid`, tails too low to see are left out, and a positive, skewed y gets a log
        axis. The curve is then y f(y | x), the density of log y, so that area is still probability.
        """
        sides: list[Prediction] = [self] if minus is None else paired(self, minus)
        names = plotting.curve_labels(labels, len(sides[0]))
        if level is None and uniform:
            raise ValueError("uniform=True asks for a band, but level=None for none. Give a level.")
        caption = None if level is None else band_caption(probability("level", level), uniform)
        if minus is not None or of != "pdf":
            found = self._curves(grid, of, level, uniform, minus)
            return quantities.draw(found, minus is not None, names, caption, ax)
        if self._is_discrete():
            frame = self._stems(grid, level, uniform)
            return stems.alone(frame, self._names[0], names, caption, ax)
        frame = (
            self.to_polars(grid) if level is None else self.confidence_band(grid, level, uniform)
        )
        view = self._view() if grid is None else None
        ax = plotting.curves(frame, self._names[0], names, caption, view, ax)
        masses = self._stems(None, level, uniform)
        if grid is not None:
            masses = masses.filter(pl.col("y").is_between(frame["y"].min(), frame["y"].max()))
        return stems.beside_curves(masses, ax) if len(masses) else ax

    def _value(self, name: str, grid: Floats) -> Floats:
        functional = FUNCTIONALS[name]
        self._warn_if_hidden(functional.grid, grid)
        return self._evaluate(functional.evaluate, grid, functional.cost)

    def _curves(
        self,
        grid: Any,
        of: Any,
        level: float | None,
        uniform: bool,
        minus: ConditionalDensity | None = None,
    ) -> curves.Curves:
        """What a plot of any quantity but the density shows."""
        sides: list[Prediction] = [self] if minus is None else paired(self, minus)
        atoms = self._law.atoms() if self._is_discrete() else None
        of = "pmf" if of == "pdf" and atoms is not None else of
        if grid is None and atoms is not None and of in ("cdf", "sf", "hazard"):
            values = np.union1d(self._likely_values(), (minus or self)._likely_values())
            grid = curves.discrete_grid(values, of)
        terms = read_terms(sides, grid, of)
        functional, points = terms[0].functional, terms[0].grid
        if level is None:
            for side in () if functional.is_users else sides:
                side._warn_if_hidden(functional.grid, points)
            place = {"y": points} if functional.grid else {}
            frame = long_frame(place | {functional.column: difference(terms, Term.estimate)})
        elif minus is None:
            frame = self.confidence_band(grid, level, uniform, of)
        else:
            frame = contrast(self, minus, grid, of, level, uniform)
        heights = curves.heights_of(frame, functional, minus is not None)
        label = functional.label.replace("{y}", self._names[0])
        across = functional.grid and ("level" if functional.grid == "level" else self._names[0])
        shape = curves.shape_of(functional, points, atoms)
        return curves.Curves(frame, shape, heights, label, across)

    def _seen_quantiles(self, levels: Any) -> Floats:
        """For plots: NaN outside the follow-up."""
        found = self._evaluate(Method("quantile"), read_levels(self, levels), cost=10)
        return np.where(self._within_follow_up(found) == found, found, np.nan)

    def _within_follow_up(self, values: Floats) -> Floats:
        return np.clip(values, *self._follow_up) if self._follow_up else values

    def _restricted_means(self, horizons: Any) -> Floats:
        """For R, whose `y` is always a grid."""
        return self._value("restricted_mean", read_grid(self, horizons))

    def _ceiling(self, term: Term) -> Floats | float:
        """A bound that depends on the grid or on the kind of law."""
        name = term.functional.name
        if name == "restricted_mean":
            return term.grid
        return 1.0 if name == "hazard" and self._is_discrete() else np.inf

    def _keeps_to_range(self, band: Band) -> bool:
        """A continuous law's plain band is the published one, which may pass a bound of y."""
        has_masses = len(self._replicates.model.point_masses) > 0
        return not band.symmetric and (has_masses or self._replicates.accounts_for_bias(band))

    def _stems(self, grid: Any, level: float | None, uniform: bool) -> pl.DataFrame:
        """The point masses that a plot shows: row, y, pmf and any band."""
        values = read_grid(self, self._likely_values() if grid is None else grid)
        if level is None or not values.size:
            return long_frame({"y": values, "pmf": self.pmf(values)})
        return self.confidence_band(values, level, uniform, "pmf")

    def _likely_values(self) -> Floats:
        values = likely_values(self._law)
        is_seen = self._within_follow_up(values) == values
        return values[is_seen] if is_seen.any() else values

    def _is_discrete(self) -> bool:
        return self._law.is_discrete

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
        edges = read_grid(self, np.append(cuts - half, cuts[-1] + half))
        heights = np.diff(self._evaluate(Method("cdf"), edges))
        return plotting.Heat(view, heights, values[:0], heights[:, :0], is_discrete=True)

    def _shares(self, weights: Any) -> Floats:
        if not len(self):
            raise ValueError("There are no rows to average.")
        shares = one_for_each(self, "weights", 1.0 if weights is None else weights)
        if shares.min() < 0 or not 0 < shares.max() < np.inf:
            raise ValueError(
                "The weights of an average must be finite, not negative, and not all 0, but run "
                f"from {shares.min():g} to {shares.max():g}. Give 0 to leave a row out."
            )
        shares = shares / shares.max()
        return shares / shares.sum()

    def _is_one_new_row(self) -> bool:
        """Whether all rows are copies of the first, and do not stand for many training rows."""
        query, seen = self._query, self._replicates.model.sample.covariates
        if len(query) > 1 and np.sum((seen == query.covariates[0]).all(axis=1)) >= LEAST_ROWS:
            return False
        return all(
            np.array_equal(array, np.broadcast_to(array[0], array.shape), equal_nan=True)
            for array in (query.rows, query.covariates, query.limits)
        )

    def _view(self) -> View:
        """How a plot should show these rows."""
        extents = self._summary(extent, COST)
        seen = self._within_follow_up(extents)
        return View.of(seen if np.ptp(seen) else extents)

    def _randomised_cdf(self, observed: Observations) -> Floats:
        draws = generator(self._model.plan.seed, Stream.CALIBRATION).random(len(observed))
        return self._summary(randomised_cdf, 16, observed, draws)
