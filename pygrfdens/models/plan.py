"""The settings: as the user left them, and with every gap filled."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pygrfdens._runtime.random import Stream, generator
from pygrfdens.series.basis import MAX_DEGREE

# Higher terms are mostly noise to a split, so they count only where the user fixes the degree.
_SPLIT_DEGREE, _JOINT_SPLIT_DEGREE = 4, 2
# The trees' own noise falls as the rows in a leaf times the trees. With this product, it costs
# under a thousandth of a nat. Only a jackknife over trees needs more.
_FILLED_ROWS, _LEAST_TREES = 8000, 100
# A trial or a refit need only make that noise small beside the noise of its rows.
_ROUGH_FILLED_ROWS, _ROUGH_TREES = 2400, (32, 200)
# A forest with no centre has the whole signal to follow, and its refits keep this part of it.
_REFIT_DIVISOR = 6
# Undersmoothing takes one step down the ladder of penalties that tuning climbs.
_PENALTY_SHARE, _MOST_PENALTY = 1 / 3, 0.3


def rough_trees(leaf: int) -> int:
    return int(np.clip(_ROUGH_FILLED_ROWS // leaf, *_ROUGH_TREES))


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
    # Of a refit: its draw of the drift past the training range, so that bands count that drift.
    drift_score: float | None = field(default=None, metadata={"stored": False})

    def for_refit(self, n_units: int, seed: int, is_centred: bool) -> Plan:
        """Algorithm 2's deleted sets may not fit beside the subsample in a part of the rows."""
        alone = max(self.n_trees // _REFIT_DIVISOR, _LEAST_TREES)
        n_trees = min(self.n_trees, rough_trees(self.min_leaf) if is_centred else alone)
        n_drawn = min(self.n_drawn, n_units)
        return replace(
            self,
            n_trees=n_trees,
            n_drawn=n_drawn,
            n_deleted=0,
            n_deleted_sets=0,
            seed=seed,
            drift_score=float(generator(seed, Stream.DRIFT).standard_normal(1)[0]),
        )

    def undersmoothed(self, n_responses: int, is_centred: bool) -> Plan:
        # A joint basis gains many terms with each degree, and residuals have a plainer shape.
        degree = self.degree + (1 if is_centred or n_responses > 1 else 2)
        penalty = min(_PENALTY_SHARE * self.penalty, _MOST_PENALTY)
        return replace(self, degree=min(degree, MAX_DEGREE[n_responses]), penalty=penalty)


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

    def for_part(self, n_units: int, n_whole: int) -> UserSettings:
        """Settings that draw the same share of a part of the sample."""
        return replace(self, n_drawn=max(self.n_drawn * n_units // n_whole, 2))

    def plan(
        self, shape: tuple[int, int], n_responses: int, degree: int, leaf: int, is_centred: bool
    ) -> Plan:
        """For covariates of this shape. The penalty is the user's, or 0 until it is tuned."""
        n_rows, n_features = shape
        features = float(min(n_features, round(20 + n_features**0.5)))
        single = self.degree or _SPLIT_DEGREE
        # Many trees where they are cheap, since standard errors need more than densities do.
        n_trees = int(np.clip(round(2000 * (2000 / n_rows) ** 0.5, -2), 300, 2000))
        if is_centred:
            n_trees = min(n_trees, max(int(round(_FILLED_ROWS / leaf, -1)), _LEAST_TREES))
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
