"""Errors and bands where a term is of a population."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.bands import Band
from pygrfdens.inference.errors import Correction, Errors
from pygrfdens.inference.populations.population import Population
from pygrfdens.inference.replicates import Replicates
from pygrfdens.inference.terms import Term
from pygrfdens.laws.base import Law
from pygrfdens.models.base import Fit


class _Side:
    """Each version of a population's law is measured against the undistorted one."""

    def __init__(self, term: Term, population: Population | None) -> None:
        self.term, self.population, self.estimate = term, population, term.estimate()
        self._copies = np.zeros(len(self.estimate), dtype=np.int64)
        if population:
            self._origin = term.at(population.undistorted()[self._copies])

    def at(self, law: Law) -> Floats:
        return self.estimate + (self.term.at(law[self._copies]) - self._origin)

    def plug_in(self, fit: Fit) -> Floats:
        return self.at(self.population.plug_in(fit)) if self.population else self.term.under(fit)

    def one_step(self, fit: Fit) -> Floats:
        return self.at(self.population.one_step(fit)) if self.population else self.term.under(fit)

    def replicates(self) -> Floats:
        if self.population is None:
            return self.estimate[..., None]
        return np.dstack([self.at(law) for law in self.population.replicates()])


def assess_populations(
    terms: Sequence[Term],
    populations: Sequence[Population | None],
    replicates: Replicates,
    band: Band | None,
    runner: Runner,
) -> Floats:
    """Shaped as by `assess`."""
    if replicates.uses_algorithm_2:
        raise ValueError(
            "jackknife='paper' gives errors for rows, and not for an average(). Fit with "
            "jackknife='groups'."
        )
    sides = [_Side(*pair) for pair in zip(terms, populations, strict=True)]
    halves = replicates.halves(runner)

    def total(value: Callable[[_Side], Floats]) -> Floats:
        return value(sides[0]) - sum(map(value, sides[1:]))

    def values(method: Callable[[_Side, Fit], Floats], fits: Sequence[Fit]) -> Floats:
        return np.dstack([total(lambda side, fit=fit: method(side, fit)) for fit in fits])  # type: ignore[misc]

    estimate = total(lambda side: side.estimate)
    errors = Errors.from_half_samples(values(_Side.plug_in, halves))
    if band is None:
        return errors.std_error[None]
    if band.bias is False:
        return np.array([estimate, errors.std_error, *band.limits(estimate, errors)])

    centre = total(lambda s: s.one_step(replicates.model) if s.population else s.estimate)
    plain = values(_Side.one_step, halves)
    by_refits = Errors.from_half_samples(plain)
    if undersmoothed := replicates.undersmoothed(band, runner):
        rough = values(_Side.one_step, undersmoothed)
        correction = Correction((rough - plain).mean(axis=2), Errors.from_half_samples(rough))
        by_refits = replace(by_refits, correction=correction)
    freedom = min(population.freedom for population in populations if population)
    by_residuals = Errors.from_half_samples(total(_Side.replicates))
    by_residuals = replace(by_residuals, freedom=np.full(centre.shape, freedom))
    # The two parts of the error are nearly uncorrelated, so their variances add.
    reaches = (np.array(band.limits(centre, part)) - centre for part in (by_refits, by_residuals))
    below, above = np.hypot(*reaches)
    lower, upper = np.clip([centre - below, centre + above], *band.bounds)
    limits = np.minimum(lower, estimate), np.maximum(upper, estimate)
    return np.array([estimate, errors.std_error, *limits])
