"""How often 95% bands hold the truth, at random covariates and responses. Prints Markdown.

    python benchmarks/band_coverage.py              # resumes where it stopped
    python benchmarks/band_coverage.py --growth     # widths as rows are added

Each fit is asked about 60 new rows, at 8 random central quantiles of each row's true law.
"""

import argparse
import sys
import time
import warnings
from typing import Any

import numpy as np
from coverage_designs import DESIGNS
from reporting import markdown, read_result, write_result

from pygrfdens import DensityForest, DensityWarning

N_QUERIES, N_LEVELS = 60, 8
KINDS = ("pdf", "uniform", "quantile", "mean")
FACTORS = np.round(np.arange(1, 3.01, 0.05), 2)
LARGE = 5000
GROWTH_DESIGNS, GROWTH_ROWS = ("Beta shapes", "skew, interaction"), (500, 2000, 8000)


def one_fit(name: str, n_rows: int, seed: int, n_jobs: int | None) -> dict[str, Any]:
    design, rng = DESIGNS[name], np.random.default_rng([seed, n_rows, *name.encode()])
    X, y = design.sample(n_rows, rng)
    queries = design.covariates(N_QUERIES, rng)
    truth = design.truth(queries)
    levels = np.sort(rng.uniform(0.05, 0.95, (N_QUERIES, N_LEVELS)), axis=1)
    grid = truth.quantile(levels)
    requests = {
        "pdf": ({"grid": grid}, truth.pdf(grid)),
        "uniform": ({"grid": grid, "uniform": True}, truth.pdf(grid)),
        "quantile": ({"grid": levels, "of": "quantile"}, grid),
        "mean": ({"of": "mean"}, np.broadcast_to(truth.mean(), (N_QUERIES, 1))),
    }
    started = time.process_time()
    model = DensityForest(random_state=seed, n_jobs=n_jobs).fit(X, y)
    result: dict[str, Any] = {"fit_seconds": time.process_time() - started}
    densities, started = model.predict_density(queries), time.process_time()
    densities[:5].confidence_band(grid[:5])
    result["band_seconds"] = time.process_time() - started
    for kind, (arguments, true) in requests.items():
        ours, plain = (
            densities.confidence_band(**arguments, bias=bias).to_numpy()[:, -4:].T
            for bias in (True, False)
        )
        estimate, _, lower, upper = plain
        stretched = [
            (estimate - k * (estimate - lower), estimate + k * (upper - estimate)) for k in FACTORS
        ]
        result[kind] = {
            "cover": _coverage(*ours[2:], true, kind),
            "width": float(np.mean(ours[3] - ours[2])),
            "plain_width": float(np.mean(upper - lower)),
            "by_factor": [_coverage(*limits, true, kind) for limits in stretched],
        }
    return result


def _coverage(lower: np.ndarray, upper: np.ndarray, true: np.ndarray, kind: str) -> float:
    holds = ((lower <= true.ravel()) & (true.ravel() <= upper)).reshape(true.shape)
    return float(np.mean(holds.all(axis=1) if kind == "uniform" else holds))


def run(cases: list[tuple[str, int, int]], options: argparse.Namespace) -> dict[Any, list[Any]]:
    """Each case's fits, round by round, so that a run cut short is still balanced."""
    found: dict[Any, list[Any]] = {}
    DensityForest(center=True).fit(*DESIGNS["steps"].sample(300, np.random.default_rng(0)))
    for seed in range(options.first_seed, options.first_seed + options.fits):
        for name, n_rows, n_fits in cases:
            key = f"coverage/{name}-{n_rows}-{seed}"
            if seed >= options.first_seed + n_fits:
                continue
            if not read_result(key) and not options.report:
                write_result(key, one_fit(name, n_rows, seed, options.n_jobs))
                print(key, file=sys.stderr)
            if result := read_result(key):
                found.setdefault((name, n_rows), []).append(result)
    return found


def _means(fits: list[Any], field: str) -> np.ndarray:
    return np.array([np.mean([fit[kind][field] for fit in fits], axis=0) for kind in KINDS])


def report(found: dict[Any, list[Any]]) -> str:
    cover, width, plain_width, by_factor = (
        np.array([_means(fits, field) for fits in found.values()])
        for field in ("cover", "width", "plain_width", "by_factor")
    )
    ratio = width / plain_width
    cost = [
        sum(fit["band_seconds"] for fit in fits) / sum(fit["fit_seconds"] for fit in fits)
        for fits in found.values()
    ]
    rows = [
        [
            name,
            f"{n_rows:,} × {DESIGNS[name].n_covariates}",
            str(len(fits)),
            *(f"{a:.2f} ({b:.2f})" for a, b in zip(cover[at], by_factor[at, :, 0], strict=True)),
            f"{ratio[at].mean():.2f}",
            f"{cost[at]:.1f}",
        ]
        for at, ((name, n_rows), fits) in enumerate(found.items())
    ]
    header = ["design", "rows × covariates", "fits", *KINDS, "width ratio", "first band ÷ fit"]
    by_design = markdown("Coverage by design; in brackets, with bias=False", header, rows)

    def line(label: str, values: np.ndarray, widths: np.ndarray) -> list[str]:
        pairs = zip(values.mean(axis=0), values.min(axis=0), strict=True)
        return [label, *(f"{a:.3f} ({b:.2f})" for a, b in pairs), f"{np.mean(widths):.2f}"]

    as_wide = int(np.abs(FACTORS - ratio.mean()).argmin())
    is_as_safe = (by_factor.min(axis=0) >= np.array([0.9, 0.85, 0.85, 0.85])[:, None]).all(axis=0)
    lines = [line("default", cover, ratio), line("bias=False", by_factor[..., 0], FACTORS[0])]
    for at in (as_wide, int(is_as_safe.argmax()) if is_as_safe.any() else -1):
        lines.append(line(f"bias=False × {FACTORS[at]:g}", by_factor[..., at], FACTORS[at]))
    lines.append(["default's width ratio", *(f"{own:.2f}" for own in ratio.mean(axis=0)), ""])
    title = "Mean coverage over the designs; in brackets, the worst"
    return by_design + "\n" + markdown(title, ["band", *KINDS, "width ratio"], lines)


def growth_report(found: dict[Any, list[Any]]) -> str:
    rows = [
        [name, f"{n_rows:,}", *(f"{own:.3f}" for own in _means(fits, "width"))]
        for (name, n_rows), fits in sorted(found.items())
    ]
    return markdown("Mean width of the default bands", ["design", "rows", *KINDS], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--fits", type=int, default=20, help="a design; half for the largest")
    parser.add_argument("--first-seed", type=int, default=300)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--n-jobs", type=int)
    parser.add_argument("--growth", action="store_true")
    parser.add_argument("--report", action="store_true", help="fit nothing; report what is cached")
    options = parser.parse_args()
    warnings.simplefilter("ignore", DensityWarning)
    if options.growth:
        options.fits = 2
        cases = [(name, n_rows, 2) for name in GROWTH_DESIGNS for n_rows in GROWTH_ROWS]
        print(growth_report(run(cases, options)))
        return
    sizes = {name: DESIGNS[name].n_rows for name in options.designs}
    cases = [(name, n, -(-options.fits // (1 + (n > LARGE)))) for name, n in sizes.items()]
    print(report(run(cases, options)))


if __name__ == "__main__":
    main()
