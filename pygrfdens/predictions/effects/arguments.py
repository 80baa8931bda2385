"""Reads which values of a covariate are compared, and over which rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from pygrfdens._runtime.language import literal, spelled
from pygrfdens._runtime.types import Flags, Floats
from pygrfdens.data.column import Column
from pygrfdens.data.frames import is_scalar, quoted
from pygrfdens.data.schema import Schema
from pygrfdens.data.vectors import read_one
from pygrfdens.inference.populations.targets import has_levels
from pygrfdens.models.sample import Sample

# Each level or group costs a regression, and a table of more cannot be read.
MOST_GROUPS = 60


class Groups(NamedTuple):
    name: str
    labels: pl.Series
    members: list[Flags]


def read_values(schema: Schema, sample: Sample, position: int, between: Any) -> Floats | None:
    """The encoded values to compare, each with the first; None asks for a slope."""
    column, seen = schema.columns[position], sample.covariates[sample.inside, position]
    seen = np.unique(seen[~np.isnan(seen)])
    if len(seen) < 2:
        raise ValueError(f"Covariate {column.name!r} does not vary, so it has no effect to show.")
    if between is None:
        if not has_levels(sample, position):
            return None
        if len(seen) > MOST_GROUPS:
            raise ValueError(
                f"Covariate {column.name!r} has {len(seen)} levels, over the limit of "
                f"{MOST_GROUPS}. Name those to compare in between."
            )
        return seen[np.argsort(column.decode(seen), kind="stable")]  # 2 before 10
    given = between.to_pylist() if isinstance(between, pa.Array) else between
    if isinstance(given, str | set | dict) or is_scalar(given) or len(given := list(given)) < 2:
        raise ValueError(
            f"between must be two values of {column.name!r}, the reference first, not "
            f"{literal(given)}."
        )
    values = np.array([column.encode_value(value) for value in given])
    if not np.isfinite(values).all() or len(np.unique(values)) < len(values):
        raise ValueError(f"between must hold different, known values, not {literal(given)}.")
    is_unseen = (values < seen[0]) | (values > seen[-1])
    known = f"from {label_of(column, seen[0])} to {label_of(column, seen[-1])}"
    if has_levels(sample, position):
        is_unseen = ~np.isin(values, seen)
        known = "as " + quoted([label_of(column, value) for value in seen[:MOST_GROUPS]])
    if is_unseen.any():
        raise ValueError(
            f"between has {literal(given[np.argmax(is_unseen)])}, but the fit saw "
            f"{column.name!r} only {known}."
        )
    return values


def label_of(column: Column, value: float) -> str:
    (decoded,) = column.decode(np.array([value]))
    if isinstance(decoded, np.bool_):
        return literal(bool(decoded))
    return f"{decoded:.10g}" if isinstance(decoded, np.floating) else str(decoded)


def read_among(among: Any, X: Any, n_rows: int, is_slope: bool) -> str | Flags:
    """One of the two words, or a mask."""
    if among is None:
        return np.ones(n_rows, dtype=np.bool_)
    if isinstance(among, str) and among in ("treated", "untreated"):
        if is_slope:
            raise ValueError(
                f"among={literal(among)} needs two values to compare, but this is a slope. Give "
                "them in between, or give among one Boolean for each row."
            )
        return among
    array = (
        None
        if isinstance(among, str) or is_scalar(among)
        else read_one(X, among, "among", n_rows)[0]
    )
    if array is None or not pa.types.is_boolean(array.type) or array.null_count:
        raise ValueError(
            f"among must be 'treated', 'untreated', or {literal(True)} or {literal(False)} for "
            f"each of the {n_rows} rows, with none missing."
        )
    return array.to_numpy(zero_copy_only=False)


def read_groups(by: Any, X: Any, schema: Schema, covariates: Floats, rows: Flags) -> Groups | None:
    """`by` names a covariate or a column of X, or labels each row. Gaps make a group too."""
    if by is None:
        return None
    if is_scalar(by) and (X is None or not isinstance(by, str) or by in schema.names):
        if isinstance(by, str) and by not in schema.names:
            raise ValueError(
                f"by={literal(by)} is no covariate. Choose from {quoted(schema.names, 10)}, or "
                "give one label for each row."
            )
        position = schema.position(by)
        name, codes = schema.names[position], covariates[:, position]
        is_known = ~np.isnan(codes)
        decoded = schema.decode(position, np.where(is_known, codes, np.nanmax(codes, initial=0)))
        labels = pl.Series(pa.array(decoded, mask=~is_known))
    else:
        name = by if isinstance(by, str) else getattr(by, "name", "")
        labels = pl.Series(read_one(X, by, "by", len(rows))[0])
    name = name if name and isinstance(name, str) else "group"
    found = labels.filter(rows).unique().sort(nulls_last=True)
    if len(found) > MOST_GROUPS:
        raise ValueError(
            f"by makes {len(found)} groups, over the limit of {MOST_GROUPS}. Bin it first, as with "
            + spelled("pandas.qcut, and give those labels.", "cut(), and give those labels.")
        )
    members = [labels.eq_missing(found[at : at + 1]).to_numpy() & rows for at in range(len(found))]
    return Groups(name, found, members)
