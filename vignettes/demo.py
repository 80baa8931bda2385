"""The four steps of the paper's section S.3, on two-bidder timber auctions.

Prints a table of bid densities with confidence intervals, and saves timber.png.
"""

import numpy as np
import polars as pl

from pygrfdens import DensityForest, QuadraticBoundary
from pygrfdens.datasets import load_timber

bids = load_timber().select(
    "auction",
    "bid",
    log_volume=pl.col("volume").log(),
    log_appraisal=(pl.col("appraisal") / pl.col("volume")).log(),
)

# Step 1 takes logs. Step 2 standardises log bids between their minimum and a fitted upper
# boundary. Step 3 grows the forest. Step 4, the return to money units, is part of every answer.
# One tract's bids fill a sliver of that range. There, splitting on the moments works better than
# on θ, and a trace of penalty keeps θ within reach.
model = DensityForest.paper(
    n_basis=6,
    transform="log",
    support=("min", QuadraticBoundary()),
    split="mu",
    penalty=1e-6,
    random_state=0,
).fit(bids, "bid", clusters="auction")

# Tracts of median volume, with a low, middling and high appraisal per unit of volume.
tracts = pl.DataFrame(
    {
        "log_volume": bids["log_volume"].median(),
        "log_appraisal": np.quantile(bids["log_appraisal"], [0.25, 0.5, 0.75]),
    }
)
labels = ["low appraisal", "median appraisal", "high appraisal"]
densities = model.predict_density(tracts)

table = densities.confidence_band(densities.quantile([0.25, 0.5, 0.75]))
print(f"Density of bids at each tract's quartiles, from {len(bids):,} bids, with 95% intervals:")
with pl.Config(tbl_hide_dataframe_shape=True, tbl_hide_column_data_types=True):
    print(
        table.select(
            tract=pl.col("row").replace_strict(dict(enumerate(labels))),
            bid=pl.col("y").round().cast(pl.Int64),
            **{
                f"{name} × 10⁶": (1e6 * pl.col(name)).round(3)
                for name in ("density", "std_error", "lower", "upper")
            },
        )
    )

ax = densities.plot(np.linspace(*densities.quantile([0.01, 0.99]).T, 200, axis=1), labels=labels)
ax.set_title("Bids for a timber tract of median volume")
ax.figure.savefig("timber.png", dpi=110)
print("Saved timber.png")
