"""Chooses a Gaussian process's covariance, by gradient steps on the marginal likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.adam import descend
from pygrfdens.learners.algebra import dots, gram, inverse_root
from pygrfdens.learners.encoding import WIDE
from pygrfdens.learners.gaussian_process.covariance import Covariance, across

# A step on so many rows takes a few milliseconds, and its cost is cubic.
BLOCK_ROWS = 400
# A rotation has k² parameters, and a block cannot settle more.
_MOST_ROTATED = 16
# Two dozen steps must be able to shut a covariate out, but only nudge the other parameters.
_RATE, _SLOPE_RATE, _ROTATION_RATE = 0.35, 0.05, 0.05
# Precisions of normal priors: on the log lengths about their mean, noise slopes and rotation.
_LENGTH_PRIOR, _SLOPE_PRIOR, _ROTATION_PRIOR = 0.25, 20.0, 15.0


class Parameters(NamedTuple):
    log_inverse_lengths: Floats  # (2, k): smooth, rough
    log_variances: Floats
    noise_slopes: Floats
    rotation: Floats  # (k, k), less the identity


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

    def start(self) -> Parameters:
        k = len(self.columns)
        lengths = np.log(np.outer([1.0, 2.0], np.full(k, k**-0.5)))
        return Parameters(lengths, np.log([0.7, 0.1, 0.1 / k, 0.1]), np.zeros(k), np.zeros((k, k)))

    def covariance(self, at: Parameters) -> Covariance:
        smooth, rough = np.exp(at.log_inverse_lengths)
        axes = (np.eye(len(smooth)) + at.rotation) * smooth
        return Covariance(self.columns, axes, rough, np.exp(at.log_variances), at.noise_slopes)

    def maximise(self, at: Parameters, n_steps: int, rotate: bool, draw: Draws) -> Parameters:
        rates = (_RATE / (1 + rotate), _RATE / (1 + rotate), _SLOPE_RATE, _ROTATION_RATE * rotate)

        def gradient(parts: list[Floats], step: int) -> Parameters:
            point = Parameters(*parts)
            return self.gradient(point, self._block(point, step % 2 == 1, draw))

        return Parameters(*descend(gradient, at, rates, n_steps))

    def _block(self, at: Parameters, is_local: bool, draw: Draws) -> Ints:
        """Scattered rows show the long lengths, and a neighbourhood the short ones."""
        n_rows = len(self.target)
        if n_rows <= BLOCK_ROWS:
            return np.arange(n_rows)
        if not is_local:
            return draw.choice(n_rows, BLOCK_ROWS, replace=False)
        scaled = self.points[:, self.columns] * np.exp(at.log_inverse_lengths[1])
        distances = np.sum((scaled - scaled[draw.integers(n_rows)]) ** 2, axis=1)
        return np.argsort(distances, kind="stable")[:BLOCK_ROWS]

    def gradient(self, at: Parameters, rows: Ints) -> Parameters:
        """Of the negative log of these rows' likelihood, times their share of the prior."""
        covariance = self.covariance(at)
        embedded = covariance.embed(self.points[rows])
        total, *matern = covariance.parts(embedded, across(embedded))
        points, noise = embedded[:, 2], covariance.noise(embedded)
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
        variances[2] = np.sum(points * dots(excess, points.T))
        variances *= covariance.variances / 2
        by_row = excess.diagonal() * noise / 2
        variances[3] = by_row.sum()
        share, lengths = len(rows) / len(self.target), at.log_inverse_lengths
        return Parameters(
            np.einsum("pik,ipk->pk", by_position, embedded[:, :2])
            + share * _LENGTH_PRIOR * (lengths - lengths.mean(axis=1, keepdims=True)),
            variances,
            np.einsum("i,ij->j", by_row, points) + share * _SLOPE_PRIOR * at.noise_slopes,
            dots(points.T, by_position[0].T) * np.exp(lengths[0])
            + share * _ROTATION_PRIOR * at.rotation,
        )


def log_likelihood(covariance: Covariance, points: Floats, target: Floats) -> float:
    """The log marginal likelihood, up to a constant."""
    rows = covariance.embed(points)
    root = covariance.inverse_root(rows, covariance.noise(rows))
    return float(np.sum(np.log(root.diagonal()) - np.einsum("ij,i->j", root, target) ** 2 / 2))
