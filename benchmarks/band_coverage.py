"""How often 95% bands hold the truth, on real and simulated covariates. Prints Markdown.

    python benchmarks/band_coverage.py                    # resumes where it stopped
    python benchmarks/band_coverage.py --groups held-out

Every fit of a design is asked about the same 150 new rows, at 8 random central quantiles of each
row's true law. A contrast is of each row's mean, and that of the row with one column changed.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ablations import ABLATIONS, ablated
from coverage_designs import DESIGNS, N_QUERIES, Array, Queries
from coverage_tables import HELD_OUT_TABLES, WORKING_TABLES, designs
from reporting import cached, cell, command_line, markdown, read_result

from pygrfdens import DensityForest, DensityWarning, contrast

GROUPS: dict[str, dict[str, Any]] = {
    "held-out": designs(HELD_OUT_TABLES),
    "working": designs(WORKING_TABLES),
    "simulated": DESIGNS,
}
KINDS = ("pdf", "uniform", "quantile", "mean", "contrast", "pmf")
LEVELS = np.sort(np.random.default_rng(0).uniform(0.05, 0.95, (N_QUERIES, 8)), axis=1)
# A design with more rows than this is fitted only once.
LARGE = 5000


def true_values(queries: Queries, kind: str) -> Array:
    truth = queries.truth
    if kind in ("pdf", "uniform"):
        return truth.pdf(truth.continuous_quantile(LEVELS))
    if kind == "quantile":
        return truth.quantile(LEVELS)
    mean = np.broadcast_to(truth.mean(), (N_QUERIES, 1))
    return {"mean": mean, "contrast": mean - queries.changed_truth.mean(), "pmf": truth.zeros}[kind]


def one_fit(name: str, design: Any, seed: int) -> dict[str, Any]:
    """The CPU seconds, and for each kind of band the estimates, errors and both limits."""
    X, y, clusters = design.draw(design.n_rows, np.random.default_rng([seed, *name.encode()]))
    queries = design.queries
    grid = queries.truth.continuous_quantile(LEVELS)
    started = time.process_time()
    model = DensityForest(random_state=seed, n_jobs=1).fit(X, y, clusters=clusters)
    fitted = time.process_time()
    model.predict_density(X[:1]).confidence_band(of="mean")
    seconds = {"fit": fitted - started, "band": time.process_time() - fitted}
    densities = model.predict_density(queries.X)
    frames = {
        "pdf": densities.confidence_band(grid),
        "uniform": densities.confidence_band(grid, uniform=True),
        "quantile": densities.confidence_band(LEVELS, of="quantile"),
        "mean": densities.confidence_band(of="mean"),
        "contrast": contrast(densities, model.predict_density(queries.changed), of="mean"),
    }
    if np.any(queries.truth.zeros):
        frames["pmf"] = densities.confidence_band([0.0], of="pmf")
    bands = {kind: frame[:, -4:].to_numpy().T for kind, frame in frames.items()}
    return {"seconds": seconds, **bands}


def measures(design: Any, fits: list[Any], kind: str) -> dict[str, float]:
    """Of one kind of band, over the fits of one design."""
    true, remoteness = true_values(design.queries, kind), design.queries.remoteness
    found = np.reshape([fit[kind] for fit in fits], (len(fits), 4, N_QUERIES, -1))
    estimate, std_error, lower, upper = found.swapaxes(0, 1)
    # A uniform band is judged by its worst point.
    worst = partial(np.max, axis=2, keepdims=True) if kind == "uniform" else np.asarray
    holds, error = ~worst((true < lower) | (upper < true)), np.abs(estimate - true)
    result = {
        "coverage": holds.mean(),
        "sparse": holds[:, remoteness >= np.quantile(remoteness, 2 / 3)].mean(),
        "width": np.mean(upper - lower) / (2 * np.quantile(worst(error), 0.95)),
    }
    if kind != "uniform":
        result["plain"] = np.mean(error <= 1.96 * std_error)
        result["stretch"] = np.mean(upper - lower) / np.mean(2 * 1.96 * std_error)
    if kind != "uniform" and len(fits) > 1:
        # In units of each row's own law, or else a few rows of a skewed table would decide.
        spread = np.ptp(design.queries.truth.continuous_quantile(LEVELS * 0 + [0.25, 0.75] * 4), 1)
        unit = spread[:, None] ** {"pdf": -1, "pmf": 0}.get(kind, 1)
        variance = np.var(estimate / unit, axis=0, ddof=1)
        result["std_error"] = np.sqrt(np.mean((std_error / unit) ** 2) / np.mean(variance))
    return result


def run(groups: list[str], options: argparse.Namespace) -> dict[str, list[Any]]:
    """Each design's fits, round by round, so that a run cut short is still balanced."""
    found: dict[str, list[Any]] = {}
    chosen = {name: design for group in groups for name, design in GROUPS[group].items()}
    if not options.report:  # so that no fit is timed with the loading of compiled code
        one_fit("", DESIGNS["small linear"], 0)
    for seed in range(options.first_seed, options.first_seed + options.fits):
        for name, design in chosen.items():
            is_wanted = not options.designs or name.startswith(tuple(options.designs))
            if not is_wanted or (design.n_rows > LARGE and seed > options.first_seed):
                continue
            key = f"coverage/{options.ablation}/{name}-{seed}"
            fit = partial(one_fit, name, design, seed)
            if result := read_result(key) if options.report else cached(key, fit, options.fresh):
                found.setdefault(name, []).append(result)
    return found


def report(group: str, found: dict[str, list[Any]]) -> str:
    fitted = {name: found[name] for name in GROUPS[group] if name in found}
    results = {
        name: {kind: measures(GROUPS[group][name], fits, kind) for kind in KINDS if kind in fits[0]}
        for name, fits in fitted.items()
    }
    rows = [
        [
            name,
            f"{GROUPS[group][name].n_rows:,}",
            str(len(fitted[name])),
            *(cell(result.get(kind, {}).get("coverage"), ".2f") for kind in KINDS),
            *(f"{result[kind]['width']:.2f}" for kind in ("pdf", "mean")),
        ]
        for name, result in results.items()
    ]
    header = ["design", "rows", "fits", *KINDS, "pdf's width", "mean's width"]

    def line(label: str, measure: str, summary: Callable[..., Any] = np.mean) -> list[str]:
        cells = []
        for kind in KINDS:
            own = [one[kind][measure] for one in results.values() if measure in one.get(kind, ())]
            cells.append(cell(summary(own) if own else None, ".3f"))
        return [label, *cells]

    lines = [
        line("coverage", "coverage"),
        line("in the worst design", "coverage", np.min),
        line("in the sparsest third of the rows", "sparse"),
        line("of the estimate ± 1.96 std_error", "plain"),
        line("width ÷ that of ± 1.96 std_error", "stretch"),
        line("width ÷ the best constant width", "width"),
        line("std_error ÷ the true spread", "std_error"),
    ]
    band, fit = (
        sum(one["seconds"][part] for fits in fitted.values() for one in fits)
        for part in ("band", "fit")
    )
    note = f"The first band takes {band / fit:.2f} times the CPU time of the fit."
    return "\n".join(
        [markdown(f"By design: {group}", header, rows), markdown(group, ["", *KINDS], lines, note)]
    )


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--fits", type=int, default=3, help="of each design but the largest")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--designs", nargs="+", help="only those whose names start so")
    parser.add_argument("--ablation", choices=ABLATIONS, default="default")
    parser.add_argument("--report", action="store_true", help="fit nothing; report what is cached")
    options = parser.parse_args()
    warnings.simplefilter("ignore", DensityWarning)
    with ablated(options.ablation):
        found = run(options.groups, options)
    for group in options.groups:
        if found.keys() & GROUPS[group].keys():
            print(report(group, found))


if __name__ == "__main__":
    main()
