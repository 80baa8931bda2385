"""The response, weights and clusters, each given as data or as names of columns of X."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pygrfdens._runtime.language import named, spelled
from pygrfdens._runtime.types import Floats
from pygrfdens.data.alignment import index_of, warn_if_reordered
from pygrfdens.data.arrow import comes_from, factorise, kind_of, to_arrow
from pygrfdens.data.foreign import column_labels, familiar
from pygrfdens.data.frames import is_scalar, materialise, quoted
from pygrfdens.data.ranks import Levels, to_ranks
from pygrfdens.data.scales import distances
from pygrfdens.data.slips import warn_of_respelt_clusters
from pygrfdens.data.table import Table, as_table
from pygrfdens.data.text import Text

MAX_RESPONSES = 3  # the series' terms and its quadrature grow as a power of this


def read_response(X: Any, y: Any, n_rows: int) -> tuple[Floats, tuple[str, ...]]:
    """The (m, p) finite responses and their names; `y` may name columns of `X`."""
    columns = response_columns(X, y, n_rows)
    return response_values(columns, [()] * len(columns)), tuple(columns)


def response_values(columns: dict[str, pa.Array], levels: Sequence[Levels]) -> Floats:
    """As (m, p) finite numbers."""
    values, ordered = [], spelled("an ordered categorical type", "an ordered factor")
    for (name, array), order in zip(columns.items(), levels, strict=True):
        what = _describe("y", name)
        values.append(as_numbers(to_ranks(array, order, what), what, f", or fit it as {ordered}"))
    return np.column_stack(values)


def response_columns(X: Any, y: Any, n_rows: int) -> dict[str, pa.Array]:
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. "
            "Give the response as a vector or as the name of a column of X."
        )
    columns = _read_columns(X, y, "y", n_rows)
    if not 1 <= len(columns) <= MAX_RESPONSES:
        raise ValueError(
            f"y has {len(columns)} columns, but a density takes 1 to {MAX_RESPONSES} responses. "
            "Give one row per observation, and fit further responses separately."
        )
    return columns


def read_weights(X: Any, sample_weight: Any, n_rows: int) -> Floats | None:
    """The (m,) non-negative weights, or None; `sample_weight` may name a column of `X`."""
    if sample_weight is None:
        return None
    array, what = read_one(X, sample_weight, "sample_weight", n_rows)
    weights = as_numbers(array, what)
    if (weights < 0).any():
        raise ValueError(
            f"{what} has {(weights < 0).sum()} negative value(s). "
            "Give positive weights, or 0 to leave a row out."
        )
    if n_rows and not weights.any():
        raise ValueError(f"{what} is zero in all {n_rows} rows. Give some rows a positive weight.")
    return weights


def read_clusters(X: Any, clusters: Any, n_rows: int) -> NDArray[np.int32] | None:
    """Cluster codes in order of first appearance, or None; `clusters` may name a column of `X`."""
    if clusters is None:
        return None
    array, what = read_one(X, clusters, "clusters", n_rows)
    if array.null_count:
        raise ValueError(
            f"{what} has {array.null_count} missing value(s). "
            "Drop those rows, or give each an id of its own."
        )
    if pa.types.is_floating(array.type):
        array = pa.array(array.to_numpy() + 0.0)  # Arrow tells -0.0 from 0.0
    codes, ids = factorise(array)
    warn_of_respelt_clusters(what, ids)
    return codes.astype(np.int32)


def column_names(value: Any, n_rows: int) -> tuple[str, ...]:
    """The columns of X that an argument names: none if it is data."""
    if isinstance(value, str):
        return (value,)
    # One string for each of many rows is data, such as cluster labels.
    is_short = isinstance(value, list | tuple) and not MAX_RESPONSES < len(value) >= n_rows
    if is_short and all(isinstance(item, str) for item in value):
        return tuple(value)
    return ()


def read_one(X: Any, value: Any, argument: str, n_rows: int) -> tuple[pa.Array, str]:
    columns = _read_columns(X, value, argument, n_rows)
    if len(columns) != 1:
        raise ValueError(f"{argument} must be one value per row, but has {len(columns)} columns.")
    ((name, array),) = columns.items()
    return array, _describe(argument, name)


def _read_columns(X: Any, value: Any, argument: str, n_rows: int) -> dict[str, pa.Array]:
    value = familiar(value, argument)
    names = column_names(value, n_rows)
    columns = _select(X, names, argument) if names else _from_data(value, argument, n_rows)
    for array in columns.values():
        if len(array) != n_rows:
            raise ValueError(
                f"{spelled('X', 'The data')} has {n_rows} rows but {named(argument)} has "
                f"{len(array)}: inconsistent numbers of samples. Give one value for each row."
            )
    first = next(iter(value.values()), None) if isinstance(value, Mapping) else value
    rows = X.index if isinstance(X, Table) else index_of(X)
    warn_if_reordered(index_of(first), argument, rows, "X")
    return columns


def _select(X: Any, names: tuple[str, ...], argument: str) -> dict[str, pa.Array]:
    table = X if isinstance(X, Table) else as_table(X, names)
    if not table.named:
        raise ValueError(
            f"{argument} names column(s) {quoted(names)}, but X has no column names. "
            f"Pass X as a data frame, or {argument} as values."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"{argument} names a column twice: {quoted(names)}. Name each once.")
    table.require(names, f"that {argument} names")
    return {name: table.column(name) for name in names}


def _from_data(value: Any, argument: str, n_rows: int) -> dict[str, pa.Array]:
    if comes_from(value, "pandas", "Series") and n_rows == 1 < len(value) and argument == "y":
        value = materialise(value, argument=argument)  # one row of several responses
    is_series = comes_from(value, "polars", "Series") or comes_from(
        value, "pandas", "Series", "Index", "ExtensionArray"
    )
    if is_series or isinstance(value, pa.Array | pa.ChunkedArray):
        name = getattr(value, "name", None)
        return {name if name and isinstance(name, str) else argument: to_arrow(value, argument)}
    if is_scalar(value) and column_labels(value) is None:
        if n_rows != 1:
            raise TypeError(
                f"{argument} must be one value per row, or a column name as a string, "
                f"not {value!r}."
            )
        value = np.reshape(value, 1)
    value = materialise(value, argument=argument)
    if isinstance(value, np.ndarray) and not value.dtype.names:
        if value.shape[1:] in ((), (1,)) and not (n_rows == 1 < len(value) and argument == "y"):
            vector = value if np.ma.isMaskedArray(value) else np.asarray(value)
            return {argument: to_arrow(vector.reshape(-1), argument)}
        if value.ndim == 1:
            value = value[None]
    table = as_table(value, argument=argument)
    return {name: table.column(name) for name in table.names}


def _describe(argument: str, name: str) -> str:
    if name == argument:
        return named(argument)
    column = f"{named(argument)} (column {name!r})"
    return spelled(column, f"The response {name!r}") if argument == "y" else column


def as_numbers(array: pa.Array, what: str, for_labels: str = "", finite: bool = True) -> Floats:
    kind = kind_of(array)
    if kind not in ("number", "boolean", "empty"):
        is_label = kind in ("text", "category")
        cure = f"Convert it to numbers{for_labels if is_label else ', such as days or seconds'}."
        if is_label and (text := Text.in_array(array)).explains("numbers"):
            cure = text.cure("numbers")
        elif is_label and text.disguised == "dates":
            cure = "These are dates: convert them to numbers, such as days since a start."
        raise ValueError(
            f"{what} must be numeric, but has {len(array) - array.null_count} {kind} value(s), "
            f"such as {array.drop_null()[0].as_py()!r}. {cure}"
        )
    if array.null_count:
        raise ValueError(
            f"{what} has {array.null_count} missing value(s) ({spelled('null', 'NA')} or NaN). "
            "Drop those rows or fill them in."
        )
    values = np.empty(0) if kind == "empty" else distances(array)
    if finite and np.isinf(values).any():
        raise ValueError(
            f"{what} has {np.isinf(values).sum()} infinite value(s). "
            "Drop those rows or give them finite values."
        )
    return values
