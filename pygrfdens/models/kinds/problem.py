"""What the fit of any kind of response is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.parallel import Runner
from pygrfdens._runtime.types import Flags, Floats
from pygrfdens.data import TrainingData
from pygrfdens.learners.stack import Candidate
from pygrfdens.models.base import Fit
from pygrfdens.models.continuous import ForestModel
from pygrfdens.models.maps import MappedResponse, WorkingResponse
from pygrfdens.models.plan import UserSettings
from pygrfdens.models.sample import Sample
from pygrfdens.models.settings import LEAST_UNITS_FOR_MASSES, Settings
from pygrfdens.responses.boundary import QuadraticBoundary
from pygrfdens.responses.support import Support

# For each response, the scales that tuning may choose among, or a map that is already fitted.
Scales = Sequence[Sequence[WorkingResponse | MappedResponse]]


@dataclass(frozen=True)
class Problem:
    X: Any  # the user's table, for the functions in `support`
    data: TrainingData
    sample: Sample  # the rows that `data` uses
    is_copy: Flags  # which of those repeat an earlier one
    settings: Settings
    centre_learners: Sequence[Candidate]
    fit_density: Callable[[Sample, Scales, UserSettings, Runner], ForestModel]

    @property
    def name(self) -> str:
        return self.data.response_names[0]

    @property
    def values(self) -> Floats:
        """The sample's first response, in the user's units."""
        return self.data.response[self.data.used, 0]

    @property
    def declared_bounds(self) -> list[Any]:
        """Of the first response, with "min" and "max" as numbers."""
        extremes = (float(self.values.min()), float(self.values.max()))
        pairs = zip(self.settings.supports[0], extremes, strict=True)
        return [extreme if isinstance(bound, str) else bound for bound, extreme in pairs]

    @property
    def obstacle(self) -> str | None:
        """What the user must change before a point mass can have a probability."""
        if len(self.data.response_names) > 1:
            censored = spelled("Censored(time, event)", "Surv(time, event)")
            return (
                "To give it a probability, fit that response alone. If it marks the events of a "
                f"censored time, give y as {censored}."
            )
        if self.settings.asked.deletion[1]:
            return "To give it a probability, use point_masses with jackknife='groups'."
        if self.sample.n_units < LEAST_UNITS_FOR_MASSES:
            return f"To give it a probability, give at least {LEAST_UNITS_FOR_MASSES} clusters."
        return None

    def require_within_support(self) -> None:
        """The point masses too. A fitted boundary is no bound on them."""
        if self.settings.has_support:
            bounds = (None if isinstance(b, QuadraticBoundary) else b for b in self.declared_bounds)
            support, data = Support(self.name, False, *bounds), self.data
            limits = support.limits(self.X, data.covariates, data.schema)[data.used]
            # Rounding error may put a point mass just past the bound that it lies on.
            slack = 1e-12 * (self.values.max() - self.values.min())
            support.require_within(self.values, limits + [-slack, slack])  # noqa: RUF005


class Solution(NamedTuple):
    model: Fit
    supports: tuple[Support, ...]
    limits: Floats  # (n, p, 2), of all the user's rows
