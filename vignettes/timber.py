"""Timber auctions (the paper's section S.3), from bids to bidders' values.

The two bids of an auction share whatever the bidders know of the tract, so they are not two
independent observations. These 10,328 bids are not the paper's sample of 197 auctions, and their
money units are undocumented. Saves timber_clusters.png and timber_values.png.
"""

import numpy as np
import polars as pl
from matplotlib import pyplot as plt

from pygrfdens import DensityForest, QuadraticBoundary, contrast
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


# From bids to values (Guerre, Perrigne and Vuong). Suppose that each bidder is risk neutral, and
# knows a value of their own that is independent of the rival's, given the tract. With G and g the
# cdf and density of the rival's bid, a bid b is then optimal for the value b + G(b) / g(b).
def value(densities, bid):
    return bid + densities.cdf(bid) / densities.pdf(bid)


def markdown(densities, levels):
    """The share of their value that a bidder keeps, by the rank of their bid."""
    bid = densities.quantile(levels)
    return 1 - bid / value(densities, bid)


# Bids are now taken relative to the appraisal, in the last years alone. Whatever both bidders see
# of a tract and the model does not is mistaken for private information, and inflates the markdowns.
sales = bids.with_columns(pl.col("bid") / load_timber()["appraisal"])
sales = sales.filter(load_timber()["year"] >= 1988)
model = DensityForest(n_basis=8, random_state=0).fit(sales, "bid", clusters="auction")
prices = [sales["log_appraisal"].quantile(level) for level in (0.2, 0.8)]
tracts = model.predict_density(
    {"log_volume": [tract["log_volume"][0]] * 2, "log_appraisal": prices}
)

levels = np.linspace(0.1, 0.9, 33)
markdowns = tracts.confidence_band([0.25, 0.5, 0.75], of=markdown)
print("markdowns, for cheap timber (row 0) and dear (row 1):", markdowns)
print("cheap less dear:", contrast(tracts[0], tracts[1], [0.25, 0.5, 0.75], of=markdown))

labels = ["cheap timber", "dear timber"]
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
tracts.plot(tracts.quantile(levels), labels=labels, ax=left, of=value)
left.axline((1, 1), slope=1, color="black", lw=0.8)
left.set(xlabel="bid ÷ appraisal", ylabel="value ÷ appraisal")
tracts.plot(levels, uniform=True, labels=labels, ax=right, of=markdown)
right.set(xlabel="rank of the bid", ylabel="markdown: 1 − bid ÷ value")
right.get_legend().set_title("95% uniform bands")
figure.savefig("timber_values.png", dpi=110)
