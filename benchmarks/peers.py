"""The rival density estimators, each tuned for log loss on a fifth of its training rows.

All get one-hot categories and median-filled gaps, and model log y where y is positive and skewed.
The kernel and the series can be zero at a test point, so each is mixed with a wide Student-t
density whose weight is tuned too.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from joblib import parallel_config
from scipy import fft, sparse, stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import GroupShuffleSplit
from threadpoolctl import threadpool_limits

BACKGROUND = stats.t(3)
BACKGROUND_WEIGHTS = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3)
# Enough to choose a few settings, and it bounds the memory of tuning.
MAX_TUNING_ROWS = 3000


@dataclass(frozen=True)
class Tabulated:
    """Densities that are linear between shared nodes, one row each."""

    nodes: np.ndarray
    values: np.ndarray

    @classmethod
    def with_background(cls, core: np.ndarray, values: np.ndarray, weight: float) -> Self:
        tail = np.geomspace(core[1] - core[0], 10 * np.ptp(core), 100)
        nodes = np.concatenate([core[0] - tail[::-1], core, core[-1] + tail])
        mixed = (1 - weight) * np.pad(values, ((0, 0), (len(tail), len(tail))))
        mixed += weight * BACKGROUND.pdf(nodes)
        return cls(nodes, mixed / np.trapezoid(mixed, nodes)[:, None])

    def logpdf(self, z: np.ndarray) -> np.ndarray:
        rows = zip(z, self.values, strict=True)
        with np.errstate(divide="ignore"):
            return np.log([np.interp(at, self.nodes, row, left=0, right=0) for at, row in rows])

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        cells = (self.values[:, 1:] + self.values[:, :-1]) / 2 * np.diff(self.nodes)
        cdf = np.pad(cells.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.array([np.interp(levels, row, self.nodes) for row in cdf])


@dataclass(frozen=True)
class PeerDensity:
    """A law of the standardised response, seen in the units of y."""

    law: Any
    log: bool
    location: float
    scale: float

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        working = np.log(y) if self.log else y
        density = self.law.logpdf((working - self.location) / self.scale) - np.log(self.scale)
        return density - working if self.log else density

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        working = self.location + self.scale * self.law.ppf(levels)
        return np.exp(working) if self.log else working


class Peer(ABC):
    """The preparation that the peers share. Subclasses see a matrix and a standardised z."""

    def fit(self, X: pl.DataFrame, y: np.ndarray, clusters: np.ndarray | None = None) -> Self:
        self.medians = {c.name: c.median() for c in X if c.dtype.is_numeric()}
        self.levels = {c.name: c.unique().sort().to_list() for c in X if c.name not in self.medians}
        self.log = bool(y.min() > 0 and stats.skew(y) > 1)
        working = np.log(y) if self.log else y
        self.location, self.scale = float(working.mean()), float(working.std())
        groups = np.arange(len(y)) if clusters is None else clusters
        train, held = next(GroupShuffleSplit(1, test_size=0.2, random_state=0).split(y, y, groups))
        held = np.random.default_rng(0).permutation(held)
        with threadpool_limits(1), parallel_config(backend="sequential"):
            self._fit(self._encode(X), (working - self.location) / self.scale, train, held)
        return self

    def predict_density(self, X: pl.DataFrame) -> PeerDensity:
        with threadpool_limits(1), parallel_config(backend="sequential"):
            return PeerDensity(self._law(self._encode(X)), self.log, self.location, self.scale)

    def _encode(self, X: pl.DataFrame) -> np.ndarray:
        columns = [X[name].cast(float).fill_null(fill) for name, fill in self.medians.items()]
        for name, levels in self.levels.items():
            columns += [X[name].eq_missing(level) for level in levels]
        return np.column_stack([column.to_numpy() for column in columns]).astype(float)

    @abstractmethod
    def _fit(self, X: np.ndarray, z: np.ndarray, train: np.ndarray, held: np.ndarray) -> None: ...

    @abstractmethod
    def _law(self, X: np.ndarray) -> Any:
        """An object with `logpdf` of an (m, g) array and `ppf` of a vector of levels."""


def best_mixture(density: np.ndarray, z: np.ndarray) -> tuple[float, float]:
    """The least log loss over the background's weights, and that weight."""
    background = BACKGROUND.pdf(z)
    return min(
        (-np.log((1 - weight) * density + weight * background).mean(), weight)
        for weight in BACKGROUND_WEIGHTS
    )


class NGBoost(Peer):
    """Natural gradient boosting of a normal law, with default trees and early stopping."""

    def _fit(self, X: np.ndarray, z: np.ndarray, train: np.ndarray, held: np.ndarray) -> None:
        from ngboost import NGBRegressor

        self.model = NGBRegressor(
            n_estimators=1000, learning_rate=0.03, verbose=False, random_state=0
        )
        self.model.fit(X[train], z[train], X[held], z[held], early_stopping_rounds=30)

    def _law(self, X: np.ndarray) -> Any:
        normal = self.model.pred_dist(X, max_iter=self.model.best_val_loss_itr + 1).params
        return stats.norm(normal["loc"][:, None], normal["scale"][:, None])


class CatBoost(Peer):
    """CatBoost's normal law, `RMSEWithUncertainty`, with default trees and early stopping."""

    n_threads = 1

    def _regressor(self) -> Any:
        from catboost import CatBoostRegressor

        return CatBoostRegressor(
            loss_function="RMSEWithUncertainty",
            thread_count=self.n_threads,
            random_seed=0,
            verbose=False,
            allow_writing_files=False,
        )

    def _fit(self, X: np.ndarray, z: np.ndarray, train: np.ndarray, held: np.ndarray) -> None:
        self.model = self._regressor()
        self.model.fit(X[train], z[train], eval_set=(X[held], z[held]), early_stopping_rounds=50)

    def _law(self, X: np.ndarray) -> Any:
        mean, variance = self.model.predict(X, "RMSEWithUncertainty", thread_count=1).T
        return stats.norm(mean[:, None], np.sqrt(variance)[:, None])


class ForestKernel(Peer):
    """A Gaussian kernel on the neighbour weights of a scikit-learn forest of 100 trees.

    Tunes the leaf size, the features per split and the bandwidth, which is a multiple of either
    each row's own spread or the median spread.
    """

    N_NODES = 4096
    LEAF_SIZES = (80, 40, 20, 10, 5, 2)
    FACTORS = np.geomspace(0.07, 1.5, 10)

    def _fit(self, X: np.ndarray, z: np.ndarray, train: np.ndarray, held: np.ndarray) -> None:
        margin = 0.25 * np.ptp(z)
        self.nodes, self.step = np.linspace(
            z.min() - margin, z.max() + margin, self.N_NODES, retstep=True
        )
        held = held[:MAX_TUNING_ROWS]
        trials = {}

        def attempt(leaf_size: int, features: float) -> float:
            self._grow(X[train], z[train], leaf_size, features)
            trials[leaf_size, features] = self._tune_kernel(X[held], z[held])
            return trials[leaf_size, features][0]

        for features in (1.0, 0.4) if X.shape[1] > 1 else (1.0,):
            previous = np.inf
            for leaf_size in self.LEAF_SIZES:
                loss = attempt(leaf_size, features)
                # Small leaves are the costly ones: stop once they have clearly begun to hurt.
                if loss > previous + 0.005:
                    break
                previous = loss
        best = min(trials, key=lambda setting: trials[setting][0])
        _, self.weight, self.factor, self.shared_spread = trials[best]
        self._grow(X, z, *best)

    def _grow(self, X: np.ndarray, z: np.ndarray, leaf_size: int, features: float) -> None:
        self.forest = RandomForestRegressor(
            100, min_samples_leaf=leaf_size, max_features=features, random_state=0
        ).fit(X, z)
        bins = np.rint((z - self.nodes[0]) / self.step).astype(int)
        counts = self._leaves(X).T @ _indicators(bins[:, None], self.N_NODES)
        totals = np.maximum(counts.sum(axis=1), 1) * len(self.forest)
        self.leaf_histograms = (sparse.diags_array(1 / totals) @ counts).tocsr()

    def _leaves(self, X: np.ndarray) -> sparse.csr_array:
        offsets = np.cumsum([0] + [tree.tree_.node_count for tree in self.forest])
        return _indicators(self.forest.apply(X) + offsets[:-1], offsets[-1])

    def _histograms(self, X: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Each row's weights on the nodes, and their standard deviation."""
        weights = self._leaves(X) @ self.leaf_histograms
        variance = weights @ self.nodes**2 - (weights @ self.nodes) ** 2
        return weights, np.sqrt(np.maximum(variance, 0))

    def _bandwidths(self, spread: np.ndarray, factor: float, shared: float) -> np.ndarray:
        """`shared` is the spread to use for all rows, or 0 for each row's own."""
        return np.maximum(factor * (np.full_like(spread, shared) if shared else spread), self.step)

    def _tune_kernel(self, X: np.ndarray, z: np.ndarray) -> tuple[float, float, float, float]:
        histograms, spread = self._histograms(X)
        weights = histograms.tocoo()
        squares = (z[weights.row] - self.nodes[weights.col]) ** 2
        trials = []
        for shared in (0.0, float(np.median(spread))):
            for factor in self.FACTORS:
                width = self._bandwidths(spread, factor, shared)
                terms = weights.data * np.exp(-0.5 * squares / width[weights.row] ** 2)
                density = np.bincount(weights.row, terms) / (width * np.sqrt(2 * np.pi))
                trials.append((*best_mixture(density, z), factor, shared))
        return min(trials)

    def _law(self, X: np.ndarray) -> Tabulated:
        histograms, spread = self._histograms(X)
        width = self._bandwidths(spread, self.factor, self.shared_spread)
        frequencies = 2 * np.pi * fft.rfftfreq(self.N_NODES, self.step)
        kernel = np.exp(-0.5 * np.outer(width, frequencies) ** 2)
        values = fft.irfft(fft.rfft(histograms.toarray()) * kernel) / self.step
        return Tabulated.with_background(self.nodes, np.maximum(values, 0), self.weight)


def _indicators(columns: np.ndarray, width: int) -> sparse.csr_array:
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), starts), (len(columns), width))


class FlexCode(Peer):
    """FlexCode's cosine series with XGBoost coefficients; tunes the depth and the terms kept."""

    N_NODES = 1000

    def _fit(self, X: np.ndarray, z: np.ndarray, train: np.ndarray, held: np.ndarray) -> None:
        margin = 0.02 * np.ptp(z)
        self.nodes = np.linspace(z.min() - margin, z.max() + margin, self.N_NODES)
        unit = (z - self.nodes[0]) / np.ptp(self.nodes)
        held = held[:MAX_TUNING_ROWS]
        n_terms = 32 if len(z) < 3000 else 96
        trials = []
        for depth in (1, 3, 6):
            self._regress(X[train], unit[train], n_terms, depth)
            self.model.tune(X[held], unit[held])
            useful = self.model.best_basis
            for limit in sorted({8, 16, 32, n_terms}):
                self.model.best_basis = useful[useful < limit]
                series = Tabulated(self.nodes, self._series(X[held]))
                density = np.exp(series.logpdf(z[held, None]))[:, 0]
                trials.append((*best_mixture(density, z[held]), depth, self.model.best_basis))
        _, self.weight, depth, terms = min(trials, key=lambda trial: trial[0])
        self._regress(X, unit, terms.max() + 1, depth)
        self.model.best_basis = terms

    def _regress(self, X: np.ndarray, unit: np.ndarray, n_terms: int, depth: int) -> None:
        from flexcode import FlexCodeModel
        from flexcode.regression_models import XGBoost

        settings = {
            "max_depth": depth,
            "learning_rate": 0.1,
            "n_estimators": 60,
            "objective": "reg:squarederror",
            "n_jobs": 1,
        }
        self.model = FlexCodeModel(XGBoost, n_terms, z_min=0, z_max=1, regression_params=settings)
        self.model.fit(X, unit)

    def _series(self, X: np.ndarray) -> np.ndarray:
        return self.model.predict(X, self.N_NODES)[0] / np.ptp(self.nodes)

    def _law(self, X: np.ndarray) -> Tabulated:
        return Tabulated.with_background(self.nodes, self._series(X), self.weight)
