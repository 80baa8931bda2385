"""Conversions between rpy2's objects and Arrow.

They use rpy2's low-level interface, which ignores whichever converters the caller has active.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from pygrfdens._runtime.types import Floats
from pygrfdens.data.censored import Censored
from pygrfdens.r._surv import from_surv
from pygrfdens.r._vectors import STORAGE, Vector, as_table

_DESCRIBE = """function(x) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (!is.atomic(x) || length(unclass(x)) != NROW(x)) return(list(class(x)[[1]]))
  classes <- c("factor", "Date", "POSIXct", "difftime", "integer64")
  kind <- c(intersect(classes, class(x)), typeof(x))[[1]]
  if (kind == "factor" && anyNA(levels(x))) x <- factor(x, levels(x))
  values <- switch(kind, difftime = as.double(x, units = "secs"), character = enc2utf8(x),
    logical = as.integer(x), unclass(x))
  missing <- is.na(x)
  if (kind == "double") missing <- missing & !is.nan(x)
  list(kind, values, as.integer(missing), enc2utf8(as.character(levels(x))), is.ordered(x),
    c(attr(x, "tzone"), "")[[1]])
}"""
_BUILD = """function(kind, values, missing, levels, ordered, zone) {
  values[missing == 1L] <- NA
  switch(kind, logical = as.logical(values), Date = .Date(values), POSIXct = .POSIXct(values, zone),
    factor = factor(values, seq_along(levels), levels, ordered = ordered),
    difftime = .difftime(values, "secs"), values)
}"""


def from_r(obj: Any) -> pa.Table | pa.Array | Floats | Censored:
    """An rpy2 data frame as a PyArrow table, a vector as a PyArrow array, a matrix as an ndarray.

    NA becomes null (NaN in a matrix), and factors keep their levels in order. A `Surv`
    object becomes a `Censored`.
    """
    if not isinstance(obj, _interface().Sexp):
        raise TypeError(f"from_r takes an rpy2 object, not {type(obj).__name__}.")
    if _r("is.data.frame")(obj)[0]:
        return _read_frame(obj, _read)
    if not _r("is.matrix")(obj)[0]:
        return _read(obj, "vector")
    if not _r("function(x) is.numeric(x) || is.logical(x)")(obj)[0]:
        raise TypeError("An R matrix must be numeric; pass categories in a data frame.")
    matrix = np.array(_r("as.double")(obj)).reshape(tuple(_r("dim")(obj)), order="F")
    if _r('function(x) inherits(x, c("Surv2", "Hist"))')(obj)[0]:
        raise TypeError("Surv2 and Hist objects are not read. For one kind of event, use Surv().")
    if _r("inherits")(obj, "Surv")[0]:
        return from_surv(matrix, _r("attr")(obj, "type")[0])
    return matrix


def to_r(frame: Any) -> Any:
    """A Polars, PyArrow or pandas frame, such as a confidence band, as an R data frame.

    Values are unchanged, so a `row` column still counts from 0.
    """
    interface = _interface()
    from rpy2.robjects import DataFrame

    if not hasattr(frame, "__arrow_c_stream__"):
        raise TypeError(
            f"to_r takes a Polars, PyArrow or pandas frame, not {type(frame).__name__}."
        )
    table = as_table(frame)
    names = table.column_names
    columns = [_write(Vector.from_arrow(table[i], name)) for i, name in enumerate(names)]
    build = _r("function(names, ...) list2DF(stats::setNames(list(...), names))")
    return DataFrame(build(interface.StrSexpVector(names), *columns))


def read_argument(obj: Any) -> pa.Table | pa.Array | Floats | Censored:
    """`from_r`, except that a frame's column of lists is refused only once it is used."""
    if not isinstance(obj, _interface().Sexp) or not _r("is.data.frame")(obj)[0]:
        return from_r(obj)

    def read_or_defer(column: Any, name: str) -> pa.Array:
        try:
            return _read(column, name)
        except TypeError:
            kind = _r("class")(column)[0]
            return pa.nulls(_r("nrow")(obj)[0], pa.struct({f"R {kind}": pa.null()}))

    return _read_frame(obj, read_or_defer)


def _read_frame(frame: Any, read: Callable[[Any, str], pa.Array]) -> pa.Table:
    names = list(_r("function(x) enc2utf8(names(x))")(frame))
    columns = _r("unclass")(frame)
    return pa.table([read(columns[i], name) for i, name in enumerate(names)], names=names)


def _read(column: Any, name: str) -> pa.Array:
    parts = _r(_DESCRIBE)(column)
    kind = parts[0][0]
    if kind not in STORAGE:
        raise TypeError(
            f"{name!r} is an R {kind}; make it a plain vector of numbers, text, factors or times."
        )
    _, values, missing, levels, ordered, zone = parts
    if kind == "character":
        array = np.array(list(values), dtype=object)
    elif kind == "integer64":
        array = np.array(values).view(np.int64)
    else:
        array = np.array(values, dtype=STORAGE[kind])
    is_missing = np.array(missing, dtype=bool)
    return Vector(kind, array, is_missing, tuple(levels), ordered[0], zone[0]).to_arrow(name)


def _write(vector: Vector) -> Any:
    interface = _interface()
    holder = {"f8": "FloatSexpVector", "i4": "IntSexpVector", "O": "StrSexpVector"}
    return _r(_BUILD)(
        vector.kind,
        getattr(interface, holder[STORAGE[vector.kind]])(vector.values.tolist()),
        interface.IntSexpVector(vector.missing.tolist()),
        interface.StrSexpVector(vector.levels),
        vector.ordered,
        vector.zone,
    )


def _interface() -> Any:
    try:
        from rpy2 import rinterface
    except ImportError as error:
        raise ImportError(
            f"R objects need R and a working rpy2: install pygrfdens with its extra 'r' ({error})."
        ) from error
    rinterface.initr()
    return rinterface


@cache
def _r(source: str) -> Any:
    interface = _interface()
    return interface.evalr(source, envir=interface.baseenv)
