"""The Gaussian process's prior: a trend, a smooth surface, a rough one, and uneven noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.compile import inner, kernel
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.algebra import inverse_root, product
from pygrfdens.learners.gaussian_process.warp import Warp

# The least noise, as a share of the prior variance, that keeps the matrices invertible.
JITTER = 1e-7
# The noise's log variance stays so near its mean, so that no far row counts as exact.
_NOISE_REACH = 4.0


@dataclass(frozen=True)
class Covariance:
    """Linear, plus Matérn 5/2 and Matérn 1/2, each with its own length for every coordinate."""

    columns: Ints  # the coordinates in use; with the warp's index, there are k
    smooth: Floats  # (k, k): to the smooth surface's axes, in units of their lengths
    rough: Floats  # (k,): inverse lengths
    variances: Floats  # smooth, rough, linear, noise
    noise_slopes: Floats  # (k,): of the log of the noise's variance
    warp: Warp | None = None  # none in models of release 0.2.0

    def embed(self, points: Floats) -> Floats:
        """Shape (m, 3, k): each point as the smooth, rough and linear parts see it."""
        points = np.ascontiguousarray(points[:, self.columns])
        return self.views(self.warp(points) if self.warp else points)

    def views(self, points: Floats) -> Floats:
        """`embed`, for warped points."""
        views = [product(points, self.smooth), points * self.rough, points]
        return np.ascontiguousarray(np.stack(views, axis=1))

    def between(self, rows: Floats, basis: Floats) -> Floats:
        """Covariances of embedded `rows` with a `basis`, as given by `across`."""
        return self.parts(rows, basis, np.empty((1, len(rows), basis.shape[2])))[0]

    def parts(self, rows: Floats, basis: Floats, out: Floats) -> Floats:
        """The covariances; if `out` has five layers, then each Matérn's c(r) and −c′(r) / r."""
        _covariances(rows, basis, np.array(self.variances), out)
        return out

    def inverse_root(self, rows: Floats, noise: Floats) -> Floats:
        """Of the covariance matrix of the responses of embedded `rows`."""
        total = self.between(rows, across(rows))
        total[np.diag_indices(len(rows))] += noise
        return inverse_root(total)

    def prior(self, rows: Floats) -> Floats:
        smooth, rough, linear, _ = self.variances
        return smooth + rough + linear * np.sum(rows[:, 2] ** 2, axis=1)

    def noise(self, rows: Floats) -> Floats:
        tilt = np.clip(np.sum(rows[:, 2] * self.noise_slopes, axis=1), -_NOISE_REACH, _NOISE_REACH)
        return self.variances[3] * np.exp(tilt) + JITTER * self.prior(rows)


def across(rows: Floats) -> Floats:
    """Embedded points along the last axis, so that loops over them use vector registers."""
    return np.array(rows.transpose(1, 2, 0), order="C")


@inner
def _decay(distance: float) -> float:
    """exp(−distance) to 10⁻¹², in arithmetic that, unlike a call of exp, can be vectorised."""
    x = (distance if distance < 50.0 else 50.0) * (-1 / 128)
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(7):
        value *= value
    return value


@kernel
def _covariances(rows: Floats, basis: Floats, variances: Floats, out: Floats) -> None:
    size, (smooth, rough, linear) = basis.shape[2], (variances[0], variances[1], variances[2])
    far, near = np.empty(size), np.empty(size)
    for row in range(len(rows)):
        total = out[0, row]
        for j in range(size):
            far[j] = near[j] = total[j] = 0.0
        for k in range(rows.shape[2]):
            a, b, c = rows[row, 0, k], rows[row, 1, k], linear * rows[row, 2, k]
            for j in range(size):
                far[j] += (a - basis[0, k, j]) ** 2
            for j in range(size):
                near[j] += (b - basis[1, k, j]) ** 2
            for j in range(size):
                total[j] += c * basis[2, k, j]
        if len(out) == 1:
            for j in range(size):
                r = np.sqrt(far[j])
                total[j] += smooth * (1 + r + far[j] * (1 / 3)) * _decay(r)
                total[j] += rough * _decay(np.sqrt(near[j]))
            continue
        values, slopes = out[1, row], out[2, row]
        for j in range(size):
            r = np.sqrt(far[j])
            decay = _decay(r)
            values[j], slopes[j] = (1 + r + r * r * (1 / 3)) * decay, (1 + r) * decay * (1 / 3)
            total[j] += smooth * values[j]
        values, slopes = out[3, row], out[4, row]
        for j in range(size):
            r = np.sqrt(near[j])
            decay = _decay(r)
            values[j], slopes[j] = decay, decay / (r + 1e-9)
            total[j] += rough * decay
