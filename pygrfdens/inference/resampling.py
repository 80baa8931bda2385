"""A model with its replicates, which are made on first request and never stored."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

from pygrfdens._runtime.language import literal
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats, warn
from pygrfdens.inference.bands import Band
from pygrfdens.inference.bias import BiasAware
from pygrfdens.inference.errors import Replicates
from pygrfdens.inference.incomplete import ByCompleteness
from pygrfdens.inference.isolation import Neighbourhoods
from pygrfdens.inference.jackknife import Groups, Published
from pygrfdens.inference.refits import HalfSamples, Statistic, TooFewRows, refit_halves
from pygrfdens.models.donors import incomplete_rows
from pygrfdens.models.protocols import ConditionalModel
from pygrfdens.models.sample import Query

_LEAST_UNITS = 4


class Resampling:
    """Two threads may each make the same replicates, which costs time and nothing else."""

    def __init__(self, model: ConditionalModel) -> None:
        self.model = model
        self._half_samples: HalfSamples | None = None
        self._corrected: HalfSamples | None = None
        self._jackknife: Replicates | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Resampling, (self.model,)

    def replicates(self, runner: Runner, query: Query, band: Band | None) -> Replicates:
        """For the errors of the rows of `query` and, if it is given, for their band."""
        sampling = self._sampling(runner, query)
        corrected = self._corrected_for(band, runner)
        return BiasAware(self.half_samples(runner), corrected, sampling) if corrected else sampling

    def assess(
        self, statistic: Statistic, estimate: Floats, band: Band | None, runner: Runner
    ) -> list[Floats]:
        """The standard error of any statistic, which may join rows; with a band, its limits too."""
        halves, corrected = self.half_samples(runner), self._corrected_for(band, runner)
        errors = (BiasAware(halves, corrected, halves) if corrected else halves).errors_of(
            statistic
        )
        return [errors.std_error, *(band.limits(estimate, errors) if band else ())]

    def warn_if_isolated(self, query: Query, band: Band) -> None:
        """Training rows are their own neighbours."""
        if self.accounts_for_bias(band) and (query.rows < 0).any():
            self._neighbourhoods.warn_if_isolated(query.covariates[query.rows < 0])

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods.of(self.model.sample.covariates, self.model.continuous.n_levels)

    def accounts_for_bias(self, band: Band) -> bool:
        """The published estimator keeps the published bands, unless others are asked for."""
        plan = self.model.plan
        is_published = plan.n_deleted_sets > 0 or not (plan.penalty or self.model.needs_refits)
        return not is_published if band.bias == "auto" else bool(band.bias)

    def _corrected_for(self, band: Band | None, runner: Runner) -> HalfSamples | None:
        if band is None or not self.accounts_for_bias(band):
            return None
        if self._corrected is None and self.model.sample.n_units >= _LEAST_UNITS:
            with suppress(TooFewRows):
                # Kept here: a twin shares its fit's memory, and its bits depend on this BLAS.
                fits = runner.threads.map(_correct, None, self.half_samples(runner).fits)
                self._corrected = HalfSamples(list(fits))
        if self._corrected is None:
            warn(
                "There are too few rows or clusters to estimate smoothing bias, so these bands "
                f"cover sampling error alone. Give more, or accept that with bias={literal(False)}."
            )
        return self._corrected

    def _sampling(self, runner: Runner, query: Query) -> Replicates:
        """The cheapest that see all the noise in the law of each row of `query`."""
        lacking = incomplete_rows(query)
        if self.model.needs_refits or lacking.all():
            return self.half_samples(runner)
        if self._jackknife is None:
            method = Published if self.model.plan.n_deleted_sets else Groups
            self._jackknife = method.of(self.model.continuous)
        if lacking.any():
            return ByCompleteness(self._jackknife, self.half_samples(runner))
        return self._jackknife

    def half_samples(self, runner: Runner) -> HalfSamples:
        if self._half_samples is None:
            self._half_samples = HalfSamples(refit_halves(self.model, runner))
        return self._half_samples


def _correct(_: None, fit: ConditionalModel) -> ConditionalModel:
    return fit.bias_corrected()
