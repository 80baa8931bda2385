"""The Korostelev-Tsybakov piecewise-quadratic envelope, on plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from numbers import Integral

import numpy as np
from scipy.optimize import linprog

from pygrfdens._runtime.language import named
from pygrfdens._runtime.types import Flags, Floats, Ints, warn

# Each cell solves a linear programme, so more would take minutes.
MAX_CELLS = 10_000
# A quadratic in so many has 91 coefficients in each cell.
MAX_COVARIATES = 12
# With barely more points than coefficients, a polynomial interpolates them and swings wildly.
POINTS_PER_COEFFICIENT = 2
# Tried in turn. Presolving cannot always tell an unbounded programme from an infeasible one.
_SOLVERS = (("highs", True), ("highs-ds", False), ("highs-ipm", False))
_SOLVED, _UNBOUNDED = 0, 3  # SciPy's statuses


@dataclass(frozen=True, eq=False)
class Envelope:
    """One polynomial for each cell of a regular grid over the box of k training covariates.

    Cells are in C order. A polynomial's argument z runs over [−1, 1]ᵏ within its cell, and its
    terms are 1, then each zᵢ, then zᵢzⱼ for i ≤ j.
    """

    columns: Ints  # (k,) positions in the full covariate matrix; constant covariates are left out
    low: Floats  # (k,)
    high: Floats  # (k,)
    n_cells: Ints  # (k,)
    coefficients: Floats  # (cells, terms)
    degree: Ints  # (cells,) −1 marks an empty cell
    unbounded: Flags  # (cells,) the least-area programme had no solution
    # (cells,) the polynomial's mean over the cell or, where unbounded, over its distinct points
    objective: Floats

    def at(self, covariates: Floats, names: Sequence[str] | None = None) -> Floats:
        """Heights (m,) for the full covariate matrix (m, d). `names` (d,) serve error messages."""
        _require_finite(covariates, self.columns, names)
        cells, local = _locate(covariates[:, self.columns], self.low, self.high, self.n_cells)
        return _varying_part(self.coefficients, cells, local) + self.coefficients[cells, 0]

    def validate(self, n_features: int) -> None:
        """Raise a ValueError unless the arrays, perhaps read from a file, fit together."""
        k = np.size(self.columns)
        _require(k <= MAX_COVARIATES, "columns")
        self._require_layout((k,), columns="i", low="f", high="f", n_cells="i")
        _require(np.all((self.columns >= 0) & (self.columns < n_features)), "columns")
        _require(len(np.unique(self.columns)) == k, "columns")
        _require(np.all(self.low < self.high), "low")
        cells = np.prod(self.n_cells, dtype=np.float64)
        _require(np.all(self.n_cells >= 1) and cells <= MAX_CELLS, "n_cells")
        self._require_layout((int(cells), len(_terms(k))), coefficients="f")
        self._require_layout((int(cells),), degree="i", unbounded="b", objective="f")

    def _require_layout(self, shape: tuple[int, ...], **kinds: str) -> None:
        for name, kind in kinds.items():
            array = getattr(self, name)
            _require(isinstance(array, np.ndarray) and array.shape == shape, name)
            _require(array.dtype.kind == kind and np.isfinite(array).all(), name)


def fit_envelope(
    covariates: Floats, values: Floats, side: str, n_cells: int, names: Sequence[str]
) -> Envelope:
    """Fit the tightest envelope on or above ("upper") or below ("lower") every one of `values`."""
    if side not in ("upper", "lower"):
        raise ValueError(f"side must be 'upper' or 'lower', not {side!r}.")
    _require_finite(covariates, np.arange(covariates.shape[1]), names)
    if bad := np.count_nonzero(~np.isfinite(values)):
        raise ValueError(f"y has {bad} missing or infinite value(s); remove those rows.")
    columns = np.flatnonzero(np.ptp(covariates, axis=0) > 0)
    total = _count_cells(n_cells, len(columns))
    used = covariates[:, columns]
    low, high, counts = used.min(axis=0), used.max(axis=0), np.full(len(columns), n_cells)
    cells, local = _locate(used, low, high, counts)

    # A lower envelope is the upper envelope of the mirrored values.
    sign = 1.0 if side == "upper" else -1.0
    heights = sign * values
    coefficients = np.zeros((total, len(_terms(len(columns)))))
    coefficients[:, 0] = heights.max()  # empty cells keep this
    objective = coefficients[:, 0].copy()
    degree, unbounded = np.full(total, -1), np.zeros(total, dtype=bool)
    order = np.argsort(cells, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
        cell = cells[rows[0]]
        fitted = _fit_cell(local[rows], heights[rows])
        coefficients[cell], degree[cell], unbounded[cell], objective[cell] = fitted
    _lift(coefficients, cells, local, heights)

    lonely = np.count_nonzero(np.bincount(cells)[cells] < POINTS_PER_COEFFICIENT * 2)
    if total > 1 and lonely > len(values) / 2:
        warn(
            f"{lonely} of {len(values)} rows are nearly alone in their cell, so the {side} "
            f"boundary traces the sample and new data will cross it. Lower n_cells ({total} cells "
            f"in all) or select fewer covariates with {named('QuadraticBoundary')}(columns=...)."
        )
    return Envelope(
        columns, low, high, counts, sign * coefficients, degree, unbounded, sign * objective
    )


def _count_cells(n_cells: int, k: int) -> int:
    if isinstance(n_cells, bool) or not isinstance(n_cells, Integral):
        raise TypeError(f"n_cells must be an integer, not {n_cells!r}.")
    if n_cells < 1:
        raise ValueError(f"n_cells must be at least 1, not {n_cells}.")
    cure = f"select fewer covariates with {named('QuadraticBoundary')}(columns=...)"
    if k > MAX_COVARIATES:
        raise ValueError(f"A boundary takes at most {MAX_COVARIATES} covariates, not {k}; {cure}.")
    total = int(n_cells) ** k
    if total > MAX_CELLS:
        raise ValueError(
            f"n_cells={n_cells} on {k} covariate(s) makes {total:,} cells, and the limit is "
            f"{MAX_CELLS:,}; lower n_cells or {cure}."
        )
    return total


def _locate(points: Floats, low: Floats, high: Floats, n_cells: Ints) -> tuple[Ints, Floats]:
    """Each point's cell and its coordinates there, after moving it into the box."""
    scaled = (np.clip(points, low, high) - low) / (high - low) * n_cells
    steps = np.minimum(scaled.astype(np.int64), n_cells - 1)
    cells = np.zeros(len(points), dtype=np.int64)
    for step, count in zip(steps.T, n_cells, strict=True):
        cells = cells * count + step
    return cells, 2 * (scaled - steps) - 1


def _terms(k: int) -> list[tuple[int, ...]]:
    """The coordinates that each term multiplies."""
    return [term for size in range(3) for term in combinations_with_replacement(range(k), size)]


def _varying_part(coefficients: Floats, cells: Ints, local: Floats) -> Floats:
    # No matrix product: a row must round alike in any batch for containment to be exact.
    total = np.zeros(len(local))
    for index, term in enumerate(_terms(local.shape[1])[1:], start=1):
        total += coefficients[cells, index] * local[:, term].prod(axis=1)
    return total


def _fit_cell(local: Floats, heights: Floats) -> tuple[Floats, int, bool, float]:
    """Coefficients, degree, whether the least-area programme was unbounded, and the objective."""
    terms = _terms(local.shape[1])
    coefficients = np.zeros(len(terms))
    top, spread = heights.max(), np.ptp(heights) or 1.0
    coefficients[0] = top
    points, point_of_row = np.unique(local, axis=0, return_inverse=True)
    # The solver's tolerances are absolute, so it sees heights of unit range.
    peaks = np.full(len(points), -np.inf)
    np.maximum.at(peaks, point_of_row.ravel(), (heights - top) / spread)
    n_values = [len(np.unique(column)) for column in points.T]

    for degree in (2, 1):
        # A power p of a covariate is identified only if it takes more than p values here.
        kept = [
            term
            for term in terms
            if len(term) <= degree and all(n_values[axis] > term.count(axis) for axis in term)
        ]
        if len(points) < POINTS_PER_COEFFICIENT * len(kept):
            continue
        design = np.column_stack([points[:, term].prod(axis=1) for term in kept])
        if np.linalg.cond(design) > 1e9:
            continue
        # Over [−1, 1]ᵏ, a square averages 1/3 and every other non-constant term 0.
        means = np.array([1.0] + [(term.count(term[0]) == 2) / 3 for term in kept[1:]])
        solution = _least_mean(design, peaks, means)
        unbounded = solution is None
        if unbounded:
            means = design.mean(axis=0)
            solution = _least_mean(design, peaks, means)
        if solution is not None:
            coefficients[[terms.index(term) for term in kept]] += spread * solution
            return coefficients, len(kept[-1]), unbounded, top + spread * (means @ solution)
    return coefficients, 0, False, top


def _least_mean(design: Floats, peaks: Floats, means: Floats) -> Floats | None:
    """Minimise means·b subject to design·b ≥ peaks; None if that is unbounded.

    Few constraints bind, so it starts from a spread of them and adds those that are violated.
    """
    active = np.zeros(len(peaks), dtype=bool)
    active[:: max(1, len(peaks) // 500)] = True
    while True:
        solution = _solve(design[active], peaks[active], means)
        if solution is None:
            if active.all():
                return None
            active[:] = True
            continue
        excess = np.where(active, 0.0, peaks - design @ solution)
        worst = np.argsort(excess)[-500:]
        if excess[worst[-1]] <= 1e-9:
            return solution
        active[worst] = True


def _solve(design: Floats, peaks: Floats, means: Floats) -> Floats | None:
    """A high constant is always feasible, so any other verdict is the solver's own failure."""
    for method, presolve in _SOLVERS:
        result = linprog(
            means,
            -design,
            -peaks,
            bounds=(None, None),
            method=method,
            options={"presolve": presolve},
        )
        if result.status in (_SOLVED, _UNBOUNDED):
            return result.x if result.status == _SOLVED else None
    raise RuntimeError(
        f"The solver could not fit the boundary: {result.message} Change n_cells, select fewer "
        f"covariates with {named('QuadraticBoundary')}(columns=...), or give a fixed bound."
    )


def _lift(coefficients: Floats, cells: Ints, local: Floats, heights: Floats) -> None:
    """Raise each constant term until `at` covers every point, whatever the solver's tolerance."""
    varying = _varying_part(coefficients, cells, local)
    # One step past the rounded difference is at least the exact difference.
    enough = np.nextafter(heights - varying, np.inf)
    uncovered = varying + coefficients[cells, 0] < heights
    np.maximum.at(coefficients[:, 0], cells[uncovered], enough[uncovered])


def _require_finite(covariates: Floats, columns: Ints, names: Sequence[str] | None) -> None:
    for column in columns:
        if bad := np.count_nonzero(~np.isfinite(covariates[:, column])):
            label = f"at position {column}" if names is None else repr(names[column])
            raise ValueError(
                f"Covariate {label} has {bad} missing or infinite value(s), where a boundary is "
                "undefined; fill them in, or leave it out with "
                f"{named('QuadraticBoundary')}(columns=...)."
            )


def _require(condition: object, name: str) -> None:
    if not condition:
        raise ValueError(f"The boundary's array {name!r} is damaged; fit the model again.")
