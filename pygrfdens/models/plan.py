"""The settings: as the user left them, and with every gap filled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Higher terms are mostly noise to a split, so they count only where the user fixes the degree.
_SPLIT_DEGREE, _JOINT_SPLIT_DEGREE = 4, 2


@dataclass(frozen=True)
class Plan:
    """Every setting, as a number. `n_deleted_sets` is 0 unless Algorithm 2 draws the trees."""

    degree: int
    penalty: float
    split_degree: int
    split_on_theta: bool
    n_trees: int
    n_drawn: int
    min_leaf: int
    min_fraction: float
    mean_features: float
    n_deleted: int
    n_deleted_sets: int
    seed: int
    # The responses whose log is tuning's own choice, so that nothing rules out y ≤ 0.
    unbounded_logs: tuple[int, ...] = ()
    binned: bool = False  # whether large nodes are cut between the bins of histograms


@dataclass(frozen=True)
class UserSettings:
    """The user's settings, with None for each that is left to tuning."""

    degree: int | None
    penalty: float | None
    min_leaf: int | None
    mean_features: float | None
    n_trees: int | None
    center: bool | None
    split_on_theta: bool
    n_drawn: int
    min_fraction: float
    deletion: tuple[int, int]
    seed: int

    def plan(self, shape: tuple[int, int], n_responses: int, degree: int, leaf: int) -> Plan:
        """For covariates of this shape. The penalty is the user's, or 0 until it is tuned."""
        n_rows, n_features = shape
        features = float(min(n_features, round(20 + n_features**0.5)))
        single = self.degree or _SPLIT_DEGREE
        # Many trees where they are cheap, since standard errors need more than densities do.
        n_trees = int(np.clip(round(2000 * (2000 / n_rows) ** 0.5, -2), 300, 2000))
        return Plan(
            degree=degree,
            penalty=self.penalty or 0.0,
            split_degree=single if n_responses == 1 else min(degree, _JOINT_SPLIT_DEGREE),
            split_on_theta=self.split_on_theta,
            n_trees=self.n_trees or n_trees,
            n_drawn=self.n_drawn,
            min_leaf=leaf,
            min_fraction=self.min_fraction,
            mean_features=features if self.mean_features is None else self.mean_features,
            n_deleted=self.deletion[0],
            n_deleted_sets=self.deletion[1],
            seed=self.seed,
            # The published estimator, which has no penalty, tries every cut of every candidate.
            binned=not self.split_on_theta and self.penalty != 0,
        )
