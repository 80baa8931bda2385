"""One column from any library as one Arrow array of a few plain types."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pygrfdens._runtime.types import Ints
from pygrfdens.data.objects import (
    EXACT_INTEGERS,
    complex_error,
    from_numpy_times,
    from_objects,
    label,
)

_TEXT = (pa.string(), pa.large_string(), pa.string_view())
_BYTES = (pa.binary(), pa.large_binary(), pa.binary_view())


def comes_from(obj: Any, library: str, *classes: str) -> bool:
    """Whether `obj` is one of the named classes of a library, without importing the library."""
    return any(
        cls.__module__.partition(".")[0] == library and cls.__name__ in classes
        for cls in type(obj).__mro__
    )


def to_arrow(column: Any, what: str) -> pa.Array:
    """A vector as an unchunked array with nulls for NaN; `what` names it in errors.

    A dictionary array comes back holding only the labels in use, in order of appearance.
    An ordered one keeps them all, in their order.
    """
    array = _convert(column, what)
    chunks = array.chunks if isinstance(array, pa.ChunkedArray) else [array]
    plain = [_simplify(chunk, what) for chunk in chunks or [pa.nulls(0)]]
    joined = plain[0] if len(plain) == 1 else pa.concat_arrays(plain)
    if pa.types.is_decimal(joined.type):
        joined = _from_decimals(joined, what)
    stored = array.type.value_type if pa.types.is_run_end_encoded(array.type) else array.type
    if not pa.types.is_dictionary(stored) or joined.null_count == len(joined):
        return joined
    if not is_ordered(array):
        return joined.dictionary_encode()
    declared = to_arrow(pa.chunked_array([chunk.dictionary for chunk in chunks]), what)
    levels = pc.unique(declared).drop_null()
    return pa.DictionaryArray.from_arrays(pc.index_in(joined, levels), levels, ordered=True)


def is_ordered(array: pa.Array) -> bool:
    return pa.types.is_dictionary(array.type) and array.type.ordered


def kind_of(array: pa.Array) -> str:
    """One of empty, category, text, datetime, duration, time, boolean and number."""
    if array.null_count == len(array):
        return "empty"
    tests = {
        "category": pa.types.is_dictionary,
        "text": pa.types.is_large_string,
        "datetime": lambda dtype: pa.types.is_timestamp(dtype) or pa.types.is_date(dtype),
        "duration": pa.types.is_duration,
        "time": pa.types.is_time,
        "boolean": pa.types.is_boolean,
    }
    return next((kind for kind, test in tests.items() if test(array.type)), "number")


def factorise(array: pa.Array) -> tuple[Ints, pa.Array]:
    """Codes in order of first appearance, with -1 for nulls, and the value of each code."""
    encoded = (array.dictionary_decode() if is_ordered(array) else array).dictionary_encode()
    return encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary


def labels_of(values: pa.Array) -> list[str]:
    """The category label of each value."""
    return [label(value) for value in values.to_pylist()]


def _convert(column: Any, what: str) -> pa.Array | pa.ChunkedArray:
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    if comes_from(column, "polars", "Series"):
        if str(column.dtype) in ("Object", "Int128", "UInt128"):  # unknown to Arrow
            return from_objects(column.to_list(), what)
        array = column.to_arrow()
        if comes_from(column.dtype, "polars", "Enum"):  # which older releases do not mark
            return pa.DictionaryArray.from_arrays(array.indices, array.dictionary, ordered=True)
        return array
    if comes_from(column, "pandas", "Series", "Index", "ExtensionArray"):
        return _from_pandas(column, what)
    if hasattr(column, "__arrow_c_stream__"):
        return pa.chunked_array(column)
    if hasattr(column, "__arrow_c_array__"):
        return pa.array(column)
    if hasattr(column, "__array__"):
        return _from_numpy(np.asanyarray(column), what)
    return from_objects(column, what)


def _from_pandas(column: Any, what: str) -> pa.Array | pa.ChunkedArray:
    values = getattr(column, "array", column)
    if comes_from(values, "pandas", "Categorical"):
        categories = values.categories
        if comes_from(categories, "pandas", "IntervalIndex", "PeriodIndex"):
            categories = categories.astype(str)
        codes = pa.array(values.codes, mask=values.codes < 0)
        labels = to_arrow(categories, what)
        return pa.DictionaryArray.from_arrays(codes, labels, ordered=values.ordered)
    if comes_from(values, "pandas", "PeriodArray"):
        return pa.array(values.to_timestamp())
    if hasattr(values, "__arrow_array__") or getattr(values, "tz", None) is not None:
        return pa.array(values)
    return _from_numpy(np.asarray(values), what)


def _from_numpy(values: np.ndarray, what: str) -> pa.Array:
    if values.ndim != 1:
        raise ValueError(f"{what} must hold one value per row, but has shape {values.shape}.")
    if isinstance(values, np.ma.MaskedArray):
        hidden = np.ma.getmaskarray(values)
        shown = _from_numpy(np.asarray(values.data)[~hidden], what)
        return shown.take(pa.array(np.cumsum(~hidden) - 1, mask=hidden))
    code = values.dtype.kind
    if code == "c":
        raise complex_error(what)
    if code == "f":
        return pa.array(values.astype(np.float64, copy=False))
    if code in "biu":
        return pa.array(values.astype(values.dtype.newbyteorder("="), copy=False))
    if code in "Mm":
        return from_numpy_times(values, what)
    return from_objects(values.tolist(), what)


def _simplify(array: pa.Array, what: str) -> pa.Array:
    dtype, types = array.type, pa.types
    if types.is_dictionary(dtype):
        return _simplify(array.dictionary, what).take(array.indices)
    if types.is_run_end_encoded(dtype):
        # Arrow's own decoder knows only some types of value.
        rows = np.arange(array.offset, array.offset + len(array))
        runs = np.searchsorted(array.run_ends.to_numpy(), rows, side="right")
        return _simplify(array.values, what).take(runs)
    if types.is_floating(dtype):
        array = array.cast(pa.float64())
        return pc.if_else(pc.is_nan(array), None, array)
    if dtype in _TEXT:
        return array.cast(pa.large_string())
    storage = getattr(dtype, "storage_type", dtype)
    if dtype in _BYTES or types.is_fixed_size_binary(storage):
        return from_objects(array.to_pylist(), what).cast(pa.large_string())
    if types.is_date64(dtype):
        return array.cast(pa.timestamp("ms"))
    plain = (types.is_null, types.is_boolean, types.is_integer, types.is_decimal, types.is_temporal)
    if any(test(dtype) for test in plain) and not types.is_interval(dtype):
        return array
    raise TypeError(
        f"{what} has type {dtype}, which is not a number, a label, a date or a time. "
        "Convert or drop the column."
    )


def _from_decimals(array: pa.Array, what: str) -> pa.Array:
    # Arrow's direct cast can miss the nearest float, which parsing the digits cannot.
    floats = array.cast(pa.large_string()).cast(pa.float64())
    if (pc.max(pc.abs(floats)).as_py() or 0) < EXACT_INTEGERS:
        return floats
    return from_objects(array.to_pylist(), what)
