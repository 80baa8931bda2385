"""Simulated designs with known conditional laws, for the study of the bands' coverage."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import spatial, special, stats

Array = np.ndarray
N_QUERIES = 150


class Truth:
    """A mixture of SciPy distributions for each row, and below those a chance of `zeros`.

    Parameters and weights have shape (m, 1).
    """

    def __init__(self, *parts: tuple[Any, Any], zeros: Any = 0.0) -> None:
        self.parts, self.zeros = parts, zeros

    def pdf(self, y: Array) -> Array:
        return (1 - self.zeros) * sum(weight * law.pdf(y) for weight, law in self.parts)

    def mean(self) -> Array:
        return (1 - self.zeros) * sum(weight * law.mean() for weight, law in self.parts)

    def quantile(self, levels: Array) -> Array:
        rest = (levels - self.zeros) / (1 - self.zeros)
        return np.where(rest > 0, self.continuous_quantile(np.maximum(rest, 1e-12)), 0.0)

    def continuous_quantile(self, levels: Array) -> Array:
        ends = [law.ppf(levels) for _, law in self.parts]
        low, high = np.min(ends, axis=0), np.max(ends, axis=0)
        for _ in range(40 * (len(self.parts) > 1)):
            middle = (low + high) / 2
            is_below = sum(weight * law.cdf(middle) for weight, law in self.parts) < levels
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return (low + high) / 2


class Draw(NamedTuple):
    X: Any
    y: Array
    clusters: Array | None = None


class Queries(NamedTuple):
    """The rows that every fit of a design is asked about, and the same with one column changed."""

    X: Any
    truth: Truth
    changed: Any
    changed_truth: Truth
    remoteness: Array


def remoteness(points: Array, others: Array) -> Array:
    """Each point's distance from the tenth nearest of the `others`."""
    return np.partition(spatial.distance.cdist(points, others), 9, axis=1)[:, 9]


def single(law: Any) -> Truth:
    return Truth((1.0, law))


def _two(share: Any, first: Any, second: Any) -> Truth:
    return Truth((share, first), (1 - share, second))


@dataclass(frozen=True)
class Simulation:
    n_rows: int
    n_covariates: int
    law: Callable[[Array], Truth]  # of covariates indexed as x[j], each of shape (m, 1)
    is_normal: bool = False  # correlated normal covariates, in place of uniform ones

    def covariates(self, n_rows: int, rng: np.random.Generator) -> Array:
        if not self.is_normal:
            return rng.random((n_rows, self.n_covariates))
        shared = rng.standard_normal((n_rows, 1))
        return 0.6 * shared + 0.8 * rng.standard_normal((n_rows, self.n_covariates))

    def truth(self, X: Array) -> Truth:
        return self.law(X.T[..., None])

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Array, Array]:
        X = self.covariates(n_rows, rng)
        return X, self.truth(X).quantile(rng.random((n_rows, 1)))[:, 0]

    def draw(self, n_rows: int, rng: np.random.Generator) -> Draw:
        return Draw(*self.sample(n_rows, rng))

    @cached_property
    def queries(self) -> Queries:
        rng = np.random.default_rng(0)
        X, others = self.covariates(N_QUERIES, rng), self.covariates(2000, rng)
        changed = np.column_stack([others[:N_QUERIES, 0], X[:, 1:]])
        return Queries(X, self.truth(X), changed, self.truth(changed), remoteness(X, others))


def _friedman(x: Array) -> Array:
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def _nearly_linear(x: Array) -> Array:
    return 3 * x[0] + 2 * x[1] + 0.25 * np.sin(7 * x[2]) + 0.3 * (x[3] > 0.6)


DESIGNS = {
    "small linear": Simulation(300, 3, lambda x: single(stats.norm(2 * x[0] - x[1], 0.7))),
    "small weak": Simulation(400, 5, lambda x: single(stats.gamma(3, 0, np.exp(0.5 * x[0])))),
    "scale moves": Simulation(1000, 4, lambda x: single(stats.norm(0, 0.5 + x[0] + 0.5 * x[1]))),
    "sparse, t noise": Simulation(
        1000, 20, lambda x: single(stats.t(5, x[0] + 0.5 * x[1] + np.tanh(x[2]), 1)), True
    ),
    "faint curve": Simulation(1000, 5, lambda x: single(stats.norm(_nearly_linear(x), 0.8))),
    "skew, interaction": Simulation(
        1500, 5, lambda x: single(stats.gamma(4, 6 * x[0] * x[1] + x[2], 0.25 + 0.25 * x[3]))
    ),
    "steps": Simulation(
        1500, 6, lambda x: single(stats.logistic(2.0 * (x[0] > 0.4) + (x[1] > 0.7) * x[2], 0.5))
    ),
    "Friedman": Simulation(2000, 8, lambda x: single(stats.norm(_friedman(x), 1))),
    "Beta shapes": Simulation(2000, 4, lambda x: single(stats.beta(1 + 4 * x[0], 1 + 4 * x[1]))),
    "modes, weights move": Simulation(
        2000,
        5,
        lambda x: _two(
            special.expit(4 * x[0] + 2 * x[1] - 3), stats.norm(-1.5, 0.6), stats.norm(1.5, 0.8)
        ),
    ),
    "modes move apart": Simulation(
        2000, 4, lambda x: _two(0.5, stats.norm(-2 * x[0], 0.5), stats.norm(2 * x[1], 0.5))
    ),
    "log-normal": Simulation(
        3000,
        10,
        lambda x: single(
            stats.lognorm(0.5 + 0.1 * np.tanh(x[2]), 0, np.exp(0.4 * x[0] - 0.2 * x[1]))
        ),
        True,
    ),
    "large, weak": Simulation(
        20_000,
        6,
        lambda x: single(stats.beta(2 + 0.6 * x[0] + 0.3 * x[2], 2.5 + 0.6 * x[1] * x[3])),
    ),
}
