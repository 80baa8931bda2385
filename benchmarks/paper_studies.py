"""What one replication of each Monte Carlo study computes. Run them with paper_tables.py."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

import pygrfdens
from pygrfdens.baselines import KernelDensityRatio, TruncatedMLE
from pygrfdens.datasets import D1, D2, D3

DESIGNS = {design.name: design for design in (D1, D2, D3)}
CENTRE = np.full((1, 4), 0.5)
POINTS = np.arange(1, 8) / 8
CURVE = np.linspace(0.15, 0.85, 71)
# At the centre, the strong signal's y is normal with mean 1.5 and standard deviation 0.55.
STRONG_POINTS = 1.5 + 0.55 * np.linspace(-1.5, 1.5, 7)
JOINT_ROWS = np.array([[0.2, 0.5, 0.5], [0.5, 0.5, 0.5], [0.8, 0.5, 0.5]])
JOINT_POINTS = np.array([[0, 0], [1, 1], [1, -1], [-0.5, 0.5], [-1, 0]])
REPEATS = 4

Record = dict[str, np.ndarray]


@dataclass(frozen=True)
class Study:
    """One estimator on one design and sample size. `s` is the forest's subsample size."""

    kind: str
    design: str
    n: int
    s: int = 0

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.design}-n{self.n}" + (f"-s{self.s}" if self.s else "")


def run_block(study: Study, replications: range) -> Record:
    """Stack the records of some replications."""
    records = [replicate(study, index) for index in replications]
    return {key: np.stack([record[key] for record in records]) for key in records[0]}


def replicate(study: Study, index: int) -> Record:
    # The estimator is not in the seed, so that all are compared on the same samples.
    rng = np.random.default_rng([index, study.n, *study.design.encode()])
    if study.kind == "joint":
        return _joint(study.n, rng)
    if study.design == "sine":
        X = rng.random((study.n, 4))
        noise = (0.3 + 0.5 * X[:, 2]) * rng.standard_normal(study.n)
        y = 3 * X[:, 0] + 2 * np.sin(2 * np.pi * X[:, 1]) + noise
    else:
        X, y = DESIGNS[study.design].sample(study.n, rng)
    if study.kind == "kernel":
        return _baseline(KernelDensityRatio(columns=[0, 1, 2]).fit(X, y))
    if study.kind == "mle":
        return _baseline(TruncatedMLE(DESIGNS[study.design]).fit(X, y))
    seed = int(rng.integers(2**31))
    return _forest(study, X, y, seed)


def _from_band(band: pl.DataFrame) -> Record:
    return {
        "points": band["density"].to_numpy(),
        "se": band["std_error"].to_numpy(),
        "interval": band.select("lower", "upper").to_numpy(),
    }


def joint_log_density(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Of standard normal pairs with correlation 1.6 x₁ − 0.8."""
    rho, (a, b) = 1.6 * X[:, 0] - 0.8, Y.T
    form = (a**2 - 2 * rho * a * b + b**2) / (1 - rho**2)
    return -form / 2 - np.log(2 * np.pi * np.sqrt(1 - rho**2))


def _joint(n: int, rng: np.random.Generator) -> Record:
    X, Y = rng.random((2 * n, 3)), rng.standard_normal((2 * n, 2))
    rho = 1.6 * X[:, 0] - 0.8
    Y[:, 1] = rho * Y[:, 0] + np.sqrt(1 - rho**2) * Y[:, 1]
    model = pygrfdens.DensityForest(n_jobs=1, random_state=rng, progress=False).fit(X[:n], Y[:n])
    independent = np.mean(-np.sum(Y[n:] ** 2, axis=1) / 2 - np.log(2 * np.pi))
    scores = np.array([model.score(X[n:], Y[n:]), joint_log_density(X[n:], Y[n:]).mean()])
    band = model.predict_density(JOINT_ROWS).confidence_band(JOINT_POINTS)
    return _from_band(band) | {"gains": scores - independent}


def _baseline(model: KernelDensityRatio | TruncatedMLE) -> Record:
    return {"points": model.pdf(POINTS, CENTRE)[0], "curve": model.pdf(CURVE, CENTRE)[0]}


def _forest(study: Study, X: np.ndarray, y: np.ndarray, seed: int) -> Record:
    def at_centre(
        X: np.ndarray, y: np.ndarray, clusters: np.ndarray | None = None, **overrides: object
    ) -> pygrfdens.ConditionalDensity:
        settings = {"max_samples": study.s, "n_jobs": 1, "random_state": seed, "progress": False}
        model = pygrfdens.DensityForest.paper(**settings | overrides)
        return model.fit(X, y, clusters=clusters).predict_density(CENTRE)

    if study.kind == "strong":
        density = at_centre(X, y, support=("min", "max"))
        return {"points": density.pdf(STRONG_POINTS)[0], "se": density.std_error(STRONG_POINTS)[0]}
    if study.kind == "clusters":
        rows = np.repeat(np.arange(study.n), REPEATS)
        scaled = {"max_samples": study.s / study.n, "min_samples_leaf": 10 * REPEATS}
        return {
            "se": at_centre(X, y).std_error(POINTS)[0],
            "se_clustered": at_centre(X[rows], y[rows], rows, **scaled).std_error(POINTS)[0],
            "se_unclustered": at_centre(X[rows], y[rows], **scaled).std_error(POINTS)[0],
        }

    variants = {"algorithm2": {"jackknife": "paper"}, "parent": {"parent_node": (0.25, 0.75)}}
    density = at_centre(X, y, **variants.get(study.kind, {}))
    record = {"points": density.pdf(POINTS)[0], "curve": density.pdf(CURVE)[0]}
    if study.kind == "algorithm2":
        record["se"] = density.std_error(POINTS)[0]
    if study.kind == "forest":
        record |= _from_band(density.confidence_band(POINTS))
        uniform = density.confidence_band(CURVE, uniform=True)
        record["band"] = uniform.select("lower", "upper").to_numpy()
    return record
