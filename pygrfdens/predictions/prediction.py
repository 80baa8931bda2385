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
from pygrfdens.data.censored import Observations
from pygrfdens.inference.functionals import Functional
from pygrfdens.inference.populations.population import Population
from pygrfdens.inference.replicates import Replicates
from pygrfdens.inference.terms import Term
from pygrfdens.laws.base import Law
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.likelihood import log_likelihood
from pygrfdens.models.sample import Query
from pygrfdens.predictions import display
from pygrfdens.predictions.follow_up import FollowUp

# Numbers in one answer: 8 GB.
MAX_CELLS = 1_000_000_000
# Densities that one task evaluates, in some milliseconds.
_CELLS_PER_TASK = 100_000
# What a notebook shows at a glance.
_ROWS_SHOWN, _LEVELS_SHOWN = 5, (0.05, 0.5, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Versioned):
    """Rows of densities, with what their standard errors need. Not to be built by hand."""

    _replicates: Replicates
    _query: Query
    _law: Law
    _names: tuple[str, ...]
    _covariates: tuple[str, ...]
    _runner: Runner
    _axis: int | None = None  # the response, if the law is a marginal of several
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
        return replace(self, _query=self._query[chosen], _law=self._law[chosen])

    def __copy__(self) -> Self:
        """Nothing in it changes, and a true copy would lose the refits already made."""
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        rows = f"{len(self):,} row{'s' * (len(self) != 1)}"
        rows += "" if self._population is None else ", averaged over a population"
        return f"{type(self).__name__}({', '.join(self._names)} | x; {rows})"

    def _repr_html_(self) -> str:
        """The first rows' quantiles, which need no refit and are finite under any tail."""
        shown = self._law[np.arange(min(len(self), _ROWS_SHOWN))]
        table: dict[str, Any] = {"row": np.arange(len(shown))}
        for axis, name in enumerate(self._names if len(shown) else ()):
            found = shown.marginal(axis).quantile(shown.tiled(np.array(_LEVELS_SHOWN)))
            labels = (f"{name}: {level:.0%}" for level in _LEVELS_SHOWN)
            table |= dict(zip(labels, found.T, strict=True))
        return display.as_html(repr(self), pl.DataFrame(table), len(self))

    def _evaluate(
        self, function: Callable[[Law, Floats], Floats], grid: Floats, cost: int = 1
    ) -> Floats:
        """`function` at a grid of shape (m, g, …) whose columns are independent."""
        require_size(*grid.shape[:2])
        cells = max(_CELLS_PER_TASK // cost, 1)
        blocks = [
            (rows, columns)
            for rows in chunks(len(self), cells // max(grid.shape[1], 1))
            for columns in chunks(grid.shape[1], cells)
        ]
        job = (function, self._law, grid)
        out = None
        for block, part in zip(
            blocks, self._threads.map(_block, job, blocks, "Evaluating"), strict=True
        ):
            out = np.empty((*grid.shape[:2], *part.shape[2:])) if out is None else out
            out[block] = part
        return np.asarray(out)

    def _by_rows(
        self, function: Callable[..., Floats], cost: int, *columns: Any
    ) -> Iterator[tuple[slice, Floats]]:
        """`function(law, *columns)` on chunks of whole rows."""
        parts = chunks(len(self), _CELLS_PER_TASK // cost)
        results = self._threads.map(_rows, (function, self._law, columns), parts, "Evaluating")
        return zip(parts, results, strict=True)

    def _summary(self, function: Callable[..., Floats], cost: int, *columns: Any) -> Floats:
        return np.concatenate([part for _, part in self._by_rows(function, cost, *columns)])

    def _log_score(self, observed: Observations) -> Floats:
        """Each row's log likelihood: shape (m,)."""
        return self._summary(log_likelihood, self._model.basis.size, observed)

    def _term(self, functional: Functional, grid: Floats) -> Term:
        return Term(functional, grid, self._query, self._law, self._axis)

    def _levels(self, k: Any, random_state: Any, *trailing: int) -> Floats:
        """Uniform draws strictly inside (0, 1), so that no quantile is infinite."""
        shape = (len(self), whole_number("k", k, 0, MAX_CELLS), *trailing)
        require_size(*shape)
        levels = np.random.default_rng(seed_from(random_state)).random(shape)
        return np.clip(levels, 1e-15, 1 - 1e-15, out=levels)

    @property
    def _follow_up(self) -> FollowUp | None:
        censoring = self._replicates.model.censoring
        return FollowUp(*censoring.follow_up) if censoring and not self._is_replicate else None

    def _warn_if_hidden(self, kind: str | None, grid: Floats, is_thinned: bool = False) -> None:
        if follow_up := self._follow_up:
            follow_up.warn_if_outside(self._law, kind, grid, is_thinned)

    @property
    def _model(self) -> ForestModel:
        return self._replicates.model.continuous

    @property
    def _threads(self) -> Runner:
        return replace(self._runner, local=True)


def _block(job: tuple[Callable[..., Floats], Law, Floats], block: tuple[slice, slice]) -> Floats:
    function, law, grid = job
    return function(law[block[0]], grid[block])


def _rows(job: tuple[Callable[..., Floats], Law, tuple[Any, ...]], rows: slice) -> Floats:
    function, law, columns = job
    return function(law[rows], *(column[rows] for column in columns))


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
    if str(getattr(values, "dtype", "")).startswith(("category", "Enum")):
        raise TypeError(f"{name} holds categories. Give numbers: for an ordered y, ranks from 1.")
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
    return pl.DataFrame({"row": rows} | {name: values.ravel() for name, values in columns.items()})
