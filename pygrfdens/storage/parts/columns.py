"""The names, kinds and levels of the covariates."""

from __future__ import annotations

from pygrfdens.data.column import FORMS, Column
from pygrfdens.data.schema import Schema
from pygrfdens.storage.checks import require
from pygrfdens.storage.kinds import (
    FLAG,
    INTEGER,
    TEXT,
    Record,
    Several,
)

_COLUMN = Record(
    Column, name=TEXT, kind=TEXT, form=TEXT, origin=INTEGER, zone=TEXT, levels=Several(TEXT)
)
COLUMNS = Record(Schema, named=FLAG, columns=Several(_COLUMN))


def check(schema: Schema) -> None:
    require(0 < len(set(schema.names)) == len(schema.names), "column names")
    for column in schema.columns:
        levels, what = column.levels, f"column {column.name!r:.40}"
        require(column.form in FORMS.get(column.kind, ()), what)
        require(abs(column.origin) < (10**38 if column.kind == "number" else 2**63), what)
        require(list(levels) == sorted(set(levels)), what)
        require(bool(levels) == (column.kind == "category"), what)
        if column.form == "integer":
            require(all(level.removeprefix("-").isdecimal() for level in levels), what)
