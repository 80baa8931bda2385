"""The settings that R sends, as the estimator's arguments."""

from __future__ import annotations

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from pygrfdens._runtime.types import Floats
from pygrfdens.responses.boundary import QuadraticBoundary

bound_values: ContextVar[list[Floats]] = ContextVar("pygrfdens_r_bounds")


@dataclass(frozen=True)
class RFunction:
    """A support bound written in R.

    R evaluates it on the user's own data frame and sends the values with each request, so Python
    never calls back into R, which is not safe from other threads.
    """

    index: int

    def __call__(self, covariates: Any) -> Floats:
        return bound_values.get()[self.index]

    def __repr__(self) -> str:
        return "<R function>"


def read_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Keyword arguments for `DensityForest`."""
    settings = _plain(settings)
    if "support" in settings:
        settings["support"] = _support(settings["support"])
    return settings


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.to_pylist() if isinstance(value, pa.Array) else value


def _support(support: Any) -> Any:
    if isinstance(support, list):
        return [_support(item) for item in support]
    if isinstance(support, dict):
        return _bound(support["lower"]), _bound(support["upper"])
    return support


def _bound(bound: Any) -> Any:
    if not isinstance(bound, dict):
        return bound
    return RFunction(bound["index"]) if "index" in bound else QuadraticBoundary(**bound)
