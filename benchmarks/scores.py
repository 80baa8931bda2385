"""Scores of predicted densities, computed in the same way for every method."""

from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

CHUNK_ROWS = 500
CRPS_LEVELS = (np.arange(200) + 0.5) / 200
# Equal masses in the body and shrinking ones in the tails, which leave out 2e-6 in all.
_TAIL = expit(np.linspace(-13.8, -4.8, 19))
MASS_LEVELS = np.concatenate([_TAIL, np.linspace(0.01, 0.99, 99), 1 - _TAIL[::-1]])
MASS_TOLERANCE = 1e-4


def score_rows(model: Any, X: pl.DataFrame, y: np.ndarray) -> pl.DataFrame:
    """Log loss, CRPS, coverage by the central 90% interval and |mass - 1|, for each row."""
    chunks = []
    for start in range(0, len(y), CHUNK_ROWS):
        rows = slice(start, start + CHUNK_ROWS)
        density, observed = model.predict_density(X[rows]), y[rows, None]
        # The CRPS is twice the pinball loss, averaged over levels.
        excess = observed - density.quantile(CRPS_LEVELS)
        lower, upper = density.quantile(np.array([0.05, 0.95])).T
        scores = {
            "log_loss": -density.logpdf(observed)[:, 0],
            "crps": 2 * (excess * (CRPS_LEVELS - (excess < 0))).mean(axis=1),
            "coverage": (lower <= y[rows]) & (y[rows] <= upper),
            "mass_error": np.abs(total_mass(density) - 1),
        }
        chunks.append(pl.DataFrame(scores))
    return pl.concat(chunks)


def total_mass(density: Any) -> np.ndarray:
    """Integrate each density over y, by a rule that shares nothing with its normaliser.

    Quantiles only place the panels, so that peaks and long tails both get nodes. Every panel gets
    a Gauss-Legendre rule, whose order doubles until all masses settle or it reaches 128.
    """
    edges = density.quantile(MASS_LEVELS)
    left, width = edges[:, :-1, None], np.diff(edges)[:, :, None]
    mass = np.full(len(edges), np.inf)
    for order in (4, 8, 16, 32, 64, 128):
        nodes, weights = np.polynomial.legendre.leggauss(order)
        points = left + width * (nodes + 1) / 2
        values = np.exp(density.logpdf(points.reshape(len(edges), -1))).reshape(points.shape)
        previous, mass = mass, ((values * width) @ weights).sum(axis=1) / 2
        if np.abs(mass - previous).max() < MASS_TOLERANCE:
            break
    return mass
