"""How one covariate maps to float64 and back."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from pygrfdens._runtime.types import Floats, warn
from pygrfdens.data.arrow import factorise, kind_of, labels_of
from pygrfdens.data.frames import quoted
from pygrfdens.data.notation import Notation, read_period
from pygrfdens.data.objects import from_objects
from pygrfdens.data.scales import TICKS_PER_SECOND, choose_origin, distances, to_times, unit_of
from pygrfdens.data.text import Text, folded

# The forms that each kind of column can take in the user's data.
FORMS = {
    "empty": ("",),
    "number": ("", "boolean"),
    "category": ("text", "integer", "other"),
    "datetime": ("D", *TICKS_PER_SECOND),
    "duration": tuple(TICKS_PER_SECOND),
    "time": tuple(TICKS_PER_SECOND),
}
_CONTENTS = {
    "number": "numbers",
    "boolean": "Booleans",
    "text": "text",
    "category": "categories",
    "datetime": "dates",
    "duration": "durations",
    "time": "times of day",
}
_MOST_HINTS = 5  # as many as `quoted` lists
_MOST_CODES = 50  # a category with few numbered levels can be deliberate


@dataclass(frozen=True)
class Column:
    """What was learnt about a covariate at fit.

    Numbers are encoded as their distance from `origin`, times likewise in seconds, and
    categories as positions in `levels`. A column that was all null is always missing. With a
    `notation`, the numbers or dates came as text.
    """

    name: str
    kind: str = "number"
    form: str = ""
    origin: int = 0
    zone: str = ""
    levels: tuple[str, ...] = ()
    notation: Notation | None = None

    @classmethod
    def learn(cls, name: str, array: pa.Array) -> Column:
        """Describe a training column."""
        kind = kind_of(array)
        if kind == "empty":
            return cls(name, kind)
        if kind in ("text", "category"):
            values = factorise(array)[1]
            form = "text" if kind_of(values) == "text" else "other"
            form = "integer" if pa.types.is_integer(values.type) else form
            levels = tuple(sorted(set(labels_of(values))))
            may_be_read = form == "text" and not is_declared_category(array)
            if may_be_read and (notation := Notation.learn(levels)):
                return replace(cls.learn(name, notation.read(array, name)), notation=notation)
            return cls(name, "category", form, levels=levels)
        if kind == "boolean":
            return cls(name, "number", "boolean")
        if kind == "number":
            return cls(name, origin=choose_origin(array))
        return cls(name, kind, unit_of(array), choose_origin(array), _zone(array))

    def encode(self, array: pa.Array) -> tuple[Floats, list[str]]:
        """The encoded values, and the labels that were unseen at fit and so became NaN."""
        if "empty" in (self.kind, kind_of(array)):
            return np.full(len(array), np.nan), []
        if self.kind == "category":
            return self._encode_labels(array)
        if kind_of(array) == "category":
            array = array.dictionary_decode()
        if self.notation and kind_of(array) == "text":
            return self.encode(self.notation.read(array, self.name))
        if kind_of(array).replace("boolean", "number") != self.kind:
            raise self._changed(array)
        zones = {self.zone, _zone(array)}
        if "" in zones and zones - {"", "UTC", "Etc/UTC", "+00:00"}:
            warn(
                f"Column {self.name!r} has time zone {_zone(array) or 'none'} but had "
                f"{self.zone or 'none'} at fit. Times without a zone are read as UTC: give both "
                "a zone if that is wrong."
            )
        return distances(array, self.origin), []

    def encode_value(self, value: Any) -> float:
        """One number, label or time (which may be ISO text; UTC unless zoned), encoded."""
        if self.kind == "empty":
            raise ValueError(f"Column {self.name!r} had only missing values at fit: use another.")
        is_period = isinstance(value, str) and self.notation and read_period(value)
        if isinstance(value, str) and self.kind in ("datetime", "time") and not is_period:
            parser = dt.datetime if self.kind == "datetime" else dt.time
            try:
                value = parser.fromisoformat(value)
            except ValueError:
                raise ValueError(
                    f"Column {self.name!r} holds {_CONTENTS[self.kind]}, but {value!r} is not "
                    "one in ISO 8601 form."
                ) from None
        if isinstance(value, float) and np.isinf(value) and self.kind != "category":
            return value  # the open end of a range
        array = from_objects([value], f"The value for column {self.name!r}")
        if kind_of(array) == self.kind == "datetime":
            return float(distances(array, self.origin)[0])
        encoded, unseen = self.encode(array)
        if unseen:
            raise ValueError(
                f"Column {self.name!r} has no level {value!r}. Choose from {quoted(self.levels)}."
            )
        return float(encoded[0])

    def decode(self, values: Floats) -> np.ndarray:
        """Encoded values in the user's terms; zoned times are in UTC."""
        if self.kind in ("datetime", "duration"):
            return to_times(values, self.origin, "M" if self.kind == "datetime" else "m", self.form)
        known = ~np.isnan(values)
        if self.kind == "number" and self.form == "boolean" and np.isin(values, (0, 1)).all():
            return values.astype(bool)
        if self.kind in ("number", "empty"):
            if self.origin and np.isfinite(values).all():
                whole = [self.origin + round(value) for value in values.ravel().tolist()]
                return np.array(whole, dtype=_integer_type(whole)).reshape(values.shape)
            return values + float(self.origin)
        decoded = np.full(values.shape, None, dtype=object)
        if self.kind == "time":
            moments = to_times(np.minimum(values[known], 86_399.999_999), 0, "M", "us")
            decoded[known] = [moment.time() for moment in moments.tolist()]
            return decoded
        if not np.isin(values[known], np.arange(len(self.levels))).all():
            raise ValueError(f"Codes of column {self.name!r} run from 0 to {len(self.levels) - 1}.")
        labels = [int(level) if self.form == "integer" else level for level in self.levels]
        decoded[known] = np.array(labels, dtype=object)[values[known].astype(np.intp)]
        return decoded

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {level: code for code, level in enumerate(self.levels)}

    def _encode_labels(self, array: pa.Array) -> tuple[Floats, list[str]]:
        positions, values = factorise(array)
        labels = labels_of(values)
        unseen = [label for label in labels if label not in self._codes]
        if self.form == "text" and kind_of(values) != "text" and len(unseen) == len(labels):
            numerals = any(re.fullmatch(r"-?\d+", level) for level in self.levels)
            if not (numerals and kind_of(values) == "number"):
                raise self._changed(values)
        # A null has position -1, which picks the last entry.
        codes = np.array([self._codes.get(label, np.nan) for label in labels] + [np.nan])
        return codes[positions], unseen

    def advice(self, unseen: Sequence[str]) -> str:
        """Sentences on why labels may be unseen at fit, or nothing."""
        matches = ((label, self._folded_levels.get(folded(label))) for label in unseen)
        hints = (f" Did you mean {level!r} for {label!r}?" for label, level in matches if level)
        are_codes = len(self.levels) <= _MOST_CODES and all(map(str.isdecimal, self.levels))
        return "".join(islice(hints, _MOST_HINTS)) or ("" if are_codes else self._misread)

    @cached_property
    def _folded_levels(self) -> dict[str, str]:
        return {folded(level): level for level in self.levels}

    @cached_property
    def _text(self) -> Text:
        return Text.of(self.levels, np.ones(len(self.levels), dtype=np.int64))

    @property
    def _misread(self) -> str:
        if self.form != "text" or not (contents := self._text.disguised):
            return ""
        return (
            f" At fit, column {self.name!r} held {contents} as text. Unless they are codes, mend "
            f"that and fit again: {self._text.cure(contents)}"
        )

    def _changed(self, array: pa.Array) -> TypeError:
        cure = self._misread or " Convert it to the type it had at fit."
        wanted = {"number": "numbers", "datetime": "dates"}.get(self.kind, "times")
        if kind_of(array) == "text" and (text := Text.in_array(array)).explains(wanted):
            cure = f" {text.cure(wanted)}"
        return TypeError(
            f"Column {self.name!r} held {_CONTENTS[self.kind]} at fit but now holds "
            f"{_CONTENTS[kind_of(array)]}, such as {array.drop_null()[0].as_py()!r}.{cure}"
        )


def is_declared_category(array: pa.Array) -> bool:
    """Whether the user made it one. With many levels, more likely a reader of files did."""
    return pa.types.is_dictionary(array.type) and len(factorise(array)[1]) <= _MOST_CODES


def _zone(array: pa.Array) -> str:
    return getattr(array.type, "tz", None) or ""


def _integer_type(values: list[int]) -> type:
    return np.int64 if all(-(2**63) <= value < 2**63 for value in values) else object
