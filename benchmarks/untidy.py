"""Coverage and log loss on real tables with unknown values or repeated rows, as Markdown.

    python benchmarks/untidy.py
    PYTHONPATH=EARLIER_RELEASE python benchmarks/untidy.py --label 0.1.0

Results are cached for each label and case. The report shows all labels that are cached.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import polars as pl
from reporting import CACHE, cell, markdown, read_result, write_result
from tables import CLUSTER_COLUMNS, load_table, table_names

from pygrfdens import DensityForest, DensityWarning

N_TRAIN, N_TEST, N_REPEATED, N_TREES = 2000, 500, 600, 300
# The kind of case, the table, and the columns made unknown or the way that rows are repeated.
CASES = [
    ("gap", "diamonds", "carat"),
    ("gap", "diamonds", "carat x y z"),
    ("gap", "ames", "area"),
    ("gap", "quakes", "long"),
    ("gap", "wages", "education"),
    ("new level", "texas", "city"),
    ("new level", "ames", "Neighborhood"),
    ("new level", "diamonds", "clarity"),
    ("repeated", "ames", "stacked"),
    ("repeated", "wages", "stacked"),
    ("repeated", "credit", "bootstrap"),
    ("repeated", "food", "bootstrap"),
    ("repeated", "diamonds", "joined"),
    ("repeated", "scores", "joined"),
]


def shuffled(name: str) -> tuple[pl.DataFrame, np.ndarray]:
    table = load_table(name).drop("fold", *CLUSTER_COLUMNS, strict=False)
    table = table[np.random.default_rng(0).permutation(len(table))]
    return table[:, :-1], table[:, -1].cast(pl.Float64).to_numpy()


def scores(X: pl.DataFrame, y: np.ndarray, new: pl.DataFrame, truth: np.ndarray) -> list[float]:
    """The coverage of 90% intervals, and the log loss."""
    model = DensityForest(n_estimators=N_TREES, random_state=0, n_jobs=1).fit(X, y)
    law = model.predict_density(new)
    lower, upper = law.prediction_interval(0.9).T
    return [np.mean((lower <= truth) & (truth <= upper)), -law.logpdf(truth[:, None]).mean()]


def unknown(kind: str, name: str, detail: str, with_refit: bool) -> list[float]:
    (X, y), columns = shuffled(name), detail.split()
    if kind == "gap":
        is_new = np.arange(len(y)) < min(N_TEST, len(y) // 3)
    else:
        X = X.cast({detail: pl.String})
        is_new = X[detail].is_in(X[detail].unique().sort().to_list()[1::3]).to_numpy()
    train, test = np.flatnonzero(~is_new)[:N_TRAIN], np.flatnonzero(is_new)[:N_TEST]
    blanks = [pl.lit(None, X[column].dtype).alias(column) for column in columns if kind == "gap"]
    found = scores(X[train], y[train], X[test].with_columns(blanks), y[test])
    rest = X.drop(columns)
    return found + (scores(rest[train], y[train], rest[test], y[test]) if with_refit else [])


def repeated(name: str, way: str, with_refit: bool) -> list[float]:
    (X, y), draw = shuffled(name), np.random.default_rng(1)
    rows = {
        "stacked": np.tile(np.arange(N_REPEATED), 3),
        "bootstrap": draw.integers(N_REPEATED, size=N_REPEATED),
        "joined": np.repeat(np.arange(N_REPEATED), draw.integers(1, 6, N_REPEATED)),
    }[way]
    train, new, truth = X[rows], X[-N_TEST:], y[-N_TEST:]
    if way == "joined":
        train, new = (own.with_columns(added=draw.random(len(own))) for own in (train, new))
    once = np.unique(rows, return_index=True)[1]
    found = scores(train, y[rows], new, truth)
    return found + (scores(train[once], y[rows[once]], new, truth) if with_refit else [])


def result(label: str, case: tuple[str, str, str], run: bool) -> Any:
    key = f"untidy/{label}/{'-'.join(case)}"
    if (found := read_result(key)) is None and run:
        with_refit = label == "now"
        found = (
            repeated(*case[1:], with_refit) if case[0] == "repeated" else unknown(*case, with_refit)
        )
        write_result(key, found)
    return found


def false_copies(folder: str | None) -> str:
    from pygrfdens.data import read_training
    from pygrfdens.data.copies import find_copies

    counts = {}
    for name in table_names(folder):
        table = load_table(name, folder)
        table = table[:, : table.columns.index("fold")].drop(CLUSTER_COLUMNS, strict=False)
        data = read_training(table, table.columns[-1])
        originals = find_copies(data.covariates, data.response)
        counts[name] = int(np.sum(originals != np.arange(len(table))))
    found = {name: count for name, count in counts.items() if count}
    return f"Rows taken for copies in the {len(counts)} tables as they are: {found or 'none'}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--label", default="now", help="names the pygrfdens that is imported")
    parser.add_argument("--folder", help="more tables to search for false copies")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DensityWarning)
    for case in CASES:
        result(arguments.label, case, run=True)
    earlier = sorted({path.name for path in (CACHE / "untidy").iterdir()} - {"now"})
    lines = []
    for case in CASES:
        now = result("now", case, run=False) or [None] * 4
        pairs = [now[:2], *(result(own, case, run=False) or [None] * 2 for own in earlier), now[2:]]
        numbers = [cell(pair[measure], ".2f") for measure in (0, 1) for pair in pairs]
        lines.append([f"{case[0]}: {case[1]}, {case[2]}", *numbers])
    header = [name for first in ("coverage", "log loss") for name in (first, *earlier, "refit")]
    print(markdown("Unknown values and repeated rows", ["case", *header], lines))
    if arguments.label == "now":
        print(false_copies(arguments.folder))


if __name__ == "__main__":
    main()
