"""Moments, modes and highest-density regions of rows of distributions."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from pygrfdens._runtime.types import Flags, Floats
from pygrfdens.laws.continuous_part import ContinuousPart, is_discrete
from pygrfdens.laws.series import Densities
from pygrfdens.models.protocols import Law
from pygrfdens.series import tensor
from pygrfdens.series.basis import legendre
from pygrfdens.series.quadrature import gauss

# About how many nodes a row's rule has, for sizing chunks.
NODES = 600
_ZOOMS, _BISECTIONS = 8, 45


def mean(densities: Law, _: Floats) -> Floats:
    out = np.empty((len(densities), 1))
    for rows, values, mass in densities.rules():
        out[rows, 0] = np.sum(values * mass, axis=1)
    return out


def variance(densities: Law, _: Floats) -> Floats:
    out = np.empty((len(densities), 1))
    for rows, values, mass in densities.rules():
        deviations = values - np.sum(values * mass, axis=1, keepdims=True)
        # Weighted before squaring, or a far node of no mass would give ∞ × 0.
        out[rows, 0] = np.sum((deviations * np.sqrt(mass)) ** 2, axis=1)
    return out


def mode(law: Law, _: Floats) -> Floats:
    """The likeliest point mass if it outweighs the continuous part, and else that part's peak."""
    if not len(atoms := law.atoms()):
        return _peak(law)
    if is_discrete(law):
        out = np.empty((len(law), 1))
        for rows, values, _mass in law.rules():
            out[rows, 0] = values[np.arange(len(rows)), np.argmax(law[rows].pmf(values), axis=1)]
        return out
    masses = law.pmf(np.tile(atoms, (len(law), 1)))
    outweighs = masses.max(axis=1) >= 1 - masses.sum(axis=1)
    return np.where(outweighs[:, None], atoms[np.argmax(masses, axis=1), None], _peak(law))


def _peak(densities: Law) -> Floats:
    out = np.empty((len(densities), 1))
    for rows, values, _mass in densities.rules():
        own, each = densities[rows], np.arange(len(rows))
        for _zoom in range(_ZOOMS):
            top = np.argmax(own.log_pdf(values), axis=1)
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
    table = _likeliest_runs(law, levels) if is_discrete(law) else _mixed_region(law, levels)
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


def _highest_density(densities: Law | ContinuousPart, levels: Floats) -> Floats:
    lines = [np.empty((0, 4))]
    for rows, values, _ in densities.rules():
        own = densities[rows]
        heights, below = np.maximum(own.log_pdf(values), -1e300), own.cdf(values)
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
        found = np.column_stack([rows[row], own[row].quantile(ends), mass])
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


def covariance(densities: Densities, _: Floats) -> Floats:
    """Of several responses: shape (m, p, p)."""
    n_responses = len(densities.maps)
    nodes, weights = gauss(tensor.N_NODES)
    at_nodes = legendre(nodes, tensor.N_NODES - 1)
    out, deviations = np.empty((len(densities), n_responses, n_responses)), []
    for axis, own in enumerate(densities.maps):
        marginal = densities.marginal(axis)
        centre, out[:, axis, axis] = mean(marginal, _), variance(marginal, _)[:, 0]
        # y(u) is steep at the ends, so Gauss's rule is applied to its Legendre projection.
        points, values, spans = own.nodes(tensor.N_NODES)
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
