"""The law of y over a population: the weighted mixture of its rows' laws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.laws.base import Law

# A task's arrays then take a few megabytes.
_ROWS_PER_TASK, _POINTS_PER_TASK, _RULES_PER_TASK = 1024, 128, 256
# Enough parts to place knots, which need not be exact.
_PILOT_ROWS = 512
# Remembered answers take at most about 10 MB.
_MAX_REMEMBERED, _MAX_REMEMBERED_POINTS = 64, 20_000
# Enough for bisection alone to exhaust a float's digits.
_MAX_STEPS = 200


class Knots(NamedTuple):
    """Ascending values of y. A point mass comes twice: first without its own probability."""

    values: Floats
    is_open: Flags

    def levels(self, law: Law) -> Floats:
        """The probability up to each knot: shape (m, knots)."""
        points = np.broadcast_to(self.values, (len(law), len(self.values)))
        levels = law.cdf(points)
        if self.is_open.any():
            levels[:, self.is_open] -= law.pmf(points[:, self.is_open])
        return levels


def thin(weights: Floats, most: int) -> tuple[Ints, Floats]:
    """At most `most` rows, and weights of sum 1, that stand for all of them."""
    rows = np.flatnonzero(weights)
    if len(rows) <= most:
        return rows, weights[rows] / weights.sum()
    # Steps of the golden ratio are even, yet cannot fall in with the period of a panel.
    places = (0.5 + np.arange(most) * (5**0.5 - 1) / 2) % 1 * weights.sum()
    rows, counts = np.unique(np.searchsorted(np.cumsum(weights), places), return_counts=True)
    return rows, counts / most


@dataclass(frozen=True, eq=False)
class AverageLaw(Law):
    """One law, in `copies` rows. Its parts are evaluated a bounded number at a time."""

    parts: Law
    weights: Floats  # positive, with sum 1
    threads: Runner
    copies: int = 1
    # Shared by the copies. A band asks the same questions of the mixture hundreds of times.
    _known: dict[str, Any] = field(default_factory=dict)
    _recent: dict[tuple[str, bytes], Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.copies

    def __getitem__(self, rows: slice | Ints) -> Self:
        return replace(self, copies=len(np.arange(self.copies)[rows]))

    def log_pdf(self, points: Floats) -> Floats:
        return self._mixed("log_pdf", points)

    def pdf(self, points: Floats) -> Floats:
        return self._mixed("pdf", points)

    def pmf(self, points: Floats) -> Floats:
        return self._mixed("pmf", points)

    def log_score(self, points: Floats) -> Floats:
        return self._mixed("log_score", points)

    def atoms(self) -> Floats:
        return self.parts.atoms()

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self.parts.is_discrete

    def sf(self, points: Floats) -> Floats:
        return np.minimum(self._mixed("sf", points), 1.0)

    def cdf(self, points: Floats) -> Floats:
        return np.minimum(self._mixed("cdf", points), 1.0)

    def quantile(self, levels: Floats) -> Floats:
        wanted, places = np.unique(levels, return_inverse=True)
        knots, below = self.table()
        cell = np.searchsorted(below, wanted)
        low, high = (np.pad(knots.values, 1, mode="edge")[cell + side] for side in (0, 1))
        for at in np.flatnonzero((cell == 0) | (cell == len(below)) | (wanted == 1)):
            # Past the table, the parts' own quantiles hold the mixture's between them.
            ends = self.parts.quantile(np.full((len(self.parts), 1), wanted[at]))
            low[at] = ends.max() if wanted[at] == 1 else ends.min()
            high[at] = ends.min() if wanted[at] == 0 else ends.max()
        start = np.interp(wanted, below, knots.values)
        return self._solve(wanted, low, high, start)[places].reshape(levels.shape)

    def draw(self, levels: Floats) -> Floats:
        """Uniform levels as draws: each picks a part, and what is left of it a quantile."""
        starts, out = np.cumsum(self.weights) - self.weights, levels.flatten()
        for part in chunks(len(out), 16 * _ROWS_PER_TASK):
            rows = np.maximum(np.searchsorted(starts, out[part], "right") - 1, 0)
            left = np.clip((out[part] - starts[rows]) / self.weights[rows], 1e-15, 1 - 1e-15)
            out[part] = self.parts[rows].quantile(left[:, None])[:, 0]
        return out.reshape(levels.shape)

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        if "rule" not in self._known:
            self._known["rule"] = self._rule()
        values, mass = (np.tile(array, (self.copies, 1)) for array in self._known["rule"])
        yield np.arange(self.copies), values, mass

    def table(self) -> tuple[Knots, Floats]:
        """Knots that follow the mass into both tails, and the probability up to each."""
        if "table" not in self._known:
            rough, atoms = self.rough_quantiles(48, 4.0), self.atoms()
            atoms = atoms[(rough[0] <= atoms) & (atoms <= rough[-1])]
            values = np.sort(np.concatenate([np.union1d(rough, atoms), atoms]))
            knots = Knots(values, np.append(np.diff(values) == 0, False))
            below = np.maximum.accumulate(np.maximum(knots.levels(self[:1])[0], 0))
            self._known["table"] = knots, below
        return self._known["table"]

    def _mixed(self, method: str, points: Floats) -> Floats:
        values, places = np.unique(points, return_inverse=True)
        key = (method, values.tobytes())
        if (found := self._recent.get(key)) is None:
            found = self._sum(method, values)
            if len(self._recent) >= _MAX_REMEMBERED:
                self._recent.clear()
            if len(values) <= _MAX_REMEMBERED_POINTS:
                self._recent[key] = found
        return found[places].reshape(points.shape)

    def _sum(self, method: str, values: Floats) -> Floats:
        is_log = method.startswith("log")
        total, add = (-np.inf, np.logaddexp) if is_log else (0.0, np.add)
        out = np.full(len(values), total)
        width = _POINTS_PER_TASK * max(_ROWS_PER_TASK // len(self.parts), 1)
        blocks = [
            (rows, columns)
            for rows in chunks(len(self.parts), _ROWS_PER_TASK)
            for columns in chunks(len(values), width)
        ]
        sums = self.threads.map(_weighted_sum, (self, method, values), blocks)
        for (_, columns), part in zip(blocks, sums, strict=True):
            out[columns] = add(out[columns], part)
        return out

    def _solve(self, levels: Floats, low: Floats, high: Floats, points: Floats) -> Floats:
        """The least y whose cdf reaches each level, by Newton inside shrinking brackets."""
        points, at = np.clip(points, low, high), np.flatnonzero(low < high)
        atoms, reach = np.append(self.atoms(), np.inf), high[at] - low[at]
        for _ in range(_MAX_STEPS):
            if not len(at):
                break
            here, wanted = points[at], levels[at]
            excess = self._sum("cdf", here) - wanted
            low[at], high[at] = np.where(excess < 0, (here, high[at]), (low[at], here))
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                step = here - excess / self._sum("pdf", here)
            is_inside = (low[at] <= step) & (step <= high[at])
            is_met = is_inside & (np.abs(excess) <= 1e-7 * np.minimum(wanted, 1 - wanted) + 1e-16)
            is_jump = ~is_met & (high[at] - low[at] <= 1e-13 * reach + 1e-15 * np.abs(here))
            points[at] = np.where(is_inside, step, (low[at] + high[at]) / 2)
            atom = atoms[np.searchsorted(atoms, low[at] - 1e-9 * reach)]
            jump = np.where(atom <= high[at] + 1e-9 * reach, atom, high[at])
            points[at[is_jump]] = jump[is_jump]
            at, reach = at[~(is_met | is_jump)], reach[~(is_met | is_jump)]
        return points

    def pilot(self) -> tuple[Ints, Floats]:
        """A few parts and their weights, drawn to favour those that make the mixture's tails."""
        if len(self.weights) <= _PILOT_ROWS:
            return np.arange(len(self.weights)), self.weights
        if "pilot" not in self._known:
            tasks = chunks(len(self.parts), _ROWS_PER_TASK)
            ends = np.concatenate(list(self.threads.map(_outer_quantiles, self.parts, tasks)))
            beyond = np.ones(len(ends))
            for order in np.argsort(ends * [1, -1], axis=0, kind="stable").T:
                beyond[order] = np.minimum(beyond[order], np.cumsum(self.weights[order]))
            rows, shares = thin(self.weights / beyond**0.75, _PILOT_ROWS)
            shares = shares * beyond[rows] ** 0.75
            self._known["pilot"] = rows, shares / shares.sum()
        return self._known["pilot"]

    def rough_quantiles(self, n_cells: int, ratio: float, least: float = 1e-9) -> Floats:
        """From a few parts. Towards the ends, each cell's mass is `ratio` times the next's."""
        rows, shares = self.pilot()
        values, mass = _pooled(self.parts[rows], shares)
        order = np.argsort(values, kind="stable")
        order = order[mass[order] > 0]
        body = np.sin(np.pi / 2 * np.arange(1, n_cells) / n_cells) ** 2
        body = body[np.argmax(body[1:] < ratio * body[:-1]) :]
        tail = body[0] * ratio ** -np.arange(np.log(body[0] / least) // np.log(ratio), 0, -1)
        levels = np.concatenate([tail, body[body < 1.001 - body[0]], 1 - tail[::-1]])
        below = np.cumsum(mass[order])
        found = np.interp(levels, below - mass[order] / 2, values[order])
        # A level inside a point mass belongs on it.
        exact = values[order][np.minimum(np.searchsorted(below, levels), len(order) - 1)]
        return np.unique(np.where(np.isin(exact, self.atoms()), exact, found))

    def _rule(self) -> tuple[Floats, Floats]:
        """The parts' rules, merged in each of many cells to two nodes with the same moments."""
        atoms = self.atoms()
        edges = np.union1d(self.rough_quantiles(128, 2.0), [atoms, np.nextafter(atoms, np.inf)])
        unit = np.ptp(edges) or 1.0
        sums, ends = np.zeros((4, len(edges) + 1)), np.array([np.inf, -np.inf])
        tasks = chunks(len(self.parts), _RULES_PER_TASK)
        for part, low, high in self.threads.map(_cell_moments, (self, edges, unit), tasks):
            sums, ends = sums + part, np.array([min(ends[0], low), max(ends[1], high)])
        cells = np.flatnonzero(sums[0] > 0)
        mean, square, cube = sums[1:, cells] / sums[0, cells]
        is_wide = square - mean**2 > 1e-9 * square
        variance = np.where(is_wide, square - mean**2, 1.0)
        lean = is_wide * (cube - 3 * mean * variance - mean**3) / (2 * variance)
        reach = np.sqrt(lean**2 + variance)
        sides = np.array([[-1.0], [1.0]])
        values = _origins(edges)[cells] + unit * (mean + lean + sides * reach * is_wide)
        mass = sums[0, cells] * (1 - sides * lean / reach) / 2
        # The ends carry no weight, but a mode may lie there.
        values = np.concatenate([ends[:1], np.clip(values.T.ravel(), *ends), ends[1:]])
        return np.maximum.accumulate(values), np.pad(mass.T.ravel(), 1)


def _weighted_sum(job: tuple[AverageLaw, str, Floats], block: tuple[slice, slice]) -> Floats:
    (mixture, method, values), (rows, columns) = job, block
    parts, weights = mixture.parts[rows], mixture.weights[rows, None]
    found = getattr(parts, method)(np.tile(values[columns], (len(parts), 1)))
    if method.startswith("log"):
        return special.logsumexp(found + np.log(weights), axis=0)
    return np.sum(found * weights, axis=0)


def _outer_quantiles(parts: Law, rows: slice) -> Floats:
    law = parts[rows]
    return law.quantile(np.tile([0.01, 0.99], (len(law), 1)))


def _pooled(parts: Law, weights: Floats) -> tuple[Floats, Floats]:
    """The nodes of all the parts' rules, and their probabilities in the mixture."""
    rules = [(y.ravel(), (mass * weights[rows, None]).ravel()) for rows, y, mass in parts.rules()]
    values, mass = map(np.concatenate, zip(*rules, strict=True))
    return values, mass


def _origins(edges: Floats) -> Floats:
    """Where each cell's moments are taken from, which keeps their digits."""
    return np.concatenate([edges[:1], edges])


def _cell_moments(
    job: tuple[AverageLaw, Floats, float], rows: slice
) -> tuple[Floats, float, float]:
    mixture, edges, unit = job
    values, mass = _pooled(mixture.parts[rows], mixture.weights[rows])
    cells, sums = np.searchsorted(edges, values, "right"), []
    offsets = (values - _origins(edges)[cells]) / unit
    for _ in range(4):
        sums.append(np.bincount(cells, mass, len(edges) + 1))
        mass = mass * offsets
    return np.array(sums), values.min(), values.max()
