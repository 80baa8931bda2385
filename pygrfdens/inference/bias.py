"""Robust bias correction: estimate the smoothing bias, and count that estimate's noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from pygrfdens._runtime.types import Floats
from pygrfdens.inference.errors import Correction, Errors, Quantity, Replicates
from pygrfdens.inference.refits import HalfSamples, Statistic, of_rows
from pygrfdens.models.sample import Query


@dataclass(frozen=True)
class BiasAware:
    """Replicates whose errors come with a correction. The two sets of fits share their halves."""

    halves: HalfSamples
    corrected: HalfSamples
    sampling: Replicates  # what gives `std_error`

    def errors(self, query: Query, law: Any, quantity: Quantity, grid: Floats) -> Errors:
        errors = self.errors_of(of_rows(query, quantity, grid))
        if self.sampling is self.halves:
            return errors
        own = self.sampling.errors(query, law, quantity, grid)
        return replace(own, correction=errors.correction)

    def errors_of(self, statistic: Statistic) -> Errors:
        plain, corrected = self.halves.values(statistic), self.corrected.values(statistic)
        shift = (corrected - plain).mean(axis=2)
        correction = Correction(shift, Errors.from_half_samples(corrected))
        return replace(Errors.from_half_samples(plain), correction=correction)

    def warn_if_unsteady(self, freedom: float) -> None:
        self.sampling.warn_if_unsteady(freedom)
