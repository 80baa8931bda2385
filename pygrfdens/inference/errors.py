"""The quantities that have standard errors, and the protocol of the methods that give them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.laws.series import Densities
from pygrfdens.models.protocols import Law
from pygrfdens.models.sample import Query

_STEP = 1e-5


def pdf(law: Law, points: Floats) -> Floats:
    return law.pdf(points)


def log_pdf(law: Law, points: Floats) -> Floats:
    return law.log_pdf(points)


def pmf(law: Law, points: Floats) -> Floats:
    return law.pmf(points)


def log_score(law: Law, points: Floats) -> Floats:
    return law.log_score(points)


def cdf(law: Law, points: Floats) -> Floats:
    return law.cdf(points)


def quantile(law: Law, levels: Floats) -> Floats:
    return law.quantile(levels)


@dataclass(frozen=True)
class Quantity:
    """A function of laws and a grid, of shape (m, g); of one response's, if `axis` is set."""

    function: Callable[[Any, Floats], Floats]
    axis: int | None = None

    def __call__(self, law: Any, grid: Floats) -> Floats:
        return self.function(law if self.axis is None else law.marginal(self.axis), grid)

    def slopes(self, densities: Densities, grid: Floats) -> Floats:
        """The derivative in μ, shape (m, g, J); for the pdf, the paper's T̂ₓ(y)."""
        series = densities.series
        means, response = series.curvature()
        if self.function is pdf and self.axis is None:
            return densities.pdf_gradient(grid, means) @ response

        def moved(shift: Floats) -> Floats:
            return self(replace(densities, series=series.moved(shift)), grid)

        steps = _STEP * np.eye(series.basis.size)
        return np.dstack([(moved(step) - moved(-step)) / (2 * _STEP) for step in steps]) @ response


@dataclass(frozen=True)
class Errors:
    std_error: Floats  # (m, g)
    freedom: Floats  # (m, g)
    # Errors are `slopes`, (m, g, k), times a vector with this covariance, (m, k, k).
    slopes: Floats
    covariance: Floats
    correction: Correction | None = None

    @classmethod
    def from_half_samples(cls, values: Floats) -> Errors:
        """From a statistic's values on k half-samples, shape (m, g, k)."""
        values, count = values - values.mean(axis=2, keepdims=True), values.shape[2]
        std_error = np.sqrt(np.sum(values**2, axis=2) / (count - 1))
        identity = np.broadcast_to(np.eye(count), (len(values), count, count))
        return cls(std_error, np.full(std_error.shape, count - 1.0), values, identity)


@dataclass(frozen=True)
class Correction:
    """What takes the bias out of an estimate, and the errors of the corrected estimate."""

    shift: Floats  # (m, g)
    errors: Errors


class Replicates(Protocol):
    """Versions of one fit on parts of the sample, whose spread gives standard errors."""

    def errors(self, query: Query, law: Any, quantity: Quantity, grid: Floats) -> Errors:
        """Of `quantity` at `grid`, for the rows of `query`, whose fitted laws are `law`."""
        ...

    def warn_if_unsteady(self, freedom: float) -> None:
        """`freedom` is the typical number of degrees of freedom of the errors just computed."""
        ...
