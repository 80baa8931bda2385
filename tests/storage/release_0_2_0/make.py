"""Wrote the files in this folder, which every later release must open. Never write them again.

It ran in this folder, with release 0.2.0 (commit be83ab2) first on PYTHONPATH.
"""

import json
import lzma
import pickle
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from questions import GRID, ROWS, errors, estimates

import pygrfdens
from pygrfdens import DensityForest, DensityWarning, QuadraticBoundary
from pygrfdens.baselines import KernelDensityRatio, TruncatedMLE
from pygrfdens.datasets import D2

CUBE = [[0.5, 0.4, 0.6, 0.5]]
FIXED = {"n_basis": 4, "penalty": 0.01, "min_samples_leaf": 10, "transform": None}


def draw(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "size": rng.random(n_rows),
        "income": np.exp(1.5 * rng.standard_normal(n_rows)),
        "age": np.where(rng.random(n_rows) < 0.15, np.nan, rng.random(n_rows)),
        "region": rng.choice(["north", "süd", "east"], n_rows),
    }
    return pl.DataFrame(columns), columns["size"], rng


def forest(**settings):
    return DensityForest(**FIXED | {"n_estimators": 24, "random_state": 1, "n_jobs": 1} | settings)


def forests():
    X, size, rng = draw(150)
    noise = rng.standard_normal(150)
    y = np.exp(size + 0.3 * noise)
    yield "process", forest(center=True).fit(X, 2 + np.sin(7 * size) + (0.05 + 0.3 * size) * noise)
    groups = {"sample_weight": np.arange(150) % 4, "clusters": np.arange(150) // 3}
    yield "gaps", forest(center=False, transform="log").fit(X, y, **groups)
    yield "joint", forest(n_basis=3).fit(X, {"a": y, "b": y + rng.random(150)})
    bounds = (0, QuadraticBoundary(columns=["income"]))
    yield "boundary", forest(center=False, support=bounds).fit(X, y)
    paper = {"n_estimators": 80, "max_samples": 50, "n_basis": 3, "min_samples_leaf": 5}
    published = DensityForest.paper(**paper, jackknife="paper", random_state=1, n_jobs=1)
    yield "paper", published.fit(X.select("size"), y / (1 + y))
    yield "masses", forest(point_masses=[0, 4]).fit(X, np.clip(4 * size + noise, 0, 4))
    latent = 1 + 2 * np.sin(7 * size) + 0.4 * noise
    yield "odds", forest(center=False).fit(X, np.maximum(latent, 0))
    counts = rng.poisson(np.exp(1.5 * size - 0.5))
    yield "counts", forest(center=False, point_masses="all").fit(X, counts)
    ratings = np.clip(np.round(4 * size + noise), 0, 4)
    yield "ratings", forest(point_masses="all").fit(X, ratings)

    X, size, rng = draw(300)
    modes = 2 + rng.choice([-2, 2], 300) * size + 0.1 * rng.standard_normal(300)
    yield "network", forest(center=True).fit(X.select("size", "region"), modes)
    # Most rows repeat another's covariates and nearly its response.
    kin = np.where(rng.random(300) < 0.8, np.arange(300) // 2 * 2, np.arange(300))
    close = rng.gamma(2, 1, 300)[kin] + 0.01 * rng.standard_normal(300)
    yield "neighbours", forest(center=True).fit(X[kin].select("size", "income"), close)


def parts(model):
    """The optional parts that a model holds, by the keys and kinds in its pickle."""
    found = set()

    def visit(value):
        if isinstance(value, dict):
            found.update(key for key, inner in value.items() if inner is not None)
            found.add(value.get("kind"))
        for inner in value.values() if isinstance(value, dict) else value:
            if isinstance(inner, dict | list):
                visit(inner)

    visit(model.__getstate__()["_document"])
    return found & {"gaussian_process", "scale", "network", "neighbours", "odds", "regression"}


def record(model):
    law = model.predict_density(ROWS)
    unseen = {f"out-of-bag {k}": v for k, v in estimates(model.oob_density()[:3]).items()}
    found = {"oob_score": model.oob_score_, "importances": model.feature_importances_}
    return estimates(law) | errors(law) | unseen | found


def others(models):
    """Every other public object that a program might have pickled, and its answers."""
    X, size, rng = draw(60)
    y, rows = size + rng.random(60), ROWS[:3]
    joint = models["joint"].predict_density(ROWS)
    laws = {
        "density": models["gaps"].predict_density(ROWS),
        "average": models["gaps"].predict_density(ROWS).average([1, 2, 3, 4, 5]),
        "out of bag": models["gaps"].oob_density()[:3],
        "masses": models["masses"].predict_density(ROWS),
        "average of counts": models["counts"].predict_density(rows).average(),
        "joint": joint,
        "marginal": joint.marginal(1),
    }
    objects = {
        "unfitted": forest(support=(0, QuadraticBoundary(n_cells=1)), n_basis=5),
        "boundary": QuadraticBoundary(columns=["size"]).fit(X, y),
        "kernel": KernelDensityRatio(columns=["size"]).fit(X, y),
        "mle": TruncatedMLE(D2).fit(*D2.sample(100, 0)),
        "design": D2,
        "warning": DensityWarning("Look."),
    }
    found = {
        "boundary": objects["boundary"].predict(rows),
        "kernel": objects["kernel"].pdf(GRID, rows),
        "mle": objects["mle"].pdf(GRID, CUBE),
        "design": D2.pdf(GRID, CUBE),
    }
    records = {f"pickled {name}": estimates(law) | errors(law) for name, law in laws.items()}
    return objects, laws, records | {"others": found}


def main():
    assert Path(pygrfdens.__file__).with_name("centre").exists(), "This is not release 0.2.0."
    warnings.simplefilter("ignore", DensityWarning)
    models = dict(forests())
    for name, model in models.items():
        print(name, sorted(parts(model)))
    records = {name: record(model) for name, model in models.items()}
    for name, model in models.items():
        model.save(file := Path(f"{name}.grfdens"))
        Path(f"{file}.xz").write_bytes(lzma.compress(file.read_bytes()))
        file.unlink()
    objects, laws, more = others(models)
    # The models after use, so that they hold what a model caches.
    for name, contents in {"models": models, "others": objects, "densities": laws}.items():
        Path(f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(contents)))
    lines = (
        f'"{name}": {json.dumps(found, default=np.ndarray.tolist)}'
        for name, found in (records | more).items()
    )
    Path("answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
