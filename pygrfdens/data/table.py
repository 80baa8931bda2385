"""Columns by name or position, whichever library holds them."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.types import Floats
from pygrfdens.data.alignment import index_of
from pygrfdens.data.arrow import comes_from, to_arrow
from pygrfdens.data.frames import is_frame, materialise, quoted, unique_names
from pygrfdens.data.objects import EXACT_INTEGERS, complex_error


@dataclass(frozen=True)
class Table:
    """A view that converts a column only when asked, so that unused ones may hold anything."""

    names: tuple[str, ...]
    named: bool
    n_rows: int
    fetch: Callable[[str], Any]
    matrix: np.ndarray | None = None
    index: Any = None  # pandas' row labels

    def column(self, name: str) -> pa.Array:
        """One column in Arrow form."""
        return to_arrow(self.fetch(name), f"Column {name!r}")

    def floats(self) -> Floats | None:
        """A C-ordered float64 copy, if this is a NumPy matrix that float64 holds exactly."""
        matrix = self.matrix
        if matrix is None or matrix.dtype.kind not in "fiu" or np.ma.isMaskedArray(matrix):
            return None
        if matrix.dtype.kind != "f":
            largest = max(int(matrix.max(initial=0)), -int(matrix.min(initial=0)))
            if largest >= EXACT_INTEGERS:
                return None
        return np.array(matrix, dtype=np.float64, order="C")

    def require(self, wanted: Sequence[str], purpose: str) -> None:
        """Refuse, with near matches, unless every wanted column is present."""
        present = set(self.names)
        missing = [name for name in wanted if name not in present]
        if missing:
            spare = sorted(present - set(wanted))
            hints = "".join(suggestion(name, spare) for name in missing[:5])
            raise ValueError(
                f"{spelled('X', 'The data')} lacks {len(missing)} column(s) {purpose}: "
                f"{quoted(missing)}."
                + (hints or f" Its columns are {quoted(self.names, 10) or 'none'}.")
            )


def as_table(X: Any, names: Sequence[str] | None = None, argument: str = "X") -> Table:
    """View `X` as a table; `names`, the expected columns, tells a row from a column."""
    X = materialise(X, names, argument)
    if comes_from(X, "pandas", "Series"):
        X = X.to_frame() if isinstance(X.name, str) else X.to_numpy()
    if is_frame(X):
        return _frame_table(X, argument)
    if X.dtype.kind == "c":
        raise complex_error(argument)
    if X.dtype.names is not None and X.ndim <= 1:
        records = X.reshape(-1)
        return Table(X.dtype.names, True, len(records), records.__getitem__)
    if X.ndim != 2:
        raise ValueError(
            f"Expected a 2D array for {argument}, got shape {X.shape}. Reshape your data with "
            "reshape(-1, 1) if it is a single column, or reshape(1, -1) if it is a single row."
        )
    matrix = X if np.ma.isMaskedArray(X) else np.asarray(X)
    positions = {f"{argument.lower()}{j}": j for j in range(X.shape[1])}
    return Table(tuple(positions), False, len(X), lambda name: matrix[:, positions[name]], matrix)


def suggestion(name: str, candidates: Sequence[str]) -> str:
    """A sentence offering the candidate closest to `name`, or nothing."""

    def fold(text: str) -> str:
        return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())

    folded = {fold(candidate): candidate for candidate in candidates}
    close = difflib.get_close_matches(fold(name), folded, n=1, cutoff=0.8)
    return f" Did you mean {folded[close[0]]!r} for {name!r}?" if close else ""


def _frame_table(frame: Any, argument: str) -> Table:
    is_arrow = isinstance(frame, pa.Table | pa.RecordBatch)
    labels = unique_names(frame.schema.names if is_arrow else frame.columns, argument)
    # Arrow and Parquet keep a pandas index as a column of this name.
    positions = {
        name: j for j, name in enumerate(labels) if not re.fullmatch(r"__index_level_\d+__", name)
    }

    def fetch(name: str) -> Any:
        if comes_from(frame, "pandas", "DataFrame"):
            return frame.iloc[:, positions[name]]
        return frame.column(positions[name]) if is_arrow else frame.to_series(positions[name])

    return Table(tuple(positions), True, len(frame), fetch, index=index_of(frame))
