"""Pointwise 95% bands for the density beside those of lpcde, on one or two covariates.

    python benchmarks/band_peer.py

lpcde is the local polynomial estimator of Cattaneo, Chandak, Jansson and Ma, here with its default
bandwidth and robust bias correction. Both get standard scores of x and y, at 1,000 rows. Each fit
is asked about 6 random rows, at 5 quantiles of their true laws.
"""

import warnings
from functools import partial

import numpy as np
from coverage_designs import Array, Simulation, single
from reporting import cached, command_line, markdown
from scipy import stats

from pygrfdens import DensityForest

N_QUERIES, LEVELS = 6, np.linspace(0.1, 0.9, 5)
DESIGNS = {
    "line": Simulation(1000, 1, lambda x: single(stats.norm(x[0], 1)), True),
    "wave, skewed": Simulation(1000, 1, lambda x: single(stats.gamma(4, np.sin(6 * x[0]), 0.3))),
    "Beta shapes": Simulation(1000, 2, lambda x: single(stats.beta(1 + 4 * x[0], 1 + 4 * x[1]))),
    "curve, correlated": Simulation(
        1000, 2, lambda x: single(stats.norm(np.tanh(x[0]) + x[1], 0.7)), True
    ),
}


def forest_limits(X: Array, y: Array, queries: Array, grid: Array) -> Array:
    densities = DensityForest(random_state=0, n_jobs=1).fit(X, y).predict_density(queries)
    return densities.confidence_band(grid).select("lower", "upper").to_numpy()


def lpcde_limits(X: Array, y: Array, queries: Array, grid: Array) -> Array:
    from lpcde import lpcde

    fits = (lpcde(X, y, own, x) for x, own in zip(queries, grid, strict=True))
    return np.vstack([fit.confint()[["ci_l", "ci_r"]].to_numpy() for fit in fits])


METHODS = {"pygrfdens": forest_limits, "lpcde": lpcde_limits}


def one_fit(design: Simulation, method: str, seed: int) -> Array:
    """For each point, whether the band holds the truth, and its width over the true density."""
    rng = np.random.default_rng(seed)
    (X, y), queries = design.sample(design.n_rows, rng), design.covariates(N_QUERIES, rng)
    truth = design.truth(queries)
    grid = truth.quantile(np.tile(LEVELS, (N_QUERIES, 1)))
    standard_X, standard_queries = ((own - X.mean(axis=0)) / X.std(axis=0) for own in (X, queries))
    standard_y, standard_grid = ((own - y.mean()) / y.std() for own in (y, grid))
    lower, upper = METHODS[method](standard_X, standard_y, standard_queries, standard_grid).T
    true = truth.pdf(grid).ravel() * y.std()
    return np.array([(lower <= true) & (true <= upper), (upper - np.maximum(lower, 0)) / true])


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--fits", type=int, default=10)
    options, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name, design in DESIGNS.items():
        row = [name, str(design.n_covariates)]
        for method in METHODS:
            fits = [
                cached(
                    f"band_peer/{name}-{method}-{seed}",
                    partial(one_fit, design, method, seed),
                    options.fresh,
                )
                for seed in range(options.fits)
            ]
            holds, widths = np.hstack(fits)
            row += [f"{holds.mean():.2f}", f"{np.nanmedian(widths):.2f}"]
        rows.append(row)
    columns = [f"{method} {what}" for method in METHODS for what in ("covers", "width")]
    title = "Coverage, and the median width over the true density"
    print(markdown(title, ["design", "covariates", *columns], rows))


if __name__ == "__main__":
    main()
