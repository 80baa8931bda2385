"""Standard errors, with the correlations and the bias that a band needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Flags, Floats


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

    def except_at(self, cells: Flags, other: Errors) -> Errors:
        """With the `other` errors in these cells, (m, g). The two count as independent."""
        first, second = self.slopes.shape[2], other.slopes.shape[2]
        covariance = np.pad(self.covariance, ((0, 0), (0, second), (0, second)))
        covariance[:, first:, first:] = other.covariance
        return Errors(
            np.where(cells, other.std_error, self.std_error),
            np.where(cells, other.freedom, self.freedom),
            np.dstack([self.slopes * ~cells[..., None], other.slopes * cells[..., None]]),
            covariance,
        )


@dataclass(frozen=True)
class Correction:
    """What takes the bias out of an estimate, and the errors of the corrected estimate."""

    shift: Floats  # (m, g)
    errors: Errors
