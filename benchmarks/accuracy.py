"""Score the default DensityForest and its peers on real tables, and print Markdown.

    pip install -r benchmarks/requirements.txt
    python benchmarks/accuracy.py
    python benchmarks/accuracy.py --methods ours --tables geyser births --fresh

Results are cached for each table and method, and the report shows all that are cached.
Peers run on one thread and DensityForest on all cores, unless OMP_NUM_THREADS=1.
"""

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from peers import CatBoost, FlexCode, ForestKernel, NGBoost, Peer
from reporting import cached, cell, command_line, markdown, read_result
from scores import score_rows
from tables import fingerprint, folds, load_table, table_names

from pygrfdens import DensityForest

PEERS: dict[str, Callable[[], Peer]] = {
    "ngboost": NGBoost,
    "catboost": CatBoost,
    "forest-kde": ForestKernel,
    "flexcode": FlexCode,
}
METHODS = [*PEERS, "ours"]
# One setting changed, to show why the default is what it is. Run only when named in --methods.
VARIANTS: dict[str, dict[str, Any]] = {
    "theta": {"split": "theta"},
    "100-trees": {"n_estimators": 100},
    "uncentred": {"center": False},
}
# title, field, format
MEASURES = [
    ("CRPS, in the units of y", "crps", ".5g"),
    ("Coverage of 90% prediction intervals", "coverage", ".3f"),
    ("Wall seconds per fit, tuning included", "wall_seconds", ".1f"),
    ("CPU seconds per fit, tuning included", "cpu_seconds", ".1f"),
    ("Worst distance of a scored density's mass from 1", "mass_error", ".1e"),
]

Result = dict[str, float]
# By table and method.
Results = dict[str, dict[str, Result]]


def make_model(method: str) -> Any:
    if method in PEERS:
        return PEERS[method]()
    # The peers give densities, so a point mass's probability would not compare with them.
    return DensityForest(point_masses=None, random_state=0, **VARIANTS.get(method, {}))


@cache
def warm_up(method: str) -> None:
    """Pay for imports and compilation before any clock starts."""
    rng = np.random.default_rng(0)
    x = rng.random(300)
    X = pl.DataFrame({"x": x, "group": rng.choice(["a", "b", "c"], len(x))})
    make_model(method).fit(X, rng.normal(5 * x))


def evaluate(method: str, table: pl.DataFrame) -> Result:
    """Scores pooled over the test rows of the table's folds, and times averaged over its fits."""
    warm_up(method)
    scored, fits = [], []
    for fold in folds(table):
        model = make_model(method)
        wall, cpu = time.perf_counter(), time.process_time()
        model.fit(fold.X_train, fold.y_train, clusters=fold.clusters)
        fit = {"wall_seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
        if method == "ours":
            fit["oob_score"] = model.oob_score_
        fits.append(fit)
        scored.append(score_rows(model, fold.X_test, fold.y_test))
    rows = pl.concat(scored)
    return {
        **rows.drop("mass_error").mean().row(0, named=True),
        **pl.DataFrame(fits).mean().row(0, named=True),
        # NumPy's maximum keeps a NaN, where that of Polars would skip it.
        "mass_error": float(rows["mass_error"].to_numpy().max()),
    }


def log_loss_report(results: Results, sizes: dict[str, int]) -> str:
    rows, margins = [], []
    for name, by_method in results.items():
        losses = {method: result["log_loss"] for method, result in by_method.items()}
        peers = [losses[method] for method in PEERS if method in losses]
        margin = oob_loss = None
        if "ours" in losses:
            oob_loss = -by_method["ours"]["oob_score"]
            if peers:
                margin = min(peers) - losses["ours"]
                margins.append(margin)
        cells = [cell(losses.get(method), ".3f") for method in METHODS]
        rows.append([name, f"{sizes[name]:,}", *cells, cell(margin, "+.3f"), cell(oob_loss, ".3f")])
    header = ["table", "rows", *METHODS, "our lead on the best peer", "−oob_score_"]
    text = markdown("Log loss of the test rows (lower is better)", header, rows)
    if margins:
        text += (
            f"\nOver {len(margins)} tables our lead is {np.mean(margins):+.3f} on average, "
            f"{np.median(margins):+.3f} at the median and {np.min(margins):+.3f} at worst.\n"
        )
    return text


def relative_to_ours(results: Results, method: str) -> dict[str, list[float]]:
    """For each table that both have: log loss less ours, CRPS and time over ours, coverage."""
    found: dict[str, list[float]] = defaultdict(list)
    for by_method in results.values():
        if {method, "ours"} <= set(by_method):
            theirs, ours = by_method[method], by_method["ours"]
            found["log_loss"].append(theirs["log_loss"] - ours["log_loss"])
            found["crps"].append(theirs["crps"] / ours["crps"])
            found["coverage"].append(theirs["coverage"])
            found["cpu_seconds"].append(theirs["cpu_seconds"] / ours["cpu_seconds"])
    return found


def overview(results: Results) -> str:
    """A line for each method: the median over the tables, and the range."""

    def spread(values: list[float], spec: str) -> str:
        return f"{np.median(values):{spec}} ({min(values):{spec}} to {max(values):{spec}})"

    rows = []
    for method in ["ours", *PEERS, *VARIANTS]:
        if found := relative_to_ours(results, method):
            cells = map(spread, found.values(), ["+.3f", ".2f", ".3f", ".2f"])
            rows.append([method, str(len(found["crps"])), *cells])
    header = ["log loss less ours", "CRPS ÷ ours", "90% intervals cover", "CPU time ÷ ours"]
    return markdown("Median over the tables, and range", ["method", "tables", *header], rows)


def report(results: Results, sizes: dict[str, int]) -> str:
    parts = [overview(results), log_loss_report(results, sizes)]
    for title, field, spec in MEASURES:
        rows = [
            [name, *(cell(by_method.get(method, {}).get(field), spec) for method in METHODS)]
            for name, by_method in results.items()
        ]
        parts.append(markdown(title, ["table", *METHODS], rows))
    return "\n".join(parts)


def draw(results: Results, path: Path) -> None:
    """Each method's log loss and time on every table, both relative to ours."""
    from matplotlib import pyplot as plt

    ax = plt.subplots(figsize=(6.5, 4), layout="constrained")[1]
    for peer in PEERS:
        if found := relative_to_ours(results, peer):
            ax.scatter(found["cpu_seconds"], found["log_loss"], s=22, alpha=0.75, label=peer)
    ax.scatter([1], [0], s=180, marker="*", color="black", label="ours", zorder=3)
    ax.axhline(0, color="grey", lw=0.8)
    ax.axvline(1, color="grey", lw=0.8)
    ax.set(xscale="log", xlabel="time to fit ÷ ours", ylabel="log loss less ours, in nats")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, columnspacing=1)
    ax.figure.savefig(path, dpi=110)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument(
        "--folder",
        type=Path,
        help="CSV files to add, replacing built-in tables of the same name. The response is the "
        "column before 'fold'; a column 'auction' or 'cluster' holds cluster ids.",
    )
    parser.add_argument("--tables", nargs="+", help="default: all")
    parser.add_argument(
        "--methods",
        nargs="*",
        choices=[*METHODS, *VARIANTS],
        default=METHODS,
        help="none: only report",
    )
    parser.add_argument("--figure", type=Path, help="also draw accuracy against time there")
    options = parser.parse_args()
    try:
        names = options.tables or table_names(options.folder)
        loaded = {name: load_table(name, options.folder) for name in names}
    except ValueError as error:
        parser.error(str(error))
    tables = dict(sorted(loaded.items(), key=lambda item: len(item[1])))
    keys = {name: f"accuracy/{name}-{fingerprint(table)}" for name, table in tables.items()}

    for method in options.methods:
        for name, table in tables.items():
            compute = partial(evaluate, method, table)
            result = cached(f"{keys[name]}/{method}", compute, options.fresh)
            loss, seconds = result["log_loss"], result["wall_seconds"]
            print(f"{method} on {name}: {loss:.3f}, {seconds:.1f} s per fit", file=sys.stderr)

    results = {
        name: {
            method: found
            for method in [*METHODS, *VARIANTS]
            if (found := read_result(f"{key}/{method}"))
        }
        for name, key in keys.items()
    }
    print(report(results, {name: len(table) for name, table in tables.items()}))
    if options.figure:
        draw(results, options.figure)


if __name__ == "__main__":
    main()
