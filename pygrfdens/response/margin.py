"""How one response is placed on [0, 1]: what is learnt from the sample, for any later row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._types import Flags, Floats, Ints
from ..boosting.crossfit import Booster
from .bell import Bell, fit_bell
from .unit_map import SIGNS, UnitMap

# The conditional scale stays within this many powers of e of the typical one.
_SCALE_REACH = 4.0
_SPACINGS = 4
_COMPARED_ROWS = 500


@dataclass(frozen=True)
class Margin:
    """Without a bell, the map is linear between the edges, as in the paper."""

    logged: bool
    sample_range: Floats  # (2,) on the working scale, as are the next
    tail_lengths: Floats  # (2,)
    bell: Bell | None
    offset: float
    spread: float
    residual_range: Floats  # (2,) in the bell's units
    boosters: tuple[Booster, ...]  # none; the centre; or the centre and the log scale
    narrowing: float = 1.0  # a new row's residuals over cross-fitted ones

    def unit_map(self, placement: Floats, limits: Floats, is_new: Flags | bool = False) -> UnitMap:
        """The maps of rows with this `place` result and these bounds."""
        is_open = np.isinf(limits)
        edges = np.where(is_open, self.sample_range, limits)
        # A row's own bound may lie past the whole sample; the open end then gives way.
        shortfall = np.maximum(0.1 * np.ptp(self.sample_range) - np.diff(edges), 0.0)
        edges += SIGNS * shortfall * is_open
        if self.bell is None:
            centre, scale, lengths = edges[:, :1], np.diff(edges), self.tail_lengths
        else:
            centre, scale = _centre_and_scale(placement)
            scale = scale * np.where(is_new, self.narrowing, 1.0).reshape(-1, 1)
            centre = np.clip(centre + scale * self.offset, edges[:, :1], edges[:, 1:])
            scale = scale * self.spread
            # Past every residual seen, the lighter tail takes over and keeps the mean sensible.
            seen = np.clip(centre + scale * self.residual_range, edges[:, :1], edges[:, 1:])
            room, edges = np.abs(edges - seen), np.where(is_open, seen, edges)
            own = scale * self.bell.mills_ratio((edges - centre) / scale, SIGNS)
            lengths = np.minimum(own, self.tail_lengths + room)
        lengths = np.minimum(lengths, 1.0 if self.logged else np.inf) * is_open
        return UnitMap(self.logged, self.bell, centre, scale, edges, lengths)


def place(boosters: tuple[Booster, ...], covariates: Floats, folds: Ints) -> Floats:
    """Each row's conditional centre and log scale, as far as fitted: shape (m, len(boosters))."""
    placement = np.empty((len(covariates), len(boosters)))
    for column, booster in enumerate(boosters):
        known = np.hstack([covariates, placement[:, :column]])
        placement[:, column] = place_one(booster, known, folds, for_scale=column > 0)
    return placement


def place_one(booster: Booster, covariates: Floats, folds: Ints, for_scale: bool) -> Floats:
    """A scale's booster sees the centre as a last covariate."""
    fitted = booster.predict(covariates, folds)
    return np.clip(fitted - booster.offset, -_SCALE_REACH, _SCALE_REACH) if for_scale else fitted


def fit_margin(
    working: Floats,
    weights: Floats,
    logged: bool,
    curved: bool,
    boosters: tuple[Booster, ...],
    placement: Floats,
) -> Margin:
    distinct = np.unique(working)
    ends, count = distinct[[0, -1]], min(_SPACINGS, len(distinct) - 1)
    # The last spacings are tiny at a hard edge and wide in a long tail.
    lengths = 1.5 * np.abs(ends - distinct[[count, -1 - count]]) / max(count, 1)
    if not curved:
        return Margin(logged, ends, lengths, None, 0.0, 1.0, SIGNS.copy(), ())
    centre, scale = _centre_and_scale(placement)
    residuals = (working - centre[:, 0]) / scale[:, 0]
    least_spread = 1e-9 * (float(np.median(np.diff(distinct))) * len(distinct) if count else 1.0)
    bell, offset, spread = fit_bell(residuals, weights, least_spread)
    extremes = (np.array([residuals.min(), residuals.max()]) - offset) / spread
    reach = SIGNS * np.maximum(SIGNS * extremes, 1.0)
    return Margin(logged, ends, lengths, bell, offset, spread, reach, boosters)


def narrowed(margin: Margin, covariates: Floats, working: Floats, placement: Floats) -> Margin:
    """Allow for a new row's centre, the mean of all folds' models, erring less than any one.

    One model's squared error is that of the mean plus the models' variance. On training rows they
    agree more than on new ones, so the allowance errs on the side of wide densities.
    """
    if not margin.boosters:
        return margin
    rows = slice(None, None, 1 + len(working) // _COMPARED_ROWS)
    centre, scale = _centre_and_scale(placement[rows])
    booster, folds = margin.boosters[0], np.zeros(len(centre), dtype=np.int64)
    fits = [booster.predict(covariates[rows], folds + k) for k in range(len(booster.members))]
    # Medians, so that heavy tails decide nothing; 0.6745 is a standard normal's.
    error = np.median(np.abs(working[rows, None] - centre) / scale) / 0.6745
    disagreement = np.median(np.std(fits, axis=0) / scale[:, 0]) / max(error, 1e-300)
    return replace(margin, narrowing=float(np.sqrt(1 - min(disagreement, 0.6) ** 2)))


def _centre_and_scale(placement: Floats) -> tuple[Floats, Floats]:
    both = np.zeros((len(placement), 2))
    both[:, : placement.shape[1]] = placement
    return both[:, :1], np.exp(both[:, 1:])
