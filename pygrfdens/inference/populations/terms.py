"""Errors and bands where a term is of a population."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.assess import assess
from pygrfdens.inference.bands import Band
from pygrfdens.inference.errors import Errors
from pygrfdens.inference.populations.calibration import effective_size
from pygrfdens.inference.populations.influence import as_errors, pivoted_root, values_of
from pygrfdens.inference.populations.one_step import degrees_of_freedom, predict_one
from pygrfdens.inference.populations.population import Population
from pygrfdens.inference.replicates import Replicates
from pygrfdens.inference.terms import Term, difference
from pygrfdens.laws.average import AverageLaw
from pygrfdens.learners.algebra import dots, gram
from pygrfdens.models.base import Fit


@dataclass(frozen=True)
class _Plain(Term):
    """The mixture as it is, which is assessed as a row would be."""

    population: Population = field(kw_only=True)

    is_population = True

    def under(self, refit: Fit) -> Floats:
        own = self.population
        rows, shares = own.mixture.pilot()  # enough to show how the mixture moves
        laws = predict_one(refit, own.query[rows].as_new(), own.axis or 0, own.runner.threads)
        return self.at(AverageLaw(laws, shares, own.runner.threads, len(self.grid)))


@dataclass(frozen=True)
class _Debiased(_Plain):
    """Its refits show only the error of the model that the calibration leaves."""

    def estimate(self) -> Floats:
        return values_of(self.functional, self.population.one_step.law, self.grid)[0]

    def under(self, refit: Fit) -> Floats:
        return values_of(self.functional, self.population.one_step.under(refit), self.grid)[0]


def assess_populations(
    terms: Sequence[Term],
    populations: Sequence[Population | None],
    replicates: Replicates,
    band: Band | None,
    runner: Runner,
) -> Floats:
    """Shaped as by `assess`."""
    known = [population.one_step for population in populations if population]

    def as_kind(kind: type[_Plain]) -> list[Term]:
        pairs = zip(terms, populations, strict=True)
        return [kind(**vars(term), population=own) if own else term for term, own in pairs]

    def by_refits(kind: type[_Plain]) -> Floats:
        replicates.halves(runner)  # only these are worth sending to a cluster
        return assess(as_kind(kind), replicates, band, runner.threads)

    if band and band.bias is False and not band.symmetric:
        return by_refits(_Plain)
    debiased = as_kind(_Debiased)
    estimate, errors = difference(debiased, lambda term: term.estimate()), _from_residuals(debiased)
    if len(terms) == 1 and terms[0].functional.bounds == (0, 1):
        # Where no row was seen, a probability is still as uncertain as one row's weight.
        size, plain = effective_size(known[0].weights), np.clip(terms[0].estimate(), 0, 1)
        least = np.minimum(1 / size, np.sqrt(plain * (1 - plain) / size))
        errors = replace(errors, std_error=np.maximum(errors.std_error, least))
    found = np.array([errors.std_error])
    if band:
        found = np.array([estimate, errors.std_error, *band.limits(estimate, errors)])
    if len(known) < len(terms) or any(one.target.needs_refits for one in known):
        # The two parts of the error are nearly uncorrelated, so their variances add.
        other = by_refits(_Debiased)
        found[int(bool(band))] = np.hypot(errors.std_error, other[int(bool(band))])
        if band:
            below, above = np.hypot(found[2:] - estimate, other[2:] - estimate)
            found[2:] = np.clip([estimate - below, estimate + above], *band.bounds)
    is_far = known[0].is_beyond_its_rows(terms[0])
    return np.where(is_far, by_refits(_Plain), found) if len(terms) == 1 and is_far.any() else found


def _from_residuals(terms: Sequence[Term]) -> Errors:
    slopes, scores, estimates = [], [], []
    for sign, term in zip((1, -1), terms, strict=False):
        if isinstance(term, _Debiased):
            estimates.append(own := term.population.one_step)
            slopes.append(own.influence.slopes(term.functional, term.grid))
            scores.append(sign * own.influence.scores)
    root = pivoted_root(gram(np.hstack(scores).T))[0]
    loadings = np.array([dots(row, root.T) for row in np.dstack(slopes)])
    return as_errors(loadings, degrees_of_freedom(estimates))
