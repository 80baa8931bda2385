"""The likelihood of a logistic law for censored rows, as losses for its centre and its log scale.

A target has four columns: the interval's two ends, the entry, and a first guess of the fit.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.features import Additive
from pygrfdens.learners.losses import HUBER, SQUARED, Loss, Smoothed

# The logistic cdf is 0 or 1 to rounding here, so this stands for an open end.
_OPEN = 700.0
# Enough to forget the first guess, which may have seen the held-out rows.
_SCORING_STEPS = 2
# A row that says nothing keeps this weight, so that its working response is defined.
_LEAST_INFORMATION = 0.01


class Likelihood(NamedTuple):
    """Each row's log likelihood, and its derivatives in the residuals at the three ends."""

    values: Floats
    slopes: Floats  # (n, 3)
    curvatures: Floats  # (n, 3): minus the second derivatives, without `coupling`
    coupling: Floats  # minus the second derivative of an interval's term in its width


def logistic_likelihood(residuals: Floats) -> Likelihood:
    """For residuals (n, 3) at the lower end, upper end and entry.

    F(b) − F(a) = F(b) S(a) (1 − exp(a − b)), and the density at a = b is F S.
    """
    lower, upper, entry = (ends := np.clip(residuals, -_OPEN, _OPEN)).T
    below, width = special.expit(ends), np.where(upper > lower, upper - lower, _OPEN)
    width = np.clip(width, 1e-100, _OPEN)
    pull = 1 / np.expm1(width)
    values = special.log_expit(upper) + special.log_expit(-lower) + np.log(-np.expm1(-width))
    slopes = np.column_stack([-below[:, 0] - pull, 1 - below[:, 1] + pull, below[:, 2]])
    curvatures = below * (1 - below) * [1, 1, -1]
    return Likelihood(values - special.log_expit(-entry), slopes, curvatures, pull * (1 + pull))


class Linearised(Loss):
    """Fitted by scoring: least squares on a working response, as in a generalised linear model."""

    code, precision = SQUARED, HUBER.precision
    information: float  # Fisher's, of an exact row
    longest_step: float

    @abstractmethod
    def _derivatives(self, target: Floats, fitted: Floats) -> tuple[Floats, Floats]:
        """The score and the information."""

    def smoothed(self, target: Floats, near: Floats) -> Smoothed:
        return lambda fitted: (self.values(target, fitted), -self._derivatives(target, fitted)[0])

    def linearised(self, target: Floats, fitted: Floats) -> tuple[Floats, Floats]:
        score, information = self._derivatives(target, fitted)
        least = np.maximum(np.abs(score) / self.longest_step, _LEAST_INFORMATION)
        information = np.maximum(information, least)
        return fitted + score / information, information / self.information

    def start(
        self, scores: Floats, codes: Ints, n_levels: Ints, target: Floats, weights: Floats
    ) -> tuple[Additive, float]:
        fitted = target[:, 3]
        for _ in range(_SCORING_STEPS):
            working, factors = self.linearised(target, fitted)
            shares = weights * factors
            additive = Additive.fit(scores, codes, n_levels, working, shares / shares.mean())
            fitted = additive.predict(scores, codes)
        return additive, 0.0


class _Centre(Linearised):
    subject, information, longest_step = "centre", 1 / 3, 4.0

    def values(self, target: Floats, fitted: Floats) -> Floats:
        return -logistic_likelihood(target[:, :3] - fitted[:, None]).values

    def _derivatives(self, target: Floats, fitted: Floats) -> tuple[Floats, Floats]:
        found = logistic_likelihood(target[:, :3] - fitted[:, None])
        return -found.slopes.sum(axis=1), found.curvatures.sum(axis=1)


class _LogScale(Linearised):
    """Its target holds residuals from the centre."""

    subject, information, longest_step = "scale", (3 + np.pi**2) / 9, 2.0

    def values(self, target: Floats, fitted: Floats) -> Floats:
        found = logistic_likelihood(target[:, :3] * np.exp(-fitted)[:, None])
        return fitted * (target[:, 0] == target[:, 1]) - found.values

    def _derivatives(self, target: Floats, fitted: Floats) -> tuple[Floats, Floats]:
        residuals = target[:, :3] * np.exp(-fitted)[:, None]
        found, finite = logistic_likelihood(residuals), np.where(np.isinf(residuals), 0, residuals)
        score = -np.sum(found.slopes * finite, axis=1) - (target[:, 0] == target[:, 1])
        # The observed information can be negative. An open interval has that of one threshold.
        is_closed = np.isfinite(residuals[:, :2]).all(axis=1)
        threshold = np.sum((found.curvatures * finite**2)[:, :2], axis=1)
        return score, np.where(is_closed, self.information, threshold)


def score_residuals(residuals: Floats, weights: Floats) -> Floats:
    """Each row's score over the mean information. A shift of the centre is their mean."""
    found = logistic_likelihood(residuals)
    information = np.average(found.curvatures.sum(axis=1), weights=weights)
    return -found.slopes.sum(axis=1) / max(information, _LEAST_INFORMATION)


CENSORED_CENTRE, CENSORED_SCALE = _Centre(), _LogScale()
