"""R's vectors as Arrow arrays and back, for both reticulate and rpy2."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pygrfdens._runtime.types import Flags, Floats, Ints

# How R lays out each kind in memory. Factor codes count from 1, and times are in seconds.
STORAGE = {
    "double": "f8",
    "integer": "i4",
    "integer64": "i8",
    "logical": "i4",
    "character": "O",
    "factor": "i4",
    "Date": "f8",
    "POSIXct": "f8",
    "difftime": "f8",
}
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True)
class Vector:
    """An R vector. `missing` marks NA, which R keeps apart from NaN; the values there are junk."""

    kind: str
    values: NDArray[Any]
    missing: Flags
    levels: tuple[str, ...] = ()
    ordered: bool = False
    zone: str = ""

    def to_arrow(self, name: str) -> pa.Array:
        """The same values with NA as null. `name` is for error messages."""
        values, missing = self.values, self.missing
        if self.kind == "character":
            return pa.array(values, pa.string(), mask=missing)
        if self.kind == "logical":
            return pa.array(values != 0, mask=missing)
        if self.kind == "factor":
            codes = pa.array(np.where(missing, 1, values) - 1, pa.int32(), mask=missing)
            labels = pa.array(self.levels, pa.string())
            return pa.DictionaryArray.from_arrays(codes, labels, ordered=self.ordered)
        if self.kind in ("Date", "POSIXct", "difftime"):
            return self._times(name)
        return pa.array(values, mask=missing)

    def _times(self, name: str) -> pa.Array:
        missing = self.missing | np.isnan(self.values)
        values = np.where(missing, 0.0, self.values)
        beyond = np.count_nonzero(np.abs(values) > (2e9 if self.kind == "Date" else 9e12))
        if beyond:
            raise ValueError(
                f"{name!r} has {beyond} infinite or out-of-range times; set them to NA."
            )
        if self.kind == "Date":
            return pa.array(np.floor(values).astype(np.int32), pa.date32(), mask=missing)
        # Nanoseconds span under 300 years, so they serve only where microseconds lose digits.
        exact = np.array_equal(_seconds(_ticks(values, "us"), "us"), values)
        unit = "us" if exact or np.abs(values).max() > 9e9 else "ns"
        if self.kind == "difftime":
            return pa.array(_ticks(values, unit), pa.duration(unit), mask=missing)
        return pa.array(_ticks(values, unit), pa.timestamp(unit, self.zone or "UTC"), mask=missing)

    @classmethod
    def from_arrow(cls, array: pa.Array | pa.ChunkedArray, name: str) -> Vector:
        """The R vector that holds `array`. `name` is for error messages."""
        if isinstance(array, pa.ChunkedArray):
            # Combining would drop the levels of an empty factor.
            array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
        dtype, types = array.type, pa.types
        missing = array.is_null().to_numpy(zero_copy_only=False)
        if types.is_dictionary(dtype):
            levels = tuple(map(str, array.dictionary.to_pylist()))
            return cls(
                "factor", _filled(array.indices, "int32") + 1, missing, levels, dtype.ordered
            )
        if types.is_string(dtype) or types.is_large_string(dtype) or types.is_string_view(dtype):
            text = np.array([item or "" for item in array.to_pylist()], dtype=object)
            return cls("character", text, missing)
        if types.is_boolean(dtype) or types.is_null(dtype):
            return cls("logical", _filled(array, "int32"), missing)
        if types.is_date(dtype):
            return cls("Date", _filled(array.cast(pa.date32()), "int32").astype(float), missing)
        if types.is_timestamp(dtype):
            seconds = _seconds(_filled(array, "int64"), dtype.unit)
            return cls("POSIXct", seconds, missing, zone=dtype.tz or "UTC")
        if types.is_duration(dtype):
            return cls("difftime", _seconds(_filled(array, "int64"), dtype.unit), missing)
        if types.is_integer(dtype) or types.is_floating(dtype) or types.is_decimal(dtype):
            numbers = _filled(array, "float64")
            if types.is_integer(dtype) and np.all(np.abs(numbers) < 2**31):
                return cls("integer", numbers.astype(np.int32), missing)
            return cls("double", numbers, missing)
        raise TypeError(f"{name!r} has type {dtype}, which no R vector holds; drop or cast it.")


def as_table(frame: Any) -> pa.Table:
    """Any frame with an Arrow stream as a table."""
    return frame if isinstance(frame, pa.Table) else pa.table(frame)


def _filled(array: pa.Array, dtype: str) -> NDArray[Any]:
    return array.cast(dtype, safe=False).fill_null(0).to_numpy()


# Whole seconds and fractions go separately, as a double cannot count nanoseconds since 1970.
def _ticks(seconds: Floats, unit: str) -> Ints:
    fraction, whole = np.modf(seconds)
    rate = _TICKS_PER_SECOND[unit]
    return whole.astype(np.int64) * rate + np.rint(fraction * rate).astype(np.int64)


def _seconds(ticks: Ints, unit: str) -> Floats:
    rate = _TICKS_PER_SECOND[unit]
    whole, rest = np.divmod(np.abs(ticks), rate)
    return np.sign(ticks) * (whole + rest / rate)
