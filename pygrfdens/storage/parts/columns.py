"""The names, kinds and levels of the covariates."""

from __future__ import annotations

from pygrfdens.data.column import FORMS, Column
from pygrfdens.data.notation import PERIOD, Notation
from pygrfdens.data.schema import Schema
from pygrfdens.storage.checks import require
from pygrfdens.storage.kinds import (
    FLAG,
    INTEGER,
    TEXT,
    Maybe,
    Record,
    Several,
    Stored,
)

_COLUMN = Record(
    Column,
    name=TEXT,
    kind=TEXT,
    form=TEXT,
    origin=INTEGER,
    zone=TEXT,
    levels=Several(TEXT),
    notation=Maybe(Record(Notation, unit=TEXT, thousands=TEXT, decimal=TEXT)),
)
COLUMNS = Record(Schema, named=FLAG, columns=Several(_COLUMN))


def from_version_2(schema: Stored) -> None:
    for column in schema["columns"]:
        column["notation"] = None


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
        if notation := column.notation:
            require(column.kind == ("datetime" if notation.unit == PERIOD else "number"), what)
            require({notation.thousands, notation.decimal} <= {"", ".", ","}, what)
