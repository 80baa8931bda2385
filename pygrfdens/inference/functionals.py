"""The quantities that `of=` names. Each maps a law and a grid, (m, g), to numbers, (m, g)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.laws.base import NODES, Law
from pygrfdens.laws.inequality import gini

_REAL, _POSITIVE, _UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)


@dataclass(frozen=True)
class Functional:
    name: str
    evaluate: Callable[[Law, Floats], Floats]
    # What its grid holds: values of y, point masses, or levels of probability.
    grid: Literal["y", "masses", "level"] | None = "y"
    label: str = ""  # on an axis, with {y} for the response's name
    bounds: tuple[float, float] = _REAL  # of its values
    is_value_of_y: bool = False  # so that its band stays within the support
    cost: int = 1  # about how many densities one value takes the time of
    is_users: bool = False  # then it sees all rows at once, on the thread that asked

    @property
    def column(self) -> str:
        """Its name in a frame."""
        return "density" if self.name == "pdf" else self.name


@dataclass(frozen=True)
class Method:
    """A law's method by name, so that each kind of law can override it."""

    name: str
    takes_grid: bool = True

    def __call__(self, law: Law, grid: Floats) -> Floats:
        method = getattr(law, self.name)
        return method(grid) if self.takes_grid else method()[:, None]


FUNCTIONALS = {
    functional.name: functional
    for functional in (
        Functional("pdf", Method("pdf"), "y", "density", _POSITIVE),
        Functional("pmf", Method("pmf"), "masses", "probability", _UNIT, cost=8),
        Functional("cdf", Method("cdf"), "y", "cdf", _UNIT, cost=4),
        Functional("sf", Method("sf"), "y", "survival probability", _UNIT, cost=4),
        Functional("hazard", Method("hazard"), "y", "hazard", _POSITIVE, cost=8),
        Functional(
            "restricted_mean",
            Method("restricted_mean"),
            "y",
            "restricted mean of {y}",
            _REAL,
            True,
            NODES,
        ),
        Functional("quantile", Method("quantile"), "level", "quantile of {y}", _REAL, True, 10),
        Functional("mean", Method("mean", False), None, "mean of {y}", _REAL, True, NODES),
        Functional(
            "std", Method("std", False), None, "standard deviation of {y}", _POSITIVE, cost=NODES
        ),
        Functional("gini", gini, None, "Gini coefficient of {y}", _POSITIVE, cost=NODES),
    )
}
