"""Functions of the covariates whose means a population and the training rows should share."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.laws.average import thin
from pygrfdens.learners.algebra import gram

# For a normal covariate, these lie about one standard deviation apart.
_KNOT_LEVELS = np.array([0.01, 0.15, 0.5, 0.85, 0.99])
# Enough rows to place knots and to rank features.
_PILOT_ROWS = 5000
# Features cost their number squared in time for each row, and at most 400 MB in all.
_FEATURES, _MOST_CELLS = (50, 600), 50_000_000
# All those of 16 covariates.
_MOST_PRODUCTS = 120
# That of a level which holds 4% of the rows. A rarer one's products rest on a handful.
_LEAST_SPREAD = 0.2
# In standard deviations, so that no outlier rules a product.
_FARTHEST_FACTOR = 2.5
ROWS_AT_ONCE = 4096


class WeightedRows(NamedTuple):
    covariates: Floats
    weights: Floats  # with sum 1

    def thinned(self) -> WeightedRows:
        rows, shares = thin(np.abs(self.weights), _PILOT_ROWS)
        return WeightedRows(self.covariates[rows], shares)


@dataclass(frozen=True)
class Splines:
    """For each column, features that sum to 1: its levels or linear B-splines, and one for gaps."""

    knots: tuple[Floats, ...]

    @classmethod
    def of(cls, covariates: Floats, n_levels: Ints) -> Splines:
        pairs = zip(covariates.T, n_levels, strict=True)
        return cls(tuple(np.arange(1.0 * count) if count else _knots(x) for x, count in pairs))

    @property
    def columns(self) -> Ints:
        """The column that each feature belongs to."""
        return np.repeat(np.arange(len(self.knots)), [len(knots) + 1 for knots in self.knots])

    def at(self, covariates: Floats) -> sparse.csr_array:
        places, start = np.empty(covariates.shape), 0
        for column, knots in enumerate(self.knots):
            values = covariates[:, column]
            between = np.interp(values, knots, np.arange(len(knots)))
            places[:, column] = start + np.where(np.isnan(values), len(knots), between)
            start += len(knots) + 1
        left = places.astype(np.int32)
        shares = np.stack([1 - (places - left), places - left], axis=2)
        features = np.stack([left, np.minimum(left + 1, start - 1)], axis=2)
        bounds = np.arange(len(places) + 1) * 2 * len(self.knots)
        return sparse.csr_array((shares.ravel(), features.ravel(), bounds), (len(places), start))


def _knots(values: Floats) -> Floats:
    if not len(values := values[~np.isnan(values)]):
        return np.zeros(1)
    knots = np.unique(np.quantile(values, _KNOT_LEVELS, method="nearest"))
    return knots if len(knots) > 1 else np.unique([values.min(), values.max()])


@dataclass(frozen=True)
class Features:
    """Standardised numbers, then levels and splines, then products of two of the first kinds."""

    splines: Splines
    numbers: Ints  # the columns that have more than two values and no levels
    medians: Floats  # of those, to stand in their gaps
    kept: Ints
    # Of each kept feature:
    columns: Ints
    is_curved: Flags
    centre: Floats
    spread: Floats
    pairs: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))

    @classmethod
    def of(cls, training: WeightedRows, population: WeightedRows, n_levels: Ints) -> Features:
        """Those that vary among the training rows; of too many, the least balanced."""
        pilot = population.thinned()
        both = np.vstack([training.thinned().covariates, pilot.covariates])
        counts = np.array([len(np.unique(x[~np.isnan(x)])) for x in both.T])
        splines, numbers = (
            Splines.of(both, n_levels),
            np.flatnonzero((counts > 2) & (n_levels == 0)),
        )
        medians = np.nanmedian(both[:, numbers], axis=0)
        columns = np.append(numbers, splines.columns)
        is_gap = np.diff(splines.columns, append=-1) != 0
        is_curved = np.append(numbers < 0, np.isin(splines.columns, numbers) & ~is_gap)
        unset = np.empty(0)
        every = cls(
            splines, numbers, medians, np.arange(len(columns)), columns, is_curved, unset, unset
        )
        (centre, variance), (target, other) = every._moments(training), every._moments(pilot)
        spread = np.sqrt((variance + other) / 2)
        varying = np.flatnonzero(variance > 1e-10 * (spread**2 + centre**2))
        imbalance = np.abs(target - centre)[varying] / spread[varying]
        most = int(np.clip(_MOST_CELLS // len(training.weights), *_FEATURES))
        order = np.argsort(-imbalance * np.where(is_curved[varying], 0.3, 1), kind="stable")
        kept = np.sort(varying[order[:most]])
        main = cls(
            splines,
            numbers,
            medians,
            kept,
            columns[kept],
            is_curved[kept],
            centre[kept],
            spread[kept],
        )
        room = min(_MOST_PRODUCTS, most - len(kept))
        return replace(main, pairs=main._least_balanced_pairs(training.thinned(), pilot, room))

    @property
    def is_number(self) -> Flags:
        return self.kept < len(self.numbers)

    @property
    def scales(self) -> Floats:
        """The standard deviation of each kept feature's values."""
        return np.where(self.is_number, 1.0, self.spread)

    def at(self, covariates: Floats) -> Floats:
        """Shape (m, features)."""
        main = self._main(covariates)
        products = self._factors(main, self.pairs[:, 0]) * self._factors(main, self.pairs[:, 1])
        return np.hstack([main, products])

    def _factors(self, values: Floats, chosen: Ints) -> Floats:
        """The `chosen` among the features' `values`, as they enter a product."""
        return np.clip(values[:, chosen] / self.scales[chosen], -_FARTHEST_FACTOR, _FARTHEST_FACTOR)

    def _least_balanced_pairs(self, one: WeightedRows, other: WeightedRows, count: int) -> Ints:
        """Among numbers and common levels, of different columns. One level of two says all."""
        is_common = ~self.is_curved & (self.is_number | (self.spread > _LEAST_SPREAD))
        is_first_level = ~self.is_number & (np.diff(self.columns, prepend=-1) != 0)
        has_two = np.bincount(self.columns, minlength=1)[self.columns] == 2
        factors = np.flatnonzero(is_common & ~(is_first_level & has_two))
        gaps = np.zeros((len(factors), len(factors)))
        for sign, (covariates, weights) in ((1, one), (-1, other)):
            values = self._factors(self._main(covariates), factors)
            gaps += sign * gram(values.T * np.sqrt(weights))
        pairs = np.argwhere(self.columns[factors, None] < self.columns[factors])
        return factors[pairs[np.argsort(-np.abs(gaps[*pairs.T]), kind="stable")[:count]]]

    def _main(self, covariates: Floats) -> Floats:
        values = self._candidates(covariates)[:, self.kept].toarray() - self.centre
        return values / np.where(self.is_number, self.spread, 1.0)

    def _candidates(self, covariates: Floats) -> sparse.csr_array:
        numbers = sparse.csr_array(np.nan_to_num(covariates[:, self.numbers] - self.medians))
        return sparse.hstack([numbers, self.splines.at(covariates)], format="csr")

    def _moments(self, rows: WeightedRows) -> tuple[Floats, Floats]:
        """Each candidate's mean and variance."""
        means, squares = np.zeros((2, len(self.kept)))
        for part in chunks(len(rows.weights), ROWS_AT_ONCE):
            values = self._candidates(rows.covariates[part])
            means += rows.weights[part] @ values
            squares += rows.weights[part] @ values.power(2)
        return means, np.maximum(squares - means**2, 0)
