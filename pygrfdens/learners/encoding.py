"""Covariates as points in a space where distance has a meaning, for the smooth learners."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.data.skew import skewness
from pygrfdens.learners.algebra import dots, product
from pygrfdens.learners.features import Scaling, level_codes

# Levels of a larger category share this many coordinates.
_LEVEL_WIDTH = 10
# How far below the least value a logarithm may start, in units of the mean's distance from it.
_SHIFTS = (4.0, 2.0, 1.0, 0.5, 0.25, 0.1)
# Enough to judge a skew or the leading components.
_SAMPLED_ROWS = 2000
# So many scores are too many to search, so their principal components are offered too.
WIDE, _N_AXES, _SWEEPS = 40, 16, 12


@dataclass(frozen=True)
class Encoding:
    """Standard scores with their skew taken out, and a corner of a cube for each level."""

    scaling: Scaling
    n_levels: Ints
    origins: Floats  # (scores,): of the logarithm, or −inf for none
    centres: Floats
    spreads: Floats
    axes: Floats  # (scores, 0 or more): to the first coordinates, components of unit variance
    seen: Flags  # each level of each category: whether any training row has it

    @classmethod
    def fit(cls, covariates: Floats, n_levels: Ints) -> Encoding:
        scaling = Scaling.fit(covariates, n_levels)
        scores = scaling.scores(covariates)
        origins = np.array([_origin(column) for column in scores.T], dtype=np.float64)
        axes = _principal_axes(scores[:: -(-len(scores) // _SAMPLED_ROWS)])
        values = _logged(scores, origins)
        is_binary = np.all((values == values.min(axis=0)) | (values == values.max(axis=0)), axis=0)
        # A rare indicator's own spread would set its few rows far from all others.
        spreads = np.where(is_binary, np.ptp(values, axis=0) / 1.5, values.std(axis=0))
        seen = [
            np.isin(np.arange(n), codes) for n, codes in zip(n_levels, covariates.T, strict=True)
        ]
        centres, spreads = values.mean(axis=0), spreads.clip(1e-6)
        return cls(scaling, n_levels, origins, centres, spreads, axes, np.concatenate(seen))

    @property
    def _seen_by_category(self) -> list[Flags]:
        return np.split(self.seen, np.cumsum(self.n_levels[self.n_levels > 0]))[:-1]

    @property
    def width(self) -> int:
        return sum(self.axes.shape) + sum(
            min(int(seen.sum()), _LEVEL_WIDTH) for seen in self._seen_by_category
        )

    def points(self, covariates: Floats) -> Floats:
        scores = self.scaling.scores(covariates)
        components = product(scores, self.axes)
        values = (_logged(scores, self.origins) - self.centres) / self.spreads
        parts = [np.clip(part, -6.0, 6.0) for part in (components, values)]
        for column, seen in zip(np.flatnonzero(self.n_levels), self._seen_by_category, strict=True):
            codes = level_codes(covariates[:, [column]], self.n_levels[[column]])
            # A level that only rows of weight zero had must leave no trace.
            count = int(seen.sum())
            places = np.append(np.where(seen, np.cumsum(seen) - 1, count), count)
            parts.append(_corners(places[codes], count))
        return np.hstack(parts)


def _principal_axes(scores: Floats) -> Floats:
    """By subspace iteration. The scores' means are near 0, and are left in."""
    if scores.shape[1] <= WIDE:
        return np.empty((scores.shape[1], 0))
    axes, columns = scores[:: max(len(scores) // _N_AXES, 1)][:_N_AXES], scores.T.copy()
    for _ in range(_SWEEPS):
        axes = _orthonormal(dots(_orthonormal(dots(axes, scores)), columns))
    sizes = np.sqrt(np.mean(dots(axes, scores) ** 2, axis=1))
    return axes.T / np.maximum(sizes, 1e-5 * sizes.max())


def _orthonormal(rows: Floats) -> Floats:
    for index, row in enumerate(rows):
        row /= np.sqrt(np.sum(row**2)) + 1e-100
        later = rows[index + 1 :]
        later -= np.sum(later * row, axis=1, keepdims=True) * row
    return rows


def _origin(scores: Floats) -> float:
    """The logarithm that leaves least skew. It is the same whatever the covariate's units."""
    least, mean = scores.min(), scores.mean()
    scores = scores[:: -(-len(scores) // _SAMPLED_ROWS)]
    if len(np.unique(scores)) <= 2:
        return -np.inf
    origins = [-np.inf, *(least - shift * (mean - least) for shift in _SHIFTS)]
    skews = [skewness(scores), *(skewness(np.log(scores - origin)) for origin in origins[1:])]
    return float(origins[np.argmin(np.abs(skews))])


def _logged(scores: Floats, origins: Floats) -> Floats:
    logged = np.isfinite(origins)
    scores[:, logged] = np.log(np.maximum(scores[:, logged] - origins[logged], 1e-12))
    return scores


def _corners(codes: Ints, n_levels: int) -> Floats:
    """Indicators or, for many levels, the bits of a hash, which lie about equally far apart."""
    if n_levels <= _LEVEL_WIDTH:
        return 1.5 * (codes == np.arange(n_levels))
    bits = ((codes + 1) * 40503 % 65536) >> np.arange(16 - _LEVEL_WIDTH, 16)
    return (bits & 1) - 0.5
