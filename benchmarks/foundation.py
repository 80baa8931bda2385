"""Compare the default DensityForest with published scores of tabular foundation models.

    python benchmarks/foundation.py FOLDER
    python benchmarks/foundation.py FOLDER --rows 5000
    python benchmarks/foundation.py FOLDER --variants default no-process

The protocol is that of Izbicki and Rodrigues (2026, arXiv:2603.26611). FOLDER holds their tables,
shuffled, as NAME.csv.gz with the response last, and `published.csv` with the columns dataset, n,
metric, method and value. Results are cached for each table and variant.
"""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from ablations import ABLATIONS, ablated
from reporting import cached, cell, command_line, markdown
from scipy import stats
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler

from pygrfdens import DensityForest, DensityWarning

FOUNDATION_MODELS = ["TabPFN-2.5", "RealTabPFN-2.5", "TabICL-Quantiles"]
# These have discrete responses, where the protocol rewards a spike on its grid.
LATTICES = ["Abalone", "Ailerons", "HealthInsurance", "Pol"]
N_SPLITS, N_POINTS = 5, 200
# So that one easy table cannot pay for the rest.
GREATEST_LEAD = 0.1


def published_scores(folder: Path, n_rows: int) -> pl.DataFrame:
    """Those of the foundation models."""
    scores = pl.read_csv(folder / "published.csv")
    return scores.filter(pl.col("method").is_in(FOUNDATION_MODELS), n=n_rows)


def best_published(published: pl.DataFrame, table: str) -> tuple[Any, Any]:
    """The highest log likelihood and the lowest CRPS; None where there is none."""
    return (
        published.filter(dataset=table, metric="log_lik")["value"].max(),
        published.filter(dataset=table, metric="crps")["value"].min(),
    )


def score_split(X: np.ndarray, y: np.ndarray, seed: int, point_masses: str) -> list[float]:
    """Log likelihood and CRPS on the protocol's grid, and the fit's CPU seconds."""
    X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.25, random_state=seed)
    scaler, start = StandardScaler().fit(X_train), time.process_time()
    model = DensityForest(point_masses=point_masses, random_state=0, n_jobs=1)
    model.fit(scaler.transform(X_train), y_train)
    seconds = time.process_time() - start
    ends = np.array([y_train.min(), y_train.max()]) + 0.05 * np.ptp(y_train) * np.array([-1, 1])
    grid = np.linspace(*ends, N_POINTS)
    width = grid[1] - grid[0]
    # A point's density is the mean over its cell, which gives a point mass its due.
    walls = ends[0] + width * (np.arange(N_POINTS + 1) - 0.5)
    below = model.predict_density(scaler.transform(X_test)).cdf(walls)
    below = (below - below[:, :1]) / np.maximum(below[:, -1:] - below[:, :1], 1e-300)
    heights = np.diff(below) / width
    found = np.array([np.interp(at, grid, row) for at, row in zip(y_test, heights, strict=True)])
    crps = np.trapezoid((below[:, 1:] - (grid >= y_test[:, None])) ** 2, grid)
    return [np.log(found.clip(1e-10)).mean(), crps.mean(), seconds]


def score_table(path: Path, n_rows: int, point_masses: str = "auto") -> list[float]:
    table = pl.read_csv(path, infer_schema_length=None).head(n_rows)
    X, y = table[:, :-1], table[:, -1].cast(float).to_numpy()
    texts = [column.to_dummies() for column in X if column.dtype == pl.String]
    X = np.hstack([part.to_numpy() for part in (X.select(pl.exclude(pl.String)), *texts)]) * 1.0
    scores = [score_split(X, y, seed, point_masses) for seed in range(N_SPLITS)]
    return np.mean(scores, axis=0).tolist()


def two_modes_divergence(seed: int, n_rows: int = 2000) -> float:
    """KL from two equal normal modes of sd 0.5, one of which falls with x₁ as the other rises."""
    rng = np.random.default_rng(seed)
    X = rng.random((4 * n_rows, 5))
    modes = stats.norm([-3 * X[:, 0], 3 * X[:, 1]], 0.5)
    y = np.choose(rng.integers(2, size=len(X)), modes.rvs(random_state=rng))
    model = DensityForest(random_state=0, n_jobs=1).fit(X[:n_rows], y[:n_rows])
    truth = np.log(modes.pdf(y).mean(axis=0))[n_rows:]
    return float(truth.mean() - model.score(X[n_rows:], y[n_rows:]))


def measure(variant: str, folder: Path, tables: list[str], n_rows: int, fresh: bool) -> dict:
    with ablated(variant):
        results = {
            table: cached(
                f"foundation/{variant}/{table}.csv.gz-{n_rows}",
                partial(score_table, folder / f"{table}.csv.gz", n_rows),
                fresh,
            )
            for table in tables
        }
        results["modes"] = cached(
            f"foundation/{variant}/modes",
            lambda: np.mean([two_modes_divergence(seed) for seed in range(3)]),
            fresh,
        )
    return results


def report(results: dict[str, dict[str, Any]], published: pl.DataFrame, tables: list[str]) -> str:
    best = {table: best_published(published, table) for table in tables}
    rows = []
    for name, found in results.items():
        gaps = [found[table][0] - best[table][0] for table in tables]
        gaps.append(np.minimum(gaps, GREATEST_LEAD).mean())
        rows.append([name, *(cell(gap, "+.3f") for gap in gaps), cell(found["modes"], ".3f")])
    header = ["variant", *tables, "mean", "KL, two modes"]
    text = markdown("Log likelihood less the best foundation model's", header, rows)
    rows = []
    for name, found in results.items():
        ratios = [found[table][1] / best[table][1] for table in tables if best[table][1]]
        seconds = np.mean([found[table][2] for table in tables])
        rows.append(
            [name, cell(stats.gmean(ratios) if ratios else None, ".3f"), cell(seconds, ".2f")]
        )
    text += "\n" + markdown("Means", ["variant", "CRPS ÷ theirs", "CPU seconds a fit"], rows)
    if found := results.get("default"):
        ratios = [best[table][1] and found[table][1] / best[table][1] for table in tables]
        rows = [
            ["CRPS ÷ theirs", *(cell(ratio, ".2f") for ratio in ratios)],
            ["CPU seconds a fit", *(cell(found[table][2], ".1f") for table in tables)],
        ]
        text += "\n" + markdown("The default", ["", *tables], rows)
    return text


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument(
        "--variants", nargs="+", choices=["default", *ABLATIONS], default=["default"]
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", DensityWarning)
    published = published_scores(options.folder, options.rows)
    tables = sorted(set(published["dataset"]) - set(LATTICES))
    if not tables:
        parser.error(f"published.csv has no figures at {options.rows} rows.")
    two_modes_divergence(0, 400)  # compiles, before any clock starts
    results = {
        name: measure(name, options.folder, tables, options.rows, options.fresh)
        for name in options.variants
    }
    print(report(results, published, tables))


if __name__ == "__main__":
    main()
