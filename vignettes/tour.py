"""A first tour: fit, ask for the whole distribution, and see how sure the answer is.

Saves tour.png and tour.grfdens.
"""

import numpy as np
import polars as pl
from matplotlib import pyplot as plt

from pygrfdens import DensityForest, load

# Delivery times grow with distance. By road they have a second mode: the days with a jam.
rng = np.random.default_rng(0)
n = 1500
distance, route = rng.uniform(1, 10, n), rng.choice(["road", "cycle path"], n)
jam = (route == "road") & (rng.random(n) < 0.35)
minutes = 12 + 1.5 * distance + 11 * jam + rng.normal(0, 2, n)
trips = pl.DataFrame({"distance": distance, "route": route, "minutes": minutes})

# Frames go in as they are: text is categorical, gaps are allowed, and settings are tuned.
model = DensityForest(random_state=0).fit(trips, "minutes")

new = pl.DataFrame({"distance": [2.0, 8.0], "route": ["cycle path", "road"]})
densities = model.predict_density(new)

# Everything is in minutes, with one row for each row of `new`.
print("mean", densities.mean().round(1), "and mode", densities.mode().round(1))
print("chance of taking over 30 minutes", 1 - densities.cdf([30])[:, 0].round(2))
print("three draws each\n", densities.sample(3, random_state=0).round(1))

# Where will the next trip fall? With two modes, the shortest answer has two pieces.
print("central 80% interval\n", densities.prediction_interval(0.8).round(1))
print(densities.highest_density_region(0.8))

# How well is the distribution itself known? These intervals shrink as data grow.
print(densities.confidence_band([15, 25]))
print(densities.confidence_band([0.5, 0.9], of="quantile"))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
densities.plot(np.linspace(5, 45, 200), labels=["2 km by cycle path", "8 km by road"], ax=left)
model.plot_along("distance", at={"route": "road"}, ax=right).set_xlabel("distance by road")
figure.savefig("tour.png", dpi=110)

model.save("tour.grfdens")
print("the same after loading:", load("tour.grfdens").predict(new).round(1))

# Two responses give a joint density, whose marginals answer all the questions above.
trips = trips.with_columns(cost=4 + 0.2 * pl.col("minutes") + rng.normal(0, 0.5, n))
pair = DensityForest(center=False, n_basis=4, random_state=0).fit(trips, ["minutes", "cost"])
joint = pair.predict_density(new)
print("joint density at 15 minutes and a cost of 7", joint.pdf([[15, 7]])[:, 0].round(3))
print("median cost", joint.marginal("cost").quantile([0.5])[:, 0].round(1))
