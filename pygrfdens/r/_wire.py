"""Values as they cross reticulate: only raw bytes, scalars and lists.

reticulate's own conversions lose NA, and its older releases cannot read NumPy 2. The other half of
this format is `r_bridge/R/wire.R`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pygrfdens.r._vectors import STORAGE, Vector, as_table

TAG = ".wire"


@dataclass(frozen=True)
class Handle:
    """A model or a prediction, in a wrapper that reticulate will not try to convert."""

    model: Any


def unpack(message: Any) -> Any:
    """What R sent, with data frames as Arrow tables, vectors as Arrow arrays, arrays as NumPy's."""
    if isinstance(message, list):
        return [unpack(item) for item in message]
    if not isinstance(message, dict):
        return message
    form = message.get(TAG)
    if form == "vector":
        return _unpack_vector(message)
    if form == "table":
        columns = [_unpack_vector(column) for column in message["columns"]]
        return pa.table(columns, names=_unpack_text(message["names"]))
    if form == "array":
        return np.frombuffer(message["values"]).reshape(message["shape"], order="F").copy()
    return {name: unpack(item) for name, item in message.items()}


def pack(value: Any) -> Any:
    """The inverse of `unpack`, which also takes Polars frames."""
    if isinstance(value, dict):
        return {name: pack(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [pack(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, bytes):
        return bytearray(value)
    if isinstance(value, np.ndarray) and value.ndim > 1:
        values = bytearray(np.asarray(value, dtype=float).tobytes(order="F"))
        return {TAG: "array", "values": values, "shape": list(value.shape)}
    if isinstance(value, np.ndarray):
        value = pa.array(value)
    if isinstance(value, pa.Array | pa.ChunkedArray):
        return _pack_vector(value, "result")
    if hasattr(value, "__arrow_c_stream__"):
        table = as_table(value)
        columns = [_pack_vector(table[i], name) for i, name in enumerate(table.column_names)]
        return {TAG: "table", "names": _pack_text(table.column_names), "columns": columns}
    return value


def _unpack_vector(message: dict[str, Any]) -> pa.Array:
    kind = message["kind"]
    if kind == "character":
        values = np.array(_unpack_text(message["values"]), dtype=object)
    else:
        values = np.frombuffer(message["values"], STORAGE[kind])
    missing = np.frombuffer(message["missing"], bool)
    levels = tuple(_unpack_text(message["levels"]))
    vector = Vector(kind, values, missing, levels, message["ordered"], message["zone"])
    return vector.to_arrow(message["name"])


def _pack_vector(array: pa.Array | pa.ChunkedArray, name: str) -> dict[str, Any]:
    vector = Vector.from_arrow(array, name)
    is_text = vector.kind == "character"
    return {
        TAG: "vector",
        "kind": vector.kind,
        "values": _pack_text(vector.values) if is_text else bytearray(vector.values.tobytes()),
        "missing": bytearray(vector.missing.tobytes()),
        "levels": _pack_text(vector.levels),
        "ordered": vector.ordered,
        "zone": vector.zone,
    }


# R's strings cannot contain NUL, so it ends each one, as in `writeBin`.
def _unpack_text(buffer: bytearray) -> list[str]:
    return buffer.decode().split("\0")[:-1]


def _pack_text(strings: Iterable[str]) -> bytearray:
    return bytearray("".join(text.replace("\0", "") + "\0" for text in strings).encode())
