"""The one-step (doubly robust) estimate of a population's law, and each unit's influence on it.

With weights a on the population's rows x, and calibrated weights γ on the training rows (X, Y),

    F̃(y) = Σ a F̂(y | x) + Σ γ (1{Y ≤ y} − F̂(y | X)),

where F̂ is out of bag. Its error is small if either F̂ or γ is about right. F̂ enters with a
coefficient from 0 to 1, as a control variate does, so that a noisy model costs no precision.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pygrfdens._runtime.parallel import SERIAL, Runner, chunks
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.inference.populations.calibration import (
    Balance,
    Calibration,
    Problem,
    calibrate,
    design_matrix,
    effective_size,
    totals,
)
from pygrfdens.inference.populations.censored import PseudoObservations
from pygrfdens.inference.populations.features import ROWS_AT_ONCE, WeightedRows
from pygrfdens.inference.populations.influence import Influence
from pygrfdens.inference.populations.targets import Target
from pygrfdens.inference.replicates import Replicates
from pygrfdens.inference.terms import Term
from pygrfdens.laws.average import AverageLaw, thin
from pygrfdens.laws.base import Law
from pygrfdens.laws.corrected import Cells, CorrectedLaw
from pygrfdens.learners.algebra import dots
from pygrfdens.models.base import Fit
from pygrfdens.models.sample import Query

# More units are summed in this many groups, which adds 1% of noise to a standard error.
_MOST_GROUPS = 4096
# Refits only show how a law moves, which a tenth of the rows, within these counts, tells.
_REFITTED_ROWS = (500, 20_000)


class Training(NamedTuple):
    """A model, and the out-of-bag laws of one response for all its rows."""

    model: Fit
    responses: Floats
    laws: Law
    axis: int
    runner: Runner

    @classmethod
    def of(cls, replicates: Replicates, axis: int, runner: Runner) -> Training:
        model, responses = replicates.model, replicates.responses[:, axis]
        if model.plan.n_deleted_sets:
            raise ValueError(
                "jackknife='paper' gives errors for rows, and not for an average() or an effect. "
                "Fit with jackknife='groups'."
            )
        query = model.query(np.arange(len(model.sample)))
        return cls(model, responses, predict_one(model, query, axis, runner), axis, runner)

    @property
    def groups(self) -> Ints:
        return self.model.sample.units % _MOST_GROUPS

    @property
    def n_groups(self) -> int:
        return min(self.model.sample.n_units, _MOST_GROUPS)


def predict_one(fit: Fit, query: Query, axis: int, runner: Runner) -> Law:
    law = fit.predict(query, runner).law
    return law.marginal(axis) if query.limits.shape[1] > 1 else law


@dataclass(frozen=True, eq=False)
class OneStep:
    training: Training
    target: Target
    influence: Influence
    weights: Floats  # γ, of the comparable rows
    balance: Balance
    # (2, groups): each unit's part in the variance under equal noise, and that part inflated as
    # far as the regression has used the unit up.
    variances: Floats
    # Each entry holds its fit, so that no other can take that fit's id.
    _refitted: dict[int, tuple[Fit, Floats]] = field(default_factory=dict)

    @property
    def law(self) -> CorrectedLaw:
        return self.influence.law

    def under(self, refit: Fit) -> CorrectedLaw:
        """With `refit` for F̂, and the same responses. Over many rows, that changes nothing."""
        if not self.target.needs_refits:
            return self.law
        change = self._imbalance(refit) - self._imbalance(self.training.model)
        return replace(self.law, levels=self.law.levels + change)

    def is_beyond_its_rows(self, term: Term) -> Flags:
        """The quantiles of a `term` past which there is less than one effective row."""
        rows = np.minimum(term.grid, 1 - term.grid) * effective_size(self.weights)
        return (rows < 1) & (term.functional.grid == "level")

    def _imbalance(self, fit: Fit) -> Floats:
        """Σ a F̂(y | x) − Σ γ F̂(y | X) under `fit`."""
        if id(fit) not in self._refitted:
            rows = self.training.model.query(np.flatnonzero(self.target.comparable))
            asked = self._sum(fit, self.target.query, self.target.weights)
            self._refitted[id(fit)] = fit, asked - self._sum(fit, rows, self.weights)
        return self._refitted[id(fit)][1]

    def _sum(self, fit: Fit, query: Query, weights: Floats) -> Floats:
        most = int(np.clip(len(self.training.model.sample) // 10, *_REFITTED_ROWS))
        rows, shares = thin(np.abs(weights), most)
        laws = predict_one(fit, query[rows].as_new(), self.training.axis, SERIAL)
        shares = shares * np.sign(weights[rows])
        return np.einsum("i,ik->k", shares / shares.sum(), self.law.cells.knots.levels(laws))


def one_step(training: Training, target: Target, shares_rows: bool = False) -> OneStep:
    """If it `shares_rows` with the law that it will be compared with, so do their regressions."""
    sample, rows = training.model.sample, np.flatnonzero(target.comparable)
    units, numbers = np.unique(sample.units[rows], return_inverse=True)
    calibration = calibrate(_problem(training, target, numbers), sample.n_levels)
    positive = np.flatnonzero(target.weights > 0)
    shares = target.weights[positive] / target.weights[positive].sum()
    cells = Cells.of(
        AverageLaw(target.laws[positive], shares, training.runner.threads),
        training.responses[rows],
        effective_size(np.bincount(numbers, calibration.weights)),
    )
    left = calibration.residual_shares(numbers)
    inflated = calibration.weights / np.sqrt(left[numbers])
    levels, parts, slopes, coefficient = _residual_terms(
        training, target, cells, calibration, inflated
    )

    plug_in, sampling, spread = _population_terms(
        training, target, cells, calibration, coefficient, slopes
    )
    levels = levels + plug_in
    if target.is_sampled:
        # The regression's noise is in both terms, unless it cancels in the comparison.
        twice = 0.0 if shares_rows else calibration.share_of_variance(spread)
        parts = parts * np.sqrt(max(1 - twice, 0.5)) + sampling
        totalled = np.bincount(training.groups[target.origins], target.weights, training.n_groups)
        parts -= np.outer(totalled, levels)

    squares, count = np.bincount(numbers, calibration.weights**2), training.n_groups
    # A unit of high leverage has residuals that repeat those of the others. One of next to
    # no weight can gain more noise from them than it loses, and counts as having no leverage.
    repeated = squares * np.sqrt(1 + np.maximum(1 - left, 0) / left.mean())
    variances: Any = np.array(
        [np.bincount(units % count, own, count) for own in (squares, repeated)]
    )
    influence = Influence(CorrectedLaw(cells, levels[None]), parts)
    return OneStep(
        training, target, influence, calibration.weights, calibration.balance(), variances
    )


def degrees_of_freedom(estimates: list[OneStep]) -> float:
    """Satterthwaite's, for a sum or difference of these, as Bell and McCaffrey use them."""
    plain, inflated = np.sum([estimate.variances for estimate in estimates], axis=0)
    return max(float(plain.sum() ** 2 / np.sum(inflated**2)), 1.0)


def _problem(training: Training, target: Target, units: Ints) -> Problem:
    sample, is_known = training.model.sample, target.origins >= 0
    inherited: Any = np.bincount(target.origins[is_known], target.weights[is_known], len(sample))
    others = np.append(inherited[~target.comparable], target.weights[~is_known])
    weights = sample.weights[target.comparable]
    return Problem(
        WeightedRows(sample.covariates[target.comparable], weights / weights.sum()),
        units,
        WeightedRows(target.query.covariates, target.weights),
        target.changed,
        inherited[target.comparable],
        float(np.sum(others**2)),
        target.needs_refits,
    )


def _residual_terms(
    training: Training, target: Target, cells: Cells, calibration: Calibration, inflated: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Σ γ residuals, each group's part in its error, their regression, and F̂'s coefficient."""
    rows, width = np.flatnonzero(target.comparable), 2 * len(cells.knots.values)
    groups, design = training.groups[rows], calibration.design
    sums, parts = np.zeros(width), np.zeros((training.n_groups, width))
    moments = np.zeros((design.shape[1], width))
    blocks, censoring = chunks(len(rows), ROWS_AT_ONCE), training.model.censoring
    pseudo = None
    if censoring:
        pseudo = PseudoObservations.fit(training.laws, censoring, cells, rows, calibration.tilted)
    tasks = [rows[block] for block in blocks]
    sides = training.runner.threads.map(_sides, (training, cells, pseudo), tasks)
    for block, values in zip(blocks, sides, strict=True):
        sums += np.einsum("i,ik->k", calibration.weights[block], values)
        moments += dots(design[block].T * calibration.tilted[block], values.T)
        parts += totals(groups[block], inflated[block], values, len(parts))
    slopes = calibration.coefficients(moments)
    parts -= dots(totals(groups, inflated, design, len(parts)), slopes.T)

    observed, fitted = np.split(parts, 2, axis=1)
    best = np.clip(np.sum(observed * fitted) / (np.sum(fitted**2) + 1e-300), 0, 1)
    # For a few rows the model is all that can tell them from the regression's line.
    coefficient = 1.0 if target.needs_refits else float(best)
    sums, parts, slopes = (
        both[..., : width // 2] - coefficient * both[..., width // 2 :]
        for both in (sums, parts, slopes)
    )
    return sums, parts, slopes, coefficient


def _sides(job: tuple[Training, Cells, PseudoObservations | None], rows: Ints) -> Floats:
    """The observed cdfs, and beside them the fitted ones."""
    training, cells, pseudo = job
    fitted = cells.knots.levels(training.laws[rows])
    observed = pseudo(rows, fitted) if pseudo else cells.observed(training.responses[rows])
    return np.hstack([observed, fitted])


def _population_terms(
    training: Training,
    target: Target,
    cells: Cells,
    calibration: Calibration,
    coefficient: float,
    slopes: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Σ a F̂(y | x); and if its rows are a sample, each group's sums of cdfs and of features."""
    levels, count = np.zeros(slopes.shape[1]), training.n_groups
    parts, features = np.zeros((count, len(levels))), np.zeros((count, len(slopes)))
    blocks = chunks(len(target.weights), ROWS_AT_ONCE)
    found = training.runner.threads.map(_fitted, (target.laws, cells, coefficient), blocks)
    for block, fitted in zip(blocks, found, strict=True):
        weights = target.weights[block]
        levels += np.einsum("i,ik->k", weights, fitted)
        if target.is_sampled:
            groups = training.groups[target.origins[block]]
            design = design_matrix(calibration.features, target.query.covariates[block])
            parts += totals(groups, weights, fitted + dots(design, slopes.T), count)
            features += totals(groups, weights, design - calibration.target, count)
    return levels, parts, features


def _fitted(job: tuple[Law, Cells, float], rows: slice) -> Floats:
    laws, cells, coefficient = job
    if not coefficient:
        return np.zeros((rows.stop - rows.start, len(cells.knots.values)))
    return coefficient * cells.knots.levels(laws[rows])
