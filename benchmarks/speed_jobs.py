"""The measurements of speed.py, which runs each in a process of its own.

Usage: python speed_jobs.py '{"job": "fit", "method": "mu", "n": 1000, "d": 4, "trees": 100}'
Libraries are imported where they are used, so that none adds to another's memory.
"""

import json
import resource
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

N_BASIS = 8
LEAF_SIZE = 10
GRID = (np.arange(100) + 0.5) / 100
MEGABYTE = 1e6

Result = dict[str, float]


def sample(n: int, d: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    return X, rng.beta(1 + 2 * X[:, 0], 1 + 2 * X[:, 1])


def friedman(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    X = rng.random((n, 8))
    mean = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
    return X, mean + 10 * X[:, 3] + 5 * X[:, 4] + rng.standard_normal(n)


def basis(y: np.ndarray) -> np.ndarray:
    """Orthonormal Legendre polynomials on [0, 1], without the constant."""
    columns = np.polynomial.legendre.legvander(2 * y - 1, N_BASIS)
    return np.ascontiguousarray((columns * np.sqrt(2 * np.arange(N_BASIS + 1) + 1))[:, 1:])


def grow(
    method: str, X: np.ndarray, y: np.ndarray, trees: int, threads: int = 2, **ours: Any
) -> Any:
    """Fit the common job: half-samples, a quarter of the rows choosing splits, all features."""
    d = X.shape[1]
    if method == "scikit-learn":
        from sklearn.ensemble import RandomForestRegressor

        return RandomForestRegressor(
            trees, max_samples=0.25, min_samples_leaf=LEAF_SIZE, n_jobs=threads, random_state=0
        ).fit(X, basis(y))
    if method == "econml":
        from econml.grf import RegressionForest

        return RegressionForest(
            trees, max_samples=0.5, min_samples_leaf=LEAF_SIZE, n_jobs=threads, random_state=0
        ).fit(X, basis(y))
    if method == "rfcde":
        from rfcde import RFCDE

        # Its count of basis functions includes the constant.
        forest = RFCDE(trees, mtry=d, node_size=LEAF_SIZE, n_basis=N_BASIS + 1)
        forest.train(X, y)
        return forest
    from pygrfdens import DensityForest

    if method == "default":
        return DensityForest(n_jobs=threads, random_state=0).fit(X, y)
    settings = {"max_samples": 0.5, "mean_features": d, "n_estimators": trees, "split": method}
    if method == "binned":
        # Under any penalty, as by default, histograms cut the large nodes.
        settings |= {"split": "mu", "penalty": 1e-3}
    return DensityForest.paper(**settings, n_jobs=threads, random_state=0, **ours).fit(X, y)


def best_seconds(task: Callable[[], object]) -> Result:
    """The best of up to five runs, starting none after ten seconds."""
    runs: list[tuple[float, float]] = []
    while len(runs) < 5 and sum(wall for wall, _ in runs) < 10:
        wall, cpu = time.perf_counter(), time.process_time()
        task()
        runs.append((time.perf_counter() - wall, time.process_time() - cpu))
    return dict(zip(("seconds", "cpu_seconds"), min(runs), strict=True))


def fit(method: str, n: int, d: int, trees: int, threads: int = 2) -> Result:
    grow(method, *sample(400, d), 40, threads)
    X, y = sample(n, d)
    return best_seconds(lambda: grow(method, X, y, trees, threads))


def paper(method: str, trees: int) -> Result:
    """The paper's Monte Carlo fit: design D1, 1,000 rows, 100 of them choosing a tree's splits."""
    from sklearn.ensemble import RandomForestRegressor

    from pygrfdens import DensityForest
    from pygrfdens.datasets import D1

    X, y = D1.sample(1000, random_state=0)
    shared = {"n_estimators": trees, "n_jobs": 2, "random_state": 0}
    if method == "scikit-learn":
        model = RandomForestRegressor(max_samples=0.1, min_samples_leaf=LEAF_SIZE, **shared)
        y = basis(y)
    else:
        model = DensityForest.paper(max_samples=200, split=method, **shared)
    model.fit(X, y)
    return best_seconds(lambda: model.fit(X, y))


def predict(method: str, n: int, d: int, trees: int, queries: int) -> Result:
    """`method` is scikit-learn, or what to ask of our densities: pdf or std_error."""
    is_peer = method == "scikit-learn"
    model = grow(method if is_peer else "mu", *sample(n, d), trees, jackknife="groups")

    def answer(X: np.ndarray) -> np.ndarray:
        return model.predict(X) if is_peer else getattr(model.predict_density(X), method)(GRID)

    X_new = sample(queries, d, seed=1)[0]
    answer(X_new[:100])
    return best_seconds(lambda: answer(X_new))


def memory(method: str, n: int, d: int, trees: int, queries: int) -> Result:
    """Allocations are traced as well, since the fit's peak can hide the prediction's."""
    model = grow("mu", *sample(n, d), trees, jackknife="groups")
    X_new = sample(queries, d, seed=1)[0]
    getattr(model.predict_density(X_new[:100]), method)(GRID)
    tracemalloc.start()
    density = model.predict_density(X_new)
    output = getattr(density, method)(GRID)
    held, peak = tracemalloc.get_traced_memory()
    return {
        "output_mb": output.nbytes / MEGABYTE,
        "held_mb": (held - output.nbytes) / MEGABYTE,
        "scratch_mb": (peak - held) / MEGABYTE,
    }


def scale(method: str, n: int, d: int, trees: int, queries: int) -> Result:
    """One fit and one prediction, both too long to repeat."""
    X_new = sample(queries, d, seed=1)[0]
    grow(method, *sample(400, d), 40).predict_density(X_new[:100]).pdf(GRID)
    X, y = sample(n, d)
    start = time.perf_counter()
    model = grow(method, X, y, trees)
    fitted = time.perf_counter()
    model.predict_density(X_new).pdf(GRID)
    return {
        "seconds": fitted - start,
        "predict_seconds": time.perf_counter() - fitted,
        "trees": model.n_estimators_,
    }


def size(method: str, n: int, d: int, trees: int) -> Result:
    """The slope between two forests leaves out what is stored once, such as the training table."""
    sizes = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (trees, 2 * trees):
            path = Path(folder, str(count), "model")
            path.parent.mkdir()
            grow(method, *sample(n, d), count).save(path)
            sizes.append(sum(file.stat().st_size for file in path.parent.iterdir()))
    per_tree = (sizes[1] - sizes[0]) / trees
    return {"tree_bytes": per_tree, "fixed_bytes": sizes[0] - trees * per_tree}


def growth(method: str, n: int, d: int, trees: int) -> Result:
    grow(method, *sample(140_000, 2), 2)  # large enough to compile the histograms
    X, y = sample(n, d)
    return best_seconds(lambda: grow(method, X, y, trees))


def executor(method: str, n: int) -> Result:
    from distributed import Client, LocalCluster

    from pygrfdens import use_executor

    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, **local) as cluster,
        Client(cluster.scheduler_address) as client,
        use_executor(client),
    ):

        def clocks() -> np.ndarray:
            workers = sum(client.run(time.process_time).values())
            scheduler = client.run_on_scheduler(time.thread_time)
            return np.array([time.perf_counter(), time.process_time(), workers, scheduler])

        grow(method, *friedman(1000), 0)
        data, before = friedman(n), clocks()
        grow(method, *data, 0)
        wall, caller, workers, scheduler = clocks() - before
    total = caller + workers
    shares = {"worker_share": workers / total, "scheduler_share": scheduler / total}
    return {"seconds": wall, "cpu_seconds": total, **shares}


def start(method: str, n: int) -> Result:
    """The caller times the whole process."""
    if method == "import":
        import_module("sklearn.ensemble")
    else:
        X, y = friedman(n)
        grow(method, X, y, 0).predict_density(X[:1]).confidence_band()
    return {}


JOBS: dict[str, Callable[..., Result]] = {
    job.__name__: job for job in (fit, paper, predict, memory, scale, size, growth, executor, start)
}

if __name__ == "__main__":
    arguments = json.loads(sys.argv[1])
    result = JOBS[arguments.pop("job")](**arguments)
    # macOS counts bytes, and Linux kibibytes.
    unit = 1 if sys.platform == "darwin" else 1024
    result["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / MEGABYTE
    print(json.dumps(result))
