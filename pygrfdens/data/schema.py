"""The covariates of a fitted model, and the encoding of new data to match them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.types import Floats, warn
from pygrfdens.data.column import Column
from pygrfdens.data.frames import quoted
from pygrfdens.data.table import Table, as_table, suggestion


@dataclass(frozen=True)
class Schema:
    """Names, kinds and levels of the covariates; `named` is false when they came as an array."""

    columns: tuple[Column, ...]
    named: bool

    @property
    def names(self) -> tuple[str, ...]:
        """Column names: "x0", "x1", ... for an array."""
        return tuple(column.name for column in self.columns)

    @property
    def n_levels(self) -> NDArray[np.int64]:
        """The number of categories of each column, 0 where it is not categorical."""
        return np.array([len(column.levels) for column in self.columns], dtype=np.int64)

    def encode(self, X: Any) -> Floats:
        """A new (m, d) matrix with NaN for missing values and codes for categories.

        Columns are matched by name if both sides have names, and otherwise by position.
        """
        table = as_table(X, self.names)
        sources = self._match(table)
        plain = all(c.kind in ("number", "empty") and not c.origin for c in self.columns)
        matrix = table.floats() if plain else None
        if matrix is not None:
            matrix[:, [j for j, c in enumerate(self.columns) if c.kind == "empty"]] = np.nan
            return _refuse_infinite(matrix, sources)
        matrix, notes, advice = np.empty((table.n_rows, len(sources))), [], ""
        for j, (column, source) in enumerate(zip(self.columns, sources, strict=True)):
            array = table.column(source)
            matrix[:, j], unseen = column.encode(array)
            if unseen:
                count = np.isnan(matrix[:, j]).sum() - array.null_count
                notes.append(f"{count} row(s) of column {column.name!r} ({quoted(unseen)})")
                advice += column.advice(unseen)
        if notes:
            warn(
                f"Levels unseen at fit are treated as unknown in {'; '.join(notes)}. Those rows "
                f"get the density given their other columns.{advice}"
            )
        return _refuse_infinite(matrix, sources)

    def as_given(self, X: Any, position: int) -> pa.Array:
        """One covariate of new rows, before its encoding."""
        table = as_table(X, self.names)
        return table.column(self._match(table)[position])

    def position(self, name_or_index: str | int) -> int:
        """Where a covariate, given by name or by position from 0, lies in the encoded matrix."""
        names = self.names
        if isinstance(name_or_index, str):
            if name_or_index in names:
                return names.index(name_or_index)
            hint = suggestion(name_or_index, names) or f" Choose from {quoted(names, 10)}."
            raise ValueError(f"There is no covariate {name_or_index!r}.{hint}")
        if isinstance(name_or_index, bool) or not isinstance(name_or_index, int | np.integer):
            raise TypeError(f"Give a covariate by name or position, not as {name_or_index!r}.")
        if not 0 <= name_or_index < len(names):
            raise ValueError(
                f"There is no covariate {name_or_index}: positions run from 0 to {len(names) - 1}."
            )
        return int(name_or_index)

    def encode_value(self, position: int, value: Any) -> float:
        """A user's number, date or label on the encoded scale of one covariate."""
        return self.columns[position].encode_value(value)

    def decode(self, position: int, values: ArrayLike) -> np.ndarray:
        """Encoded values of one covariate as numbers, labels or times (zoned ones in UTC)."""
        return self.columns[position].decode(np.asarray(values, dtype=np.float64))

    def _match(self, table: Table) -> tuple[str, ...]:
        if self.named and table.named:
            table.require(self.names, "that the model was fitted on")
            return self.names
        if len(table.names) != len(self.columns):
            raise ValueError(
                f"{spelled('X', 'The data')} has {len(table.names)} features, but "
                f"{spelled('DensityForest', 'the model')} is expecting {len(self.columns)} "
                "features as input. Without names on both sides, columns are matched by "
                f"position: {quoted(self.names, 10)}."
            )
        return table.names


def learn_schema(table: Table, names: tuple[str, ...]) -> tuple[Schema, Floats]:
    """The schema of some columns of a training table, and their encoding."""
    matrix = table.floats() if names == table.names else None
    if matrix is not None:
        empty = [np.isnan(values[:1]).all() and np.isnan(values).all() for values in matrix.T]
        columns = [Column(n, "empty" if e else "number") for n, e in zip(names, empty, strict=True)]
    else:
        matrix, columns = np.empty((table.n_rows, len(names))), []
        for j, name in enumerate(names):
            array = table.column(name)
            column = Column.learn(name, array)
            matrix[:, j] = column.encode(array)[0]
            columns.append(column)
    return Schema(tuple(columns), table.named), _refuse_infinite(matrix, names)


def _refuse_infinite(matrix: Floats, names: tuple[str, ...]) -> Floats:
    infinite = np.isinf(matrix)
    if infinite.any():
        guilty = [names[j] for j in np.flatnonzero(infinite.any(axis=0))]
        raise ValueError(
            f"{spelled('X', 'The data')} has {infinite.sum()} infinite value(s), in column(s) "
            f"{quoted(guilty)}. Replace them with finite numbers, or with {spelled('NaN', 'NA')} "
            "to mark them as missing."
        )
    return matrix
