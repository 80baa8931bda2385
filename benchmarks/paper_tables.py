"""Reproduce the paper's Tables 1, 2 and S.1 and Figure 1, and study the standard errors.

Markdown goes to stdout. Finished blocks of replications are cached, so an interrupted run resumes.

parts:
  kernel, mle  the comparators' rows of Tables 1 and S.1
  forest       the forest's rows of Table 1, Table 2, coverage by design, Figure 1
  supplement   the forest's rows of Table S.1
  strong       standard errors on a strong signal
  algorithm2   the bias of jackknife="paper"            (at most 100 replications)
  parent       the effect of parent_node=(0.25, 0.75)   (at most 100 replications)
  clusters     repeated rows, with and without clusters (at most 100 replications)
  joint        DensityForest() on two responses         (at most 100 replications)
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import paper_report as report
import paper_studies
from paper_studies import DESIGNS, Record, Study, run_block
from reporting import command_line, read_result, write_result
from tqdm import tqdm

HERE = Path(__file__).resolve().parent
BLOCK = 25
SHORT_PARTS, SHORT_REPLICATIONS = ("algorithm2", "parent", "clusters", "joint"), 100


def _studies(kinds: list[str], sizes: list[tuple[int, int]]) -> list[Study]:
    return [Study(kind, design, n, s) for design in DESIGNS for n, s in sizes for kind in kinds]


PARTS = {
    "kernel": _studies(["kernel"], [(500, 0), (1000, 0)]),
    "mle": _studies(["mle"], [(500, 0), (1000, 0)]),
    "forest": _studies(["forest"], [(500, 125), (500, 250), (1000, 200), (1000, 400)]),
    "supplement": _studies(["supplement"], [(500, 75), (500, 200), (1000, 125), (1000, 375)]),
    "strong": [Study("strong", "sine", 2000, 400)],
    "algorithm2": _studies(["algorithm2"], [(1000, 200)]),
    "parent": _studies(["forest", "parent"], [(1000, 200)]),
    "clusters": _studies(["clusters"], [(500, 125)]),
    "joint": [Study("joint", "normal", 4000)],
}


@contextmanager
def open_executor(jobs: int, scheduler: str | None) -> Iterator[Executor]:
    """Where blocks run: here, in local processes, or on Dask workers that have pygrfdens."""
    if scheduler is not None:
        from distributed import Client

        with Client(scheduler) as client:
            client.upload_file(paper_studies.__file__)
            yield client.get_executor(pure=False)
    elif jobs == 1:
        with ThreadPoolExecutor(1) as executor:
            yield executor
    else:
        # Each process has one core to itself; children read these as they start.
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
            os.environ.setdefault(name, "1")
        with ProcessPoolExecutor(jobs, mp_context=get_context("spawn")) as executor:
            yield executor


def blocks(study: Study, replications: int) -> dict[str, range]:
    """By their keys in the cache."""
    spans = [range(at, min(at + BLOCK, replications)) for at in range(0, replications, BLOCK)]
    return {f"paper/{study.name}/{span.start}-{span.stop}": span for span in spans}


def compute(missing: dict[str, tuple[Study, range]], executor: Executor) -> None:
    # Early replications of every study go first, so that a cut run can be reported in full.
    order = sorted(missing, key=lambda key: missing[key][1].start)
    keys = {executor.submit(run_block, *missing[key]): key for key in order}
    try:
        for future in tqdm(as_completed(keys), total=len(keys), unit="block", mininterval=5):
            write_result(keys[future], future.result())
    finally:
        for future in keys:
            future.cancel()


def load(keys: list[str]) -> Record:
    records = [read_result(key) for key in keys]
    return {name: np.concatenate([record[name] for record in records]) for name in records[0]}


def tables(results: dict[str, report.Results]) -> Iterator[str]:
    comparators = results.get("kernel", {}) | results.get("mle", {})
    if "forest" in results or comparators:
        yield from report.accuracy("1", results.get("forest", {}) | comparators)
    if "forest" in results:
        yield from report.inference(results["forest"])
    if "supplement" in results:
        yield from report.accuracy("S.1", results["supplement"] | comparators)
    for part in ("strong", *SHORT_PARTS):
        if part in results:
            yield getattr(report, part)(results[part])


def parse_arguments() -> argparse.Namespace:
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    parser.add_argument("--replications", type=int, default=500, help="default: 500")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, help="local processes (default: one per core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument("--figure", type=Path, default=HERE.parent / "docs/img/figure1.png")
    options = parser.parse_args()
    if options.replications < 2:
        parser.error("--replications must be at least 2")
    if options.jobs is not None and options.jobs < 1:
        parser.error("--jobs must be at least 1")
    return options


def main() -> None:
    options = parse_arguments()
    plan, needed = {}, {}
    for part in options.only:
        cap = SHORT_REPLICATIONS if part in SHORT_PARTS else options.replications
        plan[part] = {study: blocks(study, min(cap, options.replications)) for study in PARTS[part]}
        for study, spans in plan[part].items():
            needed |= {key: (study, span) for key, span in spans.items()}
    missing = {key: task for key, task in needed.items() if options.fresh or not read_result(key)}
    print(f"{len(needed) - len(missing)} of {len(needed)} blocks are cached.", file=sys.stderr)
    if missing:
        with open_executor(options.jobs or os.cpu_count() or 1, options.scheduler) as executor:
            compute(missing, executor)

    results = {
        part: {study: load(list(spans)) for study, spans in studies.items()}
        for part, studies in plan.items()
    }
    print("\n".join(tables(results)))
    if "forest" in results:
        report.figure(results["forest"], options.figure)
        print(f"Figure 1: {options.figure}", file=sys.stderr)


if __name__ == "__main__":
    main()
