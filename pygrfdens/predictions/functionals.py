"""What `of=` asks for: a built-in quantity or the user's own function, on a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pygrfdens._runtime.language import named, shape_of, spelled
from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats, warn
from pygrfdens.inference import terms
from pygrfdens.inference.bands import Band
from pygrfdens.inference.populations.overlap import Overlap
from pygrfdens.laws import summaries
from pygrfdens.models.donors import incomplete_rows
from pygrfdens.predictions.prediction import long_frame, require_size

if TYPE_CHECKING:
    import polars as pl

    from pygrfdens.predictions.conditional import ConditionalDensity

FUNCTION = "function"
# Numbers that each replicate gives at once.
_CELLS_PER_PASS = 20_000
_MOST_REPLICATES = 20


@dataclass(frozen=True)
class Request:
    densities: ConditionalDensity
    of: str
    function: Callable[[Any, Floats], Any]  # of laws or, if the user's, of a ConditionalDensity
    grid: Floats  # (m, g), or (g,) where the user's function was given that

    @property
    def points(self) -> Floats:
        return np.broadcast_to(self.grid, (len(self.densities), self.grid.shape[-1]))

    def __getitem__(self, rows: slice) -> Request:
        return replace(self, densities=self.densities[rows], grid=self.points[rows])

    def measure(self, law: Any, _: Any = None) -> Floats:
        """The quantity, had the rows these laws: shape (m, g)."""
        densities = replace(self.densities, _densities=law, _population=None, _is_replicate=True)
        if self.of != FUNCTION:
            cost = summaries.NODES if self.of == "mean" else 10
            return densities._evaluate(self.function, self.points, cost)
        found = self.function(densities, self.grid.copy())
        return self._checked(found, law is self.densities._densities)

    def term(self) -> terms.Term:
        own, estimate = self.densities, self.measure(self.densities._densities)
        if own._population is None:
            return terms.RowTerm(self.measure, estimate, own._query, own._threads)
        return terms.PopulationTerm(self.measure, estimate, own._population)

    def _checked(self, found: Any, is_estimate: bool) -> Floats:
        what, shape = f"The function given as {spelled('of=', '`of`')}", self.points.shape
        try:
            values = np.asarray(np.ma.filled(found, np.nan) if np.ma.isMA(found) else found)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"{what} must return an array of numbers, not {found!r:.60}.")
        if values.shape != shape:
            size = shape_of(values.shape) if values.ndim else "one number"
            raise ValueError(
                f"{what} returned {size}, but must return {shape_of(shape)}: a row for each "
                f"density and a column for each value of {named('grid')}. For one number a row, "
                + spelled("pass grid=[0] and return values[:, None].", "pass y = 0.")
            )
        if (is_bad := ~np.isfinite(values)).any():
            row, column = np.argwhere(is_bad)[0]
            raise ValueError(
                f"{what} returned {is_bad.sum()} non-finite value(s)"
                f"{'' if is_estimate else ' on a replicate of the fit'}, first for row "
                f"{spelled(str(row), str(row + 1))} at {self.points[row, column]:g}. Keep "
                f"{named('grid')} where it is defined, away from where the density vanishes."
            )
        return values.astype(np.float64)


def on_one_grid(sides: list[ConditionalDensity], grid: Any, of: Any) -> list[Request]:
    """Without a `grid`, one that has as many points as each side's own, and follows them all."""
    requests = [side._request(grid, of) for side in sides]
    one, other = requests[0].points, requests[-1].points
    if np.array_equal(one, other):
        return requests
    both = np.sort(np.hstack([one, other]), axis=1)
    kept = np.linspace(0, both.shape[1] - 1, one.shape[1]).round().astype(np.int64)
    return [replace(request, grid=both[:, kept]) for request in requests]


def estimates(sides: list[ConditionalDensity], grid: Any, of: Any) -> pl.DataFrame:
    """A frame of row, y and the first side's quantity less any second's."""
    requests = on_one_grid(sides, grid, of)
    first, *others = (own.measure(own.densities._densities) for own in requests)
    return long_frame({"y": requests[0].points, "estimate": first - sum(others)})


def assess(requests: list[Request], band: Band | None) -> Floats:
    """Of the first less any second, shaped as by `Prediction._errors`."""
    first = requests[0]
    own, shape = first.densities, first.points.shape
    is_plain = len(requests) == 1 and own._population is None
    if is_plain and first.of != FUNCTION:
        return own._errors(first.function, first.points, band)
    # The user's function sees all rows at once, since it may hold an array with a value for each.
    require_size(*shape, _MOST_REPLICATES if first.of == FUNCTION else 7)
    out = np.empty((4 if band else 1, *shape))
    if not out.size:
        return out
    if is_plain and not (own._resampling.model.needs_refits or incomplete_rows(own._query).any()):
        first.measure(own._densities)  # a fault shows on the estimate itself, if it can
        out = own._errors(first.measure, first.points, band, at_once=True)
        # A function with steps has no slope for the delta method, but refits do see it move.
        if out[1 if band else 0].any(axis=1).all():
            return out
    step = shape[0] if first.of == FUNCTION else _CELLS_PER_PASS // shape[1]
    for rows in chunks(shape[0], step):
        parts = requests if step >= shape[0] else [request[rows] for request in requests]
        out[:, rows] = terms.assess(
            [part.term() for part in parts], own._resampling, band, own._runner
        )
    return out


def warn_if_unsupported(sides: list[ConditionalDensity], band: Band) -> None:
    """At most one kind of warning, that the training rows cannot vouch for a band."""
    rows = [own for own in sides if own._population is None]
    is_compared = len(sides) == 2 or not rows
    if not (is_compared and len(sides[0]) and _warned_of_overlap(sides)):
        for own in rows:
            own._resampling.warn_if_isolated(own._query, band)


def _warned_of_overlap(sides: list[ConditionalDensity]) -> bool:
    """Of each population, and of rows in the columns in which they differ from the other side's."""
    one, other = sides[0]._query.covariates, sides[-1]._query.covariates
    differs = ((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=0)
    # Rows that differ in most columns are two cases, not one case with a column changed.
    differs &= 2 * differs.sum() <= len(differs) + 1
    for name, own in zip("ab", sides, strict=False):
        if own._population is not None:
            found = own._population.overlap.shortfall()
        else:
            weights = np.full(len(own), 1 / len(own))
            among = differs | any(side._population is not None for side in sides)
            found = Overlap(own._resampling.model, own._query.covariates, weights).shortfall(among)
        if found:
            whose = spelled(name, f"`{name}`") if len(sides) == 2 else "the population"
            warn(
                f"Poor overlap: for {found[1]:.0%} of {whose}, hardly any training row with "
                f"similar covariates has that value of {own._covariates[found[0]]!r}. The answer "
                "there is an extrapolation, whose error no band can show. Keep to rows for which "
                "such values occur."
            )
            return True
    return False
