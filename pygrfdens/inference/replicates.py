"""A model with its replicates, which are made on first request and never stored."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

from pygrfdens._runtime.language import literal
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats, warn
from pygrfdens.inference.bands import Band
from pygrfdens.inference.isolation import Neighbourhoods
from pygrfdens.inference.jackknife import Groups, Jackknife, Published
from pygrfdens.inference.refits import TooFewRows, refit_halves
from pygrfdens.models.base import Fit
from pygrfdens.models.sample import Query

# Each half then holds two, which a forest needs.
_LEAST_UNITS = 4


class Replicates:
    """Two threads may each make the same replicates, which costs time and nothing else."""

    def __init__(self, model: Fit, responses: Floats | None = None) -> None:
        self.model = model
        # As observed, since the model's own have their heavy ties spread.
        self.responses = model.responses if responses is None or model.censoring else responses
        self._halves: list[Fit] = []
        self._undersmoothed: list[Fit] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Replicates, (self.model, self.responses)

    @property
    def uses_algorithm_2(self) -> bool:
        return self.model.plan.n_deleted_sets > 0

    @cached_property
    def jackknife(self) -> Jackknife:
        return (Published if self.uses_algorithm_2 else Groups).of(self.model.continuous)

    def halves(self, runner: Runner) -> list[Fit]:
        self._halves = self._halves or refit_halves(self.model, runner)
        return self._halves

    def undersmoothed(self, band: Band | None, runner: Runner) -> list[Fit]:
        """A version of each half with less bias; none if the `band` leaves bias out."""
        if band is None or not self.accounts_for_bias(band):
            return []
        if not self._undersmoothed and self.model.sample.n_units >= _LEAST_UNITS:
            with suppress(TooFewRows):
                # Not on a cluster: each shares its half's memory, and its bits depend on this BLAS.
                fits = runner.threads.map(_undersmooth, None, self.halves(runner))
                self._undersmoothed = list(fits)
        if not self._undersmoothed:
            warn(
                "There are too few rows or clusters to estimate smoothing bias, so these bands "
                f"cover sampling error alone. Give more, or accept that with bias={literal(False)}."
            )
        return self._undersmoothed

    def accounts_for_bias(self, band: Band) -> bool:
        """The published estimator keeps the published bands, unless others are asked for."""
        is_tuned = self.model.plan.penalty or self.model.needs_refits
        is_published = self.uses_algorithm_2 or not is_tuned
        return not is_published if band.bias == "auto" else bool(band.bias)

    def warn_if_isolated(self, query: Query, band: Band) -> None:
        """Training rows are their own neighbours."""
        if self.accounts_for_bias(band) and (query.rows < 0).any():
            self._neighbourhoods.warn_if_isolated(query.covariates[query.rows < 0])

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods.of(self.model.sample.covariates, self.model.sample.n_levels)


def _undersmooth(_: None, fit: Fit) -> Fit:
    return fit.undersmoothed()
