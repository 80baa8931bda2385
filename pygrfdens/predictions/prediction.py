"""What single and joint densities share: indexing, and evaluation in bounded chunks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, Self

import numpy as np
import polars as pl

from pygrfdens._runtime.arguments import seed_from, whole_number
from pygrfdens._runtime.language import named, spelled
from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.pickling import Versioned
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.bands import Band
from pygrfdens.inference.errors import Quantity, Replicates
from pygrfdens.inference.populations.population import Population
from pygrfdens.inference.resampling import Resampling
from pygrfdens.laws.series import Densities
from pygrfdens.models.continuous import Model
from pygrfdens.models.sample import Query

# Numbers in one answer: 8 GB.
MAX_CELLS = 1_000_000_000
_CELLS_PER_TASK = 100_000
_ERROR_CELLS_PER_TASK = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Versioned):
    """Rows of densities, with what their standard errors need. Not to be built by hand."""

    _resampling: Resampling
    _query: Query
    _densities: Any  # a Law or, of several responses, Densities
    _names: tuple[str, ...]
    _covariates: tuple[str, ...]
    _runner: Runner
    _axis: int | None = None
    _population: Population | None = None  # if the rows are copies of an average
    _is_replicate: bool = False  # if the laws need not be those that the model predicts

    def __len__(self) -> int:
        return len(self._query)

    def __getitem__(self, rows: Any) -> Self:
        """The rows chosen by an integer, a slice, integers or a Boolean mask."""
        if isinstance(rows, slice):
            # Not a view, whose strides would make the compiled loops compile again.
            rows = np.arange(*rows.indices(len(self)))
        chosen = np.atleast_1d(np.asarray(None if isinstance(rows, tuple) else rows))
        if chosen.ndim > 1 or (chosen.size and chosen.dtype.kind not in "biu"):
            raise TypeError("Choose rows by an integer, a slice, integers or a Boolean mask.")
        chosen = chosen if chosen.size else chosen.astype(np.int64)
        return replace(self, _query=self._query[chosen], _densities=self._densities[chosen])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._names)} | x; {len(self)} rows)"

    def _evaluate(
        self, function: Callable[[Densities, Floats], Floats], grid: Floats, cost: int = 1
    ) -> Floats:
        """`function` at a grid of shape (m, g, …) whose columns are independent."""
        require_size(*grid.shape[:2])
        cells = max(_CELLS_PER_TASK // cost, 1)
        blocks = [
            (rows, columns)
            for rows in chunks(len(self), self._rows_within(cells // max(grid.shape[1], 1)))
            for columns in chunks(grid.shape[1], cells)
        ]
        job = (Quantity(function, self._axis), self._densities, grid)
        out = None
        for block, part in zip(
            blocks, self._threads.map(_block, job, blocks, "Evaluating"), strict=True
        ):
            out = np.empty((*grid.shape[:2], *part.shape[2:])) if out is None else out
            out[block] = part
        return np.asarray(out)

    def _by_rows(
        self, function: Callable[[Densities, Floats], Floats], cost: int, values: Any = 0.0
    ) -> Iterator[tuple[slice, Floats]]:
        """`function` on chunks of whole rows, each with one number as its grid."""
        grid = np.full(len(self), values)[:, None]
        job = (Quantity(function, self._axis), self._densities, grid)
        parts = chunks(len(self), self._rows_within(_CELLS_PER_TASK // cost))
        blocks = [(rows, slice(None)) for rows in parts]
        return zip(parts, self._threads.map(_block, job, blocks, "Evaluating"), strict=True)

    def _summary(
        self, function: Callable[[Densities, Floats], Floats], cost: int, values: Any = 0.0
    ) -> Floats:
        return np.concatenate([part for _, part in self._by_rows(function, cost, values)])

    def _errors(
        self,
        function: Callable[[Densities, Floats], Floats],
        grid: Floats,
        band: Band | None,
        at_once: bool = False,
    ) -> Floats:
        """Standard errors, shape (1, m, g); with a band, estimates, errors and both limits.

        `at_once` gives `function` the laws of all rows and responses, on this thread.
        """
        terms, depth = max(self._model.basis.size, 8), 4 if band else 1
        require_size(*grid.shape[:2], 2 * depth - 1)
        require_size(grid.shape[1], terms, 20)
        out = np.empty((depth, *grid.shape[:2]))
        if not out.size:
            return out
        method = self._resampling.replicates(self._runner, self._query, band)
        most = min(
            _ERROR_CELLS_PER_TASK // (terms * max(grid.shape[1], 4 * terms)),
            self._model.rows_per_task,
        )
        parts = chunks(
            len(self), self._rows_within(min(most, 64) if band and band.uniform else most)
        )
        parts = [slice(None)] if at_once else parts
        quantity = Quantity(function, None if at_once else self._axis)
        tasks = [(self._query[r], self._densities[r], quantity, grid[r], band) for r in parts]
        freedoms = []
        results = self._runner.map(_errors, method, tasks, "Standard errors")
        for rows, (values, freedom) in zip(parts, results, strict=True):
            out[:, rows] = values
            freedoms.extend(freedom)
        if freedoms:
            method.warn_if_unsteady(float(np.median(freedoms)))
        return out

    def _levels(self, k: Any, random_state: Any, *trailing: int) -> Floats:
        """Uniform draws strictly inside (0, 1), so that no quantile is infinite."""
        shape = (len(self), whole_number("k", k, 0, MAX_CELLS), *trailing)
        require_size(*shape)
        levels = np.random.default_rng(seed_from(random_state)).random(shape)
        return np.clip(levels, 1e-15, 1 - 1e-15, out=levels)

    def _rows_within(self, most: int) -> int:
        """Marginals are worked out on a grid over all responses, which takes room."""
        return most if self._axis is None else min(most, 4 ** (6 - len(self._densities.maps)) // 2)

    @property
    def _model(self) -> Model:
        return self._resampling.model.continuous

    @property
    def _threads(self) -> Runner:
        return replace(self._runner, local=True)


def _block(job: tuple[Quantity, Densities, Floats], block: tuple[slice, slice]) -> Floats:
    quantity, densities, grid = job
    return quantity(densities[block[0]], grid[block])


def _errors(method: Replicates, task: tuple) -> tuple[list[Floats], list[float]]:
    query, densities, quantity, grid, band = task
    found = method.errors(query, densities, quantity, grid)
    counted = found.freedom[found.std_error > 0]
    freedom = [float(np.median(counted[:: 1 + len(counted) // 1000]))] if len(counted) else []
    if band is None:
        return [found.std_error], freedom
    estimate = quantity(densities, grid)
    return [estimate, found.std_error, *band.limits(estimate, found)], freedom


def require_size(*shape: int) -> None:
    if (cells := np.prod(shape, dtype=np.float64)) > MAX_CELLS:
        raise ValueError(
            f"This request needs {cells:.3g} numbers, over the limit of {MAX_CELLS:,}. Use a "
            "coarser grid, or ask for some rows at a time, as in "
            + spelled("densities[:1000].", "newdata[1:1000, ].")
        )


def read_numbers(name: str, values: Any) -> Floats:
    if isinstance(values, range):  # takes no memory until it is read
        require_size(len(values))
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    require_size(array.size)
    if array.dtype.kind == "O" and all(isinstance(v, Real | Decimal | None) for v in array.flat):
        array = array if array.shape == () and array.item() is None else array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a rectangular array of numbers, not {values!r:.60}.")
    if missing := np.isnan(array).sum() + np.ma.count_masked(values if np.ma.isMA(values) else 0):
        raise ValueError(f"{named(name)} has {missing} missing value(s). Remove them.")
    return array.astype(np.float64, copy=False)


def long_frame(columns: dict[str, Floats]) -> pl.DataFrame:
    """Arrays of shape (m, g) as columns, row by row, after the row's number."""
    n_rows, width = next(iter(columns.values())).shape
    require_size(n_rows, width, len(columns) + 1)
    rows = np.repeat(np.arange(n_rows), width)
    return pl.DataFrame({"row": rows} | {name: own.ravel() for name, own in columns.items()})
