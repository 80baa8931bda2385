"""How one response is placed on [0, 1]: what is learnt from the sample, for any later row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.learners.mixture.components import Components
from pygrfdens.learners.mixture.ensemble import Mixture
from pygrfdens.learners.scale import Scale
from pygrfdens.learners.stack import Stack
from pygrfdens.responses.far_values import FarValues, HeldOut, fit_far_values
from pygrfdens.responses.skew_logistic import SkewLogistic, fit_skew_logistic
from pygrfdens.responses.unit_map import FAR_REACH, SIGNS, UnitMap

# A tail's length is a multiple of the mean of the last spacings. These few still describe the very
# end, and the multiple makes up for a long tail's spacings, which shrink inwards.
_SPACINGS, _SPACING_MULTIPLE = 4, 1.5
# Of the sample's range: the least room that an open end leaves beside a row's bound.
_LEAST_ROOM = 0.1
# The most extreme fitted scales are mostly noise.
_SCALE_LEVELS = (0.002, 0.998)
# Under the log, about one row in so many may be wild without raising every row's mean.
_ROWS_PER_WILD_VALUE = 5000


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
    far_values: FarValues | None = None

    @property
    def n_features(self) -> int:
        """How many columns of `location_scale` join the forest's covariates."""
        return (self.centre is not None) + (self.scale is not None)

    @property
    def shape(self) -> str:
        return "mixture" if self.mixture else "bell-shaped" if self.reference else "linear"

    def location_scale(self, covariates: Floats, folds: Ints) -> Floats:
        """Each row's centre, log scale and packed mixture components, as far as they are fitted."""
        if self.centre is None:
            return np.empty((len(covariates), 0))
        centre = self.centre.estimate(covariates, folds)
        scales = [self.scale.predict(covariates, folds, centre)] if self.scale else []
        packed = [self.mixture.components(covariates, folds).packed()] if self.mixture else []
        return np.column_stack([centre.values, *scales, *packed])

    def unit_map(
        self, location_scale: Floats, limits: Floats, is_new: Flags | bool = False
    ) -> UnitMap:
        """The maps of rows with this `location_scale` and these bounds."""
        is_open = np.isinf(limits)
        ends = self.sample_range + SIGNS * self.margin * np.ptp(self.sample_range)
        edges = np.where(is_open, ends, limits)
        # A row's bound may lie past the whole sample; the open end then gives way.
        shortfall = np.maximum(_LEAST_ROOM * np.ptp(self.sample_range) - np.diff(edges), 0.0)
        edges += SIGNS * shortfall * is_open
        far = None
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
            if self.far_values:
                median, unit = self._median_and_scale(location_scale)
                # At a hard edge of the sample, the tail's length is next to nothing.
                outer = edges + SIGNS * FAR_REACH * self.tail_lengths * is_open
                far = self.far_values.within(median, unit, outer)
                seen = np.clip(_covering(seen, far, median), outer[:, :1], outer[:, 1:])
            room, edges = np.maximum(SIGNS * (edges - seen), 0), np.where(is_open, seen, edges)
            natural = scale * self.reference.mills_ratio((edges - centre) / scale, SIGNS)
            lengths = np.minimum(natural, self.tail_lengths + room)
        lengths = np.minimum(lengths, 1.0 if self.logged else np.inf) * is_open
        mixture = Components.unpack(location_scale[:, 2:]) if self.mixture else None
        return UnitMap(self.logged, self.reference, centre, scale, edges, lengths, mixture, far)

    def with_far_values(
        self, working: Floats, weights: Floats, location_scale: Floats
    ) -> tuple[ResponseMap, Floats]:
        """With components for what it misses of these held-out rows; and their chances of that."""
        bare = replace(self, far_values=None)
        unit_map = bare.unit_map(location_scale, np.tile(SIGNS * np.inf, (len(working), 1)))
        log_density = unit_map.from_working(working[:, None])[1][:, 0] + self.logged * working
        median, scale = self._median_and_scale(location_scale)
        far_values, chances = fit_far_values(
            HeldOut(working, weights, median[:, 0], scale[:, 0], log_density, self.logged)
        )
        return replace(self, far_values=far_values), chances

    def _median_and_scale(self, location_scale: Floats) -> tuple[Floats, Floats]:
        """Of each row's reference distribution."""
        assert self.reference is not None
        centre, scale = _centre_and_scale(location_scale, self.log_scale_range)
        median = self.offset + self.spread * self.reference.quantile(np.array(0.5))
        return centre + scale * median, scale * self.spread


def fit_response_map(
    working: Floats, weights: Floats, logged: bool, location_scale: Floats | None
) -> ResponseMap:
    """Linear without a `location_scale`. The caller adds the learners that gave one."""
    distinct = np.unique(working)
    ends, count = distinct[[0, -1]], min(_SPACINGS, len(distinct) - 1)
    # The last spacings are tiny at a hard edge and wide in a long tail.
    lengths = _SPACING_MULTIPLE * np.abs(ends - distinct[[count, -1 - count]]) / max(count, 1)
    if location_scale is None:
        return ResponseMap(logged, ends, lengths, None, 0.0, 1.0, SIGNS.copy(), np.zeros(2))
    is_scaled = location_scale.shape[1] > 1
    scales = np.quantile(location_scale[:, 1], _SCALE_LEVELS) if is_scaled else np.zeros(2)
    centre, scale = _centre_and_scale(location_scale, scales)
    residuals = (working - centre[:, 0]) / scale[:, 0]
    # A perfect centre leaves residuals of rounding error, or none.
    least_spread = 1e-9 * (float(np.median(np.diff(distinct))) * len(distinct) if count else 1.0)
    top = len(residuals) - 1 - (1 + len(residuals) // _ROWS_PER_WILD_VALUE if logged else 0)
    extremes = np.partition(residuals, [0, top])[[0, top]]

    def fitted(reference_weights: Floats) -> tuple[ResponseMap, Floats]:
        reference, offset, spread = fit_skew_logistic(residuals, reference_weights, least_spread)
        reach = SIGNS * np.maximum(SIGNS * (extremes - offset) / spread, 1.0)
        bare = ResponseMap(logged, ends, lengths, reference, offset, spread, reach, scales)
        return bare.with_far_values(working, weights, location_scale)

    found, chances = fitted(weights)
    # Far values would make both tails of the reference heavy, so it is fitted again without them.
    return fitted(weights * (1 - chances))[0] if found.far_values else found


def _centre_and_scale(location_scale: Floats, log_scale_range: Floats) -> tuple[Floats, Floats]:
    both = np.zeros((len(location_scale), 2))
    both[:, : location_scale.shape[1]] = location_scale[:, :2]
    return both[:, :1], np.exp(np.clip(both[:, 1:], *log_scale_range))


def _covering(edges: Floats, far: Components, median: Floats) -> Floats:
    """The edges, moved out past the far components on their side."""
    ends = far.locations + np.sign(far.locations - median) * FAR_REACH * far.scales
    ends = np.hstack([edges, ends])
    return np.column_stack([ends.min(axis=1), ends.max(axis=1)])
