"""Weights under which the training rows resemble a population: entropy balancing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, special

from pygrfdens._runtime.types import Floats, Ints

_KNOT_LEVELS = np.array([0.01, 0.15, 0.5, 0.85, 0.99])
# Over the effective numbers of training and of population rows, these add up to the ridge.
_TRAINING_RIDGE, _POPULATION_RIDGE = 5.0, 3.0
_LEAST_EFFECTIVE_ROWS = 50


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

    def at(self, covariates: Floats) -> sparse.csr_array:
        places, start = np.empty(covariates.shape), 0
        for column, knots in enumerate(self.knots):
            values = covariates[:, column]
            own = np.interp(values, knots, np.arange(len(knots)))
            places[:, column] = start + np.where(np.isnan(values), len(knots), own)
            start += len(knots) + 1
        left = places.astype(np.int32)
        shares = np.stack([1 - (places - left), places - left], axis=2)
        features = np.stack([left, np.minimum(left + 1, start - 1)], axis=2)
        bounds = np.arange(len(places) + 1) * 2 * len(self.knots)
        return sparse.csr_array((shares.ravel(), features.ravel(), bounds), (len(places), start))


def balance(features: sparse.csr_array, weights: Floats, means: Floats, n_rows: float) -> Floats:
    """Tilt `weights` until the features' means are near those of a population of `n_rows` rows.

    The tilt estimates the ratio of the population's density of x to the sample's. A ridge keeps
    it mild for a few rows, and wherever balance would rest on a handful of training rows.
    """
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
