"""Fill numba's cache, or each process that runs tests would compile the same kernels at once."""

import numpy as np

from pygrfdens import DensityForest

# Two modes that move apart, a category and a smooth trend, so that every learner is tried.
rng = np.random.default_rng(0)
x, group = rng.random(600), rng.choice(["a", "b", "c"], 600)
y = np.sin(5 * x) + rng.choice([-3, 3], 600) * x + 0.2 * rng.standard_normal(600)
X = {"x": x, "group": group}
model = DensityForest(center=True, n_estimators=40, random_state=0, progress=False).fit(X, y)
model.predict_density(X).quantile([0.5])
# Splits on θ have code of their own.
DensityForest.paper(n_estimators=4, support=("min", "max"), progress=False).fit(X, y)
