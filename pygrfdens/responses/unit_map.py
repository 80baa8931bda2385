"""Each row's increasing map from one response to [0, 1].

On the working scale z (y or log y), a core between two edges is mapped linearly or through a
reference cdf, which mixture components may join. An end with no declared bound gets a power-law
tail that meets the core's density.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats
from pygrfdens.learners.mixture.components import Components
from pygrfdens.responses.blend import Blend
from pygrfdens.responses.skew_logistic import SkewLogistic
from pygrfdens.series.quadrature import gauss

# Tails fall as |y|⁻⁵, also under the log, so that the mean and variance exist.
_TAIL_INDEX = 4.0
# Gauss nodes. With these the mean and variance are right to about four digits.
_TAIL_NODES, _PANEL_NODES = 12, 8
# Towards an end each panel is a fifth of the last, down to about 10⁻¹² of the mass.
_GRADING, _GRADED_PANELS = 5.0, 16
# In its scales, how far a far component reaches: it leaves out 0.05% of its mass on each side.
FAR_REACH = 4.0
_FAR_PANEL_ENDS = FAR_REACH * np.array([-3, -1, -0.4, 0, 0.4, 1, 3])
# The share of [0, 1] kept for y ≤ 0 under a log that nobody asked for: too small to be drawn.
NONPOSITIVE_SHARE = 1e-9
SIGNS = np.array([-1.0, 1.0])


def working_scale(values: Floats, logged: bool) -> Floats:
    """y, or log y with −inf for y ≤ 0."""
    if not logged:
        return values
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0.0))


class _Masses(NamedTuple):
    """Columns of shape (m, 1), before division by `total`."""

    start: Floats
    core: Floats
    tails: tuple[Floats, Floats]
    total: Floats


@dataclass(frozen=True)
class UnitMap(Rows):
    logged: bool
    reference: SkewLogistic | None
    centre: Floats  # (m, 1)
    scale: Floats  # (m, 1)
    edges: Floats  # (m, 2)
    lengths: Floats  # (m, 2): each tail's mass over its density at the edge; 0 at a bound
    mixture: Components | None = None  # the reference has the weight that they leave
    far: Components | None = None  # for rare, far values; they take their weight from all the rest
    nonpositive: float = 0.0  # under the log, the share of [0, 1] that a tail below y = 0 takes

    def forward(self, values: Floats) -> tuple[Floats, Floats]:
        """u and log du/dy at values of shape (m, g); the latter is −inf outside the support."""
        points, log_slopes = self.from_working(working_scale(values, self.logged))
        if not self.nonpositive:
            return points, log_slopes
        points, log_slopes = self._squeezed(points), log_slopes + np.log1p(-self.nonpositive)
        if (below := values <= 0).any():
            length = np.broadcast_to(self._median, values.shape)[below]
            decay = np.log(_TAIL_INDEX * length - values[below]) - np.log(_TAIL_INDEX * length)
            points[below] = self.nonpositive * np.exp(-_TAIL_INDEX * decay)
            log_slopes[below] = np.log(self.nonpositive / length) - (_TAIL_INDEX + 1) * decay
        return points, log_slopes

    def from_working(self, working: Floats) -> tuple[Floats, Floats]:
        """`forward` for values already on the working scale, with no share for y ≤ 0."""
        masses = self._masses
        inside = np.clip(working, self.edges[:, :1], self.edges[:, 1:])
        level, log_slope = self._core(inside)
        level += masses.tails[0] - masses.start
        log_slope -= np.log(masses.total) + (inside if self.logged else 0.0)
        for side, sign in enumerate(SIGNS):
            rows, columns = np.nonzero(working > inside if side else working < inside)
            distance = np.abs(working[rows, columns] - inside[rows, columns])
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                reach = np.expm1(distance) if self.logged else distance
                decay = np.log1p(reach / (_TAIL_INDEX * self.lengths[rows, side]))
                # Below the edge the tail is a power law in 1 / y.
                stretch = 2 * distance if self.logged and not side else 0.0
                fall = np.where(np.isinf(decay), np.inf, (_TAIL_INDEX + 1) * decay - stretch)
            level[rows, columns] -= (
                sign * masses.tails[side][rows, 0] * np.expm1(-_TAIL_INDEX * decay)
            )
            log_slope[rows, columns] -= fall
            level[rows, columns] = np.where(
                np.isinf(decay), side * masses.total[rows, 0], level[rows, columns]
            )
        return np.clip(level / masses.total, 0.0, 1.0), log_slope

    def above(self, values: Floats) -> Floats:
        """1 − u, with its digits kept far into the upper tail."""
        rough, working = 1 - self.forward(values)[0], working_scale(values, self.logged)
        edge, length, masses = self.edges[:, 1:], self.lengths[:, 1:], self._masses
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            distance = np.maximum(working - edge, 0)
            reach = np.expm1(distance) if self.logged else distance
            found = (
                masses.tails[1]
                * np.nan_to_num(1 + reach / _TAIL_INDEX / length, nan=1) ** -_TAIL_INDEX
            )
        if self.reference is not None:
            ends = np.hstack([np.clip(working, self.edges[:, :1], edge), edge])
            beyond = special.expit(-self.reference.logit((ends - self.centre) / self.scale))
            found += beyond[:, :-1] - beyond[:, -1:]
        found *= (1 - self.nonpositive) / masses.total
        # Where the two differ by more than rounding, the closed form does not hold.
        return np.where((np.abs(found - rough) < 1e-14) & (rough < 0.5), found, rough)

    def inverse(self, points: Floats) -> Floats:
        """The response at points u of shape (m, g)."""
        if not self.nonpositive:
            return self._inverse(points)
        values = self._inverse(np.maximum(points - self.nonpositive, 0) / (1 - self.nonpositive))
        if (below := points < self.nonpositive).any():
            length = np.broadcast_to(self._median, points.shape)[below]
            with np.errstate(divide="ignore"):
                stretch = (points[below] / self.nonpositive) ** (-1 / _TAIL_INDEX)
            values[below] = _TAIL_INDEX * length * (1 - stretch)
        return values

    def _inverse(self, points: Floats) -> Floats:
        masses = self._masses
        working = self._core_inverse((points * masses.total - masses.tails[0]) / masses.core)
        for side, sign in enumerate(SIGNS):
            beyond, tail = np.abs(side - points) * masses.total, masses.tails[side]
            share = np.divide(beyond, tail, out=np.ones_like(beyond), where=beyond < tail)
            working += sign * self._tail_distance(side, share)
        return self._in_units(working)

    def nodes(self, n_panels: int) -> tuple[Floats, Floats, Floats]:
        """An ascending quadrature rule that follows the tails: u, y and du, each (m, nodes)."""
        masses = self._masses
        shares, working, weights = self._core_rule(n_panels)
        pieces = [(masses.tails[0] + shares * masses.core, working, weights * masses.core)]
        # With this substitution y and y² times du are polynomials.
        roots, weights = gauss(_TAIL_NODES)
        shares, weights = roots**_TAIL_INDEX, weights * _TAIL_INDEX * roots ** (_TAIL_INDEX - 1)
        for side, sign in enumerate(SIGNS):
            tail, order = masses.tails[side], slice(None, None, -int(sign))
            level = side * masses.total - sign * tail * shares[order]
            working = self.edges[:, side, None] + sign * self._tail_distance(side, shares[order])
            pieces.insert(2 * side, (level, working, tail * weights[order]))
        level, working, weights = (np.hstack(parts) for parts in zip(*pieces, strict=True))
        # The tail below 0 is too light to need nodes.
        weights = weights / masses.total * (1 - self.nonpositive)
        return self._squeezed(level / masses.total), self._in_units(working), weights

    def _core_rule(self, n_panels: int) -> tuple[Floats, Floats, Floats]:
        """Shares of the core's mass, their working values, and weights that sum to 1."""
        if self._blend is None:
            shares, weights = _graded_rule(n_panels)
            return shares, self._core_inverse(shares), weights
        # The inverse leaps over a valley between modes, so here each panel's nodes are even in z.
        masses, (nodes, weights) = self._masses, gauss(_PANEL_NODES)
        edges, ends = self._panels(2 * n_panels)
        ends = ends[..., None]
        working = (ends[:, :-1] + np.diff(ends, axis=1) * nodes).reshape(len(ends), -1)
        working = np.hstack([ends[:, 0], working, ends[:, -1]])
        levels, log_slopes = self._core(working)
        mass = weights * special.softmax(log_slopes[:, 1:-1].reshape(len(ends), -1, len(nodes)), 2)
        mass *= np.diff(edges)[..., None] / mass.sum(axis=2, keepdims=True)
        shares = np.clip((levels - masses.start) / masses.core, 0.0, 1.0)
        return shares, working, np.pad(mass.reshape(len(ends), -1), ((0, 0), (1, 1)))

    def _panels(self, n_panels: int) -> tuple[Floats, Floats]:
        """Their ends, as shares of the core's mass and on the working scale."""
        edges = _graded_edges(n_panels)
        if self.far is None:
            return edges, self._core_inverse(edges)
        # A far component takes over the end of [0, 1], and the tail of the rest still needs panels.
        rest = replace(self, far=None)._core_inverse(edges)
        far = self.far.locations[..., None] + self.far.scales[..., None] * _FAR_PANEL_ENDS
        far = np.clip(far.reshape(len(self), -1), self.edges[:, :1], self.edges[:, 1:])
        ends = np.sort(np.hstack([rest, far]), axis=1)
        shares = (self._core(ends)[0] - self._masses.start) / self._masses.core
        return np.maximum.accumulate(shares, axis=1), ends

    def _squeezed(self, points: Floats) -> Floats:
        return points + self.nonpositive * (1 - points)

    @property
    def _median(self) -> Floats:
        """Of the map itself, in the units of y: shape (m, 1)."""
        return self._inverse(np.full((len(self), 1), 0.5))

    @cached_property
    def _masses(self) -> _Masses:
        levels, log_slopes = self._core(self.edges)
        lower, upper = np.hsplit(np.exp(log_slopes) * self.lengths, 2)
        core = np.diff(levels)
        return _Masses(levels[:, :1], core, (lower, upper), lower + core + upper)

    def _core(self, working: Floats) -> tuple[Floats, Floats]:
        residuals = (working - self.centre) / self.scale
        if self.reference is None:
            return residuals, np.zeros_like(residuals) - np.log(self.scale)
        if self._blend is not None:
            rows = np.repeat(np.arange(len(working)), working.shape[1])
            levels, log_slopes = self._blend.at(rows, working.ravel())
            return levels.reshape(working.shape), log_slopes.reshape(working.shape)
        return self.reference.cdf(residuals), self.reference.log_pdf(residuals) - np.log(self.scale)

    @cached_property
    def _blend(self) -> Blend | None:
        components = _combined(self.mixture, self.far)
        if self.reference is None or components is None:
            return None
        return Blend(self.reference, self.centre[:, 0], self.scale[:, 0], components)

    def _core_inverse(self, shares: Floats) -> Floats:
        levels = np.clip(self._masses.start + shares * self._masses.core, 0.0, 1.0)
        residuals = levels if self.reference is None else self.reference.quantile(levels)
        lower, upper = np.hsplit(self.edges, 2)
        working = np.clip(self.centre + self.scale * residuals, lower, upper)
        if self._blend is not None:
            working = self._blend.quantile(levels, working, self.edges)
        return np.where(shares <= 0, lower, np.where(shares >= 1, upper, working))

    def _tail_distance(self, side: int, share: Floats) -> Floats:
        """How far past the edge `share` of the tail's mass still lies beyond."""
        with np.errstate(divide="ignore"):
            reach = _TAIL_INDEX * self.lengths[:, side, None] * (share ** (-1 / _TAIL_INDEX) - 1)
        return np.log1p(reach) if self.logged else reach

    def _in_units(self, working: Floats) -> Floats:
        return np.exp(working) if self.logged else working


def _combined(mixture: Components | None, far: Components | None) -> Components | None:
    if mixture is None or far is None:
        return far if mixture is None else mixture
    rest = 1 - far.weights.sum(axis=1, keepdims=True)
    return Components(
        np.hstack([rest * mixture.weights, far.weights]),
        np.hstack([mixture.locations, far.locations]),
        np.hstack([mixture.scales, far.scales]),
    )


def _graded_edges(n_panels: int) -> Floats:
    """Panels on [0, 1] that shrink towards the ends, where a reference's inverse is steep."""
    near = _GRADING ** np.arange(-_GRADED_PANELS, 0) / n_panels
    return np.concatenate([[0], near, np.arange(1, n_panels) / n_panels, 1 - near[::-1], [1]])


@cache
def _graded_rule(n_panels: int) -> tuple[Floats, Floats]:
    edges, (nodes, weights) = _graded_edges(n_panels), gauss(_PANEL_NODES)
    widths = np.diff(edges)[:, None]
    shares = (edges[:-1, None] + widths * nodes).ravel()
    # The ends carry no weight, but a mode may lie there.
    return np.concatenate([[0], shares, [1]]), np.pad((widths * weights).ravel(), 1)
