"""The bounds of one response, as declared or estimated (the paper's section S.3)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.types import Floats
from pygrfdens.data import Schema
from pygrfdens.responses.boundary import QuadraticBoundary, envelope_for
from pygrfdens.responses.envelope import Envelope
from pygrfdens.responses.unit_map import SIGNS, working_scale

SIDES = ("lower", "upper")
Bound = float | Envelope | Callable[[Any], Any] | None


@dataclass(frozen=True)
class Support:
    """Numbers and functions are in the units of y; an envelope is on the working scale."""

    name: str
    logged: bool
    lower: Bound
    upper: Bound

    def limits(self, X: Any, covariates: Floats, schema: Schema) -> Floats:
        """Each row's bounds on the working scale, infinite at an open end: shape (m, 2)."""
        limits = np.empty((len(covariates), 2))
        for side, bound in enumerate((self.lower, self.upper)):
            if bound is None:
                limits[:, side] = SIGNS[side] * np.inf
            elif isinstance(bound, Envelope):
                limits[:, side] = bound.at(covariates, schema.names)
            else:
                values = _call(bound, X, side, len(limits)) if callable(bound) else [bound]
                limits[:, side] = working_scale(np.array(values), self.logged)
        return limits

    def require_room(self, limits: Floats) -> None:
        empty = np.flatnonzero(limits[:, 0] >= limits[:, 1])
        if len(empty):
            raise ValueError(
                f"The support of {self.name!r} is empty for {len(empty)} row(s): the first "
                f"has bounds {self._describe(limits[empty[0]])}. Drop those rows, or fit with a "
                "wider support."
            )

    def require_within(self, values: Floats, limits: Floats) -> None:
        working = working_scale(values, self.logged)
        outside = np.flatnonzero((working < limits[:, 0]) | (working > limits[:, 1]))
        if len(outside):
            raise ValueError(
                f"The response {self.name!r} has {len(outside)} value(s) outside support, such "
                f"as {values[outside[0]]:g} against {self._describe(limits[outside[0]])}. Widen "
                "support, or use support='auto'."
            )

    def _describe(self, limits: Floats) -> str:
        lower, upper = np.exp(limits) if self.logged else limits
        return f"[{lower:g}, {upper:g}]"


def fit_support(
    declared: tuple[Any, Any],
    logged: bool,
    name: str,
    schema: Schema,
    covariates: Floats,
    values: Floats,
) -> Support:
    """Turn "min", "max" and boundaries into numbers and envelopes."""
    if logged and values.min() <= 0:
        raise ValueError(
            f"transform='log' needs a positive response, but {name!r} has {np.sum(values <= 0)} "
            "value(s) at or below 0. Use transform='auto' or "
            + spelled("None, or drop those rows.", "'none', or drop those rows.")
        )
    if logged and isinstance(declared[0], float) and declared[0] < 0:
        raise ValueError(
            f"support starts at {declared[0]:g}, but transform='log' gives no density below 0. "
            "Start it at 0, or use " + spelled("transform=None.", "transform='none'.")
        )

    def fit_bound(bound: Any, side: str) -> Bound:
        if isinstance(bound, QuadraticBoundary):
            return envelope_for(bound, schema, covariates, working_scale(values, logged), side)
        if isinstance(bound, str):
            return float(values.min() if bound == "min" else values.max())
        return bound

    return Support(name, logged, *map(fit_bound, declared, SIDES))


def _call(function: Callable[[Any], Any], X: Any, side: int, n_rows: int) -> Floats:
    result, what = function(X), f"The function that gives the {SIDES[side]} end of support"
    try:
        values = np.asarray(result, dtype=np.float64)
        values = np.broadcast_to(values.reshape(-1) if values.shape[1:] == (1,) else values, n_rows)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must return one number for each of the {n_rows} rows.") from None
    if missing := np.isnan(values).sum():
        raise ValueError(
            f"{what} returned {missing} missing value(s). "
            f"Use {spelled('±inf', '-Inf or Inf')} for no bound."
        )
    return values
