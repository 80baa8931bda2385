"""Timber auctions (the paper's section S.3), and why their bands must be clustered.

The two bids of an auction share whatever the bidders know of the tract, so they are not two
independent observations. These 10,328 bids are not the paper's sample of 197 auctions, and their
money units are undocumented. Saves timber_clusters.png.
"""

import numpy as np
import polars as pl
from matplotlib import pyplot as plt

from pygrfdens import DensityForest, QuadraticBoundary
from pygrfdens.datasets import load_timber

bids = load_timber().select(
    "auction",
    "bid",
    log_volume=pl.col("volume").log(),
    log_appraisal=(pl.col("appraisal") / pl.col("volume")).log(),
)
X = bids.select("log_volume", "log_appraisal")
tract = X.median()

# The paper bounds log bids from above by a quadratic on each quarter of the covariates' box.
boundary = QuadraticBoundary().fit(X, bids["bid"].log())
print(f"highest plausible bid for the median tract: {np.exp(boundary.predict(tract)[0]):,.0f}")

# Given as `support`, the same boundary is fitted after the log, inside the forest's own fit.
settings = {
    "n_basis": 6,
    "transform": "log",
    "support": ("min", QuadraticBoundary()),
    "split": "mu",
    "penalty": 1e-6,
    "random_state": 0,
}
# With `clusters`, trees draw, halve and leave out whole auctions.
clustered = DensityForest.paper(**settings).fit(X, bids["bid"], clusters=bids["auction"])
unclustered = DensityForest.paper(**settings).fit(X, bids["bid"])

density = clustered.predict_density(tract)
grid = np.linspace(*density.quantile([0.01, 0.97])[0], 100)
ratio = density.std_error(grid).mean() / unclustered.predict_density(tract).std_error(grid).mean()
print(f"clustered standard errors are {ratio:.2f} times the unclustered ones")

# A pointwise band holds at each bid separately. A uniform one holds for the whole curve at once,
# and is the one to judge a shape by.
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
for ax, uniform in zip(axes, (False, True), strict=True):
    density.plot(grid, uniform=uniform, labels=["median tract"], ax=ax)
    ax.set_title("uniform band" if uniform else "pointwise band")
axes[0].set_ylim(0, 1.4 * density.pdf(grid).max())
figure.savefig("timber_clusters.png", dpi=110)

print(density.confidence_band([0.25, 0.5, 0.75], of="quantile"))
