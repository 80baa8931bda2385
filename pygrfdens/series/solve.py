"""From rows of moments to proper densities, each normaliser confirmed by a finer rule."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pygrfdens._runtime.compile import kernel
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.series.basis import Basis
from pygrfdens.series.newton import Workspace, evaluate, newton, workspace
from pygrfdens.series.quadrature import Rule, ladder, rule
from pygrfdens.series.univariate import cdf, exponent, quantile

# Added in turn to the penalty of a row whose moments no density on the ladder matches.
_RESCUE_PENALTIES = (0.0, 1e-7, 1e-5, 1e-3, 1e-1, 1e1, 1e3)
# Of the squared Newton decrement, before one last step.
TOLERANCE = 1e-9
# Largest gap in log Z between two rules, by number of responses.
_NORMALISER_TOLERANCE = {1: 1e-8, 2: 1e-6, 3: 1e-5}
# Nats by which θ'φ may at worst rise between the nodes of the checking rule.
_HIDDEN_RISE = 4.0


@dataclass(frozen=True)
class Series(Rows):
    """For each row, the density exp(θ'φ(u) − log Z) on the unit cube."""

    basis: Basis
    theta: Floats
    log_normaliser: Floats
    resolution: Ints  # nodes per axis of a rule that integrates the row
    penalty: Floats  # λ as used: above the one asked for where the moments could not be matched

    def log_density(self, points: Floats) -> Floats:
        """At points of shape (m, g, p): shape (m, g)."""
        if self.basis.n_responses == 1:
            return exponent(self.theta, points[..., 0]) - self.log_normaliser[:, None]
        exponents = np.einsum("mgj,mj->mg", self.basis.at(points), self.theta)
        return exponents - self.log_normaliser[:, None]

    def cdf(self, points: Floats) -> Floats:
        """Of one response, at points of shape (m, g)."""
        return cdf(self.theta, self.log_normaliser, self.resolution, points)

    def quantile(self, levels: Floats) -> Floats:
        return quantile(self.theta, self.log_normaliser, self.resolution, levels)

    def curvature(self) -> tuple[Floats, Floats]:
        """E φ, shape (m, J), and dθ/dμ = (V(θ) + penalty)⁻¹, shape (m, J, J)."""
        size = self.basis.size
        means, factors = np.empty((len(self), size)), np.empty((len(self), size, size))
        for n_nodes in np.unique(self.resolution):
            nodes = rule(self.basis, int(n_nodes))
            rows = np.flatnonzero(self.resolution == n_nodes)
            ridge = self.penalty[rows, None] * self.basis.roughness + 1e-13
            _, means[rows], factors[rows] = _evaluate(nodes, self.theta[rows], ridge)
        inverse = np.linalg.inv(factors)
        return means, inverse.transpose(0, 2, 1) @ inverse

    def moved(self, shift: Floats) -> Series:
        """The nearby densities with coefficients θ + shift."""
        theta = self.theta + shift
        log_normaliser = np.empty(len(self))
        for n_nodes in np.unique(self.resolution):
            nodes, rows = rule(self.basis, int(n_nodes)), self.resolution == n_nodes
            log_normaliser[rows] = _normalisers(nodes, theta[rows])[0]
        return Series(self.basis, theta, log_normaliser, self.resolution, self.penalty)


def solve(
    basis: Basis,
    moments: Floats,
    penalty: float,
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Series:
    """θ̂ for each row of `moments`, under the roughness penalty λ Σ j² θⱼ² / 2."""
    n_rows = len(moments)
    moments = np.array(moments, order="C")
    theta = np.zeros((n_rows, basis.size)) if start is None else np.array(start, order="C")
    log_normaliser, used = np.empty(n_rows), np.empty(n_rows)
    resolution = np.empty(n_rows, dtype=np.int32)
    open_rows = np.arange(n_rows)
    for extra in _RESCUE_PENALTIES:
        if 0 < extra < penalty:
            continue
        ridge = (penalty + extra) * basis.roughness
        for coarse, fine in pairwise(ladder(basis)):
            if not len(open_rows):
                break
            log_normaliser[open_rows], done = _attempt(
                basis, coarse, fine, moments, ridge, tolerance, open_rows, theta
            )
            resolution[open_rows], used[open_rows] = fine, penalty + extra
            open_rows = open_rows[~done]
    if len(open_rows):
        raise FloatingPointError(f"{len(open_rows)} rows have moments that are not finite.")
    return Series(basis, theta, log_normaliser, resolution, used)


def _attempt(
    basis: Basis,
    coarse: int,
    fine: int,
    moments: Floats,
    ridge: Floats,
    tolerance: float,
    rows: Ints,
    theta: Floats,
) -> tuple[Floats, Flags]:
    """Solve `rows` on the coarse rule. Returns log Z on the fine one, and where both agree."""
    solving, checking = rule(basis, coarse), rule(basis, fine)
    work = workspace(*solving.values.shape)
    converged = np.empty(len(rows), dtype=np.bool_)
    newton_rows(
        solving.values, solving.weights, moments, ridge, tolerance, rows, theta, work, converged
    )
    rough, _ = _normalisers(solving, theta[rows])
    exact, height = _normalisers(checking, theta[rows])
    # Bernstein's inequality bounds how far a polynomial can rise between nodes.
    rise = height / 4 * (np.pi * basis.degree / (2 * fine)) ** 2
    agree = np.abs(exact - rough) < _NORMALISER_TOLERANCE[basis.n_responses]
    return exact, converged & agree & (rise < _HIDDEN_RISE)


@kernel
def newton_rows(
    values: Floats,
    weights: Floats,
    moments: Floats,
    ridge: Floats,
    tolerance: float,
    rows: Ints,
    theta: Floats,
    work: Workspace,
    converged: Flags,
) -> None:
    for index, row in enumerate(rows):
        # A warm start can be a spike that this rule is the first to see; zero is always safe.
        for _ in range(2):
            warm = False
            for term in range(theta.shape[1]):
                warm |= theta[row, term] != 0.0
            converged[index] = newton(
                values, weights, moments[row], ridge, tolerance, theta[row], work
            )
            if not converged[index]:
                for term in range(theta.shape[1]):
                    theta[row, term] = 0.0
            if converged[index] or not warm:
                break


def _normalisers(nodes: Rule, theta: Floats) -> Floats:
    """Each row's log Z, and a bound on the range of θ'φ: shape (2, m)."""
    return _evaluate(nodes, theta, np.empty((0, theta.shape[1])))[0]


def _evaluate(nodes: Rule, theta: Floats, ridge: Floats) -> tuple[Floats, Floats, Floats]:
    """`_normalisers` and, for each row with a `ridge`, E φ and the Hessian's Cholesky factor."""
    out = np.empty((2, len(theta))), np.empty(ridge.shape), np.zeros((*ridge.shape, theta.shape[1]))
    evaluate_rows(nodes.values, nodes.weights, theta, ridge, workspace(*nodes.values.shape), *out)
    return out


@kernel
def evaluate_rows(
    values: Floats,
    weights: Floats,
    theta: Floats,
    ridge: Floats,
    work: Workspace,
    normalisers: Floats,
    means: Floats,
    factors: Floats,
) -> None:
    for row in range(len(theta)):
        normalisers[0, row], normalisers[1, row] = evaluate(
            values, weights, theta, ridge, row, work
        )
        if row < len(ridge):
            for term in range(theta.shape[1]):
                means[row, term] = work.mean[term]
                for other in range(term + 1):
                    factors[row, term, other] = work.factor[term, other]
