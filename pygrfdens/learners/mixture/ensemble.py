"""What one centre and scale cannot follow: modes that move with x, and near rows of like y."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.crossfit import Task, in_shares
from pygrfdens.learners.encoding import Encoding
from pygrfdens.learners.mixture.components import Components
from pygrfdens.learners.mixture.neighbours import Neighbours, fit_neighbours, untied
from pygrfdens.learners.mixture.network import Network, fit_network

# Beyond these the mixture would cost more than the rest of the fit, and under them it overfits.
_MAX_ROWS, _MAX_WIDTH, _LEAST_UNITS = 50_000, 80, 200
# The reference law keeps this share, for its tails.
_LEAST_REST = 0.01
# In nats a row. The neighbours must earn more, as their metric is tuned on the rows that judge it.
_NETWORK_GAIN, _NEIGHBOURS_GAIN = 0.01, 0.06


@dataclass(frozen=True)
class Mixture:
    """The neighbours take their part, and the network `share` of what the reference would keep."""

    encoding: Encoding
    offset: float
    spread: float
    share: float = 0.0
    network: Network | None = None
    neighbours: Neighbours | None = None

    def components(self, covariates: Floats, folds: Ints) -> Components:
        points, parts = self.encoding.points(covariates), []
        left = np.full((len(points), 1), 1 - _LEAST_REST)
        if self.neighbours:
            near = self.neighbours.components(points, folds)
            parts.append(replace(near, weights=left * near.weights))
            left = left * (1 - near.weights.sum(axis=1, keepdims=True))
        if self.network:
            moving = self.network.components(points, folds)
            parts.append(replace(moving, weights=left * self.share * moving.weights))
        return Components(
            np.hstack([part.weights for part in parts]),
            self.offset + self.spread * np.hstack([part.locations for part in parts]),
            self.spread * np.hstack([part.scales for part in parts]),
        )

    def held_out(self, task: Task, runner: Runner) -> Components:
        return Components.join(in_shares(self.components, task, runner))

    def refit(self, task: Task, runner: Runner) -> Mixture:
        task = self.standard(task)
        return replace(
            self,
            network=self.network and self.network.refit(task, runner),
            neighbours=self.neighbours and self.neighbours.refit(task),
        )

    def standard(self, task: Task) -> Task:
        """Rounding makes the searches take the same path in any units of y."""
        target: Floats = np.clip((task.target - self.offset) / self.spread, -1e3, 1e3).round(5)
        return replace(task, covariates=self.encoding.points(task.covariates), target=target)


def fit_mixture(whole: Task, reference: Floats, runner: Runner) -> Mixture | None:
    """Whatever improves on `reference`, the rows' held-out densities under the centre and scale."""
    if len(reference) > _MAX_ROWS or len(np.unique(whole.units)) < _LEAST_UNITS:
        return None
    if len(reference) - np.bincount(whole.folds).max() < _LEAST_UNITS * 0.8:
        return None
    encoding = Encoding.fit(whole.covariates, whole.n_levels)
    if not 0 < encoding.width <= _MAX_WIDTH:
        return None
    mixture = Mixture(encoding, *whole.loss.standardise(whole.target)[:2])
    task, base = mixture.standard(whole), np.round(reference * mixture.spread, 5) + 1e-5

    def gain(densities: Floats) -> float:
        return float(np.average(np.log(densities / base + 1e-300), weights=task.weights))

    network = fit_network(task, runner)
    moving = network.components(task.covariates, task.folds).density(task.target)
    shares = np.linspace(0, 1, 11)
    blends = base + shares[:, None] * (1 - _LEAST_REST) * (moving - base)
    best = np.argmax([gain(blend) for blend in blends])
    if gain(blends[best]) > _NETWORK_GAIN:
        mixture, base = replace(mixture, share=float(shares[best]), network=network), blends[best]

    neighbours = fit_neighbours(task, base)
    near = neighbours.components(task.covariates, task.folds)
    rest = (1 - near.weights.sum(axis=1)) * base
    if gain(untied(near, task.target).density(task.target) + rest) > _NEIGHBOURS_GAIN:
        mixture = replace(mixture, neighbours=neighbours)
    return mixture if mixture.network or mixture.neighbours else None
