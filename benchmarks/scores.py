"""Scores of predicted densities, for every method alike."""

from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

CHUNK_ROWS = 500
# Midpoints in arcsin √level, which reach into heavy tails.
_ANGLES = (np.arange(200) + 0.5) / 200 * np.pi / 2
CRPS_LEVELS, CRPS_WEIGHTS = np.sin(_ANGLES) ** 2, np.sin(2 * _ANGLES) * np.pi / 400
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
        lower, upper = density.quantile(np.array([0.05, 0.95])).T
        scores = {
            "log_loss": -density.logpdf(observed)[:, 0],
            "crps": crps(density, y[rows]),
            "coverage": (lower <= y[rows]) & (y[rows] <= upper),
            "mass_error": np.abs(total_mass(density) - 1),
        }
        chunks.append(pl.DataFrame(scores))
    return pl.concat(chunks)


def crps(density: Any, y: np.ndarray) -> np.ndarray:
    """A density's own, if it has one, and otherwise twice the pinball loss over all levels."""
    if hasattr(density, "crps"):
        return density.crps(y)
    excess = y[:, None] - density.quantile(CRPS_LEVELS)
    return 2 * (excess * (CRPS_LEVELS - (excess < 0))) @ CRPS_WEIGHTS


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
