"""Objects of other libraries, as the few kinds of table and vector that the rest can read."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.sparse import issparse

from pygrfdens.data.arrow import comes_from

# 0.8 GB, of which fitting makes a few copies.
MAX_DENSE_CELLS = 100_000_000
_NAME_LISTS = ("columns", "column_names", "colnames")
_TO_PANDAS = ("to_pandas", "toPandas")

_readers: dict[str, Callable[[Any], Any]] = {}


def register_reader(library: str, reader: Callable[[Any], Any]) -> None:
    """Have `reader` turn the objects of a library into Arrow or NumPy data."""
    _readers[library] = reader


def from_registered(obj: Any) -> Any:
    for cls in type(obj).__mro__:
        if reader := _readers.get(cls.__module__.partition(".")[0]):
            return reader(obj)
    return obj


def familiar(obj: Any, argument: str) -> Any:
    """A sparse, deferred or registered object as eager, dense data; anything else unchanged."""
    obj = from_registered(obj)
    if issparse(obj):
        return _densified(obj, argument)
    if hasattr(type(obj), "__dask_graph__") or comes_from(obj, "polars", "LazyFrame"):
        return obj.compute() if hasattr(obj, "compute") else obj.collect()
    return obj


def column_labels(obj: Any) -> list[Any] | None:
    """The column names of a frame from any library, or None if it has none."""
    for attribute in _NAME_LISTS:
        labels = getattr(obj, attribute, None)
        found = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else []
        if found and all(isinstance(label, str | int | np.integer) for label in found):
            return found
    return None


def by_name(frame: Any, labels: list[Any]) -> Any:
    """A frame that offers no Arrow stream, as a pandas frame or a dict of columns."""
    for method in _TO_PANDAS:
        if hasattr(frame, method):
            return getattr(frame, method)()
    # The columns of a single array would share one type, so they are the last resort.
    try:
        return {label: frame[label] for label in labels}
    except (TypeError, LookupError):
        matrix = np.asarray(frame)
    if matrix.shape[1:] != (len(labels),):
        raise TypeError(
            f"The columns of this {type(frame).__name__} cannot be read. Convert it to a pandas, "
            "Polars or PyArrow frame."
        )
    return dict(zip(labels, matrix.T, strict=True))


def _densified(matrix: Any, argument: str) -> np.ndarray:
    if (cells := np.prod(matrix.shape, dtype=np.float64)) > MAX_DENSE_CELLS:
        raise ValueError(
            f"{argument} is sparse with shape {matrix.shape}, and would take {8e-9 * cells:,.1f} "
            "GB as the dense array that a forest needs. Use fewer rows or columns (one column of "
            f"labels can replace its dummies), or pass {argument}.toarray() if that fits in memory."
        )
    return matrix.toarray()
