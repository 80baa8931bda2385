"""A skewed, heavy-tailed distribution whose cdf, density and inverse have closed forms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Floats
from pygrfdens.learners.newton import minimise

# Enough for four parameters, whose errors the series corrects anyway.
_MAX_QUANTILES = 2000
# Offset, log spread, skew and log tail index. The bounds keep a point mass from becoming a spike.
_BOUNDS = ((-3.0, 3.0), (-2.5, 1.0), (-2.0, 2.0), (np.log(1.5), np.log(20.0)))
# Near the logistic law. The slight skew decides where symmetric data have two mirrored maxima.
_START = (0.0, -0.8, 0.01, 1.5)


@dataclass(frozen=True)
class SkewLogistic:
    """The cdf expit(skew + tail · asinh(r / tail)): logistic in the middle, a power law far out."""

    skew: float
    tail: float

    def logit(self, residuals: Floats) -> Floats:
        return self.skew + self.tail * np.arcsinh(residuals / self.tail)

    def cdf(self, residuals: Floats) -> Floats:
        return special.expit(self.logit(residuals))

    def log_pdf(self, residuals: Floats) -> Floats:
        far = np.abs(self.logit(residuals))
        return -far - 2 * np.log1p(np.exp(-far)) - np.log(np.hypot(1, residuals / self.tail))

    def quantile(self, levels: Floats) -> Floats:
        return self.tail * np.sinh((special.logit(levels) - self.skew) / self.tail)

    def mills_ratio(self, residuals: Floats, sign: Floats) -> Floats:
        """The mass below (sign −1) or above (+1) each residual, over the density there."""
        return np.hypot(1, residuals / self.tail) / special.expit(sign * self.logit(residuals))


def even_quantiles(values: Floats, weights: Floats) -> Floats:
    """An unweighted, ascending stand-in for a weighted sample."""
    order, count = np.argsort(values, kind="stable"), min(len(values), _MAX_QUANTILES)
    below = np.cumsum(weights[order])
    return values[order[np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])]]


def robust_spread(quantiles: Floats) -> float:
    """The interquartile range, or a wider one where ties make that tiny."""
    inner, middle, outer = (np.ptp(np.quantile(quantiles, [q, 1 - q])) for q in (0.25, 0.1, 0.02))
    return float(max(inner, 0.2 * middle, 0.02 * outer) or np.ptp(quantiles))


def fit_skew_logistic(
    values: Floats, weights: Floats, least_spread: float
) -> tuple[SkewLogistic, float, float]:
    """The shape, offset and spread of greatest likelihood."""
    quantiles = even_quantiles(values, weights)
    middle, unit = float(np.median(quantiles)), max(robust_spread(quantiles), least_spread)
    standard = (quantiles - middle) / unit
    found = minimise(lambda point: _loss(point, standard), _START, *np.transpose(_BOUNDS))
    # Rounding gives the very same shape on any processor, and in any units of y.
    offset, log_spread, skew, log_tail = np.round(found, 3).tolist()
    reference = SkewLogistic(skew, float(np.exp(log_tail)))
    return reference, middle + unit * offset, unit * float(np.exp(log_spread))


def _loss(point: Floats, values: Floats) -> tuple[float, Floats]:
    """The mean negative log likelihood, and its gradient."""
    offset, log_spread, skew, log_tail = point
    reference = SkewLogistic(skew, np.exp(log_tail))
    residuals = (values - offset) * np.exp(-log_spread)
    logits, root = reference.logit(residuals), np.hypot(1, residuals / reference.tail)
    by_skew, sine = np.tanh(logits / 2), residuals / reference.tail / root
    slope = (by_skew + sine / reference.tail) / root
    by_tail = by_skew * (logits - skew - reference.tail * sine) - sine**2
    terms = [reference.log_pdf(residuals), slope, slope * residuals, by_skew, by_tail]
    log_pdf, by_offset, by_spread, *by_shape = np.mean(terms, axis=1)
    gradient = [-by_offset * np.exp(-log_spread), 1 - by_spread, *by_shape]
    return log_spread - log_pdf, np.array(gradient)
