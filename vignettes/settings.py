"""Choosing settings and reading diagnostics. Saves diagnostics.png."""

import numpy as np
import polars as pl
from matplotlib import pyplot as plt

from pygrfdens import DensityForest

# Age moves the level of spending, and sector only its spread. Shoe size does nothing.
rng = np.random.default_rng(0)
n = 1500
age, sector = rng.uniform(20, 65, n), rng.choice(["public", "private", "freelance"], n)
spread = np.where(sector == "freelance", 0.7, 0.25)
people = pl.DataFrame(
    {
        "age": age,
        "sector": sector,
        "shoe_size": rng.integers(36, 47, n),
        "spending": np.exp(2 + 0.03 * age + spread * rng.standard_normal(n)),
    }
)

# Start from the defaults. The summary lists what was chosen, and what the covariates gain over
# a density that ignores them: near 0, there is little to learn from these columns.
model = DensityForest(random_state=0).fit(people, "spending")
print(model.summary())

# Whatever you fix stays fixed, and the rest is tuned around it. `oob_score_` is a log density in
# the units of y, so any two fits to the same rows compare. Differences of 0.01 are noise here.
alternatives = {
    "no centre": {"center": False},
    "known to be positive, no log": {"support": (0, None), "transform": None},
    "long series, no penalty": {"n_basis": 16, "penalty": 0, "min_samples_leaf": 30},
}
print(f"{model.oob_score_:8.3f}  defaults")
for name, settings in alternatives.items():
    other = DensityForest(random_state=0, **settings).fit(people, "spending")
    print(f"{other.oob_score_:8.3f}  {name}")

# Out-of-bag densities check the fit without a test set.
lower, upper = model.oob_density().prediction_interval(0.9).T
spending = people["spending"].to_numpy()
print(f"90% intervals hold {np.mean((lower <= spending) & (spending <= upper)):.1%} of the rows")

# Calibration should be flat: a hump means densities too wide, and a U too narrow. Importance
# counts any change in the distribution, so it finds sector, which leaves the median alone.
figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
model.plot_calibration(ax=axes[0])
model.plot_importance(ax=axes[1])
model.plot_along("sector", at={"age": 40}, ax=axes[2])
figure.savefig("diagnostics.png", dpi=110)
