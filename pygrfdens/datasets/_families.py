"""The truncated two-parameter laws behind designs D1 to D3.

Each parameter is linear in a few terms of the covariates: four for the first, two for the second.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Floats


class Family(ABC):
    """A law on [low, high]. Its methods broadcast over the response and both parameters."""

    low: float
    high: float
    positive: tuple[bool, bool]  # which parameters must exceed 0
    magnitude: tuple[float, float]  # their rough sizes, to start and scale an optimiser

    def terms(self, covariates: Floats) -> tuple[Floats, Floats]:
        x1, x2, x3, x4 = covariates.T
        ones = np.ones(len(covariates))
        return np.column_stack([ones, x1, x2, x4]), np.column_stack([ones, self.third_term(x3)])

    def third_term(self, x3: Floats) -> Floats:
        return (x3 - 0.5) ** 2

    def log_density(self, unit: Floats, first: Floats, second: Floats) -> Floats:
        """Log density of the response once rescaled to [0, 1]."""
        width = self.high - self.low
        return self.raw_log_density(self.low + width * unit, first, second) + np.log(width)

    @abstractmethod
    def raw_log_density(self, raw: Floats, first: Floats, second: Floats) -> Floats:
        """Log density on [low, high]."""

    @abstractmethod
    def draw(self, first: Floats, second: Floats, rng: np.random.Generator) -> Floats:
        """One exact draw on [low, high] for each pair of parameters."""


class Beta(Family):
    """Parameters α and β."""

    low, high = 0.1, 0.9
    positive = (True, True)
    magnitude = (1.0, 1.0)

    def third_term(self, x3: Floats) -> Floats:
        return x3

    def raw_log_density(self, raw: Floats, first: Floats, second: Floats) -> Floats:
        mass = special.betainc(first, second, self.high) - special.betainc(first, second, self.low)
        shape = (first - 1) * np.log(raw) + (second - 1) * np.log1p(-raw)
        return shape - special.betaln(first, second) - np.log(mass)

    def draw(self, first: Floats, second: Floats, rng: np.random.Generator) -> Floats:
        ends = special.betainc(first, second, [[self.low], [self.high]])
        return special.betaincinv(first, second, rng.uniform(ends[0], ends[1]))


class LogNormal(Family):
    """Parameters μ and σ² of the logarithm."""

    low, high = 0.25, 5.0
    positive = (False, True)
    magnitude = (1.0, 1.0)

    def raw_log_density(self, raw: Floats, first: Floats, second: Floats) -> Floats:
        logged = np.log(raw)
        mass = _log_normal_mass(np.log(self.low), np.log(self.high), first, second)
        return _log_normal_density(logged, first, second) - logged - mass

    def draw(self, first: Floats, second: Floats, rng: np.random.Generator) -> Floats:
        return np.exp(truncated_normal(np.log(self.low), np.log(self.high), first, second, rng))


class MirroredNormals(Family):
    """Parameters μ and σ² of an even mixture of N(−μ, σ²) and N(μ, σ²).

    The interval is symmetric, so truncation takes the same mass from both components.
    """

    low, high = -12.0, 12.0
    positive = (False, True)
    magnitude = (4.0, 16.0)

    def raw_log_density(self, raw: Floats, first: Floats, second: Floats) -> Floats:
        both = np.logaddexp(
            _log_normal_density(raw, first, second), _log_normal_density(raw, -first, second)
        )
        return both - np.log(2) - _log_normal_mass(self.low, self.high, first, second)

    def draw(self, first: Floats, second: Floats, rng: np.random.Generator) -> Floats:
        signs = rng.choice([-1.0, 1.0], len(first))
        return signs * truncated_normal(self.low, self.high, first, second, rng)


def truncated_normal(
    low: float, high: float, mean: Floats, variance: Floats | float, rng: np.random.Generator
) -> Floats:
    """One draw for each mean, by inverting the distribution function."""
    scale = np.sqrt(variance)
    levels = rng.uniform(special.ndtr((low - mean) / scale), special.ndtr((high - mean) / scale))
    return np.clip(mean + scale * special.ndtri(levels), low, high)


def _log_normal_density(values: Floats, mean: Floats, variance: Floats) -> Floats:
    return -0.5 * ((values - mean) ** 2 / variance + np.log(2 * np.pi * variance))


def _log_normal_mass(low: float, high: float, mean: Floats, variance: Floats) -> Floats:
    # Reflect into the lower tail, where log_ndtr stays accurate however far the mean strays.
    distance, half, scale = np.abs(mean - (low + high) / 2), (high - low) / 2, np.sqrt(variance)
    near = special.log_ndtr((half - distance) / scale)
    far = special.log_ndtr((-half - distance) / scale)
    return near + np.log1p(-np.exp(far - near))
