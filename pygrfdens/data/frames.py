"""Whatever the user passes as a table, brought to a few eager forms."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from pygrfdens.data.alignment import index_of, warn_if_reordered
from pygrfdens.data.arrow import comes_from, is_ordered, labels_of, to_arrow
from pygrfdens.data.foreign import by_name, column_labels, familiar
from pygrfdens.data.objects import EXACT_INTEGERS

LIBRARIES = ("numpy", "pandas", "polars", "pyarrow")


def materialise(X: Any, names: Sequence[str] | None = None, argument: str = "X") -> Any:
    """`X` if it is an array or an eager frame, otherwise the equivalent Polars frame or array.

    One-dimensional input can be a row or a column. `names`, the fitted covariates, settles
    which; without it, input that could be either is left one-dimensional.
    """
    X = familiar(X, argument)
    if is_frame(X):
        return X
    if isinstance(X, Mapping):
        return _from_mapping(X if names is None else _with_spare_cells(X, names), argument)
    if comes_from(X, "pandas", "Series"):
        return _from_pandas_series(X, names, argument)
    if comes_from(X, "polars", "Series") and X.name:
        return X.struct.unnest() if str(X.dtype).startswith("Struct") else X.to_frame()
    if hasattr(X, "__arrow_c_stream__") or hasattr(X, "__arrow_c_array__"):
        stream = pa.chunked_array(X if hasattr(X, "__arrow_c_stream__") else [pa.array(X)])
        if pa.types.is_struct(stream.type):
            fields = unique_names((field.name for field in stream.type), argument)
            return _from_mapping(dict(zip(fields, stream.flatten(), strict=True)), argument)
        X = X if hasattr(X, "__array__") and stream.null_count == 0 else stream.to_pylist()
    elif (labels := column_labels(X)) is not None:
        unique_names(labels, argument)
        return materialise(by_name(X, labels), names, argument)
    if isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
        return _from_records(X, argument)
    array = X if isinstance(X, np.ndarray) else _to_array(X, argument)
    return array if names is None else _orient(array, len(names))


def is_frame(X: Any) -> bool:
    """Whether `X` is an eager pandas, Polars or PyArrow frame."""
    return (
        isinstance(X, pa.Table | pa.RecordBatch)
        or comes_from(X, "polars", "DataFrame")
        or comes_from(X, "pandas", "DataFrame")
    )


def library_of(X: Any) -> str:
    """Which of `LIBRARIES` a materialised table belongs to."""
    if comes_from(X, "pandas", "DataFrame", "Series"):
        return "pandas"
    return (
        "polars" if comes_from(X, "polars", "DataFrame") else "pyarrow" if is_frame(X) else "numpy"
    )


def in_library(X: Any, library: str) -> Any:
    """A frame as that library's kind of frame. Arrays, and frames bound for NumPy, stay as is."""
    if not is_frame(X) or library in ("numpy", library_of(X)):
        return X
    import polars as pl

    table = _convertible(X)
    return {"pandas": pa.Table.to_pandas, "polars": pl.DataFrame, "pyarrow": pa.table}[library](
        table
    )


def is_scalar(value: Any) -> bool:
    """Whether `value` is one cell rather than a column."""
    if isinstance(value, str | bytes) or getattr(value, "ndim", None) == 0:
        return True
    protocols = ("__len__", "__array__", "__arrow_c_stream__", "__arrow_c_array__")
    return not any(hasattr(value, protocol) for protocol in protocols)


def unique_names(labels: Iterable[Any], argument: str) -> tuple[str, ...]:
    """Column labels as strings, which must differ."""
    names = tuple(str(label) for label in labels)
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{argument} has {len(repeated)} duplicate column name(s): {quoted(repeated)}. "
            "Rename or drop the copies."
        )
    return names


def quoted(items: Sequence[str], limit: int = 5) -> str:
    """The first few items, for a message."""
    shown = ", ".join(repr(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def _from_mapping(X: Mapping[Any, Any], argument: str) -> Any:
    import polars as pl

    columns, constants, first = {}, set(), None
    for name, value in zip(unique_names(X, argument), X.values(), strict=True):
        value = familiar(value, f"Column {name!r}")
        if (index := index_of(value)) is not None:
            first = first or (index, f"column {name!r}")
            warn_if_reordered(index, f"column {name!r}", *first)
        if is_scalar(value):
            constants.add(name)
            value = [value[()] if isinstance(value, np.ndarray) else value]
        elif isinstance(value, Mapping | set):
            raise TypeError(f"Column {name!r} is a {type(value).__name__}. Give it as a list.")
        columns[name] = _as_series(name, value)
    lengths = {len(array): name for name, array in columns.items() if name not in constants}
    if len(lengths) > 1:
        found = ", ".join(f"{name!r} has {length}" for length, name in lengths.items())
        raise ValueError(f"The columns of {argument} must have equal lengths, but {found}.")
    for name in constants:
        columns[name] = columns[name].gather(np.zeros(next(iter(lengths), 1), dtype=np.int64))
    return pl.DataFrame(columns)


def _as_series(name: str, column: Any) -> Any:
    import polars as pl

    try:
        array = to_arrow(column, f"Column {name!r}")
        series = pl.Series(name, _for_polars(array))
    except (TypeError, ValueError):
        # Kept as objects, so that the column is refused only if something uses it.
        cells = column.to_pylist() if hasattr(column, "to_pylist") else column
        return pl.Series(name, np.fromiter(cells, dtype=object), dtype=pl.Object)
    if is_ordered(array):
        return series.cast(pl.String).cast(pl.Enum(labels_of(array.dictionary)))
    return series


def _with_spare_cells(X: Mapping[Any, Any], names: Sequence[str]) -> Mapping[Any, Any]:
    """In a dict for one row, a spare list of tags or a nested dict is one cell, not a column."""
    used = set(names)
    if not used <= set(map(str, X)):
        return X
    is_one_row = all(is_scalar(value) for key, value in X.items() if str(key) in used)

    def is_cell(value: Any) -> bool:
        # A list of numbers may be responses at which to score the one row.
        is_list = is_one_row and isinstance(value, list | tuple)
        return isinstance(value, Mapping | set) or (
            is_list and not (value and all(isinstance(item, Real) for item in value))
        )

    return {key: value for key, value in X.items() if str(key) in used or not is_cell(value)}


def _convertible(X: Any) -> pa.Table:
    """A frame in Arrow's form, without the columns that other libraries cannot hold."""
    if library_of(X) == "pandas":
        return pa.table(X.loc[:, [_suits_arrow(column) for _, column in X.items()]])
    if library_of(X) == "polars":
        return pa.table(X.drop(name for name, dtype in X.schema.items() if str(dtype) == "Object"))
    encoded = pa.types.is_run_end_encoded
    columns = [to_arrow(array, "A column") if encoded(array.type) else array for array in X.columns]
    return pa.table(columns, names=X.schema.names, metadata=X.schema.metadata)


def _suits_arrow(column: Any) -> bool:
    try:
        pa.array(column)
    except (pa.ArrowException, TypeError):
        return False
    return True


def _for_polars(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):  # Polars has categories of text only
        labels = pa.array(labels_of(array.dictionary), pa.large_string())
        return pa.DictionaryArray.from_arrays(array.indices, labels)
    if (getattr(array.type, "tz", None) or "").startswith(("+", "-")):  # nor has it bare offsets
        return array.cast(pa.timestamp(array.type.unit, "UTC"))
    return array


def _from_records(rows: Sequence[Mapping[Any, Any]], argument: str) -> Any:
    keys = dict.fromkeys(key for row in rows for key in row)
    return _from_mapping({key: [row.get(key) for row in rows] for key in keys}, argument)


def _from_pandas_series(series: Any, names: Sequence[str] | None, argument: str) -> Any:
    """A Series is a row when its index holds column names, and a column when its name is one."""
    has_name = isinstance(series.name, str)
    has_labels = series.index.inferred_type == "string"
    if names is not None and has_name and list(names) == [series.name]:
        is_row = False
    elif has_labels:
        if has_name and names is None:
            return series
        is_row = True
    elif has_name:
        is_row = False
    elif np.array_equal(series.index, np.arange(len(series))) and names is None:
        return series.to_numpy()
    elif names is None:
        return series
    elif len(names) > 1 and set(names) <= set(map(str, series.index)):
        is_row = True
    else:
        return _orient(series.to_numpy(), len(names))
    if is_row:
        unique_names(series.index, argument)
        return _from_records([dict(series.items())], argument)
    return _from_mapping({series.name: series}, argument)


def _to_array(X: Any, argument: str) -> np.ndarray:
    if is_scalar(X) or isinstance(X, set):
        raise TypeError(
            f"{argument} must be an array, a data frame or a dict of columns, "
            f"not {type(X).__name__}."
        )
    if hasattr(X, "__array__"):
        return np.asarray(X)
    try:
        array = np.asarray(X)
    except ValueError:
        raise ValueError(
            f"The rows of {argument} differ in length. Write None for a missing value."
        ) from None
    # NumPy's common type would turn numbers into text or durations, or round large integers.
    rounded = array.dtype.kind == "f" and (np.abs(array) >= EXACT_INTEGERS).any()
    return np.array(X, dtype=object) if rounded or array.dtype.kind in "USm" else array


def _orient(array: np.ndarray, width: int) -> np.ndarray:
    if array.ndim == 1 and array.dtype.names is None and (width == 1 or len(array) in (0, width)):
        return array.reshape(-1, width)
    return array
