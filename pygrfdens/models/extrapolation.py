"""How far y may have drifted for rows past the end of a covariate, such as later years.

The learners stay level past an end. Over a given distance, y is taken to move about as much as
the fitted law does over that distance just inside the end: its variogram, in a word. That takes a
few hundred predictions, made when a row first passes that end.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Floats
from pygrfdens.data.ranges import TrainingRange
from pygrfdens.laws.base import Law
from pygrfdens.laws.series import SeriesLaw
from pygrfdens.models.adjusting import standard_quantiles
from pygrfdens.models.base import Fit
from pygrfdens.models.sample import Query

# In ranges of the covariate. The shortest is a month in ten years.
_LAGS = np.append(0, 2.0 ** np.arange(-7, 1))
# Rows that are moved back, from the last quarter: recent, yet more than one period's accident.
_ROWS, _RECENT = 32, 0.25
# In standard deviations of y, a covariate matters if its whole range moves y by more than this,
# and than noise does: a normal covariate spans 6 of its deviations, with an error of 1 / √n each.
_LEAST_EFFECT, _NOISE = 0.1, 8.0
# In standard deviations. Less would widen an interval by under 1%.
_LEAST_DRIFT = 0.1
# This much makes a 90% interval miss on one side 1.6 times as often as it should.
_NOTABLE_DRIFT = 0.25
# Probabilities nearer 0 or 1 than this can change manifold and still not matter.
_LEAST_PROBABILITY = 0.05


class _Variogram(NamedTuple):
    sizes: Floats  # (lags, p): the root mean square change over each lag
    deviations: Floats  # (p,): of the laws near the end, in the same units


@dataclass(frozen=True, eq=False)
class Extrapolation:
    model: Fit
    range: TrainingRange
    _variograms: dict[tuple[int, int, bool], _Variogram] = field(default_factory=dict)

    def drifts(self, new: Floats) -> Floats:
        """On the working scale: shape (m, p).

        Covariates that pass their ends together mostly follow one trend, so their drifts add up.
        """
        excess = self.range.excess(new)
        total = np.zeros((2, len(new), len(self.model.is_logged)))
        for column in np.flatnonzero(excess.any(axis=0)).tolist():
            total += self._along(column, excess[:, column], of_masses=False)
        return np.where(total[1] >= _LEAST_DRIFT, total[0], 0.0)

    def warn(self, new: Floats, is_widened: bool) -> None:
        excess, has_masses = self.range.excess(new), len(self.model.point_masses) > 0
        cells = self.range.unexpected(new, excess != 0)
        # Whether a constant matters is unknown, so it always draws the warning.
        for column in np.flatnonzero((cells & np.isfinite(excess)).any(axis=0)).tolist():
            sizes = [self._along(column, excess[:, column], of)[1] for of in {False, has_masses}]
            cells[:, column] &= np.hstack(sizes).max(axis=1) > _NOTABLE_DRIFT
        if not is_widened or np.isinf(excess[cells]).any():
            consequence = "Their intervals and bands do not allow for that."
        else:
            masses = ", and point masses may keep the probabilities of the end" * has_masses
            consequence = (
                "Their densities and bands are widened by as much as y changed over a like "
                "distance in training, but the bands of averages and effects are not. No trend "
                f"is continued{masses}."
            )
        self.range.warn(new, cells, consequence)

    def _along(self, column: int, excess: Floats, of_masses: bool) -> Floats:
        """One covariate's drifts, and the same in standard deviations: shape (2, m, p)."""
        found = np.zeros((2, len(excess), len(self.model.is_logged)))
        for sign in -1, 1:
            rows = (sign * excess > 0) & np.isfinite(excess)
            if not rows.any():
                continue
            if (key := (column, sign, of_masses)) not in self._variograms:
                self._variograms[key] = self._variogram(*key)
            (sizes, deviations), lags = self._variograms[key], sign * excess[rows]
            # Past the longest lag, the drift grows in proportion to the distance.
            drifts = [np.interp(lags, _LAGS, each) * np.maximum(lags, 1) for each in sizes.T]
            found[:, rows] = np.transpose(drifts), np.transpose(drifts) / deviations
        return found

    def _variogram(self, column: int, sign: int, of_masses: bool) -> _Variogram:
        model: Fit = self.model if of_masses else self.model.continuous
        law = model.predict_complete(self._moved_back(model, column, sign)).law
        sizes, deviations = _of_probits(law, model) if of_masses else _of_quantiles(law)
        # A lull at the end need not last, so no lag gets less than the pace over half the range.
        sizes = np.maximum.accumulate(sizes)
        sizes = np.maximum(sizes, sizes[-2] * np.minimum(_LAGS / _LAGS[-2], 1)[:, None])
        matters = sizes[-1] / deviations > _LEAST_EFFECT + _NOISE / np.sqrt(len(model.sample))
        return _Variogram(sizes * matters, deviations)

    def _moved_back(self, model: Fit, column: int, sign: int) -> Query:
        """Rows near the end, each once for every lag."""
        start, end = np.sort(sign * self.range.ends[:, column])
        values = np.nan_to_num(sign * model.sample.covariates[:, column], nan=start)
        order = np.argsort(values, kind="stable")
        below = np.cumsum(model.sample.weights[order])
        levels = 1 - _RECENT * (np.arange(_ROWS) + 0.5) / _ROWS
        rows = order[np.searchsorted(below, levels * below[-1])]
        # In a long tail, most of the last rows are still far from the end.
        places = np.maximum(values[rows], end - _RECENT * (end - start))
        places = np.maximum(places[:, None] - _LAGS * (end - start), start)
        rows = np.repeat(rows, len(_LAGS))
        covariates = model.sample.covariates[rows]
        covariates[:, column] = sign * places.ravel()
        return Query(covariates, model.limits[rows], np.full(len(rows), -1))


def _of_quantiles(law: Law) -> _Variogram:
    assert isinstance(law, SeriesLaw)
    found = np.dstack([standard_quantiles(law, axis) for axis in range(len(law.maps))])
    found = found.reshape(_ROWS, len(_LAGS), *found.shape[1:])
    deviations = np.ptp(found[:, 0], axis=1).mean(axis=0) / 2 + 1e-300
    changes = (found - found[:, :1]) / deviations
    return _Variogram(deviations * np.sqrt(np.mean(changes**2, axis=(0, 2))), deviations)


def _of_probits(law: Law, model: Fit) -> _Variogram:
    """For a law with point masses. A normal law's shift moves the probits of its cdf as far."""
    points = np.quantile(model.responses[:, 0], [0.1, 0.5, 0.9], method="lower")
    points = np.tile(points, (len(law), 1))
    # The probability up to the greatest value is always 1, so that below it counts too.
    levels = np.hstack([law.cdf(points), law.cdf(points) - law.pmf(points)])
    probits = special.ndtri(np.clip(levels, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
    probits = probits.reshape(_ROWS, len(_LAGS), -1)
    changes = np.abs(probits - probits[:, :1]).max(axis=2, keepdims=True)
    return _Variogram(np.sqrt(np.mean(changes**2, axis=0)), np.ones(1))
