"""Changes to some rows' laws: wider past the training range, and narrower in a constant group."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.series import SeriesLaw
from pygrfdens.models.donors import N_DONORS
from pygrfdens.models.mixing import mix
from pygrfdens.models.sample import Query
from pygrfdens.responses.response_map import ResponseMap
from pygrfdens.responses.unit_map import working_scale

_LEVELS = special.ndtr(np.array([-1.0, 0.0, 1.0]))
# A drift's size is itself a guess, so its law has heavier tails than the normal one.
_DRIFT_SCORES = special.stdtrit(5, (np.arange(N_DONORS) + 0.5) / N_DONORS)
# Under the log, a greater drift would leave the mean to the far tail alone.
_MOST_LOG_DRIFT = 1.0
# Of the width that the row would have had. Narrow on any plot, yet with a finite density.
_CONSTANT_WIDTH = 0.01


def standard_quantiles(law: SeriesLaw, axis: int) -> Floats:
    """On the working scale, (m, 3). A normal law has them a standard deviation apart."""
    marginal = law.marginal(axis)
    found = marginal.quantile(np.tile(_LEVELS, (len(law), 1)))
    return working_scale(found, marginal.maps[0].logged)


def adjusted(
    law: SeriesLaw, query: Query, response_maps: tuple[ResponseMap, ...], score: float | None
) -> SeriesLaw:
    """A law is mixed over the unknown drift, or given one draw of it with this normal `score`."""
    if query.adjustments is None:
        return law
    drifts, constants = query.adjustments.drifts, query.adjustments.constants
    if len(rows := np.flatnonzero(drifts.any(axis=1))):
        # Each row takes the room of `N_DONORS` over every node of the responses' grid.
        size = 256 // 16 ** (len(law.maps) - 1)
        parts = [
            _drifted(law[part], drifts[part], query.limits[part], response_maps, score)
            for part in (rows[chunk] for chunk in chunks(len(rows), size))
        ]
        law = _replaced(law, rows, SeriesLaw.join(parts))
    for axis, values in enumerate(constants.T):
        if len(rows := np.flatnonzero(~np.isnan(values))):
            narrow = _narrowed(law[rows], axis, values[rows, None], query.limits[rows, axis])
            law = _replaced(law, rows, narrow)
    return law


def _drifted(
    law: SeriesLaw,
    drifts: Floats,
    limits: Floats,
    response_maps: tuple[ResponseMap, ...],
    score: float | None,
) -> SeriesLaw:
    scores = _DRIFT_SCORES if score is None else np.array([score])
    count, shifts = len(scores), []
    for axis, response_map in enumerate(response_maps):
        # A value in other units would otherwise ask for any width at all.
        most = _MOST_LOG_DRIFT if response_map.logged else 2 * np.ptp(response_map.sample_range)
        # The responses drift independently, as each takes the scores in another order.
        order = np.arange(count) * (1, 13, 7)[axis] % count
        shifts.append(np.minimum(drifts[:, axis], most)[:, None] * scores[order])
    parts = law[np.repeat(np.arange(len(law)), count)]
    shares, n_levels = np.full((len(law), count), 1 / count), np.full(len(law), np.inf)
    return mix(parts, shares, limits, n_levels, response_maps, np.dstack(shifts))


def _narrowed(law: SeriesLaw, axis: int, values: Floats, limits: Floats) -> SeriesLaw:
    """Shrunk about its median, which moves to the `values`."""
    unit, median = law.maps[axis], standard_quantiles(law, axis)[:, 1:2]

    def moved(places: Floats) -> Floats:
        return working_scale(values, unit.logged) + _CONSTANT_WIDTH * (places - median)

    mixture, far = (
        part
        and replace(part, locations=moved(part.locations), scales=_CONSTANT_WIDTH * part.scales)
        for part in (unit.mixture, unit.far)
    )
    narrow = replace(
        unit,
        centre=moved(unit.centre),
        scale=_CONSTANT_WIDTH * unit.scale,
        edges=np.clip(moved(unit.edges), limits[:, :1], limits[:, 1:]),
        lengths=_CONSTANT_WIDTH * unit.lengths,
        mixture=mixture,
        far=far,
    )
    return replace(law, maps=(*law.maps[:axis], narrow, *law.maps[axis + 1 :]))


def _replaced(law: SeriesLaw, rows: Ints, new: SeriesLaw) -> SeriesLaw:
    order = np.arange(len(law))
    order[rows] = len(law) + np.arange(len(rows))
    return SeriesLaw.join([law, new])[order]
