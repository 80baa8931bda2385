"""Modes, highest-density regions and covariances of rows of distributions."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from pygrfdens._runtime.types import Flags, Floats
from pygrfdens.laws.base import Law
from pygrfdens.laws.continuous_part import ContinuousPart
from pygrfdens.laws.series import SeriesLaw
from pygrfdens.series import tensor
from pygrfdens.series.basis import legendre
from pygrfdens.series.quadrature import gauss

# A zoom narrows the mode eightfold, and a bisection a height twofold: both to rounding error.
_ZOOMS, _BISECTIONS = 8, 45


def mode(law: Law) -> Floats:
    """The likeliest point mass if it outweighs the continuous part, and else that part's peak."""
    if not len(atoms := law.atoms()):
        return _peak(law)
    if law.is_discrete:
        out = np.empty((len(law), 1))
        for rows, values, _mass in law.rules():
            out[rows, 0] = values[np.arange(len(rows)), np.argmax(law[rows].pmf(values), axis=1)]
        return out
    masses = law.pmf(law.tiled(atoms))
    outweighs = masses.max(axis=1) >= 1 - masses.sum(axis=1)
    return np.where(outweighs[:, None], atoms[np.argmax(masses, axis=1), None], _peak(law))


def _peak(densities: Law) -> Floats:
    out = np.empty((len(densities), 1))
    for rows, values, _mass in densities.rules():
        law, each = densities[rows], np.arange(len(rows))
        for _zoom in range(_ZOOMS):
            top = np.argmax(law.log_pdf(values), axis=1)
            best = values[each, top, None]
            # Nodes can repeat, so the bracket is the nearest different node on each side.
            lower = np.where(values < best, values, values[:, :1]).max(axis=1)
            upper = np.where(values > best, values, values[:, -1:]).min(axis=1)
            values = np.linspace(lower, upper, 17, axis=1)
        out[rows] = best
    return out


def region(law: Law, levels: Floats) -> Floats:
    """Lines of (row, lower, upper, mass), for the smallest set that holds each row's level."""
    if not len(law.atoms()):
        return _highest_density(law, levels)
    table = _likeliest_runs(law, levels) if law.is_discrete else _mixed_region(law, levels)
    return table[np.lexsort(table.T[::-1])]


def _mixed_region(law: Law, levels: Floats) -> Floats:
    """Point masses take no room, so they come first, and the density supplies what they lack."""
    rest = ContinuousPart.of(law)
    row, atom = np.nonzero(_likeliest(rest.masses, rest.masses, levels) & (rest.masses > 0))
    points = np.column_stack([row, rest.values[atom], rest.values[atom], rest.masses[row, atom]])
    lacking = levels - rest.masses.sum(axis=1, keepdims=True)
    if not len(rows := np.flatnonzero(lacking > 0)):
        return points
    intervals = _highest_density(rest[rows], lacking[rows] / rest.share[rows])
    row = rows[intervals[:, 0].astype(np.int64)]
    intervals[:, 0], intervals[:, 3] = row, intervals[:, 3] * rest.share[row, 0]
    return np.concatenate([points, intervals])


def _likeliest_runs(law: Law, levels: Floats) -> Floats:
    """Of a discrete law: neighbouring values share a line."""
    lines = [np.empty((0, 4))]
    for rows, values, mass in law.rules():
        heights = law[rows].pmf(values)
        least = np.where(_likeliest(heights, mass, levels[rows]), heights, 1).min(axis=1)
        is_in, below = heights >= least[:, None], np.pad(mass.cumsum(axis=1), ((0, 0), (1, 0)))
        row, node = np.nonzero(np.diff(np.pad(is_in, ((0, 0), (1, 1)))))
        row, first, past = row[::2], node[::2], node[1::2]
        held = below[row, past] - below[row, first]
        found = np.column_stack([rows[row], values[row, first], values[row, past - 1], held])
        lines.append(found[held > 0])
    return np.concatenate(lines)


def _likeliest(heights: Floats, masses: Floats, levels: Floats) -> Flags:
    """The highest of each row's points, until their masses reach its level."""
    order = np.argsort(-heights, axis=1, kind="stable")
    ranked = np.take_along_axis(masses, order, axis=1)
    return np.take_along_axis(ranked.cumsum(axis=1) - ranked < levels, np.argsort(order), axis=1)


def _highest_density(densities: Law, levels: Floats) -> Floats:
    lines = [np.empty((0, 4))]
    for rows, values, _ in densities.rules():
        law = densities[rows]
        heights, below = np.maximum(law.log_pdf(values), -1e300), law.cdf(values)
        heights -= _cut(heights, np.diff(below), levels[rows])
        # A sunken node at each end closes the intervals that reach the edge of the support.
        heights = np.pad(heights, ((0, 0), (1, 1)), constant_values=-1.0)
        below = np.pad(below, ((0, 0), (1, 1)), mode="edge")
        row, node = np.nonzero(np.diff(heights >= 0))
        share = heights[row, node] / (heights[row, node] - heights[row, node + 1])
        # Interpolating the cdf rather than y keeps the mass exact in the wide cells of a tail.
        ends = below[row, node] + share * (below[row, node + 1] - below[row, node])
        row, ends = row[::2], ends.reshape(-1, 2)
        mass = ends[:, 1] - ends[:, 0]
        found = np.column_stack([rows[row], law[row].quantile(ends), mass])
        lines.append(found[mass > 1e-9 * levels[rows[row], 0]])
    table = np.concatenate(lines)
    return table[np.argsort(table[:, 0], kind="stable")]


def _cut(heights: Floats, masses: Floats, levels: Floats) -> Floats:
    """The log density above which each row has its level of mass, by bisection."""
    high = np.maximum(heights[:, :-1], heights[:, 1:])
    rise = np.maximum(np.abs(np.diff(heights)), 1e-300)
    ceiling = heights.max(axis=1, keepdims=True)
    floor = ceiling - 60
    for _ in range(_BISECTIONS):
        cut = (floor + ceiling) / 2
        held = np.sum(masses * (np.clip(high - cut, 0, rise) / rise), axis=1, keepdims=True)
        enough = held >= levels
        floor, ceiling = np.where(enough, cut, floor), np.where(enough, ceiling, cut)
    return floor


def covariance(densities: SeriesLaw) -> Floats:
    """Of several responses: shape (m, p, p)."""
    n_responses = len(densities.maps)
    nodes, weights = gauss(tensor.N_NODES)
    at_nodes = legendre(nodes, tensor.N_NODES - 1)
    out, deviations = np.empty((len(densities), n_responses, n_responses)), []
    for axis, unit in enumerate(densities.maps):
        marginal = densities.marginal(axis)
        centre, out[:, axis, axis] = marginal.mean()[:, None], marginal.variance()
        # y(u) is steep at the ends, so Gauss's rule is applied to its Legendre projection.
        points, values, spans = unit.nodes(tensor.N_NODES)
        terms = legendre(points.ravel(), tensor.N_NODES - 1).reshape(*points.shape, tensor.N_NODES)
        projection = np.einsum("mq,mqj->mj", (values - centre) * spans, terms)
        deviations.append(np.einsum("mj,qj->mq", projection, at_nodes) * weights)
    heights = tensor.on_grid(tensor.coefficients(densities.series))
    heights = np.exp(heights.T - densities.series.log_normaliser).T
    for one, other in combinations(range(n_responses), 2):
        pair = np.moveaxis(heights, (one + 1, other + 1), (1, 2))
        pair = pair @ weights if n_responses == 3 else pair
        out[:, one, other] = np.einsum("mi,mij,mj->m", deviations[one], pair, deviations[other])
        out[:, other, one] = out[:, one, other]
    return out
