"""Coverage and width of the bands for contrasts and for bidders' values; memory of an average.

    python benchmarks/functionals.py [effects] [auctions] [memory] [--replications N] [--rows N]

Each replication is cached in benchmarks/.cache, so a stopped run goes on where it was.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from reporting import markdown, read_result, write_result
from scipy import optimize, special

from pygrfdens import ConditionalDensity, DensityForest, DensityWarning, contrast

Array = np.ndarray
LEVELS = np.linspace(0.1, 0.9, 9)
Z = special.ndtri(0.975)


@dataclass(frozen=True)
class Study:
    """y, or log y, is normal. Its mean and log spread are linear in known terms of x and d."""

    n_columns: int
    log_odds: Callable[[Array], Array]
    mean_terms: Callable[[Array, Array], list[Array]]
    spread_terms: Callable[[Array, Array], list[Array]]
    coefficients: tuple[float, ...]  # of a constant and the mean's terms, then of the spread's
    logged: bool = False

    def terms(self, X: Array, treated: Array) -> list[Array]:
        makers = (self.mean_terms, self.spread_terms)
        return [np.column_stack([np.ones(len(X)), *own(X, treated)]) for own in makers]

    def law(self, X: Array, treated: Array, coefficients: Array) -> tuple[Array, Array]:
        mean, spread = self.terms(X, treated)
        first, second = np.split(coefficients, [mean.shape[1]])
        return mean @ first, np.exp(spread @ second)

    def draw(self, n_rows: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        X = rng.standard_normal((n_rows, self.n_columns))
        treated = 1.0 * (rng.random(n_rows) < special.expit(self.log_odds(X)))
        y = rng.normal(*self.law(X, treated, np.array(self.coefficients)))
        return X, treated, np.exp(y) if self.logged else y

    def mixture(self, X: Array, arm: int, coefficients: Array, y: Array) -> tuple[Array, Array]:
        """The cdf and density of y, or of log y, if all of the population X had one arm."""
        mean, spread = (own[:, None] for own in self.law(X, np.full(len(X), arm), coefficients))
        z = (y - mean) / spread
        density = np.mean(np.exp(-(z**2) / 2) / spread, axis=0) / np.sqrt(2 * np.pi)
        return special.ndtr(z).mean(axis=0), density

    def quantiles(self, X: Array, arm: int, coefficients: Array) -> Array:
        mean, spread = self.law(X, np.full(len(X), arm), coefficients)
        y, most = np.quantile(mean, LEVELS), spread.mean() / 2
        for _ in range(100):
            below, density = self.mixture(X, arm, coefficients, y)
            y -= np.clip((below - LEVELS) / density, -most, most)
            if np.abs(below - LEVELS).max() < 1e-5:
                return np.exp(y) if self.logged else y
        raise RuntimeError("The true quantiles did not settle.")

    def effects(self, X: Array, coefficients: Array) -> Array:
        return self.quantiles(X, 1, coefficients) - self.quantiles(X, 0, coefficients)

    def density_effects(self, X: Array, grid: Array) -> Array:
        y, truth = np.log(grid) if self.logged else grid, np.array(self.coefficients)
        gap = self.mixture(X, 1, truth, y)[1] - self.mixture(X, 0, truth, y)[1]
        return gap / grid if self.logged else gap

    def likelihood_fit(self, X: Array, treated: Array, y: Array) -> tuple[Array, Array]:
        """The correctly specified model's coefficients, and a root of their covariance."""
        y, (mean_terms, spread_terms) = np.log(y) if self.logged else y, self.terms(X, treated)

        def loss(coefficients: Array) -> tuple[float, Array]:
            mean, spread = self.law(X, treated, coefficients)
            z = (y - mean) / spread
            slope = np.concatenate([-(z / spread) @ mean_terms, (1 - z**2) @ spread_terms])
            return np.mean(np.log(spread) + z**2 / 2), slope / len(y)

        found = optimize.minimize(loss, np.zeros(len(self.coefficients)), jac=True).x
        scaled, count = mean_terms / self.law(X, treated, found)[1][:, None], mean_terms.shape[1]
        information = np.zeros((len(found), len(found)))
        information[:count, :count] = scaled.T @ scaled
        information[count:, count:] = 2 * spread_terms.T @ spread_terms
        return found, np.linalg.cholesky(np.linalg.inv(information))


STUDIES = {
    "linear": Study(
        5,
        lambda X: X[:, 0] + 0.5 * X[:, 1],
        lambda X, d: [X[:, 0], X[:, 1], d],
        lambda X, d: [d],
        (0, 1, 0.5, 1, 0, 0.4),
    ),
    "curved": Study(
        10,
        lambda X: 0.8 * X[:, 0] + 0.7 * X[:, 1] * X[:, 2] - 0.5,
        lambda X, d: [np.tanh(2 * X[:, 0]), X[:, 1] * X[:, 2], np.abs(X[:, 3]), d, d * X[:, 0]],
        lambda X, d: [d, X[:, 1]],
        (0, 1, 0.7, 1, 0.5, 0.4, -0.3, 0.4, 0.15),
    ),
    "skewed": Study(
        8,
        lambda X: 0.4 * X[:, :6].sum(axis=1),
        lambda X, d: [*X[:, :6].T, d],
        lambda X, d: [d],
        (0, *[0.12] * 6, 0.2, -0.9, 0.3),
        logged=True,
    ),
}


def scored(truth: Array, lower: Array, upper: Array) -> dict[str, float]:
    is_held = (lower <= truth) & (truth <= upper)
    return {"covers": float(is_held.mean()), "width": float(np.mean(upper - lower))}


def scored_frame(truth: Array, frame) -> dict[str, float]:
    return scored(truth.ravel(), frame["lower"].to_numpy(), frame["upper"].to_numpy())


def arms(model: DensityForest, X: Array) -> list[ConditionalDensity]:
    return [model.predict_density(np.column_stack([X, np.full(len(X), arm)])) for arm in (1, 0)]


def effects_of(study: Study, model: DensityForest, X: Array, fit: tuple[Array, Array]) -> dict:
    a, b = (own.average() for own in arms(model, X))
    truth = study.effects(X, np.array(study.coefficients))
    band, uniform = (contrast(a, b, LEVELS, "quantile", uniform=own) for own in (False, True))
    best, root = study.effects(X, fit[0]), fit[1]
    slopes = [(study.effects(X, fit[0] + 0.01 * step) - best) / 0.01 for step in root.T]
    best_reach = Z * np.linalg.norm(slopes, axis=0)
    grid = study.quantiles(X, 0, np.array(study.coefficients))
    return {
        "band": scored_frame(truth, band),
        "uniform": scored_frame(truth, uniform)["covers"] == 1,
        "parametric": scored(truth, best - best_reach, best + best_reach),
        "density": scored_frame(study.density_effects(X, grid), contrast(a, b, grid))["covers"],
    }


def effects(name: str, n_rows: int, seed: int) -> dict:
    """On all the sample's rows, and on five new ones, together and one by one."""
    study, rng = STUDIES[name], np.random.default_rng([seed, n_rows])
    X, treated, y = study.draw(n_rows, rng)
    model = DensityForest(random_state=seed, n_jobs=1).fit(np.column_stack([X, treated]), y)
    few = study.draw(5, rng)[0]
    a, b = arms(model, few)
    together = contrast(a.average(), b.average(), LEVELS, "quantile")
    found = effects_of(study, model, X, study.likelihood_fit(X, treated, y))
    truth = partial(study.effects, coefficients=np.array(study.coefficients))
    each = np.array([truth(row[None]) for row in few])
    return found | {
        "five rows": scored_frame(truth(few), together)["covers"],
        "one row": scored_frame(each, contrast(a, b, LEVELS, "quantile"))["covers"],
    }


def inverse_bid(n_bidders: Array, densities: ConditionalDensity, bids: Array) -> Array:
    return bids + densities.cdf(bids) / densities.pdf(bids) / (n_bidders - 1)


def equilibrium(values: str, n_bidders: int) -> tuple[Array, Array]:
    """Values and their bids, at 4,001 evenly spaced ranks, for a tract of unit size."""
    ranks = np.linspace(0, 1, 4001)
    if values == "uniform":
        value = 1 + ranks
    else:  # log-normal, cut at 2.5 standard deviations
        value = np.exp(0.5 * special.ndtri(special.ndtr(-2.5) + ranks * special.erf(2.5 / 2**0.5)))
    # A bid is the expected best rival value, given that it is lower.
    wins = ranks ** (n_bidders - 1)
    paid = np.cumsum((value[1:] + value[:-1]) / 2 * np.diff(wins))
    return value, np.concatenate([value[:1], paid / wins[1:]])


def auctions(values: str, n_bids: int, seed: int) -> dict:
    """Auctions of 2 to 4 bidders, scored at 20 tracts and at the deciles of their bids."""
    rng, ranks = np.random.default_rng([seed, n_bids]), np.linspace(0, 1, 4001)
    tables = np.array([equilibrium(values, count) for count in (2, 3, 4)])

    def tracts(count: int, margin: float) -> Array:
        return np.column_stack(
            [rng.uniform(margin, 1 - margin, (count, 3)), rng.integers(2, 5, count)]
        )

    def at(X: Array, places: Array) -> Array:
        """Values and bids: shape (2, m, g)."""
        size = np.exp(X[:, :1] + 0.5 * X[:, 1:2] ** 2)
        own = [
            [np.interp(p, ranks, t) for t in tables[int(x[3]) - 2]]
            for x, p in zip(X, places, strict=True)
        ]
        return size * np.swapaxes(own, 0, 1)

    sales = tracts(n_bids // 3, 0.0)
    sale = np.repeat(np.arange(len(sales)), sales[:, 3].astype(int))
    bids = at(sales[sale], rng.random((len(sale), 1)))[1, :, 0]
    model = DensityForest(random_state=seed, n_jobs=1).fit(sales[sale], bids, clusters=sale)
    X = tracts(20, 0.1)
    truth, grid = at(X, np.tile(LEVELS[1:-1], (len(X), 1)))
    densities, function = model.predict_density(X), partial(inverse_bid, X[:, 3:])
    band, uniform = (densities.confidence_band(grid, of=function, uniform=u) for u in (False, True))
    lower, upper = (uniform[end].to_numpy().reshape(grid.shape) for end in ("lower", "upper"))
    relative = [band[end].to_numpy() / truth.ravel() for end in ("lower", "upper")]
    is_held = (lower <= truth) & (truth <= upper)
    return {"band": scored(np.ones(1), *relative), "uniform": is_held.all(axis=1).mean()}


def memory(n_rows: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    X, treated, y = STUDIES["linear"].draw(1500, rng)
    model = DensityForest(random_state=0, n_jobs=1).fit(np.column_stack([X, treated]), y)
    model.predict_density(np.zeros((1, 6))).average().confidence_band(of="mean")
    rows = model.predict_density(np.column_stack([rng.normal(size=(n_rows, 5)), np.ones(n_rows)]))
    tracemalloc.start()
    start = time.process_time()
    rows.average().confidence_band(uniform=True)
    found = {"seconds": time.process_time() - start, "MB": tracemalloc.get_traced_memory()[1] / 1e6}
    tracemalloc.stop()
    return found


def cached(function: Callable, *arguments: object) -> object:
    key = "/".join(["functionals", function.__name__, "-".join(map(str, arguments))])
    if (found := read_result(key)) is None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DensityWarning)
            found = {"result": function(*arguments)}
        write_result(key, found := found | {"warnings": [str(own.message) for own in caught]})
    for text in set(found["warnings"]):
        print(f"{key}: {text}")
    return found["result"]


def summarised(runs: list[dict]) -> dict[str, str]:
    """Means over the fits; for the band's coverage, with its Monte Carlo standard error."""
    cells = {"fits": str(len(runs))}
    for name, first in runs[0].items():
        for part in first if isinstance(first, dict) else [""]:
            values = np.array([run[name][part] if part else run[name] for run in runs], float)
            cells[f"{name} {part or 'covers'}"] = f"{values.mean():.3f}"
    error = np.std([run["band"]["covers"] for run in runs], ddof=1) / len(runs) ** 0.5
    return cells | {"band covers": f"{cells['band covers']} ± {error:.3f}"}


def coverage_table(function: Callable, names: list[str], sizes: dict[int, int]) -> str:
    lines = []
    for n_rows, count in sizes.items():
        runs = {name: [cached(function, name, n_rows, s) for s in range(count)] for name in names}
        for name, own in (runs | {"all": list(chain(*runs.values()))}).items():
            lines.append({"design": name, "rows": f"{n_rows:,}"} | summarised(own))
    cells = [list(line.values()) for line in lines]
    return markdown(function.__name__.capitalize(), list(lines[0]), cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["effects", "auctions", "memory"])
    parser.add_argument("--replications", type=int, help="for each design and size")
    parser.add_argument("--rows", type=int, help="run this size only")
    asked = parser.parse_args()

    def sizes(usual: dict[int, int]) -> dict[int, int]:
        chosen = {asked.rows: usual.get(asked.rows, 10)} if asked.rows else usual
        return {n_rows: asked.replications or count for n_rows, count in chosen.items()}

    if "effects" in asked.parts:
        print(coverage_table(effects, list(STUDIES), sizes({1500: 10, 10_000: 4})))
    if "auctions" in asked.parts:
        print(coverage_table(auctions, ["uniform", "log-normal"], sizes({3000: 6})))
    if "memory" in asked.parts:
        found = {n_rows: cached(memory, n_rows) for n_rows in (10_000, 100_000)}
        lines = [[f"{n:,}", f"{v['MB']:.0f}", f"{v['seconds']:.0f}"] for n, v in found.items()]
        print(markdown("Memory", ["rows averaged", "peak MB", "CPU seconds"], lines))


if __name__ == "__main__":
    main()
