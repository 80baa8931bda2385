"""Fits a transformation to censored rows by penalised maximum likelihood, given their centres."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pygrfdens._runtime.types import Floats
from pygrfdens.data.censored import Observations
from pygrfdens.learners.algebra import dots
from pygrfdens.learners.censored import logistic_likelihood
from pygrfdens.responses.transformation import Transformation, spline_terms

# Precisions of normal priors. Neighbouring slopes differ by about half, so that h runs straight
# where no row speaks. The centre's multiplier is near 1 unless the data object.
_SLOPE_PRIOR, _MULTIPLIER_PRIOR = 4.0, 2.0
# From slopes that change as smoothly as a Weibull law's, to free ones, as favoured values need.
_STIFFNESSES = (3000.0, 300.0, 30.0, 3.0, 0.0)
# The knots grow as the cube root of the rows, like the bins of a histogram.
_LEAST_KNOTS, _MOST_KNOTS = 4, 20
# Of the knots' range. Nearer ones would only repeat each other.
_LEAST_GAP = 0.003
# Times its narrower neighbour. An interval so wide is cut in four.
_WIDE = 3.0
# The slopes stay within this many powers of e of their first value, so that nothing overflows.
_REACH = 30.0


def first_transformation(observed: Observations, origin: float | None) -> Transformation:
    """A straight line, with knots among the ends of closed intervals and among all ends."""
    line = Transformation(origin, np.empty(0), np.empty(0), 0.0)
    ends = line.scale(np.hstack([observed.lower, observed.upper]))
    closed, ends = ends[np.isfinite(ends).all(axis=1)].ravel(), ends[np.isfinite(ends)]
    count = int(np.clip(max(len(closed) / 2, len(ends) / 4) ** (1 / 3), _LEAST_KNOTS, _MOST_KNOTS))
    levels = np.linspace(0, 1, count + 1)
    knots = np.quantile(ends, levels[::2] if len(closed) else levels, method="lower")
    closed_knots = np.quantile(closed, levels, method="lower") if len(closed) else closed
    knots = np.unique([*knots, *closed_knots, ends.max()])
    # Quantiles leave no knot between two modes, where h must lie flat.
    widths = np.diff(knots)
    wide = np.flatnonzero(widths[1:-1] > _WIDE * np.minimum(widths[:-2], widths[2:])) + 1
    knots = np.union1d(knots, knots[wide, None] + widths[wide, None] * np.array([1, 2, 3]) / 4)
    is_apart = np.diff(knots, append=np.inf) > _LEAST_GAP * np.ptp(knots)
    knots = np.union1d(knots[:1], knots[is_apart])
    slope = np.pi / np.sqrt(3) / ends.std()
    start = slope * (knots[0] - ends.mean())
    return Transformation(origin, knots, np.full(len(knots), slope), float(start))


class SplineFit(NamedTuple):
    transformation: Transformation
    multiplier: float  # of the centres
    log_likelihoods: Floats
    evidence: float  # the log marginal likelihood, by Laplace's method


@dataclass(frozen=True, eq=False)
class TransformationFit:
    """The rows' terms in a spline with fixed knots, for fits under several centres and scales."""

    observed: Observations
    weights: Floats
    like: Transformation

    def ends(self, transformation: Transformation) -> Floats:
        """h at each row's lower end, upper end and entry: shape (n, 3)."""
        return transformation.forward(self._ends)[0]

    def tuned(self) -> SplineFit:
        """With no centre, and with the stiffness of greatest marginal likelihood."""
        fits = [self.fit(replace(self.like, stiffness=_STIFFNESSES[0]))]
        for stiffness in _STIFFNESSES[1:]:
            fits.append(self.fit(replace(fits[-1].transformation, stiffness=stiffness)))
        return max(fits, key=lambda found: found.evidence)

    def fit(
        self,
        start: Transformation,
        centres: Floats | float = 0.0,
        log_scales: Floats | float = 0.0,
        multiply: bool = False,
    ) -> SplineFit:
        """With `multiply`, the centres are known only up to a factor."""
        centres, log_scales = np.broadcast_arrays(centres, log_scales, self.weights)[:2]
        offsets, slope_of = (0 * centres, centres) if multiply else (centres, 0 * centres)
        first, prior = np.log(start.slopes), _prior(len(start.knots), start.stiffness)

        @lru_cache(maxsize=2)
        def at(key: bytes) -> tuple[float, Floats, Floats, Floats]:
            point = np.frombuffer(key)
            loss, gradient, hessian, values = self._loss(
                point, first, offsets, slope_of, log_scales
            )
            excess = point - np.eye(len(point))[-1]
            return (
                loss + excess @ prior @ excess / 2,
                gradient + prior @ excess,
                hessian + prior,
                values,
            )

        found = optimize.minimize(
            lambda point: at(point.tobytes())[:2],
            np.array([*first, start.start, 1.0]),
            method="trust-exact",
            jac=True,
            hess=lambda point: at(point.tobytes())[2],
            options={"gtol": 1e-6 * len(centres), "maxiter": 200},
        ).x
        transformation = replace(start, slopes=np.exp(found[:-2]), start=float(found[-2]))
        loss, _, hessian, values = at(found.tobytes())
        # The prior is flat in the start and in one log slope.
        free = np.r_[1 : len(first), -1]
        occam = np.linalg.slogdet(prior[np.ix_(free, free)])[1] - np.linalg.slogdet(hessian)[1]
        return SplineFit(transformation, float(found[-1]), values, occam / 2 - loss)

    @cached_property
    def _ends(self) -> Floats:
        return np.hstack([self.observed.lower, self.observed.upper, self.observed.entry])

    @cached_property
    def _terms(self) -> tuple[Floats, Floats, Floats]:
        """Of h at the ends, (3, k, n); of h′ at exact values; and ±inf at the open ends."""
        t = self.like.scale(self._ends.T)
        open_ends = np.where(np.isinf(t), t, 0.0)
        parts = [spline_terms(self.like.knots, np.where(np.isinf(end), 0.0, end)) for end in t]
        heights = np.array([height.T for height, _ in parts])
        return heights, parts[0][1][self.observed.is_exact].T.copy(), open_ends

    def _loss(
        self, point: Floats, first: Floats, offsets: Floats, centres: Floats, log_scales: Floats
    ) -> tuple[float, Floats, Floats, Floats]:
        """At the log slopes, start and multiplier: the loss, its derivatives, and the rows'."""
        (heights, rates, open_ends), exact = self._terms, self.observed.is_exact
        logs = np.clip(point[:-2], first - _REACH, first + _REACH)
        linear, size, weights = np.append(np.exp(logs), point[-2:]), len(logs), self.weights
        others = np.broadcast_to([np.ones(len(centres)), -centres], (3, 2, len(centres)))
        design = np.concatenate([heights, others], axis=1) * np.exp(-log_scales)
        residuals = np.einsum("ekn,k->en", design, linear) - offsets * np.exp(-log_scales)
        found = logistic_likelihood((residuals + open_ends).T)
        rate = np.einsum("kn,k->n", rates, linear[:size])
        values = found.values
        values[exact] += np.log(rate) - log_scales[exact]

        gradient = -np.einsum("ekn,ne,n->k", design, found.slopes, weights)
        gradient[:size] -= np.einsum("kn,n->k", rates, weights[exact] / rate)
        terms = [*design, design[1] - design[0]]
        factors = [*found.curvatures.T, found.coupling]
        hessian = np.sum(
            [dots(a * (weights * b), a) for a, b in zip(terms, factors, strict=True)], 0
        )
        hessian[:size, :size] += dots(rates * (weights[exact] / rate**2), rates)

        chain = np.append(linear[:size], [1.0, 1.0])
        gradient, hessian = gradient * chain, hessian * np.outer(chain, chain)
        hessian[range(size), range(size)] += gradient[:size]
        return -float(np.sum(weights * values)), gradient, hessian, values


def _prior(n_knots: int, stiffness: float) -> Floats:
    """The precision of the log slopes, the start and the multiplier."""
    first, second = (np.diff(np.eye(n_knots + 2)[:n_knots], order, axis=0) for order in (1, 2))
    prior = _SLOPE_PRIOR * first.T @ first + stiffness * second.T @ second
    prior[-1, -1] = _MULTIPLIER_PRIOR
    return prior
