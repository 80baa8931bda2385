"""Warnings about training columns that are legal but probably not what the user meant."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.types import Floats, warn
from pygrfdens.data.column import MOST_CODES, Column
from pygrfdens.data.text import Text

_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|index|key|rowid))$|[a-z]I[dD]$|^Unnamed: 0$")
_LEAST_ROWS_FOR_ID = 10
_NEARLY_ALL = 0.9


def lint(column: Column, array: pa.Array, encoded: Floats) -> None:
    """Warn at most once about a training column."""
    n_present = len(array) - array.null_count
    if column.kind == "category":
        _lint_category(column, array, encoded, n_present)
    elif (
        pa.types.is_integer(array.type)
        and _ID_NAME.search(column.name)
        and pc.count_distinct(array).as_py() == n_present >= _LEAST_ROWS_FOR_ID
    ):
        warn(
            f"Column {column.name!r} looks like an id: its {n_present} values all differ. "
            "It is used as a number; drop it unless its order means something."
        )
    elif column.origin:
        merged = pc.count_distinct(array).as_py() - len(np.unique(encoded[~np.isnan(encoded)]))
        if merged > 0:
            warn(
                f"Column {column.name!r} spans more digits than float64 holds, so {merged} of "
                "its values tie with a neighbour. Split it into a coarse and a fine column if "
                "the last digits matter."
            )


def _lint_category(column: Column, array: pa.Array, encoded: Floats, n_present: int) -> None:
    n_levels = len(column.levels)
    deliberate = pa.types.is_dictionary(array.type) and n_levels <= MOST_CODES
    if column.form == "text" and not deliberate:
        codes = encoded[~np.isnan(encoded)].astype(np.intp)
        text = Text.of(column.levels, np.bincount(codes, minlength=n_levels))
        if contents := text.disguised:
            warn(
                f"Column {column.name!r} holds {contents} as text in {text.count(contents)} of "
                f"{n_present} rows, and is used as {n_levels} unordered categories. "
                f"{text.cure(contents)} If the values are codes, make it "
                f"{spelled('a categorical type', 'a factor')}; drop it if it is an id."
            )
            return
    if n_present >= _LEAST_ROWS_FOR_ID and n_levels >= _NEARLY_ALL * n_present:
        warn(
            f"Column {column.name!r} looks like an id: it has {n_levels} different labels in "
            f"{n_present} rows, which say nothing about new rows. Drop it."
        )
