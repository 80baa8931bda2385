"""What a user's program would hold: the code that pickles name, and the questions it asks."""

import datetime as dt

import numpy as np
import polars as pl

from pygrfdens import DensityForest

ROWS = pl.DataFrame(
    {
        "size": [0.2, 0.8, 0.5],
        "age": [0.3, None, 0.6],
        "region": ["north", "süd", "east"],
        "day": [dt.date(2024, 1, 20), dt.date(2024, 2, 10), dt.date(2024, 3, 1)],
    }
)
GRID, LEVELS = [0.3, 0.7, 1.0, 2.0, 4.0], [0.1, 0.5, 0.9]
POINTS = [[1.0, 1.5], [2.0, 2.4], [3.0, 3.7]]


def ceiling(X):
    return 15 + 10 * X["size"]


class Labelled(DensityForest):
    def fit(self, X, y):
        self.label_ = "mine"
        return super().fit(X, y)


def answers(law):
    """Estimates, errors and the paper's bands of a predicted density."""
    if hasattr(law, "marginal"):
        joint = {"pdf": law.pdf(POINTS), "std_error": law.std_error(POINTS), "mean": law.mean()}
        return joint | {f"second {name}": v for name, v in answers(law.marginal(1)).items()}
    found = {"pdf": law.pdf(GRID), "quantile": law.quantile(LEVELS), "mean": law.mean()}
    for of, grid in {"pdf": GRID, "cdf": GRID, "quantile": LEVELS, "mean": None}.items():
        found[f"std_error of {of}"] = law.std_error(grid, of)
        found[f"symmetric band of {of}"] = limits(law.confidence_band(grid, of=of, symmetric=True))
    found["symmetric uniform band"] = limits(
        law.confidence_band(GRID, uniform=True, symmetric=True)
    )
    return found


def limits(band):
    return np.array([band["lower"], band["upper"]])
