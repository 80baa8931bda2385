"""Arrow arrays from Python objects.

Arrow's own inference lets the first value decide: it cuts a datetime that follows a date, and
reads a number among datetimes as a timestamp. Here every value has a say.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from numbers import Complex, Real
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

EXACT_INTEGERS = 2**53  # float64 holds every integer up to here

# In order: NumPy counts a timedelta as an integer, and every real number is complex.
_KINDS: tuple[tuple[str, Any], ...] = (
    ("text", (str, bytes, UUID)),
    ("duration", (dt.timedelta, np.timedelta64)),
    ("datetime", (dt.date, np.datetime64)),
    ("time", dt.time),
    ("number", (Real, Decimal, np.bool_)),
    ("complex", Complex),
)


def label(value: Any) -> str:
    """The text by which a category is matched, so that 3, 3.0 and "3" are one level."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def complex_error(what: str) -> ValueError:
    """The refusal of complex numbers, in scikit-learn's words."""
    return ValueError(f"Complex data not supported: give the real or imaginary part of {what}.")


def from_objects(objects: Iterable[Any], what: str) -> pa.Array:
    """One column of scalars as an Arrow array; `what` names it in errors."""
    values = [None if _is_missing(value) else value for value in objects]
    kinds = {_kind(cls, values, what) for cls in set(map(type, values)) - {type(None)}}
    if not kinds:
        return pa.nulls(len(values))
    if "complex" in kinds:
        raise complex_error(what)
    if kinds == {"number"}:
        return _from_numbers(values)
    if kinds <= {"text", "number"}:
        return pa.array([None if v is None else label(v) for v in values], pa.large_string())
    if len(kinds) > 1:
        mixture = " and ".join(sorted(kinds))
        raise TypeError(f"{what} mixes {mixture} values. Convert them to one type.")
    if kinds == {"time"}:
        return pa.array(values, pa.time64("ns"))
    return _from_datetimes(values, what) if kinds == {"datetime"} else _from_durations(values, what)


def from_numpy_times(values: np.ndarray, what: str) -> pa.Array:
    """A datetime64 or timedelta64 vector of any unit as an Arrow array."""
    code, (unit, _) = values.dtype.kind, np.datetime_data(values.dtype)
    if code == "m" and unit in ("Y", "M"):
        raise TypeError(f"{what} counts months or years, which vary in length. Give it in days.")
    if code == "M" and unit in ("Y", "M", "W", "D"):
        unit = "D"
    elif unit not in ("ms", "us", "ns"):
        unit = "ns" if unit in ("ps", "fs", "as") else "s"
    return pa.array(values.astype(f"{code}8[{unit}]"), mask=np.isnat(values))


def _is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating | Decimal | np.datetime64 | np.timedelta64):
        return bool(value != value)
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def _kind(cls: type, values: list[Any], what: str) -> str:
    for kind, classes in _KINDS:
        if issubclass(cls, classes):
            return kind
    count = sum(type(value) is cls for value in values)
    raise TypeError(
        f"{what} holds {count} value(s) of type {cls.__name__}, but each value in this argument "
        "must be a string, a number, a date or a time. Convert or drop the column."
    )


def _from_numbers(values: list[Any]) -> pa.Array:
    present = [value for value in values if value is not None]
    if all(isinstance(value, bool | np.bool_) for value in present):
        return pa.array(values, pa.bool_())
    floats = np.array([np.nan if value is None else float(value) for value in values])
    has_fractions = np.nanmax(np.abs(floats)) >= 1e38 or np.nanmax(floats % 1) > 0
    if has_fractions or all(isinstance(value, float | np.floating) for value in present):
        return pa.array(floats, from_pandas=True)
    integers = [None if value is None else int(value) for value in values]
    wide = np.nanmax(np.abs(floats)) >= 2.0**63
    return pa.array(integers, pa.decimal128(38, 0) if wide else pa.int64())


def _from_datetimes(values: list[Any], what: str) -> pa.Array:
    def in_utc(value: Any) -> np.datetime64:
        if hasattr(value, "to_datetime64"):  # pandas, which keeps nanoseconds
            return value.to_datetime64()
        if getattr(value, "tzinfo", None) is not None:
            value = value.astimezone(dt.UTC).replace(tzinfo=None)
        return np.datetime64("NaT", "D") if value is None else np.datetime64(value)

    array = from_numpy_times(np.array([in_utc(value) for value in values]), what)
    zoned = [value for value in values if getattr(value, "tzinfo", None) is not None]
    if not zoned:
        return array
    if len(zoned) < len(array) - array.null_count:
        raise TypeError(
            f"{what} has a time zone on only {len(zoned)} of its values. Give all of them one."
        )
    return array.cast(pa.timestamp(array.type.unit, pa.scalar(zoned[0]).type.tz))


def _from_durations(values: list[Any], what: str) -> pa.Array:
    def exact(value: Any) -> np.timedelta64:
        if hasattr(value, "to_timedelta64"):
            return value.to_timedelta64()
        return np.timedelta64(value)

    present = np.array([exact(value) for value in values if value is not None])
    durations = np.full(len(values), "NaT", dtype=present.dtype)
    durations[[value is not None for value in values]] = present
    return from_numpy_times(durations, what)
