"""Errors and bands for a quantity of rows or of a population, or for the difference of two."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.bands import Band
from pygrfdens.inference.errors import Errors
from pygrfdens.inference.populations.population import Population
from pygrfdens.inference.refits import as_new
from pygrfdens.inference.resampling import Resampling
from pygrfdens.models.protocols import ConditionalModel, Law
from pygrfdens.models.sample import Query

# From the laws of m rows, their values on a grid: shape (m, g).
Measure = Callable[[Law], Floats]


@dataclass(frozen=True)
class RowTerm:
    """A single row is beyond any correction from the residuals."""

    measure: Measure
    estimate: Floats
    query: Query
    runner: Runner

    def plug_in(self, fit: ConditionalModel) -> Floats:
        return self.measure(fit.predict(as_new(self.query), self.runner)[0])

    one_step = plug_in


class PopulationTerm:
    """Each version of the law is measured against the undistorted one, so approximations cancel."""

    def __init__(self, measure: Measure, estimate: Floats, population: Population) -> None:
        self._measure, self.estimate, self.population = measure, estimate, population
        self._copies = np.zeros(len(estimate), dtype=np.int64)
        self._origin = measure(population.undistorted()[self._copies])

    def at(self, law: Law) -> Floats:
        return self.estimate + (self._measure(law[self._copies]) - self._origin)

    def plug_in(self, fit: ConditionalModel) -> Floats:
        return self.at(self.population.plug_in(fit))

    def one_step(self, fit: ConditionalModel) -> Floats:
        return self.at(self.population.one_step(fit))


Term = RowTerm | PopulationTerm


def assess(
    terms: Sequence[Term], resampling: Resampling, band: Band | None, runner: Runner
) -> list[Floats]:
    """Of the first term less any second: the error; with a band, the estimate, error and limits."""

    def total(value: Callable[[Term], Floats]) -> Floats:
        return value(terms[0]) - sum(map(value, terms[1:]))

    estimate = total(lambda term: term.estimate)
    populations = [term.population for term in terms if isinstance(term, PopulationTerm)]
    is_corrected = band is not None and bool(populations) and band.bias is not False
    found = resampling.assess(
        lambda fit: total(lambda term: term.plug_in(fit)),
        estimate,
        None if is_corrected else band,
        runner,
    )
    if band is None or not is_corrected:
        return [estimate, *found] if band else found

    model = resampling.model
    centre = total(lambda t: t.estimate if isinstance(t, RowTerm) else t.one_step(model))
    by_refits = resampling.assess(
        lambda fit: total(lambda term: term.one_step(fit)), centre, band, runner
    )[1:]
    errors = Errors.from_half_samples(total(_replicates))
    freedom = min(own.freedom for own in populations)
    by_residuals = band.limits(centre, replace(errors, freedom=np.full(centre.shape, freedom)))
    # The two parts of the error are nearly uncorrelated, so their reaches add in squares.
    below, above = np.hypot(np.array(by_refits) - centre, np.array(by_residuals) - centre)
    lower, upper = np.clip([centre - below, centre + above], *band.possible)
    return [estimate, found[0], np.minimum(lower, estimate), np.maximum(upper, estimate)]


def _replicates(term: Term) -> Floats:
    """Shape (m, g, replicates), or (m, g, 1) where they do not vary."""
    if isinstance(term, RowTerm):
        return term.estimate[..., None]
    return np.dstack([term.at(law) for law in term.population.replicates()])
