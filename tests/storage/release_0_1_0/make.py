"""Wrote the files in this folder, which every later release must open. Never write them again.

It ran in this folder, with release 0.1.0 (commit 3db89a2) first on PYTHONPATH.
"""

import datetime as dt
import json
import pickle
import warnings
from pathlib import Path

import joblib
import numpy as np
import polars as pl
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from users_code import GRID, ROWS, Labelled, answers, ceiling, limits

import pygrfdens
from pygrfdens import DensityForest, DensityWarning, QuadraticBoundary
from pygrfdens.baselines import KernelDensityRatio, TruncatedMLE
from pygrfdens.datasets import D2

N = 120
NUMBERS, CUBE = ["size"], [[0.5, 0.4, 0.6, 0.5]]
FIXED = {"n_basis": 4, "penalty": 0.01, "min_samples_leaf": 5, "transform": None, "center": False}


def draw(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    size, region = rng.random(n_rows), rng.choice(["north", "süd", "east"], n_rows)
    age = np.where(rng.random(n_rows) < 0.15, np.nan, rng.random(n_rows))
    days = [dt.date(2024, 1, 1) + dt.timedelta(k % 90) for k in range(n_rows)]
    noise = (0.03 + 0.5 * size**2) * rng.standard_normal(n_rows)
    price = np.exp((size > 0.5) + 0.3 * (region == "north") + noise - 0.4)
    return pl.DataFrame({"size": size, "age": age, "region": region, "day": days}), price


def forest(**settings):
    return DensityForest(**{"n_estimators": 40, "random_state": 1, "n_jobs": 1} | settings)


def forests():
    X, y = draw(N)
    rng, few = np.random.default_rng(5), X.select("size", "region")
    groups = {"sample_weight": np.arange(N) % 4, "clusters": np.arange(N) // 3}
    box = {"day": (dt.date(2024, 1, 3), None)}
    paper = {"n_estimators": 80, "max_samples": 50, "n_basis": 3, "min_samples_leaf": 5}
    many, many_y = draw(240)
    yield "tuned", forest().fit(few, np.exp(0.5 * rng.standard_normal(N)))
    yield "centred", forest().fit(few, 4 * X["size"].to_numpy() + rng.normal(0, 0.4, N))
    yield "scaled", forest(center=True, n_estimators=20).fit(many.select(few.columns), many_y)
    yield "zeros", forest().fit(few, np.where(rng.random(N) < 0.3, 0, y))
    yield "logged", forest(**FIXED | {"transform": "log"}).fit(few, y, **groups)
    bounds = (0, QuadraticBoundary(columns=["size"]))
    yield "boundary", forest(**FIXED, support=bounds).fit(few, y)
    published = DensityForest.paper(**paper, jackknife="paper", random_state=1, n_jobs=1)
    yield "paper", published.fit(X.select("size"), y / (1 + y))
    yield "joint", forest(**FIXED | {"n_basis": 3}).fit(few, {"a": y, "b": y + rng.random(N)})
    yield "dates", forest(**FIXED, parent_node=box).fit(X, y)
    yield "function", forest(**FIXED, support=(0, ceiling)).fit(few, y)
    yield "subclass", Labelled(**FIXED, n_estimators=20, random_state=1).fit(few, y)


def record(model):
    law = model.predict_density(ROWS)
    found = answers(law) | {
        "oob_score": model.oob_score_,
        "importances": model.feature_importances_,
    }
    if not hasattr(law, "marginal"):
        found["plain band"] = limits(law.confidence_band(GRID))
        found["plain uniform band"] = limits(law.confidence_band(GRID, uniform=True))
    return found


def others(models):
    """Every other public object that a program might have pickled, and its answers."""
    X, y = draw(60)
    matrix, rows = X.select(NUMBERS).to_numpy(), ROWS.select(NUMBERS).to_numpy()
    steps = [("scale", StandardScaler()), ("forest", forest(**FIXED, n_estimators=10))]
    search = GridSearchCV(Pipeline(steps), {"forest__n_basis": [2, 3]}, cv=2).fit(matrix, y)
    joint = models["joint"].predict_density(ROWS)
    objects = {
        "unfitted": forest(support=(0, QuadraticBoundary(n_cells=1)), n_basis=5),
        "boundary": QuadraticBoundary(columns=NUMBERS).fit(X, y),
        "kernel": KernelDensityRatio(columns=NUMBERS).fit(X, y),
        "mle": TruncatedMLE(D2).fit(*D2.sample(100, 0)),
        "design": D2,
        "warning": DensityWarning("Look."),
        "density": models["logged"].predict_density(ROWS),
        "out of bag": models["logged"].oob_density()[:3],
        "joint": joint,
        "marginal": joint.marginal(1),
    }
    found = {
        "boundary": objects["boundary"].predict(ROWS),
        "kernel": objects["kernel"].pdf(GRID, ROWS),
        "mle": objects["mle"].pdf(GRID, CUBE),
        "design": D2.pdf(GRID, CUBE),
        "search": search.predict(rows),
        "out of bag": objects["out of bag"].pdf(GRID),
    }
    return objects, search, found


def main():
    assert Path(pygrfdens.__file__).with_name("fitted.py").exists(), "This is not release 0.1.0."
    warnings.simplefilter("ignore", DensityWarning)
    models = dict(forests())
    records = {name: record(model) for name, model in models.items()}
    for name, model in models.items():
        if name not in ("function", "subclass"):
            model.save(f"{name}.grfdens")
        # After use, so that they hold what a model caches.
        if name in ("function", "subclass", "scaled", "boundary"):
            Path(f"{name}.pickle").write_bytes(pickle.dumps(model))
    Path("dates.pickle").write_bytes(pickle.dumps(models["dates"], protocol=2))
    joblib.dump(models["paper"], "paper.joblib")
    objects, search, records["others"] = others(models)
    Path("others.pickle").write_bytes(pickle.dumps(objects))
    Path("search.pickle").write_bytes(pickle.dumps(search))
    lines = (
        f'"{name}": {json.dumps(own, default=np.ndarray.tolist)}' for name, own in records.items()
    )
    Path("answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
