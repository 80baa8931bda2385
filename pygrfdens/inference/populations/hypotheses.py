"""Limits and tests for estimates with a known covariance, by the largest t."""

from __future__ import annotations

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.inference.bands import Band, largest_t
from pygrfdens.inference.populations.influence import as_errors, pivoted_root
from pygrfdens.learners.algebra import dots

HYPOTHESES = ("zero", "constant", "positive", "negative")
# The simulation cannot resolve a smaller p-value, so Bonferroni's bound stands in.
_LEAST_SIMULATED = 1e-3


def limits(estimate: Floats, covariance: Floats, freedom: Floats, band: Band) -> Floats:
    """Shape (2, g)."""
    errors = as_errors(_root(covariance)[None], freedom[None])
    return np.vstack(band.limits(estimate[None], errors))


def t_ratios(estimate: Floats, errors: Floats) -> Floats:
    """Without noise, as for two quantiles on point masses, t is 0 or infinite."""
    exact = np.where(estimate == 0, 0.0, np.copysign(np.inf, estimate))
    return np.divide(estimate, errors, out=exact, where=errors > 0)


def p_value(
    hypothesis: str, estimate: Floats, covariance: Floats, freedom: Floats, sets: Ints
) -> float:
    """Estimates are "constant" if they are equal within each of the `sets`.

    A sign is tested where it is hardest to reject, at zero everywhere.
    """
    loadings = _root(covariance)
    if hypothesis == "constant":
        together = sets[:, None] == sets
        centring = np.eye(len(sets)) - together / together.sum(axis=1)
        estimate, loadings = np.sum(centring * estimate, axis=1), dots(centring, loadings.T)
    ratios = t_ratios(estimate, np.linalg.norm(loadings, axis=1))
    is_signed = hypothesis in ("positive", "negative")
    largest = np.max({"positive": -ratios, "negative": ratios}.get(hypothesis, np.abs(ratios)))
    alone = (2 - is_signed) * special.stdtr(np.median(freedom), -largest)
    simulated = float(np.mean(largest_t(loadings, freedom, is_signed) >= largest))
    return float(np.clip(max(simulated, _LEAST_SIMULATED), alone, min(len(ratios) * alone, 1)))


def _root(covariance: Floats) -> Floats:
    """Exact for estimates of any scale."""
    scales = np.sqrt(np.diag(covariance))
    divisors = np.where(scales > 0, scales, 1.0)
    return scales[:, None] * pivoted_root(covariance / divisors / divisors[:, None])[0]
