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

# Penalties count in rows. This one leaves lines and levels all but free, as in least squares.
_LIGHT = 2.0
# For each number that has splines: a prior under which all curves explain a tenth of the residuals.
_CURVED = 5.0
# A tilt costs more variance than a line, so it starts to act only beyond this many rows.
_TILT = 50.0
# Over a population's effective size. A few rows' own density is too rough to tilt towards.
_FEW_ROWS = 3.0
_LEAST_TILTED_ROWS = 50
# The regression's degrees of freedom, as a share of its effective rows.
_MOST_FREEDOM = 1 / 3
_ROUNDS, _PAIRS_PER_ROUND = 3, 10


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
    """Curves and products that stay out of balance beyond chance join the lines, round by round."""
    features = Features.of(problem.training, problem.population, n_levels)
    is_light = ~features.is_curved
    for _ in range(_ROUNDS):
        found = _solved(problem, features, is_light)
        curves, pairs = _unbalanced(problem, found)
        if not (len(pairs) or (curves & ~is_light).any()):
            break
        features, is_light = features.with_products(pairs), is_light | curves
    return found


def design_matrix(features: Features, covariates: Floats) -> Floats:
    out = np.ones((len(covariates), 1 + len(features.kept) + len(features.pairs)))
    for rows in chunks(len(out), ROWS_AT_ONCE):
        out[rows, 1:] = features.at(covariates[rows])
    return out


def _solved(problem: Problem, features: Features, is_light: Flags) -> Calibration:
    (covariates, weights), population = problem.training, problem.population
    design, target = design_matrix(features, covariates), 0.0
    for rows in chunks(len(population.weights), ROWS_AT_ONCE):
        values = design_matrix(features, population.covariates[rows])
        target = target + np.einsum("i,ij->j", population.weights[rows], values)
    # An indicator's step of 1 counts as two standard deviations, and is shared by two levels.
    in_rows = np.where(features.is_number, _LIGHT, _LIGHT / 2)
    in_rows = np.where(is_light, in_rows, _CURVED * max(len(features.numbers), 3))
    in_rows[problem.changed[features.columns] & ~features.is_curved] *= 1e-3
    in_rows = np.append(in_rows, np.full(len(features.pairs), _LIGHT))
    in_rows = np.append(0.0, in_rows) * _design_effects(design, weights, problem.units)

    ridge = (in_rows + _TILT) / effective_size(weights) + _FEW_ROWS * problem.other_rows
    tilted = _mildly_tilted(design, weights, np.asarray(target), ridge)
    normal, size = gram(design.T * np.sqrt(tilted)), effective_size(tilted)
    penalty = in_rows / size
    for _ in range(30):
        root = inverse_root(normal + np.diag(penalty))
        freedom = len(root) - 1 - np.sum(penalty * np.sum(root**2, axis=1))
        if freedom <= _MOST_FREEDOM * size:
            break
        penalty = 2 * penalty
    calibrated = tilted * np.einsum("ij,j->i", design, apply_inverse(root, np.asarray(target)))
    return Calibration(features, design, np.asarray(target), tilted, root, calibrated)


def _design_effects(design: Floats, weights: Floats, units: Ints) -> Floats:
    """How many rows count as one for each feature: 1 within clusters, their size between them."""
    if units.max() + 1 == len(units):
        return np.ones(design.shape[1])
    between = np.sum(totals(units, weights, design) ** 2, axis=0)
    within = np.einsum("i,ij,ij->j", weights**2, design, design)
    return np.maximum(between / (within + 1e-300), 1)


def _unbalanced(problem: Problem, found: Calibration) -> tuple[Flags, Ints]:
    """The splines and the products whose gap exceeds the largest that chance would give."""
    features, population = found.features, problem.population
    excess = found.weights - problem.inherited
    chance = max(np.sum(excess**2), np.sum(np.bincount(problem.units, excess) ** 2))
    chance, main = np.sqrt(chance + problem.other_rows + 1e-20), slice(1, 1 + len(features.kept))
    gaps = np.einsum("i,ij->j", found.weights, found.design[:, main]) - found.target[main]
    curves = np.abs(gaps) > _largest_of(features.is_curved.sum()) * chance * features.scales

    factors = features.possible_factors()
    values = features.factors(found.design[:, main], factors)
    gaps = dots(values.T * found.weights, values.T)
    spread = np.sqrt(np.maximum(gram(values.T**2 * np.sqrt(found.tilted)) - gaps**2, 0.05))
    for rows in chunks(len(population.weights), ROWS_AT_ONCE):
        values = features.factors(features.at(population.covariates[rows]), factors)
        gaps -= dots(values.T * population.weights[rows], values.T)
    columns = features.columns[factors]
    sizes = np.triu(np.abs(gaps) / spread) * (columns[:, None] != columns)
    sizes[*np.searchsorted(factors, features.pairs).T] = 0
    order = np.argsort(-sizes, axis=None, kind="stable")[:_PAIRS_PER_ROUND]
    order = order[sizes.flat[order] > _largest_of(sizes.size / 2) * chance]
    return curves & features.is_curved, factors[
        np.column_stack(np.divmod(order, max(len(factors), 1)))
    ]


def _largest_of(count: float) -> float:
    """About the largest of so many standard normal numbers, in size."""
    return float(np.sqrt(2 * np.log(max(count, 8))))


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
