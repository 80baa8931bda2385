"""Chooses a Gaussian process's covariance, by gradient steps on the marginal likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.adam import descend
from pygrfdens.learners.algebra import dots, eigh, gram, inverse_root, product
from pygrfdens.learners.encoding import WIDE
from pygrfdens.learners.features import Ridge
from pygrfdens.learners.gaussian_process.covariance import Covariance, across
from pygrfdens.learners.gaussian_process.warp import KNOTS, Warp, ramps

# A step's cost is cubic in its rows, so blocks start small, while any rough gradient will do.
_FIRST_ROWS, STEP_ROWS = 128, 400
# A rotation has k² parameters, and a block cannot settle more.
_MOST_ROTATED = 24
# A few dozen steps must be able to shut a covariate out, but only nudge the other parameters.
_RATE, _SLOPE_RATE, _WARP_RATE, _ROTATION_RATE = 0.45, 0.05, 0.08, 0.05
# Precisions of normal priors: on the log lengths about their mean, and on the other parameters.
_LENGTH_PRIOR, _SLOPE_PRIOR, _WARP_PRIOR, _ROTATION_PRIOR = 0.1, 20.0, 2.0, 15.0
# A direction with less variance than this is mostly rounding, and is not blown up any further.
_LEAST_VARIANCE = 0.03
# The index starts out smaller than a covariate, as it repeats what they say.
_INDEX_SPREAD = 0.6


class Parameters(NamedTuple):
    log_inverse_lengths: Floats  # (2, k): smooth, rough
    log_variances: Floats
    noise_slopes: Floats
    log_warp_slopes: Floats
    rotation: Floats  # (k, k): what each whitened coordinate adds to each axis


@dataclass(frozen=True)
class Evidence:
    """Rows to learn from. Each step sees one block of them, as its cost is cubic."""

    points: Floats
    target: Floats
    columns: Ints

    @classmethod
    def screened(cls, points: Floats, target: Floats, n_first: int = 0) -> Evidence:
        """Keep the first coordinates, and those whose line or parabola best follows the target."""
        centred = points - points.mean(axis=0)
        strength = np.where(np.arange(points.shape[1]) < n_first, np.inf, 0.0)
        # A covariate that acts only jointly with another shows in the target's size.
        signals = np.array([target, np.abs(target)])
        signals /= signals.std(axis=1, keepdims=True) + 1e-9
        for term in (centred, centred**2 - np.mean(centred**2, axis=0)):
            strength += np.sum(dots(signals, term.T) ** 2, 0) / (np.sum(term**2, axis=0) + 1e-9)
        return cls(points, target, np.sort(np.argsort(-strength, kind="stable")[:WIDE]))

    @property
    def may_rotate(self) -> bool:
        return 1 < len(self.columns) <= _MOST_ROTATED

    @cached_property
    def _index(self) -> Floats:
        """A ridge regression."""
        points = self.points[:, self.columns]
        slopes = Ridge(points, np.ones(len(points)))(self.target)[1]
        fitted = np.sum(points * slopes, axis=1)
        return _INDEX_SPREAD * np.append(slopes, -fitted.mean()) / max(fitted.std(), 1e-3)

    @cached_property
    def _extended(self) -> Floats:
        return Warp(self._index, np.empty(0)).extended(self.points[:, self.columns])

    @cached_property
    def _ramps(self) -> Floats:
        return ramps(self._extended)

    @cached_property
    def _whitening(self) -> Floats:
        """So that a rotation can reach the small differences between correlated covariates."""
        centred = self._extended - self._extended.mean(axis=0)
        variances, axes = eigh(gram(centred.T) / len(centred))
        return dots(axes / np.sqrt(np.maximum(variances, 0) + _LEAST_VARIANCE), axes)

    def start(self) -> Parameters:
        k = len(self.columns) + 1
        lengths = np.log(np.outer([1.0, 2.0], np.full(k, k**-0.5)))
        zeros = (np.zeros(shape) for shape in (k, (len(KNOTS) + 1, k), (k, k)))
        return Parameters(lengths, np.log([0.7, 0.1, 0.1 / k, 0.1]), *zeros)

    def covariance(self, at: Parameters) -> Covariance:
        smooth, rough = np.exp(at.log_inverse_lengths)
        axes = (np.eye(len(smooth)) + product(self._whitening, at.rotation)) * smooth
        warp = Warp(self._index, np.exp(at.log_warp_slopes))
        return Covariance(
            self.columns, axes, rough, np.exp(at.log_variances), at.noise_slopes, warp
        )

    def maximise(self, at: Parameters, n_steps: int, rotate: bool, draw: Draws) -> Parameters:
        rate = _RATE / (1 + rotate)
        rates = (rate, rate, _SLOPE_RATE, _WARP_RATE, _ROTATION_RATE * rotate)
        # For every step, since the system clears fresh memory page by page.
        space = np.empty(5 * min(len(self.target), STEP_ROWS) ** 2)

        def gradient(parts: list[Floats], step: int) -> Parameters:
            point = Parameters(*parts)
            size = round(_FIRST_ROWS * (STEP_ROWS / _FIRST_ROWS) ** ((step + 1) / n_steps))
            rows = self._block(point, size, step % 2 == 1, draw)
            return self.gradient(point, rows, space[: 5 * len(rows) ** 2].reshape(5, len(rows), -1))

        return Parameters(*descend(gradient, at, rates, n_steps))

    def _block(self, at: Parameters, size: int, is_local: bool, draw: Draws) -> Ints:
        """Scattered rows show the long lengths, and a neighbourhood the short ones."""
        n_rows = len(self.target)
        if n_rows <= size:
            return np.arange(n_rows)
        if not is_local:
            return draw.choice(n_rows, size, replace=False)
        scaled = self._extended * np.exp(at.log_inverse_lengths[1])
        distances = np.sum((scaled - scaled[draw.integers(n_rows)]) ** 2, axis=1)
        return np.argsort(distances, kind="stable")[:size]

    def gradient(self, at: Parameters, rows: Ints, space: Floats) -> Parameters:
        """Of the negative log of a block's likelihood, times its share of the prior."""
        covariance = self.covariance(at)
        pieces = self._ramps[:, rows] * np.exp(at.log_warp_slopes)[:, None]
        embedded = covariance.views(points := pieces.sum(axis=0))
        total, *matern = covariance.parts(embedded, across(embedded), space)
        noise = covariance.noise(embedded)
        total[np.diag_indices(len(rows))] += noise
        # Twice the gradient with respect to the matrix.
        excess = gram(inverse_root(total), is_upper=True)
        loads = np.einsum("ij,j->i", excess, self.target[rows])
        excess -= np.multiply(loads[:, None], loads, out=total)
        variances, by_position = np.zeros(4), np.empty((2, *points.shape))
        for part in range(2):
            values, slopes = matern[2 * part : 2 * part + 2]
            variances[part] = np.einsum("ij,ij->", excess, values)
            slopes *= excess
            np.fill_diagonal(slopes, 0.0)
            positions = embedded[:, part]
            by_position[part] = dots(slopes, positions.T) - slopes.sum(axis=1)[:, None] * positions
        by_position *= covariance.variances[:2, None, None]
        by_trend, by_row = dots(excess, points.T), excess.diagonal() * noise / 2
        variances[2] = np.sum(points * by_trend)
        variances *= covariance.variances / 2
        variances[3] = by_row.sum()
        by_point = dots(by_position[0], covariance.smooth) + by_position[1] * covariance.rough
        by_point += covariance.variances[2] * by_trend + by_row[:, None] * at.noise_slopes
        by_axes = dots(points.T, by_position[0].T) * np.exp(at.log_inverse_lengths[0])
        share, lengths = len(rows) / len(self.target), at.log_inverse_lengths
        return Parameters(
            np.einsum("pik,ipk->pk", by_position, embedded[:, :2])
            + share * _LENGTH_PRIOR * (lengths - lengths.mean(axis=1, keepdims=True)),
            variances,
            np.einsum("i,ij->j", by_row, points) + share * _SLOPE_PRIOR * at.noise_slopes,
            np.einsum("pik,ik->pk", pieces, by_point) + share * _WARP_PRIOR * at.log_warp_slopes,
            product(self._whitening, by_axes) + share * _ROTATION_PRIOR * at.rotation,
        )


def log_likelihood(covariance: Covariance, points: Floats, target: Floats) -> float:
    """The log marginal likelihood, up to a constant."""
    rows = covariance.embed(points)
    root = covariance.inverse_root(rows, covariance.noise(rows))
    return float(np.sum(np.log(root.diagonal()) - np.einsum("ij,i->j", root, target) ** 2 / 2))
