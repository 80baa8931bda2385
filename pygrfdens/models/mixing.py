"""A mixture of laws with different centres and scales, as one series under one wider map."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Floats
from pygrfdens.laws.series import SeriesLaw
from pygrfdens.learners.mixture.components import Components
from pygrfdens.responses.far_values import corrected
from pygrfdens.responses.response_map import ResponseMap
from pygrfdens.responses.unit_map import SIGNS, UnitMap, working_scale
from pygrfdens.series.quadrature import gauss, ladder, tensor_grid
from pygrfdens.series.solve import solve

# The wider map meets the mixture at these quantiles.
_MATCHED = np.array([0.07, 0.93])
# Light, but enough to keep a series from fitting a few donors' lumps with spikes.
_PENALTY = 3e-4


def mix(
    laws: SeriesLaw,
    shares: Floats,
    limits: Floats,
    n_levels: Floats,
    response_maps: tuple[ResponseMap, ...],
    drifts: Floats | None = None,
) -> SeriesLaw:
    """The series nearest, in Kullback-Leibler divergence, to each row's mixture.

    `laws` holds K components for each of m rows, and `shares`, (m, K), sums to 1 by row.
    Where they stand for a level never seen, `n_levels` counts the known levels among them.
    With `drifts`, (m, K, p), a row's components are all one law, moved by these amounts.
    """
    basis, (n_rows, count) = laws.series.basis, shares.shape
    nodes, weights = gauss(ladder(basis)[0])
    grid = tensor_grid(nodes, basis.n_responses)
    mass = np.exp(laws.series.log_density(np.broadcast_to(grid, (len(laws), *grid.shape))))
    mass *= tensor_grid(weights, basis.n_responses).prod(axis=1)
    mass *= shares.reshape(-1, 1) / mass.sum(axis=1, keepdims=True)
    mass = mass.reshape(n_rows, count, *[len(nodes)] * basis.n_responses)

    maps, points = [], []
    for axis, unit in enumerate(laws.maps):
        values = unit.inverse(np.tile(nodes, (len(laws), 1)))
        working = working_scale(values, unit.logged).reshape(n_rows, count, -1)
        wider = unit[np.arange(n_rows) * count]
        if response_maps[axis].centre or drifts is not None:
            margin = mass.sum(axis=tuple(2 + k for k in range(basis.n_responses) if k != axis))
            if drifts is None:
                shifts = _new_effects(working, margin, n_levels)
            else:
                shifts = drifts[..., axis, None]
            working = _reflected(working + shifts, limits[:, axis])
            edges = unit.edges.reshape(n_rows, count, 2) + shifts
            edges = np.column_stack([edges[..., 0].min(axis=1), edges[..., 1].max(axis=1)])
            if drifts is not None:
                # The few drifts that stand for its law leave out its tails.
                edges += SIGNS * np.ptp(shifts, axis=1)
                # A row's one bound may have been passed whole, and the rest reflected.
                edges[:, 0] = np.minimum(edges[:, 0], working.min(axis=(1, 2)))
                edges[:, 1] = np.maximum(edges[:, 1], working.max(axis=(1, 2)))
            edges = np.where(np.isinf(limits[:, axis]), edges, limits[:, axis])
            wider = replace(wider, edges=edges, far=unit.far and _merged(unit.far, shares))
            wider = _widened(wider, working, margin, response_maps[axis])
            if drifts is not None:
                parts = unit[np.arange(n_rows) * count]
                mixture, far = (_blurred(part, shifts) for part in (parts.mixture, parts.far))
                wider = replace(wider, mixture=mixture, far=far)
        maps.append(wider)
        points.append(wider.from_working(working.reshape(n_rows, -1))[0].reshape(working.shape))

    places = np.searchsorted(nodes, grid)
    cube = np.stack([unit[..., places[:, axis]] for axis, unit in enumerate(points)], axis=-1)
    terms = basis.at(cube.reshape(n_rows, -1, basis.n_responses))
    moments = np.einsum("mqj,mq->mj", terms, mass.reshape(n_rows, -1))
    series = solve(basis, moments, _PENALTY)
    # Callers read the penalty to learn whether the components' moments could be matched.
    penalty = laws.series.penalty.reshape(n_rows, count).max(axis=1)
    return _with_far_mass(SeriesLaw(replace(series, penalty=penalty), tuple(maps)), laws, shares)


def far_heights(law: SeriesLaw, axis: int) -> Floats:
    """The series' density where each far component lies, which multiplies its weight: (m, k)."""
    marginal = law.marginal(axis)
    unit = marginal.maps[0]
    assert unit.far is not None
    return np.exp(marginal.series.log_density(unit.from_working(unit.far.locations)[0][..., None]))


def mixed(values: Floats, shares: Floats) -> Floats:
    """The mean of each run of K rows, with these `shares`, (m, K)."""
    return np.einsum("mkj,mk->mj", values.reshape(*shares.shape, -1), shares)


def _merged(far: Components, shares: Floats) -> Components:
    """For each run of K rows, the components with the mean and variance of their mixture."""
    locations = mixed(far.locations, shares)
    gaps = far.locations - np.repeat(locations, shares.shape[1], axis=0)
    scales = np.sqrt(mixed(far.scales**2 + gaps**2, shares))
    return Components(mixed(far.weights, shares), locations, scales)


def _blurred(components: Components | None, shifts: Floats) -> Components | None:
    """With the mean and variance that these equally likely shifts, (m, K, 1), give them."""
    return components and replace(
        components,
        locations=components.locations + shifts.mean(axis=1),
        scales=np.hypot(components.scales, shifts.std(axis=1)),
    )


def _with_far_mass(law: SeriesLaw, parts: SeriesLaw, shares: Floats) -> SeriesLaw:
    """Moments hardly see the ends of [0, 1], so far values get the mass that the parts gave."""
    maps = list(law.maps)
    for axis, unit in enumerate(law.maps):
        if unit.far:
            wanted = mixed(far_heights(parts, axis), shares)
            weights = corrected(unit.far.weights, far_heights(law, axis) / wanted)
            maps[axis] = replace(unit, far=replace(unit.far, weights=weights))
    return replace(law, maps=tuple(maps))


def _new_effects(working: Floats, mass: Floats, n_levels: Floats) -> Floats:
    """Shifts of the components, (m, K, 1), that turn L known levels' effects into a new one's.

    They widen the effects' spread to that of Student's 90% prediction interval.
    """
    count, shares = working.shape[1], mass.sum(axis=2)
    means = np.sum(working * mass, axis=2) / np.maximum(shares, 1e-300)
    deviations = means - np.sum(means * shares, axis=1, keepdims=True)
    freedom = np.clip(n_levels - 1, 2, 1e6)
    inflation = (1 + 2 / freedom) * (special.stdtrit(freedom, 0.95) / special.ndtri(0.95)) ** 2
    variance = (inflation - 1) * np.isfinite(n_levels) * np.sum(deviations**2 * shares, axis=1)
    # In an order that spreads each run of neighbouring components over the whole normal law.
    scores = special.ndtri(((np.arange(count) * 13 + 9) % count + 0.5) / count)
    return (np.sqrt(variance)[:, None] * scores)[..., None]


def _reflected(working: Floats, limits: Floats) -> Floats:
    lower, upper = limits.T[..., None, None]
    return np.clip(2 * np.clip(working, lower, upper) - working, lower, upper)


def _widened(unit: UnitMap, working: Floats, mass: Floats, response_map: ResponseMap) -> UnitMap:
    """`unit`, moved and stretched to fit the points `working` with probabilities `mass`."""
    if unit.reference is None:
        return replace(unit, centre=unit.edges[:, :1], scale=np.diff(unit.edges))
    working, mass = working.reshape(len(unit), -1), mass.reshape(len(unit), -1)
    order = np.argsort(working, axis=1, kind="stable")
    below = np.cumsum(np.take_along_axis(mass, order, axis=1), axis=1)
    places = np.sum(below[:, None] < _MATCHED[:, None], axis=2)
    ends = np.take_along_axis(working, np.take_along_axis(order, places, axis=1), axis=1)
    residuals = unit.reference.quantile(_MATCHED)
    scale = np.maximum(np.diff(ends) / np.diff(residuals), 0.01 * unit.scale)
    centre = ends[:, :1] - scale * residuals[0]
    room = np.maximum(SIGNS * (response_map.sample_range - unit.edges), 0)
    natural = scale * unit.reference.mills_ratio((unit.edges - centre) / scale, SIGNS)
    lengths = np.minimum(natural, np.maximum(response_map.tail_lengths + room, unit.lengths))
    lengths = np.minimum(lengths, 1.0 if unit.logged else np.inf) * (unit.lengths > 0)
    # One completion's mixture components do not speak for the others.
    mixture = unit.mixture and replace(unit.mixture, weights=0 * unit.mixture.weights)
    return replace(unit, centre=centre, scale=scale, lengths=lengths, mixture=mixture)
