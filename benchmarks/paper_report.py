"""Turn the replications of paper_studies.py into Markdown tables and Figure 1."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from paper_studies import (
    CENTRE,
    CURVE,
    DESIGNS,
    JOINT_POINTS,
    JOINT_ROWS,
    POINTS,
    STRONG_POINTS,
    Record,
    Study,
    joint_log_density,
)
from reporting import markdown
from scipy import integrate, stats

Results = dict[Study, Record]
Z = stats.norm.ppf(0.975)


@cache
def _published() -> pl.DataFrame:
    path = Path(__file__).with_name("paper_published.csv")
    return pl.read_csv(path, comment_prefix="#", schema_overrides={"table": pl.String})


def published(table: str, study: Study, statistic: str) -> tuple[float, ...]:
    """The paper's figures at the seven points, then its MISE (beside the biases only)."""
    estimator = f"s={study.s}" if study.s else study.kind
    keys = {"table": table, "design": study.design, "n": study.n, "estimator": estimator}
    return _published().filter(**keys, statistic=statistic).drop(*keys, "statistic").row(0)


def truth(study: Study, grid: np.ndarray) -> np.ndarray:
    return DESIGNS[study.design].pdf(grid, CENTRE)[0]


def bias(study: Study, record: Record) -> np.ndarray:
    return record["points"].mean(axis=0) - truth(study, POINTS)


def spread(record: Record) -> np.ndarray:
    return record["points"].std(axis=0, ddof=1)


def mise(study: Study, record: Record) -> float:
    return integrate.simpson((record["curve"] - truth(study, CURVE)) ** 2, x=CURVE).mean()


def covers(limits: np.ndarray, target: np.ndarray) -> np.ndarray:
    return (limits[..., 0] <= target) & (target <= limits[..., 1])


def coverage(study: Study, record: Record) -> np.ndarray:
    return covers(record["interval"], truth(study, POINTS)).mean(axis=0)


def symmetric_coverage(study: Study, record: Record) -> np.ndarray:
    return (np.abs(record["points"] - truth(study, POINTS)) <= Z * record["se"]).mean(axis=0)


def se_ratio(record: Record) -> np.ndarray:
    return record["se"].mean(axis=0) / spread(record)


def _count(results: Results) -> str:
    least = min(len(next(iter(record.values()))) for record in results.values())
    return f"{least} replications."


def _figures(*values: float, digits: int = 3) -> list[str]:
    return [f"{value:.{digits}f}" for value in values]


def _pairs(first: Iterable[float], second: Iterable[float]) -> list[str]:
    return [f"{a:z.3f} ({b:.2f})" for a, b in zip(first, second, strict=True)]


def _by_design(results: Results, design: str) -> Results:
    ordered = sorted(results, key=lambda study: study.n)
    return {study: results[study] for study in ordered if study.design == design}


def accuracy(table: str, results: Results) -> Iterable[str]:
    """Table 1 or S.1, one Markdown table for each design."""
    for design in DESIGNS:
        true = DESIGNS[design].pdf(POINTS, CENTRE)[0]
        rows = [["", "true density", "", *_figures(*true), ""]]
        for study, record in _by_design(results, design).items():
            label = f"forest, s={study.s}" if study.s else study.kind.replace("mle", "MLE")
            ours = _pairs(bias(study, record), spread(record))
            *biases, error = published(table, study, "bias")
            theirs = _pairs(biases, published(table, study, "sd")[:-1])
            rows.append([str(study.n), label, "ours", *ours, *_figures(mise(study, record))])
            rows.append(["", "", "paper", *theirs, *_figures(error)])
        note = f"Bias (standard deviation) at each y, and MISE on [0.15, 0.85]. {_count(results)}"
        if (table, design) == ("1", "D3"):
            note += " The paper's true values here belong to variance 20; ours to its stated 18."
        header = ["n", "estimator", "source", *map(str, POINTS), "MISE"]
        yield markdown(f"Table {table}, {design}", header, rows, note)


def inference(results: Results) -> Iterable[str]:
    """Table 2, and its summary by design."""
    rows, summary = [], []
    for design in DESIGNS:
        cells = _by_design(results, design)
        for study, record in cells.items():
            ours = _pairs(coverage(study, record), record["se"].mean(axis=0))
            theirs = _pairs(*(published("2", study, name)[:-1] for name in ("coverage", "se")))
            rows.append([design, str(study.n), str(study.s), "ours", *ours])
            rows.append(["", "", "", "paper", *theirs])
        summary.append([design, *_summarise(cells)])
    summary.append(["all", *_summarise(results)])
    note = f"Coverage of 95% intervals (mean standard error) at each y. {_count(results)}"
    yield markdown("Table 2", ["design", "n", "s", "source", *map(str, POINTS)], rows, note)
    header = ["design", "mean coverage", "least cell", "mean, symmetric intervals", "se / sd"]
    header += ["uniform band", "least uniform band", "paper's mean", "paper's least"]
    note = (
        "Over the cells of Table 2. sd is the spread across replications. A uniform band counts "
        "when it holds the true density at all 71 points of [0.15, 0.85]."
    )
    yield markdown("Coverage by design", header, summary, note)


def _summarise(results: Results) -> list[str]:
    cells = results.items()
    ours = [coverage(*cell) for cell in cells]
    symmetric = np.mean([symmetric_coverage(*cell) for cell in cells])
    ratio = np.mean([se_ratio(record) for record in results.values()])
    whole = [covers(rec["band"], truth(study, CURVE)).all(axis=1).mean() for study, rec in cells]
    theirs = [published("2", study, "coverage")[:-1] for study in results]
    pointwise = np.mean(ours), np.min(ours), symmetric, ratio
    return _figures(*pointwise, np.mean(whole), np.min(whole), np.mean(theirs), np.min(theirs))


def algorithm2(results: Results) -> str:
    rows = []
    for study, record in results.items():
        sizes = record["se"].mean(), spread(record).mean(), se_ratio(record).mean()
        theirs = np.mean(published("2", study, "se")[:-1])
        covered = symmetric_coverage(study, record).mean()
        rows.append([study.design, str(study.n), str(study.s), *_figures(*sizes, covered, theirs)])
    header = ["design", "n", "s", "se", "sd", "se / sd", "coverage", "paper's se"]
    note = f"Algorithm 2 as printed; means over the seven points. {_count(results)}"
    return markdown('jackknife="paper"', header, rows, note)


def parent(results: Results) -> str:
    rows = []
    for study, record in results.items():
        sizes = np.abs(bias(study, record)).max(), spread(record).mean(), mise(study, record)
        start = "[0.25, 0.75]⁴" if study.kind == "parent" else "all rows"
        rows.append([study.design, str(study.n), str(study.s), start, *_figures(*sizes)])
    header = ["design", "n", "s", "trees start from", "largest absolute bias", "mean sd", "MISE"]
    return markdown("parent_node", header, rows, f"Both on the same samples. {_count(results)}")


def strong(results: Results) -> str:
    ((study, record),) = results.items()
    columns = {
        "true density": stats.norm(1.5, 0.55).pdf(STRONG_POINTS),
        "mean estimate": record["points"].mean(axis=0),
        "sd": spread(record),
        "se": record["se"].mean(axis=0),
        "se / sd": se_ratio(record),
    }
    rows = [[name, *_figures(*values, values.mean())] for name, values in columns.items()]
    note = (
        "y = 3x₁ + 2 sin(2πx₂) + (0.3 + 0.5x₃)ε with uniform x, at the centre point; "
        f"n={study.n}, s={study.s}. {_count(results)}"
    )
    return markdown("Strong signal", ["y", *_figures(*STRONG_POINTS), "mean"], rows, note)


def clusters(results: Results) -> str:
    rows = []
    for study, record in results.items():
        plain = record["se"].mean()
        ratios = record["se_clustered"].mean() / plain, record["se_unclustered"].mean() / plain
        rows.append([study.design, str(study.n), str(study.s), *_figures(plain, *ratios)])
    header = ["design", "n", "s", "original se", "ratio with clusters", "ratio without"]
    note = f"Every row four times, with s and the leaf size scaled to match. {_count(results)}"
    return markdown("Repeated rows", header, rows, note)


def joint(results: Results) -> str:
    ((study, record),) = results.items()
    rows = np.repeat(JOINT_ROWS, len(JOINT_POINTS), axis=0)
    true = np.exp(joint_log_density(rows, np.tile(JOINT_POINTS, (len(JOINT_ROWS), 1))))
    shares = record["gains"][:, 0] / record["gains"][:, 1]
    figures = (
        shares.mean(),
        shares.min(),
        se_ratio(record).mean(),
        covers(record["interval"], true).mean(),
    )
    header = ["share of the true gain", "least share", "se / sd", "coverage"]
    note = (
        f"Standard normal pairs with correlation 1.6x₁ − 0.8, n={study.n}. The gain is in log "
        "density of new rows, over the true independent margins; errors are at five points for "
        f"each of three x. {_count(results)}"
    )
    return markdown("Two responses", header, [_figures(*figures)], note)


def figure(results: Results, path: Path) -> None:
    """Figure 1: the forest's sampling distribution at n = 1000, against the true density."""
    from matplotlib.figure import Figure

    studies = sorted((s for s in results if s.n == 1000), key=lambda s: (s.s, s.design))
    canvas = Figure(figsize=(10, 6), layout="constrained")
    panels = canvas.subplots(2, 3, sharex=True, sharey=True)
    grid = np.linspace(0, 1, 201)
    for ax, study in zip(panels.flat, studies, strict=True):
        estimates = results[study]["points"]
        low, median, high = np.percentile(estimates, [10, 50, 90], axis=0)
        ax.plot(grid, truth(study, grid), color="black", linewidth=1, label="true density")
        ax.plot(POINTS, estimates.mean(axis=0), "o", color="C0", markersize=4, label="mean")
        ax.plot(POINTS, median, "s", color="C1", markersize=8, fillstyle="none", label="median")
        ax.plot(POINTS, low, "^", color="black", markersize=5, label="10th percentile")
        ax.plot(POINTS, high, "v", color="black", markersize=5, label="90th percentile")
        ax.set(title=f"{study.design}, n = 1000, s = {study.s}", xlabel="y", ylabel="f(y | x)")
        ax.label_outer()
    canvas.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas.savefig(path, dpi=110)
