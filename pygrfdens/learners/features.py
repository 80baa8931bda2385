"""Covariates on a common scale, and the additive fit that boosting starts from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.data.skew import is_log_scaled
from pygrfdens.forest.ensemble import level_starts
from pygrfdens.learners.algebra import dots, eigh

# Standard scores grow only logarithmically past this, so no outlier steers the linear fit.
_LINEAR_REACH = 4.0
# Rounds between the slopes and the levels' effects. The trees take up what is left.
_BACKFITS = 4
# The ridge's cost is cubic in its columns, so on a wider table the trees start from the mean.
_MAX_LINEAR_COLUMNS = 500
# Penalties a row, from next to none to one that leaves no slope.
_PENALTIES = np.logspace(-5, 3, 25)
# Plain GCV undersmooths small samples now and then. Kim and Gu (2004) advise this factor.
_GCV_INFLATION = 1.4


@dataclass(frozen=True)
class Scaling:
    """Standard scores of the numeric covariates, with an indicator for each that had gaps."""

    columns: Ints
    logged: Flags
    limits: Floats  # (4, columns): least, greatest, centre and spread
    with_gaps: Ints

    @classmethod
    def fit(cls, covariates: Floats, n_levels: Ints, margin: float = 0.0) -> Scaling:
        columns, logged, limits = [], [], []
        gaps = np.isnan(covariates)
        for column in np.flatnonzero(n_levels == 0):
            values = covariates[~gaps[:, column], column]
            if len(values) and values.min() < values.max():
                columns.append(column)
                logged.append(is_log_scaled(values))
                scaled = np.log(values) if logged[-1] else values
                body = np.clip(scaled, *np.quantile(scaled, [0.01, 0.99]))
                unit = np.ptp(body) or np.ptp(scaled) or 1.0
                spread = unit * ((body / unit).std() or (scaled / unit).std()) or 1.0
                ends = np.array([values.min(), values.max()])
                if margin:
                    extra = margin * np.ptp(scaled) * np.array([-1, 1])
                    ends = ends * np.exp(np.clip(extra, -5, 5)) if logged[-1] else ends + extra
                limits.append([*ends, body.mean(), spread])
        return cls(
            np.array(columns, dtype=np.int64),
            np.array(logged, dtype=np.bool_),
            np.reshape(limits, (-1, 4)).T.copy(),
            np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0) & (n_levels == 0)),
        )

    def scores(self, covariates: Floats) -> Floats:
        least, greatest, centre, spread = self.limits
        values = np.clip(covariates[:, self.columns], least, greatest)
        values[:, self.logged] = np.log(values[:, self.logged])
        values = np.nan_to_num((values - centre) / spread)
        far = np.abs(values) > _LINEAR_REACH
        excess = np.abs(values[far]) - _LINEAR_REACH
        values[far] = np.sign(values[far]) * (_LINEAR_REACH + np.log1p(excess))
        return np.hstack([values, np.isnan(covariates[:, self.with_gaps])])


def level_codes(covariates: Floats, n_levels: Ints) -> Ints:
    """Positions in one table of all categorical levels, each with a last one for missing."""
    counts = n_levels[n_levels > 0]
    codes = covariates[:, n_levels > 0]
    return np.where(np.isnan(codes), counts, codes).astype(np.int64) + level_starts(counts + 1)[:-1]


@dataclass(frozen=True)
class Additive:
    """A ridge regression on the scores plus a shrunken effect for each category level."""

    intercept: float
    slopes: Floats
    effects: Floats
    level_scores: Floats  # the levels in order of effect, on a standard scale

    @classmethod
    def fit(
        cls, scores: Floats, codes: Ints, n_levels: Ints, target: Floats, weights: Floats
    ) -> Additive:
        starts = level_starts(n_levels[n_levels > 0] + 1)
        effects, level_scores = np.zeros((2, starts[-1]))
        regress = Ridge(scores, weights)
        for _ in range(_BACKFITS if codes.size else 0):
            intercept, slopes = regress(target - effects[codes].sum(axis=1))
            residual = target - intercept - _combine(scores, slopes) - effects[codes].sum(axis=1)
            for column, code in enumerate(codes.T):
                levels = slice(starts[column], starts[column + 1])
                residual += effects[code]
                effects[levels], level_scores[levels] = _level_effects(
                    code - levels.start, levels.stop - levels.start, residual, weights
                )
                residual -= effects[code]
        return cls(*regress(target - effects[codes].sum(axis=1)), effects, level_scores)

    def predict(self, scores: Floats, codes: Ints) -> Floats:
        return self.intercept + _combine(scores, self.slopes) + self.effects[codes].sum(axis=1)

    def features(self, scores: Floats, codes: Ints, fitted: Floats) -> NDArray[np.float32]:
        """What the trees cut: scores, levels in order of effect, and this fit's prediction."""
        columns = [scores, self.level_scores[codes], fitted[:, None]]
        return np.ascontiguousarray(np.hstack(columns), dtype=np.float32)


def _combine(scores: Floats, slopes: Floats) -> Floats:
    # Not BLAS, whose rounding depends on the number of rows and threads.
    return np.multiply(scores, slopes, order="C").sum(axis=1)


class Ridge:
    """Ridge regression with the penalty chosen by generalised cross-validation."""

    def __init__(self, scores: Floats, weights: Floats) -> None:
        self.weights, self.n_scores = weights, scores.shape[1]
        scores = scores[:, : self.n_scores if self.n_scores <= _MAX_LINEAR_COLUMNS else 0]
        self.centre = np.average(scores, axis=0, weights=weights) if scores.size else np.empty(0)
        self.weighted = (scores - self.centre) * weights[:, None]
        self.spectrum, self.axes = eigh(dots(self.weighted.T, (scores - self.centre).T))

    def __call__(self, target: Floats) -> tuple[float, Floats]:
        mean, total = float(np.average(target, weights=self.weights)), self.weights.sum()
        if not len(self.centre):
            return mean, np.zeros(self.n_scores)
        loads = np.einsum("jk,j->k", self.axes, np.einsum("ij,i->j", self.weighted, target))
        inverse = 1 / (self.spectrum + total * _PENALTIES[:, None])
        explained = np.sum(loads**2 * inverse * (2 - self.spectrum * inverse), axis=1)
        unexplained = np.sum(self.weights * (target - mean) ** 2) - explained
        used = 1 + _GCV_INFLATION * np.sum(self.spectrum * inverse, axis=1)
        freedom = np.maximum(total - used, 1e-9)
        best = np.argmin(np.maximum(unexplained, 1e-12) / freedom**2)
        slopes = np.einsum("jk,k->j", self.axes, loads * inverse[best])
        return mean - float(np.sum(self.centre * slopes)), slopes


def _level_effects(
    codes: Ints, n_levels: int, residual: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Random-effect estimates of the levels' means, and the same in standard units."""
    counts = np.bincount(codes, weights, n_levels)
    deviations = residual - np.average(residual, weights=weights)
    sums, seen = np.bincount(codes, weights * deviations, n_levels), counts > 0
    n_seen, total = seen.sum(), counts.sum()
    nothing = np.zeros(n_levels)
    if not 1 < n_seen < total - 1:
        return nothing, nothing
    between = np.sum(sums[seen] ** 2 / counts[seen])
    noise = max(np.sum(weights * deviations**2) - between, 1e-12) / (total - n_seen)
    excess = between - (n_seen - 1) * noise
    # An order of many levels that differ only by chance would let trees learn the noise.
    if n_seen > 16 and excess < 2 * noise * np.sqrt(2 * n_seen):
        return nothing, nothing
    shrunk = sums / (counts + noise * total / max(excess, 0.1 * noise))
    return shrunk, shrunk / max(np.sqrt(np.sum(counts * shrunk**2) / total), 1e-12)
