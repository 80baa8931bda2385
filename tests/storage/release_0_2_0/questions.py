"""What was asked of release 0.2.0's models, beyond what `users_code` asks."""

import numpy as np
import polars as pl

# The last two rows have a gap where training had none, and a level that it never saw.
ROWS = pl.DataFrame(
    {
        "size": [0.2, 0.8, 0.5, None, 0.6],
        "income": [0.4, 2.5, 1.0, 1.2, 0.7],
        "age": [0.3, None, 0.6, 0.5, 0.9],
        "region": ["north", "süd", "east", "east", "west"],
    }
)
GRID, LEVELS = [0.0, 0.7, 1.0, 2.0, 4.0], [0.1, 0.5, 0.9]
POINTS = [[1.0, 1.5], [2.0, 2.4], [3.0, 3.7]]


def estimates(law):
    if hasattr(law, "marginal"):
        joint = {"pdf": law.pdf(POINTS), "mean": law.mean(), "cov": law.cov()}
        return joint | {f"second {name}": v for name, v in estimates(law.marginal(1)).items()}
    found = {name: getattr(law, name)(GRID) for name in ("pdf", "pmf", "cdf")}
    return found | {"quantile": law.quantile(LEVELS), "mean": law.mean(), "var": law.var()}


def errors(law):
    if hasattr(law, "marginal"):
        return {"std_error of pdf": law.std_error(POINTS)}
    band = law.confidence_band(GRID, of="cdf", bias=False)
    return {
        "std_error of cdf": law.std_error(GRID, "cdf"),
        "std_error of mean": law.std_error(of="mean"),
        "plain band of cdf": np.array([band["lower"], band["upper"]]),
    }
