"""A model with its replicates, which are made on first request and never stored."""

from __future__ import annotations

from typing import Any

import numpy as np

from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.bands import Band
from pygrfdens.inference.errors import Errors, Replicates
from pygrfdens.inference.incomplete import ByCompleteness
from pygrfdens.inference.jackknife import Groups, Published
from pygrfdens.inference.refits import HalfSamples, Statistic, refit_halves
from pygrfdens.model.donors import incomplete_rows
from pygrfdens.model.protocols import ConditionalModel
from pygrfdens.model.sample import Query


class Resampling:
    """Two threads may each make the same replicates, which costs time and nothing else."""

    def __init__(self, model: ConditionalModel) -> None:
        self.model = model
        self._half_samples: HalfSamples | None = None
        self._jackknife: Replicates | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Resampling, (self.model,)

    def replicates(self, runner: Runner, query: Query | None = None) -> Replicates:
        """The cheapest that see all the noise in the law of each row of `query`."""
        lacking = np.zeros(1, np.bool_) if query is None else incomplete_rows(query)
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

    def assess(
        self, statistic: Statistic, estimate: Floats, band: Band | None, runner: Runner
    ) -> list[Floats]:
        """The standard error of any statistic, which may join rows; with a band, its limits too."""
        errors = Errors.from_half_samples(self.half_samples(runner).values(statistic))
        return [errors.std_error, *(band.limits(estimate, errors) if band else ())]
