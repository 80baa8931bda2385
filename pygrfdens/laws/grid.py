"""Where each row's mass lies: its default grid, and the stretch of y that a plot should show."""

from __future__ import annotations

import numpy as np
from scipy import special

from pygrfdens._runtime.types import Floats
from pygrfdens.laws.base import Law
from pygrfdens.laws.continuous_part import ContinuousPart

POINTS = 101
# About how many densities a row's grid takes the time of, for sizing chunks.
COST = 10 * POINTS
# Left out at each end: a heavy tail would otherwise take most of the points.
_TAIL = 0.002
# A bell curve loses 0.0003 between even points, so it keeps them.
_EVEN_ERROR = 0.001
_FIRST_LEVELS = special.ndtr(special.ndtri(_TAIL) * np.linspace(1, -1, 21))
# Each adds five points, which brings the 21 first ones to 101.
_ROUNDS = 16
_VISIBLE = 0.01  # of a curve's peak, or of a point mass's probability


def default_grid(whole: Law) -> Floats:
    """(m, 101) ascending points over 99.6% of each row's continuous part.

    They are evenly spaced where the trapezoid rule is then accurate. Other rows start from
    quantiles, and halve the cells in which that rule errs most. A discrete law gets even points.
    """
    has_density = not whole.is_discrete
    law = ContinuousPart.of(whole) if has_density and len(whole.atoms()) else whole
    ends = _quantiles(law, np.array([_TAIL, 1 - _TAIL]))
    grid = np.linspace(ends[:, 0], ends[:, 1], POINTS, axis=1)
    if not has_density:
        return grid
    table = _tabulate(law, grid)
    mass = table[2, :, -1] - table[2, :, 0]
    is_coarse = _trapezoid_errors(table).sum(axis=1) > _EVEN_ERROR * mass + 1e-12
    if len(rows := np.flatnonzero(is_coarse)):
        grid[rows] = _refined(law[rows])
    return grid


def extent(law: Law) -> Floats:
    """(m, 6): the ends of 99.6% of the law, its quartiles, and the ends of what a plot shows."""
    levels = np.tile([_TAIL, 1 - _TAIL, 0.25, 0.75, 0.05, 0.95], (len(law), 1))
    # A trace of mass at or below 0 must not rule out a log axis.
    nonpositive = law.cdf(np.zeros((len(law), 1)))[:, 0]
    levels[:, 0] += np.where(nonpositive < _VISIBLE, nonpositive, 0)
    found, grid = law.quantile(levels), default_grid(law)
    atoms = law.tiled(law.atoms())
    heights = law.pdf(grid)
    is_seen = heights > _VISIBLE * heights.max(axis=1, keepdims=True)
    seen = np.hstack([is_seen, law.pmf(atoms) > _VISIBLE, np.ones((len(law), 2), bool)])
    points = np.where(seen, np.hstack([grid, atoms, found[:, 4:]]), np.nan)
    return np.column_stack([found[:, :4], np.nanmin(points, axis=1), np.nanmax(points, axis=1)])


def _refined(law: Law) -> Floats:
    table = _tabulate(law, _quantiles(law, _FIRST_LEVELS))
    n_new = (POINTS - len(_FIRST_LEVELS)) // _ROUNDS
    for _ in range(_ROUNDS):
        points = table[0]
        # The second term keeps a tail of little mass from being drawn as a few straight lines.
        need = _trapezoid_errors(table) + _EVEN_ERROR * np.diff(table[2]) / 10
        cells = np.argsort(-need, axis=1, kind="stable")[:, :n_new]
        middles = np.take_along_axis(points[:, :-1] + np.diff(points) / 2, cells, axis=1)
        table = np.concatenate([table, _tabulate(law, middles)], axis=2)
        table = np.take_along_axis(table, np.argsort(table[:1], axis=2, kind="stable"), axis=2)
    return table[0]


def _tabulate(law: Law, points: Floats) -> Floats:
    """(3, m, g): the points, their density, and the probability up to them."""
    return np.stack([points, law.pdf(points), law.cdf(points)])


def _trapezoid_errors(table: Floats) -> Floats:
    points, heights, below = table
    return np.abs(np.diff(points) * (heights[:, 1:] + heights[:, :-1]) / 2 - np.diff(below))


def _quantiles(law: Law, levels: Floats) -> Floats:
    return law.quantile(law.tiled(levels))


def likely_values(law: Law) -> Floats:
    """The point masses that a plot should show: of a discrete law, those of any row's body."""
    atoms = law.atoms()
    if not law.is_discrete:
        return atoms
    ends = _quantiles(law, np.array([_TAIL, 1 - _TAIL]))
    return atoms[(ends.min() <= atoms) & (atoms <= ends.max())]
