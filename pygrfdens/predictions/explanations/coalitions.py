"""Which mixtures of a row and the background to predict, and how they add up to contributions.

A coalition is the set of covariates that keep the explained row's values. The others take those of
one background row.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse, special

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.types import Flags, Floats, Ints

# All 30 proper coalitions of 5 covariates cost less than twice what two orders of 10 do.
_MOST_ENUMERATED = 5


class Coalitions(Protocol):
    """P coalitions, each with its background row."""

    @property
    def donors(self) -> Ints:
        """Each one's position in the background: shape (P,)."""

    def members(self, part: slice) -> Flags:
        """Shape (some of P, d)."""

    def coefficients(self, weights: Floats) -> sparse.csc_array:
        """Shape (d + 1, P): from their predictions to the contributions and then the baseline."""


def is_enumerated(n_covariates: int) -> bool:
    return n_covariates <= _MOST_ENUMERATED


def cost(n_covariates: int) -> int:
    """Predictions for each background row, beside the empty and the full coalition."""
    return max(2**n_covariates - 2 if is_enumerated(n_covariates) else 2 * (n_covariates - 1), 1)


def choose_coalitions(n_covariates: int, n_background: int, draw: Draws) -> Coalitions:
    if is_enumerated(n_covariates):
        return Subsets(n_covariates, n_background)
    ranks = np.array([draw.permutation(n_covariates) for _ in range(n_background)])
    return Orders(np.vstack([ranks, n_covariates - 1 - ranks]))


@dataclass(frozen=True)
class Subsets:
    """Every coalition with every background row: Shapley's formula itself."""

    n_covariates: int
    n_background: int

    @property
    def donors(self) -> Ints:
        return np.repeat(np.arange(self.n_background), 2**self.n_covariates)

    def members(self, part: slice) -> Flags:
        numbers = np.arange(self.n_background * 2**self.n_covariates)[part]
        return np.asarray((numbers[:, None] >> np.arange(self.n_covariates)) & 1 == 1)

    def coefficients(self, weights: Floats) -> sparse.csc_array:
        count, members = self.n_covariates, self.members(slice(None))
        sizes = members.sum(axis=1, keepdims=True)
        shares = np.where(members, 1, -1) / (count * special.comb(count - 1, sizes - members))
        return sparse.csc_array(np.hstack([shares, sizes == 0]).T * weights[self.donors])


@dataclass(frozen=True)
class Orders:
    """From each background row, the covariates join one by one, in a random order and its reverse.

    That is unbiased, and exact unless three or more covariates interact. The steps of each order
    add up to the prediction.
    """

    ranks: Ints  # (2 × background rows, d): when each covariate joins

    @property
    def donors(self) -> Ints:
        n_orders, count = self.ranks.shape
        return np.repeat(np.arange(n_orders) % (n_orders // 2), count + 1)

    def members(self, part: slice) -> Flags:
        orders, sizes = np.divmod(np.arange(part.start, part.stop), self.ranks.shape[1] + 1)
        return self.ranks[orders] < sizes[:, None]

    def coefficients(self, weights: Floats) -> sparse.csc_array:
        n_orders, count = self.ranks.shape
        starts = np.arange(n_orders) * (count + 1)
        before, covariates = (starts[:, None] + self.ranks).ravel(), np.arange(self.ranks.size)
        lines = np.concatenate([covariates % count, covariates % count, np.full(n_orders, count)])
        columns = np.concatenate([before + 1, before, starts])
        signs = np.repeat([0.5, -0.5, 0.5], [len(before), len(before), n_orders])
        return sparse.csc_array((signs * weights[self.donors[columns]], (lines, columns)))
