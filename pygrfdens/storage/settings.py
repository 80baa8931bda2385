"""The estimator's arguments as JSON. What JSON lacks becomes an object with one key, its kind."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from pygrfdens.responses.boundary import QuadraticBoundary


def encode(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        # Not `tolist`, which turns times in nanoseconds into bare integers.
        value = list(value) if value.ndim else value[()]
    if isinstance(value, date | time | timedelta | np.datetime64 | np.timedelta64):
        return _encode_time(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None  # the seed that it gave is stored with the model
    if isinstance(value, Decimal):
        return {"decimal": str(value)}
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, list | tuple | range):
        items = [encode(name, item) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, Mapping):
        return {"dict": [encode(name, list(pair)) for pair in value.items()]}
    if isinstance(value, QuadraticBoundary):
        return {"boundary": encode(name, value.get_params())}
    raise ValueError(f"{name} holds {value!r}, which a model file cannot. Use plain numbers.")


def _encode_time(value: Any) -> dict[str, Any]:
    if getattr(value, "nanosecond", 0) or getattr(value, "nanoseconds", 0):
        value = value.to_numpy()  # pandas' times are finer than Python's
    if isinstance(value, np.datetime64 | np.timedelta64):
        unit, step = np.datetime_data(value.dtype)
        return {type(value).__name__: [int(value.astype(np.int64)) * step, unit]}
    if isinstance(value, timedelta):
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    if isinstance(value, datetime):
        return {"datetime": value.isoformat()}
    return {"date" if isinstance(value, date) else "time": value.isoformat()}


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decode(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((kind, contents),) = stored.items()
    return _BUILDERS[kind](decode(contents))


_BUILDERS: dict[str, Any] = {
    "float": float,
    "decimal": Decimal,
    "tuple": tuple,
    "dict": dict,
    "boundary": lambda given: QuadraticBoundary(**given),
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
    "time": time.fromisoformat,
    "timedelta": lambda parts: timedelta(*parts),
    "datetime64": lambda parts: np.datetime64(*parts),
    "timedelta64": lambda parts: np.timedelta64(*parts),
    "seconds": lambda seconds: timedelta(seconds=seconds),  # version 1 only
}
