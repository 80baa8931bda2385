"""How one response is placed on [0, 1]: what is learnt from the sample, for any later row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.learners.mixture.components import Components
from pygrfdens.learners.mixture.ensemble import Mixture
from pygrfdens.learners.scale import Scale
from pygrfdens.learners.stack import Stack
from pygrfdens.responses.skew_logistic import SkewLogistic, fit_skew_logistic
from pygrfdens.responses.unit_map import SIGNS, UnitMap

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
    log_scale_range: Floats  # (2,) so that an odd x cannot blow the scale up
    centre: Stack | None = None
    scale: Scale | None = None
    mixture: Mixture | None = None
    # A few rows understate every range and spread, so a centred map widens them by this share.
    margin: float = 0.0

    @property
    def n_features(self) -> int:
        """How many columns of `location_scale` join the forest's covariates."""
        return (self.centre is not None) + (self.scale is not None)

    @property
    def shape(self) -> str:
        return "mixture" if self.mixture else "bell-shaped" if self.reference else "linear"

    def location_scale(self, covariates: Floats, folds: Ints) -> Floats:
        """Each row's conditional centre, log scale and packed bumps, as far as they are fitted."""
        if self.centre is None:
            return np.empty((len(covariates), 0))
        centre = self.centre.estimate(covariates, folds)
        scales = [self.scale.predict(covariates, folds, centre)] if self.scale else []
        bumps = [self.mixture.components(covariates, folds).packed()] if self.mixture else []
        return np.column_stack([centre.values, *scales, *bumps])

    def unit_map(
        self, location_scale: Floats, limits: Floats, is_new: Flags | bool = False
    ) -> UnitMap:
        """The maps of rows with this `location_scale` and these bounds."""
        is_open = np.isinf(limits)
        ends = self.sample_range + SIGNS * self.margin * np.ptp(self.sample_range)
        edges = np.where(is_open, ends, limits)
        # A row's own bound may lie past the whole sample; the open end then gives way.
        shortfall = np.maximum(0.1 * np.ptp(self.sample_range) - np.diff(edges), 0.0)
        edges += SIGNS * shortfall * is_open
        if self.reference is None:
            centre, scale, lengths = edges[:, :1], np.diff(edges), self.tail_lengths
        else:
            centre, scale = _centre_and_scale(location_scale, self.log_scale_range)
            if self.centre:
                factor = self.centre.error_ratio * (1 + self.margin / 2)
                scale = scale * np.where(is_new, factor, 1.0).reshape(-1, 1)
            centre = np.clip(centre + scale * self.offset, edges[:, :1], edges[:, 1:])
            scale = scale * self.spread
            # Past every residual seen, the lighter tail takes over and keeps the mean sensible.
            seen = np.clip(centre + scale * self.residual_range, edges[:, :1], edges[:, 1:])
            room, edges = np.abs(edges - seen), np.where(is_open, seen, edges)
            own = scale * self.reference.mills_ratio((edges - centre) / scale, SIGNS)
            lengths = np.minimum(own, self.tail_lengths + room)
        lengths = np.minimum(lengths, 1.0 if self.logged else np.inf) * is_open
        bumps = Components.unpack(location_scale[:, 2:]) if self.mixture else None
        return UnitMap(self.logged, self.reference, centre, scale, edges, lengths, bumps=bumps)


def fit_response_map(
    working: Floats, weights: Floats, logged: bool, location_scale: Floats | None
) -> ResponseMap:
    """Linear without a `location_scale`. The caller adds the learners that gave one."""
    distinct = np.unique(working)
    ends, count = distinct[[0, -1]], min(_SPACINGS, len(distinct) - 1)
    # The last spacings are tiny at a hard edge and wide in a long tail.
    lengths = 1.5 * np.abs(ends - distinct[[count, -1 - count]]) / max(count, 1)
    if location_scale is None:
        return ResponseMap(logged, ends, lengths, None, 0.0, 1.0, SIGNS.copy(), np.zeros(2))
    is_scaled = location_scale.shape[1] > 1
    scales = np.quantile(location_scale[:, 1], [0.002, 0.998]) if is_scaled else np.zeros(2)
    centre, scale = _centre_and_scale(location_scale, scales)
    residuals = (working - centre[:, 0]) / scale[:, 0]
    least_spread = 1e-9 * (float(np.median(np.diff(distinct))) * len(distinct) if count else 1.0)
    reference, offset, spread = fit_skew_logistic(residuals, weights, least_spread)
    # Under the log, one wild value would raise every row's mean, so the tail starts before it.
    top = len(residuals) - 1 - (1 + len(residuals) // 5000 if logged else 0)
    extremes = (np.partition(residuals, [0, top])[[0, top]] - offset) / spread
    reach = SIGNS * np.maximum(SIGNS * extremes, 1.0)
    return ResponseMap(logged, ends, lengths, reference, offset, spread, reach, scales)


def _centre_and_scale(location_scale: Floats, log_scale_range: Floats) -> tuple[Floats, Floats]:
    both = np.zeros((len(location_scale), 2))
    both[:, : location_scale.shape[1]] = location_scale[:, :2]
    return both[:, :1], np.exp(np.clip(both[:, 1:], *log_scale_range))
