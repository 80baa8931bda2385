"""Standard errors where some rows have covariates that were integrated out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.inference.errors import Errors, Quantity, Replicates
from pygrfdens.models.donors import incomplete_rows
from pygrfdens.models.sample import Query


@dataclass(frozen=True)
class ByCompleteness:
    """No group of trees sees the noise in a row's donors, so such rows need refits."""

    complete: Replicates
    incomplete: Replicates

    def errors(self, query: Query, law: Any, quantity: Quantity, grid: Floats) -> Errors:
        lacking = incomplete_rows(query)
        groups = (
            (np.flatnonzero(~lacking), self.complete),
            (np.flatnonzero(lacking), self.incomplete),
        )
        parts = [
            (rows, method.errors(query[rows], law[rows], quantity, grid[rows]))
            for rows, method in groups
            if len(rows)
        ]
        shape = (len(query), parts[0][1].std_error.shape[1])
        width = max(part.slopes.shape[2] for _, part in parts)
        std_error, freedom = np.empty((2, *shape))
        slopes, covariance = np.zeros((*shape, width)), np.zeros((len(query), width, width))
        for rows, part in parts:
            own = slice(part.slopes.shape[2])
            std_error[rows], freedom[rows] = part.std_error, part.freedom
            slopes[rows, :, own], covariance[rows, own, own] = part.slopes, part.covariance
        return Errors(std_error, freedom, slopes, covariance)

    def warn_if_unsteady(self, freedom: float) -> None:
        self.complete.warn_if_unsteady(freedom)
