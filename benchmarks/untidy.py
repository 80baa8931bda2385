"""Coverage and log loss on real tables with unknown values or repeated rows, as Markdown.

    python benchmarks/untidy.py

Each is set beside a refit: without the unknown columns, or with each row once.
"""

import warnings
from functools import partial

import numpy as np
import polars as pl
from reporting import cached, cell, command_line, markdown
from tables import covariates_and_response, load_table, table_names

from pygrfdens import DensityForest, DensityWarning
from pygrfdens.data import read_training
from pygrfdens.data.copies import find_copies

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
    table = load_table(name)
    return covariates_and_response(table[np.random.default_rng(0).permutation(len(table))])


def scores(X: pl.DataFrame, y: np.ndarray, new: pl.DataFrame, truth: np.ndarray) -> list[float]:
    """The coverage of 90% intervals, and the log loss."""
    model = DensityForest(n_estimators=N_TREES, random_state=0, n_jobs=1).fit(X, y)
    law = model.predict_density(new)
    lower, upper = law.prediction_interval(0.9).T
    return [np.mean((lower <= truth) & (truth <= upper)), -law.logpdf(truth[:, None]).mean()]


def unknown(kind: str, name: str, detail: str) -> list[float]:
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
    return found + scores(rest[train], y[train], rest[test], y[test])


def repeated(name: str, way: str) -> list[float]:
    (X, y), draw = shuffled(name), np.random.default_rng(1)
    rows = {
        "stacked": np.tile(np.arange(N_REPEATED), 3),
        "bootstrap": draw.integers(N_REPEATED, size=N_REPEATED),
        "joined": np.repeat(np.arange(N_REPEATED), draw.integers(1, 6, N_REPEATED)),
    }[way]
    train, new, truth = X[rows], X[-N_TEST:], y[-N_TEST:]
    if way == "joined":
        train, new = (part.with_columns(added=draw.random(len(part))) for part in (train, new))
    once = np.unique(rows, return_index=True)[1]
    found = scores(train, y[rows], new, truth)
    return found + scores(train[once], y[rows[once]], new, truth)


def false_copies(folder: str | None) -> str:
    counts = {}
    for name in table_names(folder):
        data = read_training(*covariates_and_response(load_table(name, folder)))
        originals = find_copies(data.covariates, data.response)
        counts[name] = int(np.sum(originals != np.arange(len(originals))))
    found = {name: count for name, count in counts.items() if count}
    return f"Rows taken for copies in the {len(counts)} tables as they are: {found or 'none'}."


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--folder", help="more tables to search for false copies")
    options = parser.parse_args()
    warnings.simplefilter("ignore", DensityWarning)
    lines = []
    for kind, name, detail in CASES:
        study = repeated if kind == "repeated" else partial(unknown, kind)
        found = cached(
            f"untidy/{kind}-{name}-{detail}", partial(study, name, detail), options.fresh
        )
        lines.append([f"{kind}: {name}, {detail}", *(cell(found[i], ".2f") for i in (0, 2, 1, 3))])
    header = ["case", "coverage", "refit", "log loss", "refit"]
    print(markdown("Unknown values and repeated rows", header, lines))
    print(false_copies(options.folder))


if __name__ == "__main__":
    main()
