"""Time DensityForest and its peers, with peak memory, and print Markdown. Use a quiet machine.

    pip install -r benchmarks/requirements.txt
    python benchmarks/speed.py
    python benchmarks/speed.py --targets --fresh
    python benchmarks/speed.py --sections fit predict --methods mu theta pdf --fresh

A start and an executor are timed on Friedman's function with 8 covariates. The rest is timed on x
uniform and y ~ Beta(1 + 2 x1, 1 + 2 x2), with 8 basis columns and leaves of 10. All use 2 threads.
Every measurement has a warm process of its own. Where a target is a ratio of times, its two sides
take turns, and each keeps its best of three, as a shared machine's speed drifts. Results are
cached, and the report of a section shows all that are cached.
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from reporting import cell, command_line, markdown, read_result, write_result

Case = dict[str, int]
Result = dict[str, Any]
# A section's results, by method and position of the case.
Results = dict[tuple[str, int], Result]
Column = tuple[str, str, Callable[[Results, str, int], float | None]]

OPTIONAL_PEERS = ("econml", "rfcde")
# What a user of the defaults waits for, beside the fits of waits.py.
TARGETS = ["start", "defaults", "executor"]
ONE_THREAD = "-1-thread"


@dataclass(frozen=True)
class Section:
    title: str
    job: str
    methods: list[str]
    cases: list[Case]
    columns: list[Column]
    rounds: int = 1


def field(name: str, heading: str, spec: str) -> Column:
    return heading, spec, lambda results, method, case: results[method, case].get(name)


def ratio(
    heading: str,
    pair: Callable[[str, int], tuple[tuple[str, int], ...]],
    top: str = "seconds",
) -> Column:
    """A column of one result's `top` over another's seconds."""

    def value(results: Results, method: str, case: int) -> float | None:
        above, below = (results.get(key, {}) for key in pair(method, case))
        return above[top] / below["seconds"] if top in above and "seconds" in below else None

    return heading, ".2f", value


def over(method: str) -> Callable[[str, int], tuple[tuple[str, int], ...]]:
    return lambda other, case: ((other, case), (method, case))


def over_first_case(method: str, case: int) -> tuple[tuple[str, int], ...]:
    return (method, case), (method, 0)


SECONDS = field("seconds", "seconds", ".3f")
CPU = field("cpu_seconds", "CPU seconds", ".3f")
PEAK = field("peak_mb", "peak RSS, MB", ",.0f")
SPEED = ratio("speed ÷ scikit-learn's", lambda m, c: (("scikit-learn", c), (m, c)))
THREADS = ratio("speed ÷ one thread's", lambda m, c: ((m + ONE_THREAD, c), (m, c)))
OVER_PEER = ratio("time ÷ scikit-learn's", over("scikit-learn"))
OVER_PDF = ratio("time ÷ pdf's", over("pdf"))
GROWTH = ratio("fit time ÷ the smallest table's", over_first_case)
FIT_AND_PREDICT = [
    field("seconds", "fit seconds", ".2f"),
    field("predict_seconds", "predict seconds", ".2f"),
    field("trees", "trees grown", ","),
    PEAK,
]
SMALL = {"n": 1000, "d": 4, "trees": 2240}
MEDIUM = {"n": 10_000, "d": 10, "trees": 500}
LARGE = {"n": 100_000, "d": 20, "trees": 100}
HUGE = {"n": 1_000_000, "d": 20, "trees": 200, "queries": 100_000}

SECTIONS = {
    "growth": Section(
        "A forest's growth with the number of rows (binned as by default, mu as in the paper)",
        "growth",
        ["binned", "mu"],
        [{"n": n, "d": 20, "trees": 32} for n in (100_000, 1_000_000)],
        [SECONDS, CPU, GROWTH],
        rounds=3,
    ),
    "executor": Section(
        "A default fit on two Dask workers",
        "executor",
        ["default"],
        [{"n": 100_000}],
        [
            SECONDS,
            CPU,
            field("worker_share", "share of CPU on the workers", ".2f"),
            field("scheduler_share", "on Dask's scheduler", ".2f"),
        ],
    ),
    "fit": Section(
        "Fit (RFCDE has one thread and bootstraps all rows, so its trees are larger)",
        "fit",
        ["scikit-learn", "econml", "rfcde", "mu", "theta", "mu" + ONE_THREAD, "theta" + ONE_THREAD],
        [SMALL, MEDIUM, LARGE],
        [SECONDS, CPU, SPEED, THREADS, PEAK],
    ),
    "paper": Section(
        "The paper's fit: D1, 1,000 rows, subsamples of 200",
        "paper",
        ["scikit-learn", "mu", "theta"],
        [{"trees": 2240}],
        [SECONDS, CPU, SPEED, PEAK],
    ),
    "predict": Section(
        "Prediction on a 100-point grid, against scikit-learn's of the 8 columns",
        "predict",
        ["scikit-learn", "pdf", "std_error"],
        [{**MEDIUM, "queries": 100_000}],
        [SECONDS, CPU, OVER_PEER, OVER_PDF, PEAK],
    ),
    "memory": Section(
        "Memory of prediction on a 100-point grid",
        "memory",
        ["pdf", "std_error"],
        [{**MEDIUM, "queries": queries} for queries in (25_000, 100_000, 400_000)],
        [
            field("output_mb", "output, MB", ",.1f"),
            field("held_mb", "held by the densities, MB", ",.1f"),
            field("scratch_mb", "peak scratch, MB", ",.1f"),
            PEAK,
        ],
    ),
    "scale": Section(
        "Fit and prediction on large tables",
        "scale",
        ["binned"],
        [{**HUGE, "n": 100_000}, HUGE],
        [*FIT_AND_PREDICT, GROWTH],
    ),
    "defaults": Section(
        "Default settings on large tables",
        "scale",
        ["default"],
        [{**HUGE, "n": 100_000, "trees": 0}, {**HUGE, "trees": 0}],
        [*FIT_AND_PREDICT, GROWTH],
    ),
    "size": Section(
        "Size of the saved model",
        "size",
        ["mu"],
        [{**case, "trees": 80} for case in (SMALL, MEDIUM, LARGE, {"n": HUGE["n"], "d": 20})],
        [field("tree_bytes", "bytes per tree", ",.0f"), field("fixed_bytes", "bytes once", ",.0f")],
    ),
    "start": Section(
        "A whole process that imports, fits and gives a band, beside `import sklearn.ensemble`",
        "start",
        ["import", "default"],
        [{"n": 300}],
        [
            field("first_seconds", "seconds, first use", ".1f"),
            ratio("÷ the import", over("import"), "first_seconds"),
            field("announced", "says it compiles", ""),
            field("seconds", "seconds, later", ".2f"),
            ratio("÷ the import", over("import")),
            PEAK,
        ],
        rounds=3,
    ),
}


def run_job(arguments: dict[str, Any], **environment: str) -> tuple[Result, float, str]:
    """The job's result, the seconds its process lived and what it wrote to stderr."""
    threads = str(arguments.get("threads", 2))
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), threads)
    started = time.perf_counter()
    process = subprocess.run(
        [sys.executable, str(Path(__file__).with_name("speed_jobs.py")), json.dumps(arguments)],
        env={**os.environ, **limits, **environment},
        capture_output=True,
        text=True,
        check=True,
    )
    seconds = time.perf_counter() - started
    return json.loads(process.stdout.splitlines()[-1]), seconds, process.stderr


def measure(job: str, method: str, case: Case) -> Result:
    arguments = {"job": job, "method": method.removesuffix(ONE_THREAD), **case}
    if method.endswith(ONE_THREAD):
        arguments["threads"] = 1
    if job != "start":
        return run_job(arguments)[0]
    # An installed package has its bytecode, and a checkout may not.
    compileall.compile_dir(Path(__file__).parents[1] / "pygrfdens", quiet=1)
    with tempfile.TemporaryDirectory() as empty:
        _, first, messages = run_job(arguments, NUMBA_CACHE_DIR=empty)
        runs = [run_job(arguments, NUMBA_CACHE_DIR=empty) for _ in range(3)]
    result, later, _ = min(runs, key=lambda run: run[1])
    announced = "compil" in messages.lower()
    return {**result, "first_seconds": first, "seconds": later, "announced": announced}


def shrink(case: Case) -> Case:
    """The case at a size that only shows whether the benchmark runs."""
    toy: Case = {name: 300 + case[name] // 1000 for name in ("n", "queries") if name in case}
    return {**case, **toy, **({"trees": 40} if case.get("trees") else {})}


def describe(case: Case) -> str:
    return ", ".join(f"{name}={value:,}" for name, value in case.items() if value)


def best_of(earlier: Result | None, result: Result) -> Result:
    return {name: min(value, (earlier or result)[name]) for name, value in result.items()}


def run_section(name: str, methods: list[str], fresh: bool, toy: bool) -> bool:
    """Measure what is due and print the section's table. False if a measurement failed."""
    section = SECTIONS[name]
    cases = [shrink(case) for case in section.cases] if toy else section.cases
    folder = f"speed{'-toy' if toy else ''}/{name}/"
    keys = {
        (method, position): folder + "-".join([method, *map(str, case.values())])
        for position, case in enumerate(cases)
        for method in section.methods
    }
    due = [run for run in keys if run[0] in methods and (fresh or read_result(keys[run]) is None)]
    lacking = [run for run in due if run[0] in OPTIONAL_PEERS and find_spec(run[0]) is None]
    notes = [f"{method} is not installed: see requirements.txt." for method, _ in lacking]
    measured: Results = {}
    failed = []
    for method, position in due * (1 if toy else section.rounds):
        run, case = (method, position), cases[position]
        if run in lacking or run in failed:
            continue
        print(f"{name}: {method} {describe(case)}", file=sys.stderr)
        try:
            measured[run] = best_of(measured.get(run), measure(section.job, method, case))
        except subprocess.CalledProcessError as error:
            print(error.stderr, file=sys.stderr)
            notes.append(f"{method} {describe(case)} failed, status {error.returncode}.")
            failed.append(run)
        write_result(keys[run], None if run in failed else measured[run])
    results = {run: result for run, key in keys.items() if (result := read_result(key))}
    rows = [
        [
            describe(cases[position]),
            method,
            *(cell(value(results, method, position), spec) for _, spec, value in section.columns),
        ]
        for method, position in results
    ]
    header = ["case", "method", *(heading for heading, _, _ in section.columns)]
    print(markdown(section.title, header, rows), flush=True)
    for note in dict.fromkeys(notes):
        print(note, end="\n\n")
    return not failed


def main() -> None:
    methods = list(dict.fromkeys(m for section in SECTIONS.values() for m in section.methods))
    parser = command_line(__doc__)
    parser.add_argument("--sections", nargs="+", choices=list(SECTIONS), default=list(SECTIONS))
    parser.add_argument(
        "--targets", dest="sections", action="store_const", const=TARGETS, help=" ".join(TARGETS)
    )
    parser.add_argument(
        "--methods", nargs="*", choices=methods, default=methods, help="none: only report"
    )
    parser.add_argument("--toy", action="store_true", help="tiny sizes, to check that it all runs")
    options = parser.parse_args()
    outcomes = [
        run_section(name, options.methods, options.fresh, options.toy) for name in options.sections
    ]
    sys.exit(0 if all(outcomes) else 1)


if __name__ == "__main__":
    main()
