"""How one response is placed on [0, 1]: what is learnt from the sample, for any later row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.centre.booster import Booster
from pygrfdens.response.skew_logistic import SkewLogistic, fit_skew_logistic
from pygrfdens.response.unit_map import SIGNS, UnitMap

# The conditional scale stays within this many powers of e of the typical one.
_SCALE_REACH = 4.0
_SPACINGS = 4


@dataclass(frozen=True)
class ResponseMap:
    """Without a reference distribution, the map is linear between the edges, as in the paper."""

    logged: bool
    sample_range: Floats  # (2,) on the working scale, as are the next
    tail_lengths: Floats  # (2,)
    reference: SkewLogistic | None
    offset: float
    spread: float
    residual_range: Floats  # (2,) in the reference's units
    boosters: tuple[Booster, ...]  # none; the centre; or the centre and the log scale
    log_scale_range: Floats  # (2,) so that an odd x cannot blow the scale up

    def unit_map(
        self, location_scale: Floats, limits: Floats, is_new: Flags | bool = False
    ) -> UnitMap:
        """The maps of rows with this `place` result and these bounds."""
        is_open = np.isinf(limits)
        edges = np.where(is_open, self.sample_range, limits)
        # A row's own bound may lie past the whole sample; the open end then gives way.
        shortfall = np.maximum(0.1 * np.ptp(self.sample_range) - np.diff(edges), 0.0)
        edges += SIGNS * shortfall * is_open
        if self.reference is None:
            centre, scale, lengths = edges[:, :1], np.diff(edges), self.tail_lengths
        else:
            centre, scale = _centre_and_scale(location_scale, self.log_scale_range)
            if self.boosters:
                scale = scale * np.where(is_new, self.boosters[0].narrowing, 1.0).reshape(-1, 1)
            centre = np.clip(centre + scale * self.offset, edges[:, :1], edges[:, 1:])
            scale = scale * self.spread
            # Past every residual seen, the lighter tail takes over and keeps the mean sensible.
            seen = np.clip(centre + scale * self.residual_range, edges[:, :1], edges[:, 1:])
            room, edges = np.abs(edges - seen), np.where(is_open, seen, edges)
            own = scale * self.reference.mills_ratio((edges - centre) / scale, SIGNS)
            lengths = np.minimum(own, self.tail_lengths + room)
        lengths = np.minimum(lengths, 1.0 if self.logged else np.inf) * is_open
        return UnitMap(self.logged, self.reference, centre, scale, edges, lengths)


def location_and_scale(boosters: tuple[Booster, ...], covariates: Floats, folds: Ints) -> Floats:
    """Each row's conditional centre and log scale, as far as fitted: shape (m, len(boosters))."""
    location_scale = np.empty((len(covariates), len(boosters)))
    for column, booster in enumerate(boosters):
        known = np.hstack([covariates, location_scale[:, :column]])
        location_scale[:, column] = predict_one(booster, known, folds, for_scale=column > 0)
    return location_scale


def predict_one(booster: Booster, covariates: Floats, folds: Ints, for_scale: bool) -> Floats:
    """A scale's booster sees the centre as a last covariate."""
    fitted = booster.predict(covariates, folds)
    return np.clip(fitted - booster.offset, -_SCALE_REACH, _SCALE_REACH) if for_scale else fitted


def fit_response_map(
    working: Floats,
    weights: Floats,
    logged: bool,
    curved: bool,
    boosters: tuple[Booster, ...],
    location_scale: Floats,
) -> ResponseMap:
    distinct = np.unique(working)
    ends, count = distinct[[0, -1]], min(_SPACINGS, len(distinct) - 1)
    # The last spacings are tiny at a hard edge and wide in a long tail.
    lengths = 1.5 * np.abs(ends - distinct[[count, -1 - count]]) / max(count, 1)
    if not curved:
        return ResponseMap(logged, ends, lengths, None, 0.0, 1.0, SIGNS.copy(), (), np.zeros(2))
    scales = (
        np.quantile(location_scale[:, 1], [0.002, 0.998]) if len(boosters) == 2 else np.zeros(2)
    )
    centre, scale = _centre_and_scale(location_scale, scales)
    residuals = (working - centre[:, 0]) / scale[:, 0]
    least_spread = 1e-9 * (float(np.median(np.diff(distinct))) * len(distinct) if count else 1.0)
    reference, offset, spread = fit_skew_logistic(residuals, weights, least_spread)
    # Under the log, one wild value would raise every row's mean, so the tail starts before it.
    top = len(residuals) - 1 - (1 + len(residuals) // 5000 if logged else 0)
    extremes = (np.partition(residuals, [0, top])[[0, top]] - offset) / spread
    reach = SIGNS * np.maximum(SIGNS * extremes, 1.0)
    return ResponseMap(logged, ends, lengths, reference, offset, spread, reach, boosters, scales)


def _centre_and_scale(location_scale: Floats, log_scale_range: Floats) -> tuple[Floats, Floats]:
    both = np.zeros((len(location_scale), 2))
    both[:, : location_scale.shape[1]] = location_scale
    return both[:, :1], np.exp(np.clip(both[:, 1:], *log_scale_range))
