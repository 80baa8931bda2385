"""Numbers and times as float64 distances from an integer origin, which keeps their last digits."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.data.objects import EXACT_INTEGERS

TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SECONDS_PER_DAY = 86_400
_EXACT_SECONDS = 2**22  # float64 seconds resolve nanoseconds up to here


def choose_origin(array: pa.Array) -> int:
    """Zero if float64 tells all values apart anyway, otherwise the median (times: in seconds)."""
    if pa.types.is_floating(array.type) or pa.types.is_boolean(array.type):
        return 0
    present = array.drop_null()
    if pa.types.is_temporal(array.type):
        whole, limit = _split_seconds(present)[0], _EXACT_SECONDS
    else:
        whole, limit = present.to_numpy(zero_copy_only=False), EXACT_INTEGERS
    if max(int(whole.max()), -int(whole.min())) < limit:
        return 0
    middle = len(whole) // 2
    return int(np.partition(whole, middle)[middle])


def distances(array: pa.Array, origin: int = 0) -> Floats:
    """Each value less the origin, with NaN for nulls; times count seconds whatever their unit."""
    dtype = array.type
    if pa.types.is_temporal(dtype):
        seconds, fraction = _split_seconds(array)
        values = (seconds - origin) + fraction
    elif pa.types.is_decimal(dtype) or (pa.types.is_integer(dtype) and abs(origin) >= 2**64):
        values = np.array([float(int(value or 0) - origin) for value in array.to_pylist()])
    elif pa.types.is_integer(dtype) and origin:
        # Subtract the upper and lower 32 bits apart: both are exact, and neither overflows.
        whole = array.fill_null(0).to_numpy()
        upper, lower = np.divmod(whole if whole.itemsize == 8 else whole.astype(np.int64), 2**32)
        values = (upper - float(origin // 2**32)) * 2.0**32 + (lower - float(origin % 2**32))
    else:
        floats = pc.cast(array, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return (floats - float(origin)) - float(origin - int(float(origin)))
    values[array.is_null().to_numpy(zero_copy_only=False)] = np.nan
    return values


def unit_of(array: pa.Array) -> str:
    """The NumPy unit of a column of times."""
    return getattr(array.type, "unit", "D")


def to_times(values: Floats, origin: int, code: str, unit: str) -> np.ndarray:
    """Undo `distances` for times: datetime64 for code "M", timedelta64 for "m"."""
    known = np.isfinite(values)
    seconds = np.where(known, values, 0.0)
    if unit == "D":
        ticks = np.rint((seconds + origin) / _SECONDS_PER_DAY).astype(np.int64)
    else:
        rate, whole = TICKS_PER_SECOND[unit], np.floor(seconds)
        part = np.rint((seconds - whole) * rate).astype(np.int64)
        ticks = (whole.astype(np.int64) + origin) * rate + part
    not_a_time = np.iinfo(np.int64).min
    return np.where(known, ticks, not_a_time).astype(f"{code}8[{unit}]")


def _split_seconds(array: pa.Array) -> tuple[Ints, Floats]:
    storage = pa.int32() if array.type.bit_width == 32 else pa.int64()
    ticks = array.view(storage).fill_null(0).to_numpy().astype(np.int64)
    if unit_of(array) == "D":
        return ticks * _SECONDS_PER_DAY, np.zeros(len(ticks))
    rate = TICKS_PER_SECOND[unit_of(array)]
    seconds, rest = np.divmod(ticks, rate)
    return seconds, rest / rate
