"""Weights under which the training rows resemble a population.

An exponential tilt (entropy balancing) estimates the ratio of the two densities of x. A linear
calibration then closes what is left of the gap in the features' means. Calibrating is the same as
a ridge regression of the outcome on the features, whose residuals give the errors.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.inference.populations.features import ROWS_AT_ONCE, Features, WeightedRows
from pygrfdens.learners.algebra import apply_inverse, dots, gram, inverse_root

# Penalties count in rows. A line is all but free, as in least squares. A level that has only a
# row or two must not take a large weight.
_LINE, _LEVEL = 0.5, 5.0
# For each number that has splines, and for each product. As a prior, all curves then explain at
# most a fifth of the residuals' variance, and so do all products.
_CURVED, _PRODUCT = 2.0, 5.0
# For a standardised feature that is out of balance beyond chance.
_CONFOUNDED = 8.0
# A tilt costs more variance than a line, so it starts to act only beyond this many rows.
_TILT = 50.0
# Over a population's effective size. A few rows' own density is too rough to tilt towards.
_FEW_ROWS = 3.0
_LEAST_TILTED_ROWS = 50
# The regression's degrees of freedom, as a share of its effective rows.
_MOST_FREEDOM = 1 / 3


def effective_size(weights: np.ndarray) -> float:
    """Kish's: the number of equal weights that give a mean the same variance."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def totals(groups: Ints, weights: Floats, values: Floats, n_groups: int = 0) -> Floats:
    """Each group's weighted sum of the rows of `values`."""
    shape = (max(n_groups, groups.max() + 1), len(groups))
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))), shape) @ values


class Problem(NamedTuple):
    training: WeightedRows
    units: Ints  # of the training rows, numbered from 0 without gaps
    population: WeightedRows
    changed: Flags  # the columns whose effect is sought, which no penalty may shrink
    inherited: Floats  # the population's weight on rows that were made from each training row
    other_rows: float  # the sum of the squared weights of its other rows
    is_few: bool = False  # then curves and products at those rows are left to the model


class Balance(NamedTuple):
    """The largest standardised difference of means between the population and the training rows."""

    before: float
    after: float


@dataclass(frozen=True)
class Calibration:
    features: Features
    design: Floats  # (n, 1 + features): a constant first
    target: Floats  # the population's means of those
    tilted: Floats  # the regression's weights
    root: Floats  # times its transpose, the inverse of the penalised normal matrix
    weights: Floats  # γ, with sum 1

    def coefficients(self, moments: Floats) -> Floats:
        """Of the regression of several outcomes, from their `tilted` sums times the design."""
        return np.einsum("ij,jk->ik", self.root, np.einsum("ij,ik->jk", self.root, moments))

    def balance(self) -> Balance:
        features, main = self.features, slice(1, 1 + len(self.features.kept))
        if not len(features.kept):
            return Balance(0.0, 0.0)
        means = np.einsum("i,ij->j", self.weights, self.design[:, main])
        scales = np.where(features.is_curved, np.inf, features.scales)
        before, after = np.abs([self.target[main], self.target[main] - means]) / scales
        return Balance(before.max(), after.max())

    def share_of_variance(self, contrasts: Floats) -> float:
        """The noise in these sums of the coefficients, beside that of Σ γ y, under equal noise."""
        whitened, rows = dots(self.design, self.root.T), dots(contrasts, self.root.T)
        noise = np.sum(gram(rows.T) * gram(whitened.T * self.tilted))
        return float(noise / np.sum(self.weights**2))

    def residual_shares(self, units: Ints) -> Floats:
        """For each unit, the share of its noise that the regression leaves in its residuals.

        Dividing by it is the HC2 correction, here with weights, a penalty and clusters.
        """
        whitened = dots(self.design, self.root.T)
        sums = totals(units, self.weights, whitened)
        fitted = np.einsum("gj,gj->g", sums, totals(units, self.weights * self.tilted, whitened))
        spread = np.einsum("gj,gj->g", sums, dots(sums, gram(whitened.T * self.tilted)))
        whole = np.bincount(units, self.weights**2) + 1e-300
        return np.maximum(1 - (2 * fitted - spread) / whole, 0.02)


def calibrate(problem: Problem, n_levels: Ints) -> Calibration:
    features = Features.of(problem.training, problem.population, n_levels)
    design = design_matrix(features, problem.training.covariates)
    target, squares = np.zeros((2, design.shape[1]))
    for rows in chunks(len(problem.population.weights), ROWS_AT_ONCE):
        values = design_matrix(features, problem.population.covariates[rows])
        target += np.einsum("i,ij->j", problem.population.weights[rows], values)
        squares += np.einsum("i,ij,ij->j", problem.population.weights[rows], values, values)

    main = np.where(features.is_number, _LINE, _LEVEL)
    main[problem.changed[features.columns]] /= 1000
    main[features.is_curved] = _CURVED * max(len(features.numbers), 5)
    products = np.full(len(features.pairs), _PRODUCT * max(len(features.pairs), 20))
    if problem.is_few:
        factor = 1 + len(design) * problem.other_rows
        main, products = np.where(features.is_curved, factor * main, main), factor * products
    penalties = np.concatenate([[0], main, products])
    found = _solved(problem, features, design, target, penalties)
    spread = np.maximum(squares - target**2, design.var(axis=0))
    eased = np.where(_is_unbalanced(problem, found, spread), _CONFOUNDED * spread, np.inf)
    if (eased < penalties).any():
        return _solved(problem, features, design, target, np.minimum(penalties, eased))
    return found


def design_matrix(features: Features, covariates: Floats) -> Floats:
    out = np.ones((len(covariates), 1 + len(features.kept) + len(features.pairs)))
    for rows in chunks(len(out), ROWS_AT_ONCE):
        out[rows, 1:] = features.at(covariates[rows])
    return out


def _solved(
    problem: Problem, features: Features, design: Floats, target: Floats, penalties: Floats
) -> Calibration:
    weights = problem.training.weights
    in_rows = penalties * _design_effects(design, weights, problem.units)
    ridge = (in_rows + _TILT) / effective_size(weights) + _FEW_ROWS * problem.other_rows
    tilted = _mildly_tilted(design, weights, target, ridge)
    normal, size = gram(design.T * np.sqrt(tilted)), effective_size(tilted)
    penalty = in_rows / size
    for _ in range(30):
        root = inverse_root(normal + np.diag(penalty))
        freedom = len(root) - 1 - np.sum(penalty * np.sum(root**2, axis=1))
        if freedom <= _MOST_FREEDOM * size:
            break
        penalty = 2 * penalty
    calibrated = tilted * np.einsum("ij,j->i", design, apply_inverse(root, target))
    return Calibration(features, design, target, tilted, root, calibrated)


def _design_effects(design: Floats, weights: Floats, units: Ints) -> Floats:
    """How many rows count as one for each feature: 1 within clusters, their size between them."""
    if units.max() + 1 == len(units):
        return np.ones(design.shape[1])
    between = np.sum(totals(units, weights, design) ** 2, axis=0)
    within = np.einsum("i,ij,ij->j", weights**2, design, design)
    return np.maximum(between / (within + 1e-300), 1)


def _is_unbalanced(problem: Problem, found: Calibration, variances: Floats) -> Flags:
    """The features whose gap clearly exceeds the largest by chance, whose z² is 2 log p."""
    deviations = found.design - found.target
    gaps = np.einsum("i,ij->j", found.weights, deviations)
    by_unit = totals(problem.units, found.weights - problem.inherited, deviations)
    by_chance = np.sum(by_unit**2, axis=0) + problem.other_rows * variances
    return gaps**2 > 3 * np.log(max(len(gaps), 8)) * by_chance + 1e-12


def _mildly_tilted(design: Floats, weights: Floats, target: Floats, ridge: Floats) -> Floats:
    """The ridge grows where balance would rest on a few training rows."""
    least = min(_LEAST_TILTED_ROWS, effective_size(weights) / 4)
    while effective_size(tilted := _tilted(design, weights, target, ridge)) < least:
        ridge = 3 * ridge
    return tilted


def _tilted(design: Floats, weights: Floats, target: Floats, ridge: Floats) -> Floats:
    logs, latest = np.log(weights), dict[bytes, Floats]()

    def scores(slopes: Floats) -> Floats:
        return np.einsum("ij,j->i", design, slopes)

    def shares(slopes: Floats) -> Floats:
        if (key := slopes.tobytes()) not in latest:
            latest.clear()
            latest[key] = special.softmax(logs + scores(slopes))
        return latest[key]

    def loss(slopes: Floats) -> tuple[float, Floats]:
        value = special.logsumexp(logs + scores(slopes))
        value += np.sum(slopes * (ridge / 2 * slopes - target))
        return value, np.einsum("i,ij->j", shares(slopes), design) - target + ridge * slopes

    def curvature(slopes: Floats, direction: Floats) -> Floats:
        tilted, moved = shares(slopes), scores(direction)
        centred = tilted * (moved - np.sum(tilted * moved))
        return np.einsum("i,ij->j", centred, design) + ridge * direction

    # The calibration makes up for a gap this far below the sampling error.
    options = {"gtol": 1e-2 / np.sqrt(len(weights)), "maxiter": 100}
    start = np.zeros(len(target))
    return shares(
        optimize.minimize(loss, start, (), "trust-ncg", True, hessp=curvature, options=options).x
    )
