"""Weights under which the training rows resemble a population: entropy balancing."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.average import thin

_KNOT_LEVELS = np.array([0.01, 0.15, 0.5, 0.85, 0.99])
# Over the effective numbers of training and of population rows, these add up to the ridge.
_TRAINING_RIDGE, _POPULATION_RIDGE = 15.0, 3.0
_LEAST_EFFECTIVE_ROWS = 50
_ROUNDS, _PAIRS_PER_ROUND = 2, 10
_MOST_SCORES, _MOST_SCREENED_ROWS = 300, 20_000
# That of a level which holds 4% of the rows.
_LEAST_SPREAD = 0.2
_ROWS_AT_ONCE = 4096


def effective_size(weights: np.ndarray) -> float:
    """Kish's: the number of equal weights that give a mean the same variance."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


@dataclass(frozen=True)
class Splines:
    """For each column, features that sum to 1: its levels or linear B-splines, and one for gaps."""

    knots: tuple[Floats, ...]

    @classmethod
    def of(cls, covariates: Floats, n_levels: Ints) -> Splines:
        knots = []
        for values, count in zip(covariates.T, n_levels, strict=True):
            values = np.append(values[~np.isnan(values)], [0.0] * bool(np.isnan(values).all()))
            own = np.unique(np.quantile(values, _KNOT_LEVELS, method="nearest"))
            own = own if len(own) > 1 else np.unique([values.min(), values.max()])
            knots.append(np.arange(count, dtype=np.float64) if count else own)
        return cls(tuple(knots))

    @property
    def columns(self) -> Ints:
        """The column that each feature belongs to."""
        return np.repeat(np.arange(len(self.knots)), [len(own) + 1 for own in self.knots])

    def places(self, covariates: Floats, column: int) -> Floats:
        """How many knots up each value lies: for a normal covariate, about its z-score plus 2."""
        knots, values = self.knots[column], covariates[:, column]
        return np.where(np.isnan(values), np.nan, np.interp(values, knots, np.arange(len(knots))))

    def at(self, covariates: Floats) -> sparse.csr_array:
        places, start = np.empty(covariates.shape), 0
        for column, knots in enumerate(self.knots):
            own = self.places(covariates, column)
            places[:, column] = start + np.nan_to_num(own, nan=len(knots))
            start += len(knots) + 1
        left = places.astype(np.int32)
        shares = np.stack([1 - (places - left), places - left], axis=2)
        features = np.stack([left, np.minimum(left + 1, start - 1)], axis=2)
        bounds = np.arange(len(places) + 1) * 2 * len(self.knots)
        return sparse.csr_array((shares.ravel(), features.ravel(), bounds), (len(places), start))


class WeightedRows(NamedTuple):
    covariates: Floats
    weights: Floats

    def mean(self, features: Callable[[Floats], Any]) -> Floats:
        parts = chunks(len(self.weights), _ROWS_AT_ONCE)
        sums = [self.weights[rows] @ features(self.covariates[rows]) for rows in parts]
        return np.sum(sums, axis=0) / self.weights.sum()


def balance(training: WeightedRows, population: WeightedRows, n_levels: Ints) -> Floats:
    """Tilt the training weights, to sum 1, until features have about the population's means.

    The tilt estimates the ratio of the population's density of x to the sample's. The features are
    splines of each column, and then products of two columns that those leave unbalanced.
    """
    splines = Splines.of(training.covariates, n_levels)
    features, means = splines.at(training.covariates), population.mean(splines.at)
    # No weights can match a gap that training never had. It stands for any value, as in the model.
    usual = training.weights @ features / training.weights.sum()
    unmatched = np.bincount(splines.columns, means * (usual == 0))
    means = means * (usual > 0) + usual * unmatched[splines.columns]
    n_rows = effective_size(population.weights)
    tilted = _mildly_tilted(features, training.weights, means, n_rows)
    scores = _Scores.of(splines, training.covariates, n_levels)
    for _ in range(_ROUNDS):
        pairs = scores.unbalanced(training._replace(weights=tilted), population)
        if not len(pairs):
            break
        products = partial(scores.products, pairs)
        features = sparse.hstack([features, products(training.covariates)], format="csr")
        means = np.append(means, population.mean(products))
        tilted = _mildly_tilted(features, training.weights, means, n_rows)
    return tilted


@dataclass(frozen=True)
class _Scores:
    """Standardised covariates: each number's place among its knots, and each common level."""

    splines: Splines
    terms: list[tuple[int, int, float, float]]  # column, level or −1, mean, standard deviation

    @classmethod
    def of(cls, splines: Splines, covariates: Floats, n_levels: Ints) -> _Scores:
        terms = []
        for column, count in enumerate(n_levels):
            places = splines.places(covariates, column)
            places = places[~np.isnan(places)]
            for level in range(int(count == 2), count) if count else [-1]:
                own = places if level < 0 else places == level
                if len(own) and own.std() > _LEAST_SPREAD:
                    terms.append((column, level, float(own.mean()), float(own.std())))
        return cls(splines, terms[:_MOST_SCORES])

    def at(self, covariates: Floats, chosen: Iterable[int]) -> Floats:
        columns = []
        for column, level, mean, spread in (self.terms[term] for term in chosen):
            places = self.splines.places(covariates, column)
            own = places if level < 0 else places == level
            columns.append(np.nan_to_num((own - mean) / spread))
        return np.reshape(columns, (len(columns), len(covariates))).T

    def products(self, pairs: Ints, covariates: Floats) -> sparse.csr_array:
        """Halved, to about the spread of a spline."""
        return sparse.csr_array(
            self.at(covariates, pairs[:, 0]) * self.at(covariates, pairs[:, 1]) / 2
        )

    def unbalanced(self, training: WeightedRows, population: WeightedRows) -> Ints:
        """The pairs whose product's two means differ by more than the largest would by chance."""
        count = len(self.terms)
        gaps, variances = np.zeros((2, count, count))
        for sign, (covariates, weights) in ((1, training), (-1, population)):
            rows, shares = thin(weights, _MOST_SCREENED_ROWS)
            scores = self.at(covariates[rows], range(count))
            # BLAS may round these differently from run to run, but they only choose.
            means, squares = ((own.T * shares) @ own for own in (scores, scores**2))
            gaps += sign * means
            variances += (squares - means**2) * np.sum(shares**2)
        sizes = np.triu(np.abs(gaps) / np.sqrt(np.maximum(variances, 1e-12)), 1)
        order = np.argsort(-sizes.round(6), axis=None, kind="stable")[:_PAIRS_PER_ROUND]
        order = order[sizes.flat[order] > np.sqrt(2 * np.log(max(count * (count - 1) / 2, 2)))]
        return np.column_stack(np.divmod(order, max(count, 1)))


def _mildly_tilted(
    features: sparse.csr_array, weights: Floats, means: Floats, n_rows: float
) -> Floats:
    """The ridge is larger for a few rows, and where balance would rest on a few training rows."""
    size = effective_size(weights)
    ridge = _TRAINING_RIDGE / size + _POPULATION_RIDGE / n_rows
    while True:
        tilted = _tilted(features, weights, means, ridge)
        if effective_size(tilted) >= min(_LEAST_EFFECTIVE_ROWS, size / 4):
            return tilted
        ridge *= 3


def _tilted(features: sparse.csr_array, weights: Floats, means: Floats, ridge: float) -> Floats:
    with np.errstate(divide="ignore"):
        logs = np.log(weights)
    latest: dict[bytes, Floats] = {}

    def shares(slopes: Floats) -> Floats:
        if (key := slopes.tobytes()) not in latest:
            latest.clear()
            latest[key] = special.softmax(logs + features @ slopes)
        return latest[key]

    def loss(slopes: Floats) -> tuple[float, Floats]:
        value = special.logsumexp(logs + features @ slopes)
        value += np.sum(slopes * (ridge / 2 * slopes - means))
        return value, shares(slopes) @ features - means + ridge * slopes

    def curvature(slopes: Floats, direction: Floats) -> Floats:
        own, moved = shares(slopes), features @ direction
        return (own * (moved - np.sum(own * moved))) @ features + ridge * direction

    options = {"gtol": 1e-3 / np.sqrt(len(weights)), "maxiter": 100}
    start = np.zeros(len(means))
    return shares(
        optimize.minimize(loss, start, (), "trust-ncg", True, hessp=curvature, options=options).x
    )
